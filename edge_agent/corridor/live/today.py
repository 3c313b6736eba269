"""How today differs from every day that the forecast was fitted to: it runs early or late, it has grown, or part of it
goes uncounted. The fit would take each for a passing departure, so each is allowed for outside it.
"""

import numpy as np

from edge_agent.arrays import Bools, Floats, Ints
from edge_agent.corridor.live.guards import shared_level

MOST_SHIFT_MINUTES = 90
CLEAR_SHIFT = 0.35
"""A shift is believed if it leaves under this share of the misfit that the usual times do."""
_LEAST_MISFIT = 0.05
"""A misfit this small, as a share of the flow, is an ordinary day's, and there is nothing for a shift to explain."""
_PRIOR_VPH = 200
"""Added to a flow and to the usual one, so that a few vehicles show nothing."""


def lateness(so_far_vph: Floats, usual_vph: Floats, per_hour: int) -> int | None:
    """By how many intervals one signal's day so far, (t, M), runs later than its usual day, (T, M).

    A late school opening or an early storm moves the whole peak, and so does a counter that misses a clock change.
    It is negative if the day is early, and None if nothing has been counted.
    """
    known = ~np.isnan(so_far_vph)
    if not known.any():
        return None
    reach = MOST_SHIFT_MINUTES * per_hour // 60
    shifts = np.arange(-reach, reach + 1)
    read_vph = np.nansum(so_far_vph, axis=1)
    due_vph = np.einsum("stm,tm->st", usual_vph[(np.arange(len(known)) - shifts[:, None]) % len(usual_vph)], known)
    # Each shift is judged on the shape of the signal's total, at whatever level suits it best.
    errors, weights = np.log((read_vph + _PRIOR_VPH) / (due_vph + _PRIOR_VPH)), np.sqrt(read_vph) + 1e-9
    weights /= weights.sum()
    misfits = errors**2 @ weights - (errors @ weights) ** 2 + _LEAST_MISFIT**2
    best = int(misfits.argmin())
    return int(shifts[best]) if misfits[best] < CLEAR_SHIFT * misfits[reach] else 0


def delayed(usual: Floats, late: Ints) -> Floats:
    """Usual days, (..., T, M), with each movement that many intervals later, (M,)."""
    if not late.any():
        return usual
    slots, movements = usual.shape[-2:]
    return usual[..., (np.arange(slots)[:, None] - late) % slots, np.arange(movements)]


GROWTH_H = 6
"""No peak lasts for most of this long."""
ORDINARY_LEVELS = 0.95, 1.05
"""The fit has seen many days within these multiples of the usual, and knows how soon they come back to it."""
_PRIOR_VEHICLES = 60


def lasting_growth(so_far_vph: Floats, usual_vph: Floats, per_hour: int) -> Floats:
    """(M,): the multiple of the usual day that traffic has kept up for hours, and so can be expected to keep.

    Growth is uneven, so each movement may have had from half to one and a half times as much as most have.
    """
    hours, movements = min(len(so_far_vph) // per_hour, GROWTH_H), so_far_vph.shape[1]
    recent = slice(len(so_far_vph) - hours * per_hour, None)
    known = ~np.isnan(so_far_vph[recent])
    read_veh, due_veh = (
        np.where(known, each[recent], 0).reshape(hours, per_hour, movements).mean(axis=1)
        for each in (so_far_vph, usual_vph)
    )
    counted = due_veh.any(axis=1)
    if counted.sum() < GROWTH_H / 2:
        return np.ones(movements)
    levels = shared_level(read_veh[counted], due_veh[counted], prior=1)
    # What two thirds of the hours reach, if it is a rise, or stay under, if it is a fall.
    shared = float(np.clip(1, *np.quantile(levels, [1 / 3, 2 / 3])))
    growth = shared / np.clip(shared, *ORDINARY_LEVELS)
    own = (read_veh.sum(axis=0) + _PRIOR_VEHICLES * shared) / (due_veh.sum(axis=0) + _PRIOR_VEHICLES)
    uneven = np.sqrt(max(growth, 1 / growth))
    return np.asarray(growth * np.clip(own / shared, 1 / uneven, uneven))


def from_neighbours(links: Floats, flows_vph: Floats, usual_vph: Floats, uncounted: Bools) -> Floats:
    """The forecast, (h, M), with each `uncounted` movement drawn half way to the level of its neighbours' traffic.

    That is the traffic at the other end of its link, or where it has none, the level that most movements show. Half
    way, because neighbours' counts never balance.
    """
    if not uncounted.any():
        return flows_vph
    counted_vph, due_vph = flows_vph * ~uncounted, usual_vph * ~uncounted
    level = shared_level(np.where(uncounted, np.nan, flows_vph), usual_vph)
    levels = (counted_vph @ links + _PRIOR_VPH * level) / (due_vph @ links + _PRIOR_VPH)
    return np.where(uncounted, (flows_vph + usual_vph * levels) / 2, flows_vph)
