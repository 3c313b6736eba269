"""The tables of counts in files, workbooks, archives and folders."""

import contextlib
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import groupby, islice
from pathlib import Path

from edge_agent.errors import InputError
from edge_agent.history.layout.guess import blank_layout, guess_layout
from edge_agent.history.layout.labels import is_not_vehicles
from edge_agent.history.layout.languages import terms
from edge_agent.history.layout.layout import Layout, NoTableError
from edge_agent.history.layout.stated import fitted, require_clear, with_names
from edge_agent.history.options import Choices, Findings
from edge_agent.history.sheets import COUNT_SUFFIXES, Sheet, is_readable, member_names, read_sheets
from edge_agent.history.tables.blocks import split_blocks, with_named_approach
from edge_agent.history.tables.cells import read_table
from edge_agent.history.tables.reshape import with_one_time_a_row
from edge_agent.history.tables.series import columns_to_read
from edge_agent.history.tables.table import CountTable
from edge_agent.history.tables.totals import sheets_to_read
from edge_agent.history.timestamps import undated

_BESIDE_VEHICLES = {"with", "incl", "including", "number", "without", "excl", "veh", "vehicle", "vehicles", "cars"}
_WHICH_PART = re.compile(r"(?i)(?<![a-z])([nsew]b|(north|south|east|west)bound)(?![a-z])")
_MORE_ROWS_JUDGED = 1_300
"""With the head, over a day of counts by the minute."""


def expand(paths: Iterable[Path]) -> list[Path]:
    """Each file, and the count files in each folder."""
    files: list[Path] = []
    for path in paths:
        if not path.is_dir():
            files.append(path)
        elif inside := [file for file in sorted(path.rglob("*")) if is_readable(file.name) and file.is_file()]:
            files += inside
        else:
            raise InputError(f"{path}: no {', '.join(COUNT_SUFFIXES)} file here. Give a folder of count files.")
    if not files:
        raise InputError("No count file was given. Name at least one file or folder.")
    return files


def layouts_in(paths: Iterable[Path], choices: Choices) -> list[Layout]:
    """Each different layout, unclear columns and all, from no more than the files' first rows."""
    files = expand(paths)
    reader = _Reader(None, choices, Findings(), is_one_file=len(files) == 1)
    found: dict[tuple[str, ...], Layout] = {}
    blanks = []
    for sheet in (_with_longer_head(sheet) for path in files for sheet in read_sheets(path)):
        try:
            layout = reader.layout_of(sheet)
        except NoTableError:
            layout = blank_layout(sheet)
        if layout.counts or not sheet.name:
            found.setdefault((*layout.header, *layout.under), layout)
        else:  # A workbook may have sheets of notes.
            blanks.append(layout)
    return list(found.values()) or blanks


def read_tables(
    paths: Iterable[Path], movements: tuple[str, ...] | None, choices: Choices, findings: Findings
) -> list[CountTable]:
    """`movements` limits the columns that are read."""
    files = expand(paths)
    names = [name for path in files for name in member_names(path)]
    reader = _Reader(movements, choices, findings, is_one_file=len(names) == 1)
    skipped = _not_of_vehicles(names, findings)
    return [
        table
        for path in files
        if path.name not in skipped
        for member, sheets in groupby(read_sheets(path), lambda sheet: sheet.member)
        if Path(member).name not in skipped
        for table in reader.tables_in(path, sheets)
    ]


def site_by_path(sheet: Sheet, given: list[Path]) -> str:
    """The first name on the way to a file that says more than a date or an approach."""
    root = next((path for path in given if sheet.path.is_relative_to(path) and path != sheet.path), sheet.path.parent)
    folders = (sheet.path / sheet.member).relative_to(root).parts[:-1]
    names = [name.removesuffix(".zip") for name in folders if name != sheet.path.name or sheet.path not in given]
    for name in (*names, sheet.stem):
        if rest := _WHICH_PART.sub("", undated(name)).strip(" _-."):
            return rest
    return root.resolve().name


def _not_of_vehicles(names: list[str], findings: Findings) -> set[str]:
    """The files that are named for pedestrians or bicycles, unless all are: it may be the street's name."""
    aside = [name for name in names if is_not_vehicles(name) and not _BESIDE_VEHICLES & set(terms(name))]
    if aside and len(aside) == len(names):
        findings.note(f"{names[0]} is named for pedestrians or bicycles, but is read as motor vehicles.")
        return set()
    for name in aside:
        findings.note(f"{name} is named for pedestrians or bicycles, and is left out. If it is not, rename it.")
    return set(aside)


def _with_longer_head(sheet: Sheet) -> Sheet:
    more = [(line, [cell.strip() for cell in row]) for line, row in islice(sheet.rest, _MORE_ROWS_JUDGED)]
    return replace(sheet, head=sheet.head + more)


@dataclass(frozen=True)
class _Reader:
    movements: tuple[str, ...] | None
    choices: Choices
    findings: Findings
    is_one_file: bool

    def layout_of(self, sheet: Sheet) -> Layout:
        """The first step: the user's layout, or else a guess."""
        names = self.choices.columns
        if self.choices.layouts:
            layout = fitted(sheet, self.choices.layouts)
        else:
            layout = guess_layout(sheet, self.movements or (), is_named_by_flag=bool(names))
        if not names:
            return layout
        if not self.is_one_file and layout.counts and all(x.movement.approach for x in layout.counts.values()):
            self.findings.note("Among several files, those that name their movements keep them, despite --columns.")
            return layout
        return with_names(sheet, layout, names)

    def tables_on(self, sheet: Sheet) -> list[CountTable]:
        """Both steps."""
        sheet = _with_longer_head(sheet)
        written = self.layout_of(sheet)
        require_clear(sheet, written, for_a_site=self.movements is not None)
        sheet, layout = with_one_time_a_row(sheet, written)
        layout = with_named_approach(sheet, layout, self.movements, self.findings)
        columns = columns_to_read(sheet, layout, self.movements, self.findings)
        tables = read_table(sheet, layout, columns, self.choices, self.findings)
        self.findings.layouts.setdefault(written.shape, {})[sheet.place] = None
        return [
            block for table in tables for block in split_blocks(replace(table, written=written, written_at=sheet.place))
        ]

    def tables_in(self, path: Path, sheets: Iterator[Sheet]) -> list[CountTable]:
        """The tables of motor vehicles in one file."""
        tables: list[CountTable] = []
        asides: list[CountTable] = []
        refusals: list[InputError] = []
        has_other_sites = False
        for sheet in sheets:
            if is_not_vehicles(sheet.name):
                self.findings.note(f"The sheet {sheet.name} is not of motor vehicles, and is left out.")
                with contextlib.suppress(InputError):  # It serves only to check a total.
                    asides += replace(self, findings=Findings()).tables_on(sheet)
                continue
            try:
                blocks = self.tables_on(sheet)
            except NoTableError as refusal:
                refusals.append(refusal)
                if sheet.head:
                    self.findings.note(f"The sheet {sheet.name} has no table of counts by movement, and is left out.")
                continue
            has_other_sites |= not blocks
            for block in blocks:
                if is_aside := is_not_vehicles(block.subject):
                    self.findings.note(f"The table {block.sheet.name} is not of motor vehicles, and is left out.")
                (asides if is_aside else tables).append(block)
        if tables or has_other_sites:
            return sheets_to_read(tables, asides, self.findings)
        if refusals:
            raise refusals[0]
        raise InputError(f"{path}: its titles or sheets name only pedestrians or bicycles. Give a file of vehicles.")
