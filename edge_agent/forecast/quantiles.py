"""The rest of the day with its uncertainty, from precomputed matrices. `quantiles_fit` makes them.

All is done on square roots of counts, whose chance variation is the same on a busy movement as on a quiet one.
A *departure* is a root less that of the usual day, which follows drift and the weekday. The departures to come are

    a weighted sum of averages of today's departures: each movement's own, and the whole site's
  + a PLS forecast of what that leaves, from today's hourly departures on every movement

and the quantiles are those of the errors made on past days, at that time of day and that lead.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from edge_agent.arrays import Bools, Floats, Ints

PERCENTILES = (10, 30, 50, 70, 90, 97, 99)
CHANCES = (0.2, 0.2, 0.2, 0.2, 0.15, 0.035, 0.015)
"""The share of outcomes that each percentile stands for."""
MEDIAN = PERCENTILES.index(50)

LEADS_H = (0, 0.25, 0.5, 0.75, 1.25, 2, 3, 4.5, 7, 11, 17)
"""Gains and spreads are fitted at these leads, and interpolated between them."""
SPREAD_LEADS_H = (0, 0.25, 0.75, 2, 4.5)
_HALF_LIVES_H = (0.075, 0.5, 2, 6)
OWN_SIGNALS, SIGNALS = 5, 8
_SURGE = 1.5
"""Three standard deviations of chance. What a departure has beyond this lasts longer than the rest."""
_OUTLIER = 3.5
_UNUSUAL_HALF_LIFE_H = 2.0


@dataclass(frozen=True)
class Forecaster:
    """For W weekdays, L leads, Q percentiles, H = 24 hours and N components.

    `usual` is (W, T, M), `gains` (T, L, M, SIGNALS), and `spread` (L, T, Q, M) by the slot forecast. `pls[hour]`,
    (H·M, N), has the rows that turn earlier hours into scores, then the loadings of later ones. `extremes`, (M,),
    is the largest half-hour departure in the history.
    """

    usual: Floats
    gains: Floats
    pls: Floats
    spread: Floats
    extremes: Floats

    def suits(self, weekdays: int, slots: int, movements: int) -> bool:
        gain_leads, spread_leads = (len(leads(each, slots // 24)) for each in (LEADS_H, SPREAD_LEADS_H))
        return [array.shape for array in vars(self).values()] == [
            (weekdays, slots, movements),
            (slots, gain_leads, movements, SIGNALS),
            (24, 24 * movements, self.pls.shape[-1]),
            (spread_leads, slots, len(PERCENTILES), movements),
            (movements,),
        ]


@dataclass(frozen=True)
class Outlook:
    """`flows_vph` is (h, Q, M), by PERCENTILES. `no_data_vph` is the same, had no count been seen today.

    `unusual`, (M,), marks the movements that are unlike any day in the history. `level` is the share of the usual
    day that the typical movement has carried of late.
    """

    flows_vph: Floats
    no_data_vph: Floats
    level: float
    unusual: Bools

    @property
    def median_vph(self) -> Floats:
        return self.flows_vph[:, MEDIAN]

    @property
    def typical_vph(self) -> Floats:
        return self.no_data_vph[:, MEDIAN]


def look_ahead(forecaster: Forecaster, weekday: int, so_far_vph: Floats, horizon: int) -> Outlook:
    """The next `horizon` intervals, from the day so far, (t, M). `weekday` indexes `forecaster.usual`."""
    usual, now = forecaster.usual[weekday].astype(float), len(so_far_vph)
    per_hour, ahead = len(usual) // 24, slice(now, now + horizon)
    departures = to_roots(so_far_vph, per_hour) - usual[:now]
    seen = signals(departures, usual[:now], memories(per_hour)[:, now : now + 1, :now])[0]
    expected = lasting(forecaster.gains[now], seen, usual[ahead], per_hour)

    hour = now // per_hour
    hours = hourly(departures[: hour * per_hour], per_hour).ravel()
    later = forecaster.pls[hour, len(hours) :] @ (hours @ forecaster.pls[hour, : len(hours)])
    expected += later.reshape(24 - hour, -1)[np.arange(now, now + horizon) // per_hour - hour]

    # The fit knows nothing of a departure beyond all those in the history, so there the latest counts take over.
    if (unusual := np.abs(seen[:, 1]) > forecaster.extremes).any():
        weight = unusual * 0.5 ** (np.arange(1, horizon + 1) / per_hour / _UNUSUAL_HALF_LIFE_H)[:, None]
        expected += weight * (seen[:, :2].mean(axis=1) - expected)

    blend = interpolation(SPREAD_LEADS_H, per_hour)[:horizon]
    roots = (usual[ahead] + expected)[:, None] + np.einsum("hl,lhqm->hqm", blend, forecaster.spread[:, ahead])
    level = _level(departures[-per_hour:], usual[:now][-per_hour:])
    return Outlook(
        to_flows(roots, per_hour), to_flows(usual[ahead, None] + forecaster.spread[-1, ahead], per_hour), level, unusual
    )


def to_roots(flows_vph: Floats, per_hour: int) -> Floats:
    """Anscombe's transform, halved."""
    return np.sqrt(flows_vph / per_hour + 0.375)


