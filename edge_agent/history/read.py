"""Count files and folders to one history, in the site's time zone and interval."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

import numpy as np

from edge_agent.arrays import Floats, Ints
from edge_agent.counts.calendar import DAY_S, Calendar
from edge_agent.counts.records import History
from edge_agent.errors import InputError
from edge_agent.history.standard import Rows, read_rows

_SUFFIXES = (".csv", ".tsv", ".txt")


@dataclass(frozen=True)
class _Intervals:
    """One file's counts at the site's interval, with the first line behind each."""

    path: Path
    lines: Ints
    starts: Ints
    vehicles: Floats


def read_history(
    paths: Iterable[Path],
    calendar: Calendar,
    movements: tuple[str, ...],
    notify: Callable[[str], None] = lambda notice: None,
) -> History:
    """Read files, and the count files in folders. Rows may come in any order, and may repeat."""
    files, unused = [], set[str]()
    for path in _expand(paths):
        rows = read_rows(path, movements)
        unused.update(rows.unused_columns)
        files.append(_to_intervals(rows, calendar, movements))
    if unused:
        notify(f"These columns are in no lane group, and are not used: {', '.join(sorted(unused))}.")

    starts, vehicles, _ = _merge(files, calendar, movements)
    days: dict[date, Floats] = {}
    done = 0
    while done < len(starts):
        day = calendar.day_at(int(starts[done]))
        stop = int(np.searchsorted(starts, day.end))
        if not np.isnan(vehicles[done:stop]).all():
            days[day.date] = np.full((len(day.slots), len(movements)), np.nan)
            days[day.date][(starts[done:stop] - day.start) // day.interval_s] = vehicles[done:stop]
        done = stop
    if not days:
        raise InputError(f"{files[0].path}: every count is blank. Give a file with counts in it.")
    return History(calendar, movements, days)


def _expand(paths: Iterable[Path]) -> list[Path]:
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


def _to_intervals(rows: Rows, calendar: Calendar, movements: tuple[str, ...]) -> _Intervals:
    """Sum shorter bins into the site's intervals. An interval with any bin unknown is unknown."""
    instants = _instants(rows, calendar)
    exists = ~np.isnan(instants)
    bins = _Intervals(rows.path, rows.lines[exists], instants[exists].astype(np.int64), rows.vehicles[exists])
    if not exists.any():
        return bins
    starts, vehicles, lines = _merge([bins], calendar, movements)
    step_s = _step_s(rows.path, starts, calendar.interval_s)

    into_interval_s = (starts - calendar.day_at(int(starts[0])).start) % calendar.interval_s
    if (astray := into_interval_s % step_s != 0).any():
        raise InputError(
            f"{rows.path}:{lines[astray][0]}: {calendar.local(int(starts[astray][0])):%H:%M:%S} is not the start "
            f"of a {step_s // 60}-minute interval. Stamp each row with its interval's start."
        )
    intervals, first, size = np.unique(starts - into_interval_s, return_index=True, return_counts=True)
    totals = np.add.reduceat(vehicles, first)
    totals[size < calendar.interval_s // step_s] = np.nan
    return _Intervals(rows.path, lines[first], intervals, totals)


def _instants(rows: Rows, calendar: Calendar) -> Floats:
    """Each row's UTC start; NaN in the hour that a clock change skips.

    Local stamps cannot tell the two passes of a repeated hour apart, so the first row with such a stamp
    is the first pass, and another is the second.
    """
    local = np.isnan(rows.offsets_s)
    ordinals, day_of_row = np.unique(rows.wall_s // DAY_S, return_inverse=True)
    dates = [date(1970, 1, 1) + timedelta(days=int(ordinal)) for ordinal in ordinals]
    midnights = np.array([calendar.midnight(day) for day in dates])
    changes = np.array([calendar.midnight(day + timedelta(days=1)) for day in dates]) - midnights != DAY_S
    instants = np.where(local, midnights[day_of_row] + rows.wall_s % DAY_S, rows.wall_s - rows.offsets_s)

    seen = set()
    for n in np.flatnonzero(local & changes[day_of_row]):
        wall = datetime.fromtimestamp(int(rows.wall_s[n]), UTC).replace(tzinfo=None)
        instant = wall.replace(tzinfo=calendar.zone, fold=int(wall in seen)).timestamp()
        instants[n] = instant if calendar.local(instant).replace(tzinfo=None) == wall else np.nan
        seen.add(wall)
    return instants


def _step_s(path: Path, starts: Ints, interval_s: int) -> int:
    """The length of the file's bins: the commonest step between its rows."""
    steps, times = np.unique(np.diff(starts), return_counts=True)
    if not len(steps):
        return interval_s
    step_s = int(steps[times.argmax()])
    if interval_s % step_s or step_s % 60:
        raise InputError(
            f"{path}: the rows are {step_s / 60:g} minutes apart, which does not add up to intervals of "
            f"{interval_s // 60}. Export the counts in shorter bins, or set model.interval_minutes to match."
        )
    return step_s


def _merge(files: list[_Intervals], calendar: Calendar, movements: tuple[str, ...]) -> tuple[Ints, Floats, Ints]:
    """Starts, vehicles and lines, with one row for each start. Repeats have to agree where both are known."""
    starts = np.concatenate([file.starts for file in files])
    order = np.argsort(starts, kind="stable")
    vehicles = np.concatenate([file.vehicles for file in files])[order]
    lines = np.concatenate([file.lines for file in files])[order]
    unique, first, size = np.unique(starts[order], return_index=True, return_counts=True)
    if len(unique) == len(starts):
        return unique, vehicles, lines

    low, high = np.fmin.reduceat(vehicles, first), np.fmax.reduceat(vehicles, first)
    if (low < high).any():
        row, column = np.argwhere(low < high)[0]
        sources = np.repeat(np.arange(len(files)), [len(file.starts) for file in files])[order]
        repeats = vehicles[first[row] : first[row] + size[row], column]
        one, other = sorted(first[row] + np.array([np.nanargmin(repeats), np.nanargmax(repeats)]))
        raise InputError(
            f"{files[sources[other]].path}:{lines[other]}: {movements[column]} at "
            f"{calendar.local(int(unique[row])):%Y-%m-%d %H:%M} is {vehicles[other, column]:g}, but "
            f"{files[sources[one]].path}:{lines[one]} says {vehicles[one, column]:g}. Remove the wrong row."
        )
    return unique, low, lines[first]
