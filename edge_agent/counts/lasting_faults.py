"""Detectors that have died or faded, as the daily totals show them."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from edge_agent.arrays import Bools, Floats
from edge_agent.counts.screening import known_median, run_totals

MIN_DAILY_VEHICLES = 50
"""A movement that usually carries fewer can read zero, or half, by chance."""
DEAD_SHARE = 0.05
"""A dead detector may still give a stray call."""
DEAD_DAYS = 3
"""A road is closed for a weekend. Training can spare that many days, but cannot wait for a repair."""
SHIFT_FACTOR = 1.5
"""The seasons move one movement against the others by less."""
RECENT_DAYS = 7
"""A whole week, so that the weekdays weigh alike."""
EARLIER_DAYS = range(14, 364)
"""How long ago the days are that set the earlier level. The latest are kept out, as they have begun to fade."""
LASTING_DAYS = 14
"""A fall that mends itself sooner was roadworks."""


@dataclass(frozen=True)
class Fall:
    """A movement sank to `factor` of its earlier level, alone. That was plain from `first` until `last`."""

    movement: str
    first: date
    last: date
    factor: float
    lost_vehicles: float
    """A day."""


def few_movements(movements: int) -> int:
    """How many can fail together and leave the rest to judge by: a quarter, as when one camera slips."""
    return max(movements // 4, 1)


def find_dead(vehicles: Floats) -> Bools:
    """(D, M), from daily totals: runs of days with next to nothing on a movement that counts on other days."""
    usual = known_median(np.where(vehicles > 0, vehicles, np.nan), axis=0)
    empty = (vehicles < DEAD_SHARE * usual) & (usual >= MIN_DAILY_VEHICLES)
    empty &= empty.sum(axis=1, keepdims=True) <= min(few_movements(len(usual)), len(usual) - 1)
    return run_totals(empty, np.ones_like(vehicles)) >= DEAD_DAYS


def find_falls(dates: Sequence[date], movements: Sequence[str], vehicles: Floats) -> list[Fall]:
    """From daily totals (D, M), NaN where unsound. However slow the fall, `first` rests on no later day.

    It has to show both in the movement's own counts and against the others', so a site may grow or shrink as a whole.
    """
    days = range(EARLIER_DAYS.start + RECENT_DAYS - 1, len(dates))
    if not days or len(movements) < 2:
        return []
    recent = np.array([_level(vehicles[n + 1 - RECENT_DAYS : n + 1]) for n in days])
    earlier = np.array([_level(vehicles[max(n - EARLIER_DAYS.stop, 0) : n + 1 - EARLIER_DAYS.start]) for n in days])
    kept = np.column_stack([_share_kept(recent, earlier, m) for m in range(len(movements))])
    low = (kept <= 1 / SHIFT_FACTOR) & (earlier >= MIN_DAILY_VEHICLES)
    # When a whole street falls, the traffic has gone elsewhere.
    low &= (kept <= 1 / np.sqrt(SHIFT_FACTOR)).sum(axis=1, keepdims=True) <= few_movements(len(movements))
    falls = []
    for m, name in enumerate(movements):
        fallen = low[:, m]
        while fallen.any():
            start = int(fallen.argmax())
            # It lasts until the movement is halfway back to the level that it fell from.
            back = _share_kept(recent[start:], earlier[start], m) > 1 / np.sqrt(SHIFT_FACTOR)
            end = start + int(back.argmax()) if back.any() else len(days)
            # The counts may end before it has lasted. Then it has to have been slipping the week before as well.
            week_before = recent[[max(start - RECENT_DAYS, 0)]]
            slipping = _share_kept(week_before, earlier[start], m)[0] <= 1 / np.sqrt(SHIFT_FACTOR)
            if end - start >= LASTING_DAYS or (end == len(days) and slipping):
                before, after = earlier[start, m], known_median(recent[start:end, m], axis=0)
                first, last = dates[days[start]], dates[days[end - 1]]
                falls.append(Fall(name, first, last, float(after / before), float(before - after)))
            fallen[:end] = False
    return falls


def _level(vehicles: Floats) -> Floats:
    """(M,): the median day, where over half a week of days is sound."""
    return np.where((~np.isnan(vehicles)).sum(axis=0) > RECENT_DAYS // 2, known_median(vehicles, axis=0), np.nan)


def _share_kept(recent: Floats, earlier: Floats, movement: int) -> Floats:
    """(D,): the share of its earlier level that the movement has, less any fall that the others have had too."""
    shares = recent / earlier
    others = known_median(np.delete(shares, movement, axis=1), axis=1)
    return np.asarray(shares[:, movement] / np.minimum(others, 1))
