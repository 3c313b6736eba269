"""Telling a zero that a program leaves out from a count that is missing.

It takes two kinds of evidence: the table never writes a zero, and traffic around the gap is so light that
none is likely. Everything else stays unknown.
"""

import numpy as np

from edge_agent.arrays import Bools, Floats
from edge_agent.history.layout.layout import Role
from edge_agent.history.tables.series import Series
from edge_agent.history.tables.table import ABSENT

_MIN_ABSENT_SHARE = 0.02
_LONGEST_RED_S = 120
_LONGEST_BLOCKAGE_S = 300
"""In counts by the minute, a busy lane shows pauses this long, each with a burst after it."""
_NEARBY_S = 900
_MOST_EXPECTED_VEHICLES = 12


def omits_zeros(series: Series) -> bool:
    """A wide table also has to be a finished report, with a line of totals."""
    table = series.table
    is_report = table.has_total_row and not table.layout.is_standard
    if not (table.layout.keys or is_report) or not series.vehicles.size or (table.vehicles == 0).any():
        return False
    return bool((series.vehicles == ABSENT).mean() >= _MIN_ABSENT_SHARE)


def is_light(movement: str, tables: list[Series]) -> bool:
    """Whether some table's whole span could pass with no vehicle on it, going by the tables that have it."""
    totals = [
        np.nansum(one.vehicles[:, np.array(one.movements) == movement].clip(0))
        for one in tables
        if movement in one.movements
    ]
    return not totals or bool(np.median(totals) <= _MOST_EXPECTED_VEHICLES)


def likely_zero(series: Series, vehicles: Floats, step_s: int) -> Bools:
    """Which `ABSENT` cells of consecutive bins (N, S) had no vehicle.

    One detector counts all of a movement's classes, so they are judged together. Lanes can fail one by one.
    """
    absent = vehicles == ABSENT
    counts = np.nan_to_num(vehicles).clip(0)
    silent = absent.all(axis=1)
    outage = silent & ~_quiet(silent, counts.sum(axis=1), step_s, _LONGEST_RED_S, np.inf)
    pause_s = _LONGEST_BLOCKAGE_S if step_s == 60 else _LONGEST_RED_S
    by_lane = Role.DETECTOR in series.table.layout.keys.values()
    detectors = np.arange(len(series.movements)) if by_lane else np.array(series.movements)
    for detector in np.unique(detectors):
        own = detectors == detector
        gaps = absent[:, own].all(axis=1)
        failed = gaps & ~_quiet(gaps, counts[:, own].sum(axis=1), step_s, pause_s, _NEARBY_S)
        absent[np.ix_(failed | outage, own)] = False
    return np.asarray(absent)


def _quiet(gaps: Bools, counts: Floats, step_s: int, pause_s: int, longest_s: float) -> Bools:
    """The gaps in which few vehicles were due, going by the lighter side: after `pause_s`, for up to `longest_s`."""
    starts, ends = np.flatnonzero(np.diff(gaps, prepend=False, append=False)).reshape(-1, 2).T
    reach, running = max(_NEARBY_S // step_s, 2), np.append(0, np.cumsum(counts))
    rates = []
    for low, high in ((np.maximum(starts - reach, 0), starts), (ends, np.minimum(ends + reach, len(gaps)))):
        rates.append(np.where(high > low, running[high] - running[low], np.nan) / np.maximum(high - low, 1) / step_s)
    due = np.nan_to_num(np.fmin(*rates)) * np.minimum((ends - starts) * step_s - pause_s, longest_s)
    quiet = np.zeros_like(gaps)
    quiet[gaps] = np.repeat(due <= _MOST_EXPECTED_VEHICLES, ends - starts)
    return quiet
