"""False calls: hours in which one movement reads far above its usual level, and the others do not.

A camera counts shadows and glare as vehicles, and a loop chatters. Traffic that really surges has to come from
somewhere and go back, so it shows on several movements. Each day is judged against the other days that it is given
with, so a decision passes only the days before it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from edge_agent.arrays import Bools, Floats, Ints
from edge_agent.counts.screening import known_median, run_totals

FAR_ABOVE = 2.5
"""Times its usual level. Weather, school terms and a closed lane next door move a sound movement by less."""
FAR_ABOVE_AGAIN, MIN_HOURS_AGAIN = 1.6, 2
REPEAT_DAYS, REPEAT_WITHIN_DAYS = 3, 28
"""A detector that is far above on this many days, this near, has lost the benefit of the doubt and needs less."""
RAISED = 1.35
"""A spell builds up and dies away. It runs for as long as the movement stays this far above its usual level."""
MIN_EXCESS_VPH = 200
"""About six vehicles a cycle. Fewer cannot move a split much, and a light movement triples for small reasons."""
MIN_HOURS = 3
"""An evening's event fills or empties its car park in less."""
SURGE_SHARE = 0.25
"""The traffic is real if the other movements are raised too, by this share of the movement's excess between them."""
DIVERTED_SHARE = 0.5
"""It is real too if the others lack this share of the excess, as when a closure turns drivers down a side street."""
CHANCE_SIGMAS = 2
"""Among a dozen movements some are always raised by chance, so only what exceeds this much Poisson noise counts."""
MIN_DAYS = 3
"""Fewer days of a kind do not say what is usual."""
WEEKDAY_WINDOW, WEEKEND_WINDOW, SAME_WEEKDAY_WINDOW = 20, 8, 8
"""A level that holds on three quarters of this many days in a row is the usual one, however it came about."""


@dataclass(frozen=True)
class FalseCalls:
    """All are (D, T, M). `expected_vph` is the usual level, scaled by what the other movements show in that hour.

    `overfull` marks every hour above what lanes and green could serve. Where that is the movement's usual level, the
    site file is as likely to be wrong as the detector, so the hour is not among those `found`.
    """

    found: Bools
    overfull: Bools
    expected_vph: Floats


def find_false_calls(
    dates: Sequence[date], days_vph: Floats, interval_h: float, servable_vph: Floats | None = None
) -> FalseCalls:
    """Judge flows (D, T, M), oldest first. `servable_vph`, (M,), is the most that lanes and green could serve."""
    # 1. What each movement should read in each hour of the clock. A quiet day does not lower the bar.
    hour_of_slot = np.arange(days_vph.shape[1]) // max(round(1 / interval_h), 1)
    read_vph = _hourly(days_vph, hour_of_slot)
    usual_vph = _usual(dates, read_vph)
    level = _level_of_others(read_vph / usual_vph)
    bar_vph = usual_vph * np.fmax(level, 1)

    # 2. The spells in which a movement is raised, and the others are not.
    raised = read_vph > RAISED * bar_vph
    excess_vph = read_vph - bar_vph
    expected_vph = usual_vph * np.where(level > 0, level, 1)
    gained_vph = read_vph - RAISED * bar_vph - CHANCE_SIGMAS * np.sqrt(bar_vph)
    lost_vph = expected_vph / RAISED - CHANCE_SIGMAS * np.sqrt(expected_vph) - read_vph
    spell_excess = _spell_totals(raised, excess_vph)
    alone = _spell_totals(raised, _sum_of_others(gained_vph)) < SURGE_SHARE * spell_excess
    alone &= _spell_totals(raised, _sum_of_others(lost_vph)) < DIVERTED_SHARE * spell_excess

    # 3. Of those, the spells that are far above for hours. A first offence needs another movement as a witness.
    def far_above(factor: float, hours: int) -> Bools:
        far = (read_vph > factor * bar_vph) & (excess_vph > MIN_EXCESS_VPH)
        return alone & (_spell_totals(raised, far.astype(float)) >= hours)

    found = far_above(FAR_ABOVE, MIN_HOURS) & ~np.isnan(level)
    if found.any():
        found |= far_above(FAR_ABOVE_AGAIN, MIN_HOURS_AGAIN) & _repeats(dates, np.asarray(found.any(axis=1)))[:, None]

    # 4. No surge is real that the signal could not have served.
    overfull = read_vph > (np.inf if servable_vph is None else servable_vph)
    found |= overfull & raised

    known = ~np.isnan(days_vph)
    return FalseCalls(found[:, hour_of_slot] & known, overfull[:, hour_of_slot] & known, expected_vph[:, hour_of_slot])


