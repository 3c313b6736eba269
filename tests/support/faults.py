"""Detector faults, laid over a day's counts."""

from dataclasses import replace

import numpy as np

FAULTS = {
    "dead": lambda counts: 0 * counts,
    "halved": lambda counts: np.floor(counts / 2),
    "doubled": lambda counts: 2 * counts,
    "stuck": lambda counts: np.full_like(counts, counts[0]),
    "feed lost": lambda counts: np.nan * counts,
}


def with_fault(history, day, fault, movement, intervals):
    """The history as the daemon would see it. `movement` is a column, and a lost feed takes them all."""
    vehicles = history.vehicles[day].copy()
    columns = slice(None) if fault == "feed lost" else movement
    vehicles[intervals, columns] = FAULTS[fault](vehicles[intervals, columns])
    return replace(history, vehicles=history.vehicles | {day: vehicles})
