"""How far the whole intersection is above its usual day, on evidence that no one detector could give."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from edge_agent.arrays import Floats

MAX_RISE = 1.6
"""Beyond this, a feed that counts every vehicle twice is as likely as the traffic."""
_DISSENT = 0.4
"""The movements that have risen less than the intersection is taken to have may carry this share of the weight."""
_PRIOR_VEHICLES = 10
"""Added to both the count and the usual count, so that a few vehicles at night are no rise."""
_UNEVEN = (0.7, 1.7)
"""A movement is believed to have risen by between these multiples of the shared rise; with none, by nothing."""
_APART = 1.35
"""A movement this many times over or under the shared level is about as near to doubled or halved as to sound."""
_HALF_LIFE_H = 2


@dataclass(frozen=True)
class Rise:
    """Multiples of the usual day, never under 1: that which most movements reach, (T,), and each one's, (T, M)."""

    shared: Floats
    by_movement: Floats

    @classmethod
    def none(cls, usual_vph: Floats) -> Self:
        return cls(np.ones(len(usual_vph)), np.ones_like(usual_vph))


def find_rise(so_far_vph: Floats, usual_vph: Floats, per_hour: int) -> Rise:
    """In each interval so far, (t, M), the rise is that of the hour which ends with it. From then on the latest fades.

    A heavy day is uneven, so a movement whose own rise is like the shared one keeps it. One that stands apart may
    have a false detector, and is given the shared rise.
    """
    now, movements = so_far_vph.shape
    if not now or movements < 2:
        return Rise.none(usual_vph)
    read, due = _last_hour_veh(np.where(np.isnan(so_far_vph), 0, [so_far_vph, usual_vph[:now]]), per_hour)
    own = (read + _PRIOR_VEHICLES) / (due + _PRIOR_VEHICLES)
    shared = _shared(own, np.sqrt(due))[:, None]
    alike = (due > 0) & (own < _APART * shared) & (own > shared / _APART)
    least, most = (1 + times * (shared - 1) for times in _UNEVEN)
    by_movement = np.where(alike, np.minimum(np.maximum(own, least), most), shared)
    past = np.concatenate([shared, by_movement], axis=1)
    fading = 0.5 ** (np.arange(len(usual_vph) - now) / per_hour / _HALF_LIFE_H)[:, None]
    whole_day = np.concatenate([past, 1 + (past[-1] - 1) * fading])
    return Rise(whole_day[:, 0], whole_day[:, 1:])


def _shared(rises: Floats, weights: Floats) -> Floats:
    """(t,): a little under the weighted median of `rises`, (t, M). The highest is never enough by itself."""
    intervals, order = np.arange(len(rises)), rises.argsort(axis=1)
    below = weights[intervals[:, None], order].cumsum(axis=1)
    rank = np.minimum((below < _DISSENT * below[:, -1:]).sum(axis=1), rises.shape[1] - 2)
    return np.asarray(np.minimum(np.maximum(rises[intervals, order[intervals, rank]], 1), MAX_RISE))


def _last_hour_veh(flows_vph: Floats, per_hour: int) -> Floats:
    """(..., t, M): the vehicles in the hour that ends with each interval."""
    totals = flows_vph.cumsum(axis=-2)
    last_hour = totals.copy()
    last_hour[..., per_hour:, :] -= totals[..., :-per_hour, :]
    return np.asarray(last_hour / per_hour)
