"""Which column of a high-resolution event log is which: by its header, or else by what it holds."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

from edge_agent.errors import InputError, quoted
from edge_agent.history import timestamps
from edge_agent.history.event_logs.timestamps import read_stamp
from edge_agent.history.sheets import Row

ROLES = ("time", "signal", "code", "parameter")

_HEADINGS = {
    "time": r".*(time|date|stamp).*|ts",
    "parameter": r".*(param|channel).*|(event)?(value|data|arg)",
    "signal": r".*(signal|device|location|intersection|controller|site).*|(int|tsc|asset)(id|no|num)?",
    "code": r".*code.*|event(id|type|typeid|no|num|number)?|type",
}
_UTC = re.compile(r"(utc|gmt)(?! ?[-+] ?\d)", re.IGNORECASE)
_ROWS_TRIED = 50
_DETECTOR_CODES = {81, 82}
_PHASE_CODES = {1, 8, 10, 11}


@dataclass(frozen=True)
class Columns:
    """A stamp may be spread over several cells. A log of one signal need not name it."""

    time: tuple[int, ...]
    code: int
    parameter: int
    signal: int | None = None
    is_utc: bool = False

    def stamp(self, cells: Sequence[str]) -> str:
        if len(self.time) == 1 and self.time[0] < len(cells):  # Nearly every log, so it is worth being quick.
            return cells[self.time[0]].strip()
        return " ".join(cells[n].strip() for n in self.time if n < len(cells))


def whole_number(cell: str) -> int | None:
    match = re.fullmatch(r"[0-9]{1,9}([.,][0-9]{1,9})?([eE]\+?0?[0-9])?", cell.strip().strip("=\"'"))
    return int(number) if match and (number := float(match[0].replace(",", "."))).is_integer() else None


def given_columns(text: str) -> Columns:
    """From `--columns`."""
    names = [name.strip().lower() for name in text.split(",")]
    if set(names) - {*ROLES, "-"} or not (columns := _by_role(names)):
        raise InputError(f"--columns: {quoted(text)} is not an order of {','.join(ROLES)}. Write - to skip a column.")
    return columns


def find_columns(place: str, sample: Sequence[Row]) -> Columns | None:
    """None if the rows are no event log."""
    rows = [cells for _, cells in sample if _time_cells(cells) and sum(whole_number(c) is not None for c in cells) >= 2]
    for _, cells in sample:
        if any(map(_is_stamp, cells)) and sum(whole_number(cell) is not None for cell in cells) >= 2:
            break
        if columns := _by_header(cells, rows):
            return columns
    return _by_content(place, rows) if rows else None


def is_header(cells: Sequence[str]) -> bool:
    return {"code", "parameter"} <= set(map(_role, cells))


def _by_header(headings: list[str], rows: list[list[str]]) -> Columns | None:
    """Where several headings suit a role, as a signal's name and its id do, the rows say which is meant."""

    def suits(test: Callable[[str], object], places: Sequence[int]) -> bool:
        some = [row for row in rows if len(row) > max(places)][:_ROWS_TRIED]
        return 2 * sum(bool(test(" ".join(row[n].strip() for n in places))) for row in some) > len(some)

    roles = [_role(heading) for heading in headings]
    time, *others = ([n for n, each in enumerate(roles) if each == role] for role in ROLES)
    for places in others:
        if numeric := [n for n in places if suits(lambda cell: whole_number(cell) is not None, [n])]:
            roles = ["-" if n in places and n not in numeric else role for n, role in enumerate(roles)]
    if time and rows:
        choices = (each for length in (3, 2, 1) for each in combinations(time[:6], length))
        if not (stamp := next((each for each in choices if suits(_is_stamp, each)), None)):
            return None
        roles = ["-" if n in time and n not in stamp else role for n, role in enumerate(roles)]
    columns = _by_role(roles)
    return columns and replace(columns, is_utc=any(_UTC.search(headings[n]) for n in columns.time))


def _role(heading: str) -> str:
    name = re.sub(r"[^a-z]", "", re.sub(r"\(.*?\)", "", heading.lower()))
    return next((role for role, pattern in _HEADINGS.items() if re.fullmatch(pattern, name)), "-")


def _by_role(roles: list[str]) -> Columns | None:
    time, signal, code, parameter = (tuple(n for n, each in enumerate(roles) if each == role) for role in ROLES)
    if not time or len(time) > 3 or len(code) != 1 or len(parameter) != 1:
        return None
    return Columns(time, code[0], parameter[0], signal[0] if signal else None)


def _is_stamp(text: str) -> bool:
    stamp = read_stamp(text.strip())
    return bool(stamp and timestamps.is_date(stamp.day))


def _time_cells(cells: Sequence[str]) -> tuple[int, ...]:
    """The longest run of cells that reads as one stamp: a date, a time and AM or PM may each have their own."""
    runs = (range(first, first + length) for length in (3, 2, 1) for first in range(len(cells) - length + 1))
    plain = (run for run in runs if len(run) == 1 or all(whole_number(cells[n]) is None and cells[n] for n in run))
    return next((tuple(run) for run in plain if _is_stamp(" ".join(cells[n].strip() for n in run))), ())


def _by_content(place: str, rows: list[list[str]]) -> Columns | None:
    """The codes are the column that is most often a detector's on or off. A signal's id varies least."""
    time, width = _time_cells(rows[0]), min(map(len, rows))
    texts = {n: [row[n].strip() for row in rows] for n in range(width) if n not in time}
    numbers = {n: list(map(whole_number, cells)) for n, cells in texts.items() if any(cells)}
    if not 2 <= len(numbers) <= 3:
        return None

    def as_codes(n: int) -> tuple[int, int, int]:
        values = numbers[n]
        on_and_off = min(values.count(code) for code in _DETECTOR_CODES)
        return on_and_off, sum(v in _DETECTOR_CODES for v in values), len(_PHASE_CODES & set(values))

    def as_parameters(n: int) -> tuple[bool, int]:
        small = sum(value is not None and value <= 255 for value in numbers[n])
        return small > len(rows) / 2, len(set(texts[n]))

    code, *others = sorted(numbers, key=as_codes, reverse=True)
    if not any(as_codes(code)):
        return None
    parameter, *signal = sorted(others, key=as_parameters, reverse=True)
    is_unclear = as_parameters(parameter) == as_parameters(signal[0]) if signal else len(set(texts[parameter])) == 1
    if is_unclear or as_codes(code) == as_codes(others[0]):
        raise InputError(
            f"{place}: a column is missing, or they cannot be told apart. Give their order with --columns."
        )
    return Columns(time, code, parameter, signal[0] if signal else None)
