"""Forecasts for day groups with few days of their own, from what all the groups' days have in common.

A Sunday's traffic is not a Tuesday's, but it strays from its own typical day much as a Tuesday's does. So each group
keeps its own typical day, and how departures last and how large they get is learned from all the days together.
As in `quantiles`, all is done on square roots of counts.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from edge_agent.arrays import Floats
from edge_agent.counts.screening import known_median
from edge_agent.forecast.quantiles import Forecaster, to_roots
from edge_agent.forecast.quantiles_fit import fit_to_departures, nearby_weights

_SHAPE_H = 0.5
"""A few days show a group's shape to about this many hours. What is finer is mostly chance."""
_LEVEL_H = 1.0
"""A neighbour is scaled to a group's traffic, on all movements together, over about this many hours."""
_SHAPE_PRIOR_DAYS = 1.0
"""The scaled neighbour counts for this many of a group's own days in its shape, which tempers one odd day."""
_DETAIL_PRIOR_DAYS = 3.0
"""And for this many in the finer detail, where a group's own days are mostly chance."""
_CLIP = 1.5
"""Three standard deviations of chance. A reading further from its group's median counts as only this far."""


@dataclass(frozen=True)
class _Mean:
    """The sum of some days' roots, and how many readings are in it, both (T, M)."""

    total: Floats
    readings: Floats

    def __add__(self, other: "_Mean") -> "_Mean":
        return _Mean(self.total + other.total, self.readings + other.readings)

    def __sub__(self, other: "_Mean") -> "_Mean":
        return _Mean(self.total - other.total, self.readings - other.readings)

    def toward(self, prior: Floats, days: float) -> Floats:
        return (self.total + days * prior) / (self.readings + days)


def typical_days(groups_vph: Sequence[Floats]) -> list[Floats]:
    """Each group's typical day in roots, (T, M), from its days (D, T, M), which have NaN where not believed."""
    means = [_sum(_tamed(_roots(days_vph))) for days_vph in groups_vph]
    return [_typical(own, neighbour) for own, neighbour in zip(means, _neighbours(means), strict=True)]


def fit_shared(groups_vph: Sequence[Floats]) -> Forecaster:
    """A forecaster whose `usual` has a typical day for each group, from its days (D, T, M). Some group needs two.

    Each day's departures are from a typical day made without it, so they are as large as a new day's will be.
    """
    roots = [_roots(days_vph) for days_vph in groups_vph]
    tamed = [_tamed(each) for each in roots]
    means = [_sum(each) for each in tamed]
    days, usual_then = [], []
    for group, neighbour in enumerate(_neighbours(means)):
        if len(roots[group]) > 1:
            days += list(roots[group])
            usual_then += [_typical(means[group] - _sum(day[None]), neighbour) for day in tamed[group]]
    return fit_to_departures(np.array(typical_days(groups_vph)), np.array(days), np.array(usual_then), short=True)


def _roots(days_vph: Floats) -> Floats:
    return to_roots(days_vph, days_vph.shape[1] // 24)


def _tamed(roots: Floats) -> Floats:
    """So that a holiday or an incident on one day in several does not become part of the typical day."""
    median = known_median(roots, axis=0)
    return np.clip(roots, median - _CLIP, median + _CLIP)


def _sum(roots: Floats) -> _Mean:
    return _Mean(np.nansum(roots, axis=0), (~np.isnan(roots)).sum(axis=0).astype(float))


def _neighbours(means: Sequence[_Mean]) -> list[Floats | None]:
    """For each group, the mean day (T, M) of the other whose traffic is spread over the day most like its own."""
    if len(means) == 1:
        return [None]
    everything = _filled(sum(means[1:], means[0]))
    days = [mean.toward(everything, 1e-6) for mean in means]
    profiles = np.array([day.sum(axis=1) / day.sum() for day in days])
    distances = np.linalg.norm(profiles[:, None] - profiles, axis=2)
    np.fill_diagonal(distances, np.inf)
    return [days[nearest] for nearest in distances.argmin(axis=1)]


def _filled(mean: _Mean) -> Floats:
    """The mean day. Where no day has a reading, the times around stand in, and failing those no traffic."""
    no_traffic = to_roots(np.zeros_like(mean.total), 1)
    return mean.toward(_smoothed(mean, _LEVEL_H).toward(no_traffic, 1e-9), 1e-6)


def _typical(own: _Mean, neighbour: Floats | None) -> Floats:
    """A group's mean day, drawn toward its scaled neighbour's: a little in its shape, and mostly in its detail."""
    prior = _scaled(neighbour, own) if neighbour is not None else _smoothed(own, _SHAPE_H).toward(_filled(own), 1e-6)
    differences = _Mean(own.total - own.readings * prior, own.readings)
    shape = prior + _smoothed(differences, _SHAPE_H).toward(np.zeros_like(prior), _SHAPE_PRIOR_DAYS)
    return own.toward(shape, _DETAIL_PRIOR_DAYS)


def _scaled(neighbour: Floats, own: _Mean) -> Floats:
    """The neighbour's day at the group's own level: the whole site's by time of day, and then each movement's."""
    around = nearby_weights(len(neighbour), _LEVEL_H)
    by_time = (around @ own.total.sum(axis=1) + 1) / (around @ (own.readings * neighbour).sum(axis=1) + 1)
    scaled = neighbour * by_time[:, None]
    return np.asarray(scaled * (own.total.sum(axis=0) + 1) / ((own.readings * scaled).sum(axis=0) + 1))


def _smoothed(mean: _Mean, sigma_h: float) -> _Mean:
    around = nearby_weights(len(mean.total), sigma_h)
    around /= around.sum(axis=1, keepdims=True)
    return _Mean(around @ mean.total, around @ mean.readings)
