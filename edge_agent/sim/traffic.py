"""Synthetic traffic: a commuter crossroads, with one unusual day. None of it was measured."""

from datetime import date, timedelta

import numpy as np

from edge_agent.arrays import Floats
from edge_agent.counts.calendar import Calendar, Day
from edge_agent.counts.records import History

_APPROACH_VPH = {
    # all-day base, morning peak, evening peak
    "EB": (520, 900, 220),
    "WB": (480, 180, 820),
    "NB": (330, 330, 160),
    "SB": (320, 130, 380),
}
_TURN_SHARES = {"L": 0.14, "T": 0.74, "R": 0.12}


def synthetic_history(
    calendar: Calendar,
    movements: tuple[str, ...],
    last: date,
    days: int,
    unusual: date | None = None,
    seed: int = 0,
) -> History:
    """Counts for the `days` up to `last`. Movements are named like NBL.

    Days differ in level, in how early they run and in how much traffic diverts to the side street, so a
    morning says something about its afternoon. The `unusual` day has a heavy diversion and runs early.
    """
    random = np.random.default_rng(seed)
    vehicles = {}
    for day in (calendar.day(last - timedelta(days=back)) for back in reversed(range(days))):
        level, early_h, diverted = random.normal((1, 0, 0), (0.05, 0.18, 0.12))
        if day.date == unusual:
            level, early_h, diverted = 1.0, 0.6, 0.3
        vehicles[day.date] = random.poisson(level * _mean_vehicles(day, movements, early_h, diverted)).astype(float)
    return History(calendar, movements, vehicles)


def synthetic_corridor(
    calendar: Calendar, movements: tuple[str, ...], signals: int, last: date, days: int, seed: int = 0
) -> list[History]:
    """Like signals along an east-west street, which share each day's kind. The `last` day runs an hour early."""
    random = np.random.default_rng(seed)
    vehicles: list[dict[date, Floats]] = [{} for _ in range(signals)]
    for day in (calendar.day(last - timedelta(days=back)) for back in reversed(range(days))):
        level, early_h, diverted = (1.0, 1.0, 0.0) if day.date == last else random.normal((1, 0, 0), (0.05, 0.18, 0.06))
        for own in vehicles:
            own[day.date] = random.poisson(level * _mean_vehicles(day, movements, early_h, diverted)).astype(float)
    return [History(calendar, movements, own) for own in vehicles]


def _mean_vehicles(day: Day, movements: tuple[str, ...], early_h: float, diverted: float) -> Floats:
    interval_h = day.interval_s / 3600
    hours = (np.array(day.slots) + 0.5) * interval_h + early_h
    return np.array([_flow_vph(name, hours, day.date.weekday() < 5, diverted) for name in movements]).T * interval_h


def _flow_vph(movement: str, hours: Floats, workday: bool, diverted: float) -> Floats:
    def peak(centre_h: float, width_h: float) -> Floats:
        return np.exp(-0.5 * ((hours - centre_h) / width_h) ** 2)

    approach, turn = movement[:2], movement[2:]
    base, morning, evening = _APPROACH_VPH[approach]
    awake = 0.06 + 0.94 / (1 + np.exp(1.6 * (6.3 - hours))) / (1 + np.exp(0.8 * (hours - 21)))
    peaks = morning * peak(7.9, 0.9) + evening * peak(17.1, 1.3) if workday else 0.5 * base * peak(13.5, 2.5)
    diversion = np.exp(diverted if approach in ("NB", "SB") else -0.4 * diverted)
    flow_vph: Floats = (base * awake + peaks) * diversion * _TURN_SHARES[turn]
    return flow_vph
