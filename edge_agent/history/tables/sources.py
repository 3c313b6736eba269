"""The tables of counts in files, workbooks and folders."""

import contextlib
from collections.abc import Iterable
from pathlib import Path

from edge_agent.counts.movements import words
from edge_agent.errors import InputError
from edge_agent.history.options import Choices, Findings
from edge_agent.history.sheets import WORKBOOK_SUFFIXES, Sheet, read_sheets
from edge_agent.history.tables.blocks import split_blocks, with_named_approach
from edge_agent.history.tables.cells import read_table
from edge_agent.history.tables.header import NoTableError, find_layout
from edge_agent.history.tables.labels import is_not_vehicles
from edge_agent.history.tables.series import columns_to_read
from edge_agent.history.tables.table import CountTable
from edge_agent.history.tables.time_columns import with_parts_joined
from edge_agent.history.tables.totals import sheets_to_read
from edge_agent.history.tables.transposed import unpivoted

_SUFFIXES = (".csv", ".tsv", ".txt", *WORKBOOK_SUFFIXES)
_BESIDE_VEHICLES = {"with", "incl", "including", "no", "without", "excl", "veh", "vehicle", "vehicles", "cars"}


def expand(paths: Iterable[Path]) -> list[Path]:
    """Each file, and the count files in each folder."""
    files: list[Path] = []
    for path in paths:
        if not path.is_dir():
            files.append(path)
            continue
        inside = [
            file
            for file in sorted(path.rglob("*"))
            if file.suffix.lower() in _SUFFIXES and not file.name.startswith((".", "~$")) and file.is_file()
        ]
        if not inside:
            raise InputError(f"{path}: no {', '.join(_SUFFIXES)} file here. Give a folder of count files.")
        files += inside
    if not files:
        raise InputError("No count file was given. Name at least one file or folder.")
    return files


def read_tables(
    paths: Iterable[Path], movements: tuple[str, ...] | None, choices: Choices, findings: Findings
) -> list[CountTable]:
    """`movements` limits the columns that are read."""
    files = _of_vehicles(expand(paths), findings)
    return [table for path in files for table in _tables_in(path, movements, choices, findings)]


def _of_vehicles(files: list[Path], findings: Findings) -> list[Path]:
    """Without the files that are named for pedestrians or bicycles, unless all are: it may be the street's name."""
    aside = [file for file in files if is_not_vehicles(file.stem) and not _BESIDE_VEHICLES & set(words(file.stem))]
    if len(aside) == len(files):
        findings.note(f"{files[0].name} is named for pedestrians or bicycles, but is read as motor vehicles.")
        return files
    for file in aside:
        findings.note(f"{file.name} is named for pedestrians or bicycles, and is left out. If it is not, rename it.")
    return [file for file in files if file not in aside]


def _tables_on(
    sheet: Sheet, movements: tuple[str, ...] | None, choices: Choices, findings: Findings
) -> list[CountTable]:
    try:
        layout = find_layout(sheet, choices.columns)
    except NoTableError:
        if not (long := unpivoted(sheet)):
            raise
        sheet, layout = long, find_layout(long, None)
    layout = with_named_approach(sheet, layout, movements, findings)
    table = read_table(sheet, layout, columns_to_read(sheet, layout, movements, findings), choices, findings)
    return split_blocks(table) if table else []


def _tables_in(path: Path, movements: tuple[str, ...] | None, choices: Choices, findings: Findings) -> list[CountTable]:
    tables: list[CountTable] = []
    refusals: list[InputError] = []
    asides: list[CountTable] = []
    has_vehicles = False
    for sheet in map(with_parts_joined, read_sheets(path)):
        if is_not_vehicles(sheet.name):
            findings.note(f"The sheet {sheet.name} is not of motor vehicles, and is left out.")
            with contextlib.suppress(InputError):  # It serves only to check a total.
                asides += _tables_on(sheet, movements, choices, Findings())
            continue
        try:
            blocks = _tables_on(sheet, movements, choices, findings)
        except NoTableError as refusal:
            refusals.append(refusal)
            if sheet.head:
                findings.note(f"The sheet {sheet.name} has no table of counts by movement, and is left out.")
            continue
        has_vehicles |= not blocks  # They are another intersection's.
        for block in blocks:
            if is_aside := is_not_vehicles(block.subject):
                findings.note(f"The table {block.sheet.name} is not of motor vehicles, and is left out.")
            (asides if is_aside else tables).append(block)
    if refusals and not (tables or has_vehicles):
        raise refusals[0]
    if not (tables or has_vehicles):
        raise InputError(f"{path}: its titles or sheets name only pedestrians or bicycles. Give a file of vehicles.")
    return sheets_to_read(tables, asides, findings)
