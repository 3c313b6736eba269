"""From rows in any order and bin length to one row for each interval."""

from dataclasses import dataclass, replace

import numpy as np

from edge_agent.arrays import Bools, Floats, Ints
from edge_agent.counts.calendar import Calendar
from edge_agent.errors import InputError
from edge_agent.history.intervals.durations import require_counts
from edge_agent.history.intervals.omitted_zeros import likely_zero, omits_zeros
from edge_agent.history.layout.labels import is_on
from edge_agent.history.options import Blank, Choices, Duplicates, Findings, flag
from edge_agent.history.tables.dates import instants
from edge_agent.history.tables.repeats import disagreement
from edge_agent.history.tables.series import Series
from edge_agent.history.tables.table import ABSENT, MAX_COUNTS, CountTable, too_large


@dataclass(frozen=True)
class Bins:
    """Counts (N, columns) from one table, with the first line behind each row."""

    table: CountTable
    lines: Ints
    starts: Ints
    vehicles: Floats

    @property
    def place(self) -> str:
        return self.table.sheet.place


def to_bins(series: Series, calendar: Calendar, choices: Choices, findings: Findings) -> Bins:
    """One row for each stamp, in order of time."""
    found = instants(series.wall_s, series.offsets_s, calendar)
    rows = ~np.isnan(found) if np.isnan(found).any() else slice(None)
    bins = Bins(series.table, series.lines[rows], found[rows].astype(np.int64), series.vehicles[rows])
    return merge([bins], calendar, series.movements, choices.duplicates, findings)


def bin_lengths_s(series: list[Series], bins: list[Bins]) -> list[int | None]:
    """What each table states, or else its commonest step. A table of one row takes the others' shortest."""
    own = [one.table.bin_s or _step_s(its_bins) for one, its_bins in zip(series, bins, strict=True)]
    shortest = min(filter(None, own), default=None)
    return [length or shortest for length in own]


def _step_s(bins: Bins) -> int | None:
    steps, times = np.unique(np.diff(bins.starts), return_counts=True)
    return int(steps[times.argmax()]) if len(steps) else None