def _hourly(days_vph: Floats, hour_of_slot: Ints) -> Floats:
    """(D, H, M): the mean of each hour's known flows."""
    starts = np.flatnonzero(np.diff(hour_of_slot, prepend=-1))
    known = ~np.isnan(days_vph)
    totals_vph = np.add.reduceat(np.where(known, days_vph, 0), starts, axis=1)
    readings = np.add.reduceat(known, starts, axis=1, dtype=float)
    return np.asarray(totals_vph / np.where(readings > 0, readings, np.nan))


def _usual(dates: Sequence[date], read_vph: Floats) -> Floats:
    """(D, H, M): the level of each day's kind. A market or a service that comes every week is usual on its weekday."""
    weekdays = np.array([day.weekday() for day in dates])
    kinds = [(weekdays < 5, WEEKDAY_WINDOW), (weekdays >= 5, WEEKEND_WINDOW)]
    kinds += [(weekdays == weekday, SAME_WEEKDAY_WINDOW) for weekday in range(7)]
    # An outage reads zero, and must not pass for the usual level.
    counting_vph = np.where(read_vph > 0, read_vph, np.nan)
    usual_vph = np.full_like(read_vph, np.nan)
    for alike, window in kinds:
        if alike.sum() >= MIN_DAYS:
            usual_vph[alike] = np.fmax(usual_vph[alike], _lasting_level(counting_vph[alike], window))
    return usual_vph


def _lasting_level(days_vph: Floats, window: int) -> Floats:
    """(D, H, M): the highest lower quartile of any window of days that holds the day.

    The lower quartile is sound even with false calls on over half of the days, which the median is not.
    """
    level_vph = np.full_like(days_vph, np.nan)
    for start in [0, *range(len(days_vph) - window, 0, -(window // 4))]:
        days = slice(start, start + window)
        ordered = np.sort(days_vph[days], axis=0)
        known = (~np.isnan(ordered)).sum(axis=0, keepdims=True)
        quartile_vph = np.take_along_axis(ordered, np.maximum(known - 1, 0) // 4, axis=0)
        level_vph[days] = np.fmax(level_vph[days], quartile_vph)
    return level_vph


def _level_of_others(shares: Floats) -> Floats:
    """For each share of the usual level (D, H, M), what the other movements show; NaN if none is counting."""
    shares = np.where(shares > 0, shares, np.nan)
    counting = (~np.isnan(shares)).sum(axis=2, keepdims=True)
    # Of three or more, the median is sound whichever is at fault. Of two, the other is what remains of their sum.
    the_other = np.nansum(shares, axis=2, keepdims=True) - shares
    return np.where(counting > 2, known_median(shares, axis=2)[..., None], np.where(counting == 2, the_other, np.nan))


def _sum_of_others(amounts: Floats) -> Floats:
    """(D, H, M): the sum of the other movements' amounts, where they are above zero."""
    positive = np.fmax(amounts, 0)
    return np.asarray(positive.sum(axis=2, keepdims=True) - positive)


def _spell_totals(inside: Bools, values: Floats) -> Floats:
    """(D, H, M): for each hour `inside` a spell, the sum of `values` over the spell, which may pass midnight."""
    movements = inside.shape[2]
    return run_totals(inside.reshape(-1, movements), values.reshape(-1, movements)).reshape(inside.shape)


def _repeats(dates: Sequence[date], found: Bools) -> Bools:
    """(D, M): whether the movement has been `found` on enough days near each day."""
    ordinals = np.array([day.toordinal() for day in dates])
    so_far = np.vstack([np.zeros(found.shape[1]), np.cumsum(found, axis=0)])
    first = np.searchsorted(ordinals, ordinals - REPEAT_WITHIN_DAYS)
    end = np.searchsorted(ordinals, ordinals + REPEAT_WITHIN_DAYS, side="right")
    return np.asarray(so_far[end] - so_far[first] >= REPEAT_DAYS)
