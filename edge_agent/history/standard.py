"""The standard count file: `timestamp,<movement>,…`, a row for each interval, blank for unknown."""

import csv
import math
import re
from array import array
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import TextIO

import numpy as np

from edge_agent.arrays import Floats, Ints
from edge_agent.counts.records import MAX_COUNT
from edge_agent.errors import InputError, quoted
from edge_agent.files import MEGABYTE, open_text
from edge_agent.history import stamps

MAX_FILE_BYTES = 512 * MEGABYTE
MAX_LINE_CHARACTERS = 65_536
MAX_TITLE_LINES = 50

_SEPARATORS = ",;\t|"
_UNKNOWN = frozenset({"", "-", "*", "na", "n/a", "#n/a", "nan", "null", "none"})


@dataclass(frozen=True)
class Rows:
    """A file's N rows as written. `offsets_s` is NaN where a stamp is local time."""

    path: Path
    lines: Ints
    wall_s: Ints
    offsets_s: Floats
    vehicles: Floats
    unused_columns: tuple[str, ...]


@dataclass(frozen=True)
class _Header:
    line: int
    separator: str
    names: list[str]
    stamp_column: int


class _Counts(dict[str, float]):
    """Cell text to vehicles. A file has few distinct cells, so each is parsed once."""

    def __init__(self, separator: str) -> None:
        self._english = separator == ","  # Elsewhere 1.234 and 1,234 can each mean either number.

    def __missing__(self, cell: str) -> float:
        text = cell.strip().lower()
        if text in _UNKNOWN:
            value = math.nan
        elif not self._english and re.fullmatch(r"[1-9][0-9]?[.,][0-9]{3}", text):
            raise KeyError(cell)
        elif re.fullmatch(r"[1-9][0-9]?[, '][0-9]{3}", text):
            value = float(re.sub(r"\D", "", text))
        elif re.fullmatch(r"\+?[0-9]+([.,][0-9]*)?(e[-+]?[0-9]+)?", text):
            value = float(text.replace(",", "."))
        else:
            raise KeyError(cell)
        if value > MAX_COUNT:
            raise KeyError(cell)
        self[cell] = value
        return value


def read_rows(path: Path, movements: tuple[str, ...]) -> Rows:
    """Read the columns for `movements`, in that order."""
    lines, vehicles = array("q"), array("d")
    dates: dict[str, int] = {}
    times: dict[str, int] = {}
    date_codes, time_codes = array("q"), array("q")
    with open_text(path, MAX_FILE_BYTES) as stream:
        text = _bounded_lines(path, stream)
        header = _find_header(path, text)
        columns, counts = _movement_columns(path, header, movements), _Counts(header.separator)
        for line, row in _data_rows(path, text, header):
            try:
                vehicles.extend([counts[row[column]] for column in columns])
            except KeyError as error:
                name = next(header.names[column] for column in columns if row[column] == error.args[0])
                raise InputError(
                    f"{path}:{line}: {name} is {quoted(error.args[0])}. Give a plain number of vehicles from 0 to "
                    f"{MAX_COUNT}, or leave it blank if it is unknown."
                ) from None
            date_text, time_text = stamps.split_stamp(row[header.stamp_column].strip())
            date_codes.append(dates.setdefault(date_text, len(dates)))
            time_codes.append(times.setdefault(time_text, len(times)))
            lines.append(line)
    if not lines:
        raise InputError(f"{path}: there are no counts under the header. Add a row for each interval.")

    numbers = np.array(lines)
    midnights_s = _midnights_s(path, list(dates), numbers, np.array(date_codes))
    seconds, offsets_s = _times_s(path, list(times), numbers, np.array(time_codes))
    unused = [name for n, name in enumerate(header.names) if name and n not in (*columns, header.stamp_column)]
    by_row = np.frombuffer(vehicles).reshape(len(lines), -1)
    return Rows(path, numbers, midnights_s + seconds, offsets_s, by_row, tuple(unused))


def _bounded_lines(path: Path, stream: TextIO) -> Iterator[str]:
    for number, line in enumerate(iter(lambda: stream.readline(MAX_LINE_CHARACTERS), ""), 1):
        if len(line) == MAX_LINE_CHARACTERS:
            raise InputError(
                f"{path}:{number}: the line reaches the limit of {MAX_LINE_CHARACTERS:,} characters. "
                "Check that this is a count file."
            )
        yield line


