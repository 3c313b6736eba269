"""The records in Synchro's Universal Traffic Data Format: a row for each intersection and property."""

import math
import re
from dataclasses import dataclass, field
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


def read_node(paths: list[Path], wanted: str | None) -> Node:
    """The chosen signal, or the only one. Its lanes, timing and phases may be in separate files."""
    nodes: dict[str, Node] = {}
    for sheet in chain.from_iterable(map(read_sheets, paths)):
        _add_records(sheet, nodes)
    signals = {name: node for name, node in nodes.items() if node.columns("MinGreen") and node.columns("Lanes")}
    if not signals:
        raise InputError(
            f"{paths[0]}: no intersection has both lanes and phases. Export Synchro's combined UTDF file, with its "
            "[Lanes], [Timeplans] and [Phases]."
        )
    if wanted is None and len(signals) == 1:
        return next(iter(signals.values()))
    if wanted not in signals:
        listed = ", ".join(quoted(f"{name} {streets(node)}".strip()) for name, node in list(signals.items())[:40])
        raise InputError(f"{paths[0]}: the signals are {listed}. Choose one by its number, with --intersection ID.")
    return signals[wanted]


def streets(node: Node) -> str:
    return " & ".join(dict.fromkeys(node.text("Name", column) for column in node.columns("Name")))


def _is_header(row: list[str]) -> bool:
    return [cell.strip().upper() for cell in row if cell.strip()][:2] == ["RECORDNAME", "INTID"]


def _add_records(sheet: Sheet, nodes: dict[str, Node]) -> None:
    header: list[str] = []
    for line, row in chain(sheet.head, sheet.rest):
        cells = [cell.strip() for cell in row]
        if _is_header(cells):
            header = [cell.upper() for cell in cells]
        elif "".join(cells).startswith("["):
            header = []
        elif header and len(cells) > (at := header.index("INTID")) and cells[at]:
            node = nodes.setdefault(cells[at], Node(cells[at]))
            record, place = cells[header.index("RECORDNAME")].casefold(), f"{sheet.place}:{line}"
            for column, cell in zip(header[at + 1 :], cells[at + 1 :], strict=False):
                if cell:
                    node.cells[record, column] = cell, place
