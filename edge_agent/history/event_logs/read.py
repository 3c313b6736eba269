"""High-resolution controller logs, in the Indiana codes, as events in order of time.

Files and rows may come in any order, and a year of them does not fit in memory. So rows are first put by on
disk under their date, and then read back a day at a time.
"""

import math
import re
import tempfile
from array import array
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from itertools import chain, islice
from pathlib import Path

import numpy as np

from edge_agent.counts.calendar import Calendar
from edge_agent.errors import InputError, quoted
from edge_agent.fusion.events import Event, Kind
from edge_agent.history import timestamps
from edge_agent.history.event_logs.columns import ROLES, Columns, find_columns, whole_number
from edge_agent.history.event_logs.timestamps import instants, read_stamp
from edge_agent.history.options import DateOrder
from edge_agent.history.sheets import WORKBOOK_SUFFIXES, Row, Sheet, read_sheets

SAMPLE_ROWS = 2000
MAX_DATES = 4000
MAX_ROWS_PER_DAY = 5_000_000
_SUFFIXES = (".csv", ".tsv", ".txt", ".log", *WORKBOOK_SUFFIXES)
_PACKED_SUFFIXES = (".gz", ".zip", ".bz2", ".xz", ".7z", ".parquet", ".dat", ".datz")
_SWALLOWED_ROW = re.compile(r"\n.*\d:\d\d:\d\d")
_FIELDS = 5
"""Second of the day, offset, kind, parameter, file."""
_SPILL_ROWS = 200_000
_SIGNALS_NAMED = 10

_KINDS = {
    **{kind.value: kind for kind in Kind},
    **dict.fromkeys((9, 11), Kind.RED),  # A phase with no red clearance logs only the end of its yellow.
    **dict.fromkeys(range(85, 89), Kind.FAULT),
}
_number = lru_cache(maxsize=4096)(whole_number)


@dataclass(frozen=True)
class LogChoices:
    """What a log cannot say for itself."""

    signal: str | None = None
    dates: DateOrder | None = None
    columns: Columns | None = None


def read_events(
    paths: Sequence[Path], calendar: Calendar, choices: LogChoices, note: Callable[[str], None]
) -> Iterator[Event]:
    """Nothing is yielded until every file has been read, so an InputError comes before any result."""
    with tempfile.TemporaryDirectory(prefix="edge-agent-fuse-") as folder:
        log = _Log(Path(folder), choices)
        for path, named in _files(paths, note):
            for sheet in read_sheets(path):
                if not log.read(sheet):
                    if named and not sheet.name and sheet.head:
                        raise _not_a_log(sheet.place)
                    note(f"{sheet.place} is not an event log, and is left out.")
        log.conclude(paths[0], note)
        for day, texts in sorted(_days(log.first_seen, choices.dates).items()):
            yield from _day_of_events(day, [log.spool(text) for text in texts], calendar, note)


def _files(paths: Iterable[Path], note: Callable[[str], None]) -> Iterator[tuple[Path, bool]]:
    for path in paths:
        if not path.is_dir():
            yield path, True
            continue
        inside = [file for file in sorted(path.rglob("*")) if file.is_file() and not file.name.startswith((".", "~$"))]
        if packed := [file for file in inside if file.suffix.lower() in _PACKED_SUFFIXES]:
            note(f"Packed or binary files are left out: {len(packed):,}, such as {packed[0]}. Save logs as CSV first.")
        yield from ((file, False) for file in inside if file.suffix.lower() in _SUFFIXES)


def _not_a_log(place: object) -> InputError:
    return InputError(
        f"{place}: no event log was found. It needs the columns {', '.join(ROLES)}, with a date and seconds in each "
        "time, like 2024-05-14 07:15:02.4. A spreadsheet drops them on saving: use the file as it was exported."
    )


def _signal_name(cell: str) -> str:
    number = whole_number(cell)
    return cell.strip().casefold() if number is None else str(number)


