"""High-resolution controller logs, in the Indiana codes, as events in order of time.

Files and rows may come in any order, and a year of them does not fit in memory. So rows are first put by on
disk under their date, and then read back a day at a time.
"""

import heapq
import math
import re
import tempfile
from array import array
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import lru_cache
from itertools import chain, islice
from pathlib import Path

import numpy as np

from edge_agent.arrays import Floats
from edge_agent.counts.calendar import Calendar
from edge_agent.errors import InputError, quoted
from edge_agent.fusion.events import Event, Kind
from edge_agent.history import timestamps
from edge_agent.history.event_logs.binary import binary_log_error, is_binary_log
from edge_agent.history.event_logs.columns import ROLES, Columns, find_columns, whole_number
from edge_agent.history.event_logs.timestamps import Stamp, instants, read_stamp
from edge_agent.history.event_logs.unread import BESIDE_HOLE, OddRows, RowLoss, hole_spans
from edge_agent.history.options import DateOrder
from edge_agent.history.sheets import COUNT_SUFFIXES, Row, Sheet, read_sheets

SAMPLE_ROWS = 2000
MAX_DATES = 4000
MAX_ROWS_PER_DAY = 5_000_000
_SUFFIXES = (".log", *COUNT_SUFFIXES)
_PACKED_SUFFIXES = (".gz", ".bz2", ".xz", ".7z", ".zst", ".dat", ".datz", ".bin")
_SWALLOWED_ROW = re.compile(r"\n.*\d:\d\d:\d\d")
_FIELDS = 5
"""Second of the day, offset, kind, parameter, file."""
_SPILL_ROWS = 200_000
_SIGNALS_NAMED = 10
_STRAY_ROWS = 2
"""A date with no more rows than this, far from that of the row before, is a slip of the clock or of the file."""