def to_intervals(
    series: Series,
    bins: Bins,
    bin_s: int,
    calendar: Calendar,
    movements: dict[str, bool],
    choices: Choices,
    findings: Findings,
) -> tuple[Bins, Bins]:
    """Sum series into `movements`, and shorter bins into intervals. A sum with any part unknown is unknown.

    `movements` says of each whether its traffic is so light that a file that leaves zeros out may lack it.
    Returns the intervals, and the bins of those that lack some, which another table may complete.
    """
    if calendar.interval_s % bin_s or bin_s % 60:
        raise InputError(
            f"{bins.place}: the rows are {bin_s / 60:g} minutes apart, which does not add up to intervals of "
            f"{calendar.interval_minutes}. Export the counts in shorter bins, or set model.interval_minutes "
            f"(or {flag('--interval')}) to match."
        )
    require_counts(series.table, bin_s)
    findings.bins_minutes.add(bin_s // 60)
    if (astray := (bins.starts - calendar.day_at(int(bins.starts[0])).start) % bin_s != 0).any():
        raise InputError(
            f"{bins.place}:{bins.lines[astray][0]}: {calendar.local(int(bins.starts[astray][0])):%H:%M:%S} is not "
            f"the start of a {bin_s // 60}-minute interval. Stamp each row with its interval's start, "
            "and keep bins of each length in a file of their own."
        )
    if choices.marks_end(series.table.layout):
        findings.note("Stamps are read as the end of each bin.")
        bins = replace(bins, starts=bins.starts - bin_s)

    bins, absent = _without_absences(series, bins, bin_s, choices.blank, findings)
    intervals, is_loose = summed(bins, bin_s, calendar)
    approach = series.table.layout.approach
    lacking = {m: absent if is_light and is_on(m, approach) else np.nan for m, is_light in movements.items()}
    intervals = _by_movement(intervals, series, lacking)
    findings.vehicles_in_partial_intervals += _known_sum(bins.vehicles) - _known_sum(intervals.vehicles)
    loose = Bins(bins.table, bins.lines[is_loose], bins.starts[is_loose], bins.vehicles[is_loose])
    return intervals, _by_movement(loose, series, lacking)


def _known_sum(vehicles: Floats) -> float:
    """`np.nansum` would copy the table, which is most of an import's memory."""
    return float(vehicles.sum(where=~np.isnan(vehicles)))


def interval_starts(starts: Ints, calendar: Calendar) -> Ints:
    return starts - (starts - calendar.day_at(int(starts[0])).start) % calendar.interval_s


def summed(bins: Bins, bin_s: int, calendar: Calendar) -> tuple[Bins, Bools]:
    """The intervals, and which bins are in one that lacks some and so is unknown."""
    starts, first, size = np.unique(interval_starts(bins.starts, calendar), return_index=True, return_counts=True)
    totals = np.add.reduceat(bins.vehicles, first)
    is_partial = size < calendar.interval_s // bin_s
    totals[is_partial] = np.nan
    return Bins(bins.table, bins.lines[first], starts, totals), np.repeat(is_partial, size)


def _by_movement(bins: Bins, series: Series, lacking: dict[str, float]) -> Bins:
    """`lacking` is each movement's count if the table has no column for it."""
    vehicles = np.tile(list(lacking.values()), (len(bins.starts), 1))
    for n, movement in enumerate(lacking):
        if parts := [column for column, name in enumerate(series.movements) if name == movement]:
            vehicles[:, n] = bins.vehicles[:, parts].sum(axis=1)
    vehicles[np.isnan(bins.vehicles).all(axis=1)] = np.nan
    return replace(bins, vehicles=vehicles)


def _without_absences(
    series: Series, bins: Bins, bin_s: int, blank: Blank | None, findings: Findings
) -> tuple[Bins, float]:
    """Bins with each `ABSENT` made zero or unknown, and the count on a movement that the table lacks."""
    if blank is None and omits_zeros(series):
        findings.note(
            "The counts never say 0, so a blank or a missing row is read as zero where traffic around it is light. "
            f"To decide otherwise, use {flag('--blank unknown')} or `zero`."
        )
        rows = (bins.starts - bins.starts[0]) // bin_s
        if (rows[-1] + 1) * len(series.movements) > MAX_COUNTS:
            raise too_large(series.table.sheet)
        full = np.full((rows[-1] + 1, len(series.movements)), ABSENT)
        full[rows] = bins.vehicles
        full[likely_zero(series, full, bin_s)] = 0
        full[full == ABSENT] = np.nan
        every = np.arange(len(full))
        return Bins(bins.table, bins.lines[np.searchsorted(rows, every)], bins.starts[0] + every * bin_s, full), 0.0
    absent = 0.0 if blank == Blank.ZERO else np.nan
    bins.vehicles[bins.vehicles == ABSENT] = absent
    return bins, absent


def merge(
    sources: list[Bins], calendar: Calendar, names: list[str], duplicates: Duplicates | None, findings: Findings
) -> Bins:
    """One row for each start. Repeats have to agree where both are known, unless `duplicates` settles it."""
    starts = np.concatenate([source.starts for source in sources])
    if len(sources) == 1 and (np.diff(starts) > 0).all():
        return sources[0]
    order = np.argsort(starts, kind="stable")
    vehicles = np.concatenate([source.vehicles for source in sources])[order]
    lines = np.concatenate([source.lines for source in sources])[order]
    unique, first, size = np.unique(starts[order], return_index=True, return_counts=True)
    if len(unique) == len(starts):
        return Bins(sources[0].table, lines, unique, vehicles)

    known = np.where(vehicles == ABSENT, np.nan, vehicles)
    low, high = np.fmin.reduceat(known, first), np.fmax.reduceat(known, first)
    if duplicates is None and (low < high).any():
        row, column = np.argwhere(low < high)[0]
        places = np.repeat(np.arange(len(sources)), [len(source.starts) for source in sources])[order]
        repeats = known[first[row] : first[row] + size[row], column]
        one, other = sorted(first[row] + np.array([np.nanargmin(repeats), np.nanargmax(repeats)]))
        raise disagreement(
            f"{names[column]} at {calendar.local(int(unique[row])):%Y-%m-%d %H:%M}",
            *((sources[places[n]].table, int(lines[n]), known[n, column]) for n in (one, other)),
        )
    if duplicates is not None:
        findings.note(f"Where an interval has two values, the rule is --duplicates {duplicates}.")
        low = _settled(vehicles, first, duplicates, np.where(low < high, np.nan, low))
    low[np.maximum.reduceat(vehicles, first) == ABSENT] = ABSENT
    return Bins(sources[0].table, lines[first], unique, low)


def _settled(vehicles: Floats, first: Ints, rule: Duplicates, agreed: Floats) -> Floats:
    if rule == Duplicates.UNKNOWN:
        return agreed
    if rule == Duplicates.SUM:
        return np.add.reduceat(vehicles.clip(0), first)
    rows = np.where(vehicles >= 0, np.arange(len(vehicles))[:, None], np.nan)
    chosen = (np.fmin if rule == Duplicates.FIRST else np.fmax).reduceat(rows, first)
    return np.where(np.isnan(chosen), np.nan, np.take_along_axis(vehicles, np.nan_to_num(chosen).astype(int), 0))
