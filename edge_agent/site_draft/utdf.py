"""The records in Synchro's Universal Traffic Data Format: a row for each intersection and property."""

import math
import re
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from pathlib import Path

from edge_agent.errors import InputError, quoted
from edge_agent.history.sheets import Sheet, read_sheets


@dataclass
class Node:
    """One intersection. Its cells are by record and column, such as `Lanes` and `NBL`, with where each was read."""

    name: str
    cells: dict[tuple[str, str], tuple[str, str]] = field(default_factory=dict)

    def text(self, record: str, column: str) -> str:
        return self.cells.get((record.casefold(), column), ("", ""))[0]

    def columns(self, record: str) -> list[str]:
        return [column for name, column in self.cells if name == record.casefold()]

    @property
    def controlled(self) -> list[str]:
        """The intersections that its controller runs."""
        names = (node_name(self.text(f"Node {n}", "DATA")) for n in range(8))
        return [name for name in names if name not in ("", "0")]

    def number(self, record: str, column: str) -> float:
        """0 where it is blank."""
        text, place = self.cells.get((record.casefold(), column), ("0", ""))
        if record in ("SatFlow", "Volume"):
            text = re.sub(r"(?<=[0-9])[,.\s](?=[0-9]{3}$)", "", text)
        try:
            value = float(text.lstrip("*").replace(",", "."))  # A star marks a value that the user has set.
        except ValueError:
            value = math.nan
        if not -1e6 < value < 1e6:
            raise InputError(f"{place}: {record} for {column} is {quoted(text)}. Give a number, or export it again.")
        return value


def is_network(path: Path) -> bool:
    rows = (row for sheet in read_sheets(path) for _, row in sheet.head)
    return any(_is_header(row) or row[:1] in (["[Network]"], ["[Nodes]"]) for row in rows)


@dataclass
class Network:
    """Every node, with signal or without. `is_metric` is None where the file does not say."""

    path: Path
    nodes: dict[str, Node] = field(default_factory=dict)
    is_metric: bool | None = None

    @cached_property
    def signals(self) -> dict[str, Node]:
        return {name: node for name, node in self.nodes.items() if node.columns("MinGreen") and node.columns("Lanes")}

    @property
    def metres(self) -> float:
        """In the file's unit of length."""
        return 1.0 if self.is_metric else 0.3048

    @property
    def kph(self) -> float:
        """In the file's unit of speed."""
        return 1.0 if self.is_metric else 1.609344

    def signal(self, wanted: str | None) -> Node:
        """The chosen signal, or the only one."""
        if wanted is None and len(self.signals) == 1:
            return next(iter(self.signals.values()))
        if wanted is None or node_name(wanted) not in self.signals:
            first = list(self.signals.values())[:40]
            listed = ", ".join(quoted(f"{node.name} {streets(node)}".strip()) for node in first)
            missing = "" if wanted is None else f"{quoted(wanted)} is not a signal; "
            raise InputError(
                f"{self.path}: {missing}the signals are {listed}. Choose one by its number, with --intersection ID, "
                "or a corridor with --intersection ID,ID,..."
            )
        return self.signals[node_name(wanted)]


def read_network(paths: list[Path]) -> Network:
    """Its lanes, timing and phases may be in separate files."""
    network = Network(paths[0])
    for sheet in chain.from_iterable(map(read_sheets, paths)):
        _add_records(sheet, network)
    _share_controllers(network.nodes)
    if not network.signals:
        raise InputError(
            f"{paths[0]}: no intersection has both lanes and phases. Export Synchro's combined UTDF file, with its "
            "[Lanes], [Timeplans] and [Phases]."
        )
    return network


def node_name(text: str) -> str:
    """A spreadsheet may have saved the number 1 as `1.0`."""
    whole = re.fullmatch(r"0*([0-9]+)(?:[.,]0*)?", text.strip())
    return whole[1] if whole else text.strip()


def streets(node: Node) -> str:
    return " & ".join(dict.fromkeys(node.text("Name", column) for column in node.columns("Name")))


def _is_header(row: list[str]) -> bool:
    return [cell.strip().upper() for cell in row if cell.strip()][:2] == ["RECORDNAME", "INTID"]


def _add_records(sheet: Sheet, network: Network) -> None:
    header: list[str] = []
    for line, row in chain(sheet.head, sheet.rest):
        cells = [cell.strip() for cell in row]
        if _is_header(cells):
            header = [cell.upper() for cell in cells]
        elif "".join(cells).startswith("["):
            header = []
        elif len(filled := [cell for cell in cells if cell]) == 2 and filled[0].casefold() == "metric":
            network.is_metric = node_name(filled[1]).casefold() in ("1", "true")
        elif header and len(cells) > (at := header.index("INTID")) and cells[at]:
            name = node_name(cells[at])
            node = network.nodes.setdefault(name, Node(name))
            record, place = cells[header.index("RECORDNAME")].casefold(), f"{sheet.place}:{line}"
            for column, cell in zip(header[at + 1 :], cells[at + 1 :], strict=False):
                if cell:
                    node.cells[record, column] = cell, place


def _share_controllers(nodes: dict[str, Node]) -> None:
    """Where one controller runs several intersections, as at a diamond, only the first has the timing's records."""
    for node in nodes.values():
        timing = {key: cell for key, cell in node.cells.items() if re.fullmatch(r"DATA|D[0-9]+", key[1])}
        for name in node.controlled:
            if name in nodes and not nodes[name].columns("MinGreen"):
                nodes[name].cells |= timing
