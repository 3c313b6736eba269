"""Which days are alike, and which are like no others."""

from dataclasses import dataclass
from datetime import date

import numpy as np
from scipy.cluster.vq import kmeans, vq

from edge_agent.arrays import Floats, Ints
from edge_agent.forecast.components import Components
from edge_agent.study.findings import share

UNUSUAL_DEVIATIONS = 4.0
_DEVIATIONS_PER_MAD = 1.4826


@dataclass(frozen=True)
class Clustering:
    """`days[g, k]` counts the days of day group g that k-means put in cluster k."""

    days: Ints

    @property
    def agreement(self) -> float:
        """The share of days in a cluster that their own day group dominates."""
        return share(self.days.max(axis=0).sum(), self.days.sum())


@dataclass(frozen=True)
class UnusualDay:
    """`level` is its traffic over the median day's, less one. `movement` is the one that departs most."""

    date: date
    deviations: float
    level: float
    movement: str
    movement_excess_vehicles: float


def cluster_days(groups_vph: list[Floats], clusters: int) -> Clustering:
    """k-means over every group's days, each (D, T, M), without being told the groups."""
    points = np.concatenate(groups_vph).reshape(sum(map(len, groups_vph)), -1)
    centres, _ = kmeans(points, min(clusters, len(points)), iter=20, seed=0)
    labels, _ = vq(points, centres)
    days = np.zeros((len(groups_vph), len(centres)), dtype=np.int64)
    np.add.at(days, (np.repeat(np.arange(len(groups_vph)), list(map(len, groups_vph))), labels), 1)
    return Clustering(days[:, np.lexsort((-days.sum(axis=0), days.argmax(axis=0)))])


def unusual_days(
    dates: list[date], days_vph: Floats, components: Components, movements: tuple[str, ...], interval_h: float
) -> list[UnusualDay]:
    """Days far out on a component's weight, or in what the components leave; the furthest first."""
    usual_vph = np.median(days_vph, axis=0)
    # Counts vary by chance, so a spread under that of a Poisson count is too small to measure against.
    floor_vph = max(float(np.sqrt(usual_vph.mean() / interval_h)), 1.0)
    measures = np.column_stack([components.weights, components.residuals])
    departures = measures - np.median(measures, axis=0)
    scaled = departures / np.maximum(_DEVIATIONS_PER_MAD * np.median(np.abs(departures), axis=0), floor_vph)
    deviations = np.column_stack([np.abs(scaled[:, :-1]), scaled[:, -1]]).max(axis=1)

    found = []
    for d in np.flatnonzero(deviations > UNUSUAL_DEVIATIONS):
        excess = (days_vph[d] - usual_vph).sum(axis=0) * interval_h
        most = int(np.abs(excess).argmax())
        level = share(days_vph[d].sum() - np.median(days_vph.sum(axis=(1, 2))), np.median(days_vph.sum(axis=(1, 2))))
        found.append(UnusualDay(dates[d], float(deviations[d]), level, movements[most], float(excess[most])))
    return sorted(found, key=lambda day: -day.deviations)
