"""The tables of counts in files, workbooks and folders."""

from collections.abc import Iterable
from pathlib import Path

from edge_agent.errors import InputError
from edge_agent.history.choices import Choices, Findings
from edge_agent.history.labels import is_class, is_not_vehicles, is_total
from edge_agent.history.layout import NoTableError, find_layout
from edge_agent.history.series import columns_to_read
from edge_agent.history.sheets import WORKBOOK_SUFFIXES, Sheet, read_sheets
from edge_agent.history.stamp_columns import with_parts_joined
from edge_agent.history.table import Table, read_table

_SUFFIXES = (".csv", ".tsv", ".txt", *WORKBOOK_SUFFIXES)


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
) -> list[Table]:
    """`movements` limits the columns that are read."""
    return [table for path in expand(paths) for table in _tables_in(path, movements, choices, findings)]


def sheet_class(sheet: Sheet) -> str:
    """The vehicle class, in a workbook that has a sheet for each."""
    return sheet.name if is_class(sheet.name) and not is_total(sheet.name) else ""


def _tables_in(path: Path, movements: tuple[str, ...] | None, choices: Choices, findings: Findings) -> list[Table]:
    tables: list[Table | None] = []
    refusals: list[InputError] = []
    for sheet in map(with_parts_joined, read_sheets(path)):
        if is_not_vehicles(sheet.name):
            findings.note(f"The sheet {sheet.name} is not of motor vehicles, and is left out.")
            continue
        try:
            layout = find_layout(sheet, choices.columns)
        except NoTableError as refusal:
            refusals.append(refusal)
            if sheet.head:
                findings.note("Sheets with no table of counts are left out.")
            continue
        columns = columns_to_read(sheet, layout, movements, findings)
        tables.append(read_table(sheet, layout, columns, choices, findings))
    if not tables:
        raise refusals[0] if refusals else InputError(f"{path}: no sheet counts vehicles. Give a file that does.")
    found = [table for table in tables if table]
    return [table for table in found if sheet_class(table.sheet)] or found
