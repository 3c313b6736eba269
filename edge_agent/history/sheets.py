"""Text files, workbooks and archives of them as numbered rows of text."""

import csv
import os
import re
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import datetime, time, timedelta
from itertools import chain, islice
from pathlib import Path
from typing import BinaryIO, TextIO

from edge_agent.errors import InputError
from edge_agent.files import MEGABYTE, as_text, open_binary
from edge_agent.history import packed

MAX_FILE_BYTES = packed.MAX_UNPACKED_BYTES
MAX_WORKBOOK_BYTES = 64 * MEGABYTE
MAX_LINE_CHARACTERS = 65_536
MAX_COLUMNS = 1_000
HEAD_ROWS = 200
"""A table has to start within this many rows."""

WORKBOOK_SUFFIXES = (".xls", ".xlsx", ".xlsm", ".xlsb", ".ods")
COUNT_SUFFIXES = (".csv", ".tsv", ".txt", *WORKBOOK_SUFFIXES, ".parquet", ".zip")
"""What is read in a folder or an archive, each with or without `.gz`."""

Row = tuple[int, list[str]]

_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_ONE_CELL = re.compile(r"(?i)(?<!\S)(\d[\d:]+ [ap]m|(vehicle|grand) total)(?!\S)")
"""Where spaces divide the columns, these are still one cell each."""
_AM_PM_HEADING = re.compile(r"(?i)\bam.?pm\b")
_SAVE_AS_CSV = "Save the sheet of counts as CSV."


@dataclass(frozen=True)
class Sheet:
    """`head` holds the first rows, and `rest` yields the others once. A text file's `name` is empty.

    `member` is the file's name inside an archive.
    """

    path: Path
    name: str
    head: list[Row]
    rest: Iterator[Row]
    english_numbers: bool
    member: str = ""

    @property
    def place(self) -> str:
        return f"{self.path / self.member}[{self.name}]" if self.name else str(self.path / self.member)

    @property
    def stem(self) -> str:
        """The file's own name, which may give its date or its approach."""
        return Path((self.member or self.path.name).removesuffix(".gz")).stem


def is_readable(name: str, suffixes: tuple[str, ...] = COUNT_SUFFIXES) -> bool:
    return name.lower().removesuffix(".gz").endswith(suffixes) and not name.startswith((".", "~$"))


def member_names(path: Path) -> list[str]:
    """The names of the count files in an archive, or else the file's own."""
    with open_binary(path, MAX_FILE_BYTES) as stream:
        return [Path(member).name for member in _members(path, stream, COUNT_SUFFIXES)] or [path.name]


def _members(path: Path, stream: BinaryIO, suffixes: tuple[str, ...]) -> list[str]:
    """An archive's files of those kinds, or its only file, whatever that is called. Empty if it is no archive."""
    members = packed.archive_members(str(path), stream) if stream.read(2) == b"PK" else None
    stream.seek(0)
    if members is None:
        return []
    members = [name for name in members if not name.lower().endswith(".zip")]
    wanted = [name for name in members if len(members) == 1 or is_readable(Path(name).name, suffixes)]
    if not wanted:
        raise InputError(f"{path}: not a text file, and it holds no {', '.join(suffixes[:-1])} file.")
    return wanted


def read_sheets(path: Path, suffixes: tuple[str, ...] = COUNT_SUFFIXES) -> Iterator[Sheet]:
    """The content decides what a file is: programs often save text under a workbook's name."""
    with open_binary(path, MAX_FILE_BYTES) as stream:
        members = _members(path, stream, suffixes)
        if not members:
            yield from _sheets_in(path, stream)
        for member in members:
            inside = member.lstrip("/")
            with packed.unpacked(str(path / inside), stream, member) as content:
                for sheet in _sheets_in(path / inside, content):
                    yield replace(sheet, path=path, member=inside)


def _sheets_in(path: Path, stream: BinaryIO, may_be_gzip: bool = True) -> Iterator[Sheet]:
    mark = stream.read(4)
    stream.seek(0)
    rows: Iterator[Row]
    if may_be_gzip and mark.startswith(packed.GZIP_MARK):
        with packed.unpacked(str(path), stream) as content:
            yield from _sheets_in(path, content, may_be_gzip=False)
    elif mark == packed.PARQUET_MARK:
        rows = enumerate(packed.parquet_rows(str(path), stream), 1)
        yield Sheet(path, "", _head(path, rows), rows, english_numbers=True)
    elif mark in _WORKBOOK_MARKS:
        for name, cells in _workbook(path, stream):
            rows = ((line, [_as_text(cell) for cell in row]) for line, row in enumerate(cells, 1) if set(row) != {""})
            yield Sheet(path, name, _head(path, rows), rows, english_numbers=True)
    else:
        lines = _bounded_lines(path, as_text(path, stream))
        first = list(islice(lines, HEAD_ROWS))
        separator = _separator(first)
        lines = chain(first, lines)
        if separator == " " and not any(map(_AM_PM_HEADING.search, first)):
            lines = (_ONE_CELL.sub(r'"\g<0>"', line) if '"' not in line else line for line in lines)
        rows = _records(path, lines, separator)
        yield Sheet(path, "", _head(path, rows), rows, english_numbers=separator == ",")