_KINDS = {
    **{kind.value: kind for kind in Kind if kind is not Kind.LOST},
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
    """Nothing is yielded until every file has been read, so an InputError comes before any result.

    Each interval that may lack a row which could not be read gets an event of the kind LOST.
    """
    with tempfile.TemporaryDirectory(prefix="edge-agent-fuse-") as folder:
        log = _Log(Path(folder), choices)
        for path, named in _files(paths, note):
            for sheet in read_sheets(path, _SUFFIXES):
                if not log.read(sheet):
                    is_whole_file = sheet.place == str(path)  # A workbook or an archive may hold other things too.
                    if named and is_whole_file and sheet.head:
                        raise _not_a_log(sheet.place)
                    note(f"{sheet.place} is not an event log, and is left out.")
        log.conclude(paths[0], note)
        for day, texts in sorted(_days(log.first_seen, choices.dates).items()):
            spools = [log.spool(text) for text in texts]
            yield from _day_of_events(day, spools, log.files_with_holes, calendar, note)


def _files(paths: Iterable[Path], note: Callable[[str], None]) -> Iterator[tuple[Path, bool]]:
    """Each file to read, and whether the user named it."""
    for path in paths:
        if path.is_dir():
            yield from ((file, False) for file in _files_in(path, note))
        elif is_binary_log(path):
            raise binary_log_error(path)
        else:
            yield path, True


def _files_in(folder: Path, note: Callable[[str], None]) -> list[Path]:
    readable, binary = [], []
    for file in sorted(folder.rglob("*")):
        suffix = file.suffix.lower()
        if not file.is_file() or file.name.startswith((".", "~$")) or suffix not in (*_SUFFIXES, *_PACKED_SUFFIXES):
            continue
        if is_binary_log(file):
            binary.append(file)
        else:
            readable.append(file)
    if binary and not readable:
        raise binary_log_error(binary[0])
    if binary:
        note(f"Binary files are left out: {len(binary):,}, such as {binary[0]}. Convert them to text first.")
    return readable


def _not_a_log(place: object) -> InputError:
    return InputError(
        f"{place}: no event log was found. It needs the columns {', '.join(ROLES)}, with a date and seconds in each "
        "time, like 2024-05-14 07:15:02.4. A spreadsheet drops them on saving: use the text as it was exported."
    )


def _signal_name(cell: str) -> str:
    number = whole_number(cell)
    return cell.strip().casefold() if number is None else str(number)


@dataclass
class _LogFile:
    """How far the reading of one sheet has come. A *hole* is a run of lost rows whose times cannot be read."""

    number: int
    place: str
    columns: Columns
    odd_rows: OddRows
    last_stamp: Stamp | None = None
    last_cells: list[str] = field(default_factory=list)
    in_hole: bool = False
    text_rows: list[Row] = field(default_factory=list)
    """Those since the last event, which are lost rows only if another event follows."""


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
        self._rows_by_day: Counter[str] = Counter()
        self._before_day: dict[str, tuple[Stamp, _LogFile]] = {}
        """For each date whose first row is a detector's, the stamp of the row above."""
        self.files_with_holes: set[int] = set()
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
        file = _LogFile(self._tally["files"], sheet.place, columns, OddRows(columns))
        rows = chain(sample, sheet.rest)
        while some := list(islice(rows, _SPILL_ROWS // 10)):
            self._take(file, some)
            if sum(map(len, self._waiting.values())) > _FIELDS * _SPILL_ROWS:
                self._spill()
        return True

    def conclude(self, path: Path, note: Callable[[str], None]) -> None:
        self._spill()
        self._doubt_stray_dates(note)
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
            note(f"Rows that could not be read, and make their intervals unknown: {bad:,}. {self._first_bad}.")
        if not self._tally["fractions"]:
            note("The times are whole seconds, so close vehicles are taken for one. Export tenths if you can.")

    def _take(self, file: _LogFile, rows: list[Row]) -> None:
        good, fractions = 0, False
        for line, cells in rows:
            stamp, kind, parameter = self._parse(cells, file.columns)
            if len(cells) > len(file.last_cells) > 0 and _stamps_in(cells) > _stamps_in(file.last_cells):
                stamp = kind = None  # A line break was lost, and two rows have run into one.
            if self._is_of_another_signal(cells, file.columns, is_whole=stamp is not None and kind is not None):
                continue
            if stamp is None or kind is None:
                self._take_odd_row(file, line, cells, stamp)
                continue
            if stamp.day not in self.first_seen:
                self._note_date(stamp.day, file, line, kind)
            if file.in_hole or file.text_rows:
                self._close_hole(file, stamp)
            self._put(file, stamp, kind, parameter)
            file.last_stamp, file.last_cells = stamp, cells
            good, fractions = good + 1, fractions or stamp.second % 1 > 0
        self._tally.update(good=good, fractions=fractions)

    def _parse(self, cells: list[str], columns: Columns) -> tuple[Stamp | None, Kind | None, int]:
        """The stamp, the kind and the parameter. The kind is None if the row does not say what happened."""
        stamp = read_stamp(columns.stamp(cells))
        if stamp and not self._is_date(stamp.day):
            stamp = None
        if len(cells) <= max(columns.code, columns.parameter):
            return stamp, None, 0
        code, parameter = _number(cells[columns.code]), _number(cells[columns.parameter])
        if code is None:
            return stamp, None, 0
        kind = _KINDS.get(code, Kind.ALIVE)
        if parameter is None:  # Some makes' own codes have a signed parameter, or none. Those are not counted.
            return stamp, Kind.ALIVE if kind is Kind.ALIVE else None, 0
        return stamp, kind, parameter

    def _is_of_another_signal(self, cells: list[str], columns: Columns, is_whole: bool) -> bool:
        """A damaged row's signal may be damaged too, so it is believed only if sound rows have named it."""
        if columns.signal is None or columns.signal >= len(cells):
            return False
        if is_whole:
            return not self._is_ours(cells[columns.signal])
        name = _signal_name(cells[columns.signal])
        return name != self._wanted and name in self._signals

    def _take_odd_row(self, file: _LogFile, line: int, cells: list[str], stamp: Stamp | None) -> None:
        # A quote that is not closed takes the lines after it too, and their times with them.
        swallowed = sum(cell.rstrip().count("\n") for cell in cells if _SWALLOWED_ROW.search(cell))
        verdict = file.odd_rows.judge(cells, has_time=stamp is not None, after_events=file.last_stamp is not None)
        if swallowed or verdict is RowLoss.LOST:
            self._count_bad(file, line - swallowed, cells, rows=1 + swallowed)
            # A date that no sound row has may be the damage itself.
            is_placed = stamp is not None and stamp.day in self.first_seen
            if stamp and is_placed:
                self._put(file, stamp, Kind.LOST)
            if swallowed or not is_placed:
                self._open_hole(file)
        elif verdict is RowLoss.LOST_IF_AMONG_EVENTS and len(file.text_rows) < SAMPLE_ROWS:
            file.text_rows.append((line, cells))

    def _count_bad(self, file: _LogFile, line: int, cells: list[str], rows: int = 1) -> None:
        self._tally["bad"] += rows
        self._first_bad = self._first_bad or f"{file.place}:{line}: {quoted(','.join(cells))} is not an event"

    def _open_hole(self, file: _LogFile) -> None:
        if file.in_hole:
            return
        file.in_hole = True
        self._tally["holes"] += 1
        self.files_with_holes.add(file.number)
        if file.last_stamp:
            self._put(file, file.last_stamp, BESIDE_HOLE, self._tally["holes"])

    def _close_hole(self, file: _LogFile, stamp: Stamp) -> None:
        for line, cells in file.text_rows:
            self._count_bad(file, line, cells)
        self._open_hole(file)
        self._put(file, stamp, BESIDE_HOLE, self._tally["holes"])
        file.in_hole, file.text_rows = False, []

    def _put(self, file: _LogFile, stamp: Stamp, kind: int, parameter: int = 0) -> None:
        offset_s = 0 if file.columns.is_utc and math.isnan(stamp.offset_s) else stamp.offset_s
        self._waiting[stamp.day].extend((stamp.second, offset_s, kind, parameter, file.number))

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

    def _is_date(self, text: str) -> bool:
        return text in self.first_seen or timestamps.is_date(text)

    def _note_date(self, text: str, file: _LogFile, line: int, kind: Kind) -> None:
        if len(self.first_seen) == MAX_DATES:
            raise InputError(f"{file.place}:{line}: over the limit of {MAX_DATES:,} dates. Fuse fewer at a time.")
        self.first_seen[text] = f"{file.place}:{line}"
        if file.last_stamp and kind in (Kind.ON, Kind.OFF):
            self._before_day[text] = (file.last_stamp, file)

    def _doubt_stray_dates(self, note: Callable[[str], None]) -> None:
        """A pulse under a wrong date is left out, and so is missing from the interval in which it stands."""
        for text, (above, file) in self._before_day.items():
            days_apart = min(abs((one - other).days) for one in _readings(text) for other in _readings(above.day))
            if days_apart > 1 and self._rows_by_day[text] <= _STRAY_ROWS < self._rows_by_day[above.day]:
                place = self.first_seen.pop(text)
                note(f"{place}: {quoted(text)} is a stray date, so the interval around it is unknown.")
                self._put(file, above, Kind.LOST)

    def _spill(self) -> None:
        for day, values in self._waiting.items():
            self._rows_by_day[day] += len(values) // _FIELDS
            with self.spool(day).open("ab") as stream:
                values.tofile(stream)
                if stream.tell() > MAX_ROWS_PER_DAY * _FIELDS * values.itemsize:
                    raise InputError(
                        f"{self.first_seen[day]}: {day} is over the limit of {MAX_ROWS_PER_DAY:,} rows for one signal. "
                        "Give each file once."
                    )
        self._waiting.clear()


def _stamps_in(cells: list[str]) -> int:
    return sum(read_stamp(cell) is not None for cell in cells)


def _readings(text: str) -> list[date]:
    """The dates that it could be."""
    return [day for day_first in (False, True) if (day := timestamps.parse_date(text, day_first))]


def _days(first_seen: dict[str, str], order: DateOrder | None) -> dict[date, list[str]]:
    readings = timestamps.date_readings(first_seen, order)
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


def _day_of_events(
    day: date, spools: list[Path], files_with_holes: set[int], calendar: Calendar, note: Callable[[str], None]
) -> Iterator[Event]:
    table = np.concatenate([np.fromfile(spool) for spool in spools]).reshape(-1, _FIELDS)
    seconds, offsets_s, kinds, parameters, files = table.T
    times = instants(day, seconds, offsets_s, files.astype(int), calendar)
    if unplaced := int((np.isnan(times) & (kinds >= 0)).sum()):
        note(
            f"{day}: {unplaced:,} rows are in the hour of the clock change, in no order that places them. "
            "It is unknown."
        )
    spans = hole_spans(times, kinds, parameters, files, files_with_holes)
    losses = {instant for first, last in spans for instant in _one_in_each_interval(first, last, calendar)}
    events = _in_order(times, kinds, parameters)
    yield from heapq.merge(events, (Event(instant, Kind.LOST) for instant in sorted(losses))) if losses else events


def _one_in_each_interval(first: float, last: float, calendar: Calendar) -> list[float]:
    return [*np.arange(first, last, calendar.interval_s).tolist(), last]


def _in_order(times: Floats, kinds: Floats, parameters: Floats) -> Iterator[Event]:
    """A few at a time, since events take far more memory than arrays do."""
    usable = np.flatnonzero(~np.isnan(times) & (kinds != BESIDE_HOLE))
    order = usable[np.argsort(times[usable])]
    for rows in np.array_split(order, math.ceil(len(order) / 20_000) or 1):
        columns = times[rows].tolist(), kinds[rows].astype(int).tolist(), parameters[rows].astype(int).tolist()
        for time, kind, source in zip(*columns, strict=True):
            yield Event(time, Kind.LOST) if kind == Kind.LOST else Event(time, _KINDS[kind], str(source))