def to_flows(roots: Floats, per_hour: int) -> Floats:
    return np.asarray(np.maximum(np.maximum(roots, 0) ** 2 - 0.375, 0) * per_hour)


def signals(departures: Floats, usual: Floats, memory: Floats) -> Floats:
    """What departures (..., t, M) say at each of B boundaries, whose `memory` is (4, B, t): (..., B, M, SIGNALS).

    The first OWN_SIGNALS are in roots: the last interval, half hour and two hours, and a surge or slump just now.
    The rest are shares of the usual day: the movement's over hours, and the site's over a half hour and over hours.
    An unknown reading adds nothing, and with few known each signal shrinks to zero.
    """
    known = ~np.isnan(departures)
    values, counted = np.where(known, departures, 0), known.astype(float)
    tame = np.clip(values, -_OUTLIER, _OUTLIER)
    site, site_usual = tame.sum(axis=-1, keepdims=True), (counted * usual).sum(axis=-1, keepdims=True)
    weights = [each @ counted + 0.1 for each in memory[:3]]
    found = np.empty((*weights[0].shape, SIGNALS))
    for n in range(3):
        found[..., n] = memory[n] @ values / weights[n]
    found[..., 3] = memory[0] @ np.maximum(values - _SURGE, 0) / weights[0]
    found[..., 4] = memory[0] @ np.minimum(values + _SURGE, 0) / weights[0]
    found[..., 5] = memory[3] @ (tame * usual) / (memory[3] @ (counted * usual**2) + 20)
    found[..., 6] = memory[1] @ site / (memory[1] @ site_usual + 20)
    found[..., 7] = memory[3] @ site / (memory[3] @ site_usual + 20)
    return found


def lasting(gains: Floats, seen: Floats, usual: Floats, per_hour: int) -> Floats:
    """The departures (..., h, M) that signals (..., M, SIGNALS) lead to, given one boundary's gains."""
    blend = interpolation(LEADS_H, per_hour)[: usual.shape[-2]]
    terms = gains * seen[..., None, :, :]
    own, shares = terms[..., :OWN_SIGNALS].sum(axis=-1), terms[..., OWN_SIGNALS:].sum(axis=-1)
    return np.asarray(blend @ own + usual * (blend @ shares))


def hourly(departures: Floats, per_hour: int) -> Floats:
    """Means (..., hours, M) of departures (..., hours·per_hour, M), with outliers tamed and unknowns at zero."""
    tame = np.clip(np.where(np.isnan(departures), 0, departures), -_OUTLIER, _OUTLIER)
    *days, slots, movements = tame.shape
    return np.asarray(tame.reshape(*days, slots // per_hour, per_hour, movements).sum(axis=-2) / per_hour)


@lru_cache(maxsize=2)
def memories(per_hour: int) -> Floats:
    """(4, T, T): for each half-life and boundary, the weight of each slot before it."""
    age = np.arange(24 * per_hour)[:, None] - 1 - np.arange(24 * per_hour)
    return np.array([(age >= 0) * 0.5 ** (np.abs(age) / per_hour / half_life) for half_life in _HALF_LIVES_H])


def leads(leads_h: tuple[float, ...], per_hour: int) -> Ints:
    """In whole intervals, without repeats."""
    return np.unique(np.floor(np.array(leads_h) * per_hour).astype(np.int64))


@lru_cache(maxsize=4)
def interpolation(leads_h: tuple[float, ...], per_hour: int) -> Floats:
    """(T, L): the weight of each fitted lead, for every lead."""
    knots = leads(leads_h, per_hour)
    return np.array([np.interp(np.arange(24 * per_hour), knots, unit) for unit in np.eye(len(knots))]).T


def _level(departures: Floats, usual: Floats) -> float:
    """A little over the median of the movements, weighted by their roots, so that no single detector can set it."""
    known = ~np.isnan(departures)
    due, read = (known * usual**2).sum(axis=0), np.where(known, (usual + departures) ** 2, 0).sum(axis=0)
    shares = read[due > 0] / due[due > 0]
    if len(shares) < 3:
        return float(shares.max()) if len(shares) == min(len(due), 2) else 1.0
    order = np.argsort(shares)
    weights = np.sqrt(due[due > 0])[order].cumsum()
    return float(shares[order][np.searchsorted(weights, 0.6 * weights[-1])])