def _find_header(path: Path, text: Iterator[str]) -> _Header:
    first = ""
    for number, line in enumerate(islice(text, MAX_TITLE_LINES), 1):
        first = first or line.strip()
        for separator in _SEPARATORS:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
            names = [cell.strip().strip("\ufeff") for cell in cells]
            folded = [name.casefold() for name in names]
            if len(names) > 1 and "timestamp" in folded:
                return _Header(number, separator, names, folded.index("timestamp"))
    found = f"the file starts {quoted(first)}" if first else "the file is empty"
    raise InputError(f"{path}:1: no header; {found}. Start with a line like `timestamp,NBL,NBT,NBR`.")


def _movement_columns(path: Path, header: _Header, movements: tuple[str, ...]) -> list[int]:
    folded = [name.casefold() for name in header.names]
    if missing := [movement for movement in movements if movement.casefold() not in folded]:
        raise InputError(
            f"{path}:{header.line}: no column for {', '.join(missing)} in {quoted(','.join(header.names))}. "
            "Name the columns as the movements in site.lane_groups are named."
        )
    if twice := [movement for movement in movements if folded.count(movement.casefold()) > 1]:
        raise InputError(f"{path}:{header.line}: two columns are named {twice[0]}. Rename or remove one.")
    return [folded.index(movement.casefold()) for movement in movements]


def _data_rows(path: Path, text: Iterator[str], header: _Header) -> Iterator[tuple[int, list[str]]]:
    """Rows with their line numbers, past blank rows, units, comments, totals and repeats of the header."""
    width = max(n for n, name in enumerate(header.names, 1) if name)
    reader = csv.reader(text, delimiter=header.separator, skipinitialspace=True)
    try:
        for row in reader:
            line = header.line + reader.line_num
            stamp = row[header.stamp_column].strip() if len(row) > header.stamp_column else ""
            if not stamp[:1].isdigit() and _is_not_data(f"{path}:{line}", row, header):
                continue
            if len(row) < width or "".join(row[width:]).strip():
                raise InputError(
                    f"{path}:{line}: {len(row)} fields, under a header of {width}. Give every column a "
                    "field, blank if it is unknown; if the file was cut off, remove this line."
                )
            yield line, row
    except csv.Error as error:
        line = header.line + reader.line_num
        raise InputError(f"{path}:{line}: {error}. Look above for a quote that is not closed.") from None


def _is_not_data(place: str, row: list[str], header: _Header) -> bool:
    cells = [cell.strip().strip("\ufeff:").casefold() for cell in row]
    if "timestamp" in cells:
        if list(filter(None, cells)) != [name.casefold() for name in header.names if name]:
            raise InputError(f"{place}: a second header differs from the first. Keep each in a file of its own.")
        return True
    is_comment = re.match(r"#(?!#)", "".join(cells))  # ######## is a spreadsheet's too-narrow date.
    return bool(is_comment) or "total" in cells or not re.search(r"\d", "".join(cells))


def _midnights_s(path: Path, texts: list[str], lines: Ints, codes: Ints) -> Ints:
    days, *rival = stamps.date_readings(texts)
    for code, day in enumerate(days):
        if day is None:
            raise _bad_stamp(path, lines[codes == code], f"{quoted(texts[code])} is not a date")
        if rival and rival[0][code] not in (day, None):
            problem = f"{quoted(texts[code])} could be {day} or {rival[0][code]}"
            raise _bad_stamp(path, lines[codes == code], problem)
    return np.array([stamps.wall_seconds(day) for day in days if day])[codes]


def _times_s(path: Path, texts: list[str], lines: Ints, codes: Ints) -> tuple[Ints, Floats]:
    times = []
    for code, text in enumerate(texts):
        if (parsed := stamps.parse_time(text)) is None:
            raise _bad_stamp(path, lines[codes == code], f"{quoted(text)} is not a time of day")
        times.append(parsed)
    seconds, offsets_s = np.array(times, dtype=float)[codes].T
    return seconds.astype(np.int64), offsets_s


def _bad_stamp(path: Path, lines: Ints, problem: str) -> InputError:
    return InputError(f"{path}:{lines[0]}: {problem}. Write the interval's start like 2024-05-14 07:15.")
