"""From several tables to one run of intervals: classes are added, and everything else has to agree."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial, reduce
from pathlib import Path

import numpy as np

from edge_agent.counts.calendar import Calendar
from edge_agent.history.intervals.binning import Bins, bin_lengths_s, interval_starts, merge, summed, to_intervals
from edge_agent.history.intervals.omitted_zeros import is_light
from edge_agent.history.layout.labels import sheet_class
from edge_agent.history.options import Choices, Duplicates, Findings
from edge_agent.history.tables.series import Series
from edge_agent.history.tables.table import CountTable

_Parts = list[tuple[CountTable, Bins]]
_Merge = Callable[[list[Bins]], Bins]


def combine(
    series: list[Series],
    bins: list[Bins],
    calendar: Calendar,
    movements: tuple[str, ...],
    choices: Choices,
    findings: Findings,
) -> Bins | None:
    """None if no table has a row on any of the movements."""
    light = {m: any(m not in one.movements for one in series) and is_light(m, series) for m in movements}
    whole: _Parts = []
    loose: dict[int, _Parts] = defaultdict(list)
    for one, its_bins, length_s in zip(series, bins, bin_lengths_s(series, bins), strict=True):
        if len(its_bins.starts) and one.movements:
            bin_s = length_s or calendar.interval_s
            intervals, rest = to_intervals(one, its_bins, bin_s, calendar, light, choices, findings)
            whole.append((one.table, intervals))
            loose[bin_s].append((one.table, rest))
    if not whole:
        return None
    merged = partial(merge, calendar=calendar, names=list(movements), duplicates=choices.duplicates, findings=findings)
    found = [_together(whole, merged)]
    for bin_s, parts in loose.items():
        # Tables that are to be summed count different vehicles, so one cannot stand in for another.
        if sum(len(rest.starts) > 0 for _, rest in parts) > 1 and choices.duplicates != Duplicates.SUM:
            found += _completed(parts, merged, bin_s, calendar, findings)
    return merged(found)


def _together(parts: _Parts, merged: _Merge) -> Bins:
    books: dict[tuple[Path, str], dict[str, list[Bins]]] = defaultdict(lambda: defaultdict(list))
    for table, bins in parts:
        books[table.sheet.path / table.sheet.member, table.layout.approach][sheet_class(table.subject)].append(bins)
    return merged([reduce(_added, map(merged, classes.values())) for classes in books.values()])


def _added(one: Bins, other: Bins) -> Bins:
    starts, mine, theirs = np.intersect1d(one.starts, other.starts, return_indices=True)
    return Bins(one.table, one.lines[mine], starts, one.vehicles[mine] + other.vehicles[theirs])


def _completed(parts: _Parts, merged: _Merge, bin_s: int, calendar: Calendar, findings: Findings) -> list[Bins]:
    """The intervals whose bins were split between tables."""
    if not len((bins := _together(parts, merged)).starts):
        return []
    intervals, _ = summed(bins, bin_s, calendar)
    for rest in (rest for _, rest in parts if len(rest.starts)):
        starts = interval_starts(rest.starts, calendar)
        rows = np.isin(starts, intervals.starts)
        is_known = ~np.isnan(intervals.vehicles[np.searchsorted(intervals.starts, starts[rows])])
        findings.vehicles_in_partial_intervals -= np.nansum(rest.vehicles[rows][is_known])
    return [intervals]