class _Log:
    """The rows of one signal, gathered from any number of sheets."""

    def __init__(self, folder: Path, choices: LogChoices) -> None:
        self._folder, self._choices = folder, choices
        self._wanted = choices.signal and _signal_name(choices.signal)
        self._signals: dict[str, None] = {}
        self._is_ours = lru_cache(maxsize=4096)(self._judge_signal)
        self._waiting: defaultdict[str, array[float]] = defaultdict(lambda: array("d"))
        self._spools: dict[str, Path] = {}
        self._tally: Counter[str] = Counter()
        self._first_bad = ""
        self.first_seen: dict[str, str] = {}
        """Each date as written, and the place where it first stands."""

    def spool(self, day: str) -> Path:
        return self._spools.setdefault(day, self._folder / str(len(self._spools)))

    def read(self, sheet: Sheet) -> bool:
        """False if it is no event log."""
        sample = [*sheet.head, *islice(sheet.rest, SAMPLE_ROWS)]
        if not (columns := self._choices.columns or find_columns(sheet.place, sample)):
            return False
        self._tally["files"] += 1
        rows = chain(sample, sheet.rest)
        while some := list(islice(rows, _SPILL_ROWS // 10)):
            self._take(sheet, some, columns)
            if sum(map(len, self._waiting.values())) > _FIELDS * _SPILL_ROWS:
                self._spill()
        return True

    def conclude(self, path: Path, note: Callable[[str], None]) -> None:
        self._spill()
        bad, good = self._tally["bad"], self._tally["good"]
        if self._signals and self._wanted not in self._signals:
            found = ", ".join(map(quoted, islice(self._signals, _SIGNALS_NAMED)))
            raise InputError(f"{path}: no event is of signal {quoted(self._wanted)}. Give --signal one of {found}.")
        if bad > good:
            raise InputError(
                f"{self._first_bad}, and most rows are like it. Each needs a code, a parameter, and a time with its "
                "date and seconds, like 2024-05-14 07:15:02.4."
            )
        if not good:
            raise _not_a_log(path)
        if bad:
            note(f"Rows that could not be read, and are left out: {bad:,}. {self._first_bad}.")
        if not self._tally["fractions"]:
            note("The times are whole seconds, so close vehicles are taken for one. Export tenths if you can.")

    def _take(self, sheet: Sheet, rows: list[Row], columns: Columns) -> None:
        file, good, fractions = self._tally["files"], 0, False
        for line, cells in rows:
            try:
                code, parameter = _number(cells[columns.code]), _number(cells[columns.parameter])
                stamp = read_stamp(cells[columns.time[0]].strip() if len(columns.time) == 1 else columns.stamp(cells))
                if stamp and columns.signal is not None and not self._is_ours(cells[columns.signal]):
                    continue
            except IndexError:
                stamp = None
            if stamp is None or code is None or parameter is None or not self._is_date(stamp.day, sheet, line):
                self._skip(sheet, line, cells)
                continue
            offset_s = 0 if columns.is_utc and math.isnan(stamp.offset_s) else stamp.offset_s
            self._waiting[stamp.day].extend((stamp.second, offset_s, _KINDS.get(code, 0), parameter, file))
            good, fractions = good + 1, fractions or stamp.second % 1 > 0
        self._tally.update(good=good, fractions=fractions)

    def _skip(self, sheet: Sheet, line: int, cells: list[str]) -> None:
        """Titles, headers and blank rows are no loss. A quote that is not closed takes the lines after it too."""
        swallowed = sum(cell.rstrip().count("\n") for cell in cells if _SWALLOWED_ROW.search(cell))
        if swallowed or sum(cell.strip()[:1].isdigit() for cell in cells) >= 2:
            self._tally["bad"] += 1 + swallowed
            line -= swallowed
            self._first_bad = self._first_bad or f"{sheet.place}:{line}: {quoted(','.join(cells))} is not an event"

    def _judge_signal(self, cell: str) -> bool:
        if not (name := _signal_name(cell)):
            return not self._choices.signal
        self._wanted = self._wanted or name
        if len(self._signals) < _SIGNALS_NAMED or name == self._wanted:
            self._signals[name] = None
        if name != self._wanted and not self._choices.signal:
            raise InputError(
                f"The logs hold more than one signal, such as {quoted(self._wanted)} and {quoted(name)}. Say which "
                "with --signal, or sensors.signal in the site file."
            )
        return name == self._wanted

    def _is_date(self, text: str, sheet: Sheet, line: int) -> bool:
        if text not in self.first_seen:
            if not (timestamps.parse_date(text, False) or timestamps.parse_date(text, True)):
                return False
            if len(self.first_seen) == MAX_DATES:
                raise InputError(f"{sheet.place}:{line}: over the limit of {MAX_DATES:,} dates. Fuse fewer at a time.")
            self.first_seen[text] = f"{sheet.place}:{line}"
        return True

    def _spill(self) -> None:
        for day, values in self._waiting.items():
            with self.spool(day).open("ab") as stream:
                values.tofile(stream)
                if stream.tell() > MAX_ROWS_PER_DAY * _FIELDS * values.itemsize:
                    raise InputError(
                        f"{self.first_seen[day]}: {day} is over the limit of {MAX_ROWS_PER_DAY:,} rows for one signal. "
                        "Give each file once."
                    )
        self._waiting.clear()


def _days(first_seen: dict[str, str], order: DateOrder | None) -> dict[date, list[str]]:
    if order == DateOrder.YEAR_FIRST:
        readings = [[timestamps.parse_year_first(text) for text in first_seen]]
    elif order:
        readings = [[timestamps.parse_date(text, order == DateOrder.DAY_FIRST) for text in first_seen]]
    else:
        readings = timestamps.date_readings(first_seen)
    days = defaultdict(list)
    for (text, place), day, rival in zip(first_seen.items(), readings[0], readings[-1], strict=True):
        if day is None:
            raise InputError(f"{place}: {quoted(text)} is not a date, read as the others are. Check it, and --dates.")
        if rival not in (day, None):
            raise InputError(
                f"{place}: {quoted(text)} could be {day} or {rival}. Say which with --dates month-first or day-first."
            )
        days[day].append(text)
    return days


def _day_of_events(day: date, spools: list[Path], calendar: Calendar, note: Callable[[str], None]) -> Iterator[Event]:
    seconds, offsets_s, kinds, parameters, files = (
        np.concatenate([np.fromfile(p) for p in spools]).reshape(-1, _FIELDS).T
    )
    times = instants(day, seconds, offsets_s, files.astype(int), calendar)
    if lost := int(np.isnan(times).sum()):
        note(f"{day}: {lost:,} rows are in the hour of the clock change, in no order that places them. It is unknown.")
    order = np.argsort(times)[: len(times) - lost]
    for rows in np.array_split(order, math.ceil(len(order) / 20_000) or 1):
        columns = times[rows].tolist(), kinds[rows].astype(int).tolist(), parameters[rows].astype(int).tolist()
        yield from (Event(time, _KINDS[kind], str(source)) for time, kind, source in zip(*columns, strict=True))