def _head(path: Path, rows: Iterator[Row]) -> list[Row]:
    head = [(line, [cell.strip().strip("\ufeff") for cell in row]) for line, row in islice(rows, HEAD_ROWS)]
    for line, row in head:
        if any(row[MAX_COLUMNS:]):
            raise InputError(f"{path}:{line}: over the limit of {MAX_COLUMNS:,} columns. Remove those not needed.")
    return [(line, row[:MAX_COLUMNS]) for line, row in head]


def _bounded_lines(path: Path, stream: TextIO) -> Iterator[str]:
    for number, line in enumerate(iter(lambda: stream.readline(MAX_LINE_CHARACTERS), ""), 1):
        if len(line) == MAX_LINE_CHARACTERS:
            raise InputError(
                f"{path}:{number}: the line reaches the limit of {MAX_LINE_CHARACTERS:,} characters. "
                "Check that this is a count file."
            )
        yield line


def _separator(lines: list[str]) -> str:
    """The one on the most lines. A comma loses a tie, since it also turns up in dates and numbers."""
    bare = [re.sub(r'"[^"]*"', "", line) for line in lines]
    times = {separator: sum(separator in line for line in bare) for separator in "\t;|,"}
    best = max(times, key=times.__getitem__)
    return best if 4 * times[best] >= sum(" " in line.strip() for line in bare) else " "


def _records(path: Path, lines: Iterable[str], separator: str) -> Iterator[Row]:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            yield reader.line_num, row
    except csv.Error as error:
        raise InputError(f"{path}:{reader.line_num}: {error}. Look above for a quote that is not closed.") from None


def _workbook(path: Path, stream: BinaryIO) -> Iterator[tuple[str, Iterable[Iterable[object]]]]:
    try:
        from python_calamine import CalamineError, CalamineWorkbook
    except ImportError:
        raise InputError(
            f"{path}: not a text file, and reading workbooks needs python-calamine. Run "
            f"`pip install python-calamine`. Or: {_SAVE_AS_CSV}"
        ) from None
    if stream.seek(0, os.SEEK_END) > MAX_WORKBOOK_BYTES:
        raise InputError(f"{path}: a workbook is over the limit of {MAX_WORKBOOK_BYTES:,} bytes. {_SAVE_AS_CSV}")
    try:
        _refuse_vast_sheets(path, stream)
        stream.seek(0)
        book = CalamineWorkbook.from_filelike(stream)
        sheets = [(n, book.get_sheet_by_name(n).to_python(skip_empty_area=False)) for n in book.sheet_names]
    except BaseException as error:
        damage = (CalamineError, zipfile.BadZipFile, zlib.error, OSError, EOFError, ValueError, RuntimeError)
        # A panic in the Rust library arrives as a class that cannot be imported.
        if not isinstance(error, (*damage, OverflowError)) and type(error).__name__ != "PanicException":
            raise
        raise InputError(f"{path}: not a text file or a sound workbook ({error}). {_SAVE_AS_CSV}") from None
    yield from sheets


def _refuse_vast_sheets(path: Path, stream: BinaryIO) -> None:
    """The library holds a sheet as a full rectangle, so one far-flung cell could take all memory."""
    if not zipfile.is_zipfile(stream):
        return
    with zipfile.ZipFile(stream) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
            raise InputError(f"{path}: it unpacks to over the limit of {MAX_FILE_BYTES:,} bytes. {_SAVE_AS_CSV}")
        for name in archive.namelist():
            xml = archive.read(name) if "worksheets/" in name else b""
            filled = rb' r="%s"[^>/]*>'
            is_wide = re.search(filled % rb"(?:[B-Z][A-Z]|[A-Z]{3})\d+", xml)
            if re.search(filled % rb"(?:[B-Z][A-Z]{2}\d+|[A-Z]+(?:\d{8,}|[2-9]\d{6}))", xml) or (
                is_wide and re.search(filled % rb"[A-Z]+\d{6,}", xml)
            ):
                raise InputError(f"{path}: a sheet is over the limit in rows and columns. {_SAVE_AS_CSV}")


def _as_text(cell: object) -> str:
    """Times are rounded to the second: a spreadsheet holds them as fractions of a day."""
    match cell:
        case float():
            return f"{cell:.15g}"
        case datetime() if cell.year < 9999:
            return f"{cell + timedelta(seconds=0.5):%Y-%m-%d %H:%M:%S}"
        case time():
            return _as_text(datetime.combine(datetime(2000, 1, 1), cell))[11:]
        case timedelta():
            minutes, seconds = divmod(round(cell.total_seconds()), 60)
            return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return str(cell)
