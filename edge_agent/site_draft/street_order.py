"""Which street some intersections share, and their order along it, from their counts alone.

What leaves one signal along the street arrives at the next. So neighbours' counts nearly balance, and the chance ups
and downs from one interval to the next are much the same at both. Both likenesses fade with each signal between.
"""

from collections.abc import Sequence
from datetime import date
from itertools import pairwise, permutations

import numpy as np

from edge_agent.arrays import Floats
from edge_agent.corridor.street import arriving_along, leaving_along
from edge_agent.counts.movements import facing
from edge_agent.counts.records import History
from edge_agent.errors import InputError

_STREETS = ("EB", "NB", "NE", "NW")
_MOST_DAYS = 28
"""More would only take longer."""
_LEAST_INTERVALS = 48
"""A correlation over fewer is mostly chance."""


def main_street(histories: Sequence[History]) -> str:
    """One direction of the street that every intersection has. Of several, the one with the most traffic."""

    def traffic(direction: str) -> list[float]:
        return [sum(_mean_vph(history, way) for way in (direction, facing(direction))) for history in histories]

    streets = [direction for direction in _STREETS if all(traffic(direction))]
    if not streets:
        raise InputError(
            "No street has counts at every one of these intersections. Name the movements like EBT and WBL, and "
            "choose one street's signals with --intersection."
        )
    # The geometric mean, so that one great cross street does not outweigh the street that they all share.
    street = max(streets, key=lambda direction: np.log(traffic(direction)).mean())
    is_used = any(_mean_vph(history, street) for history in histories)
    return street if is_used else facing(street)  # A one-way street is listed the way that it runs.


def _mean_vph(history: History, direction: str) -> float:
    flows_vph = np.concatenate([history.flows_vph(day) for day in list(history.vehicles)[-_MOST_DAYS:]])
    return float(np.nansum(flows_vph * arriving_along(history.movements, direction)) / len(flows_vph))


def likenesses(histories: Sequence[History], direction: str) -> Floats:
    """(N, N): how well the counts fit the column's signal coming just after the row's, in that direction."""
    days = sorted(set.intersection(*(set(history.vehicles) for history in histories)))[-_MOST_DAYS:]
    fit = np.zeros((len(histories), len(histories)))
    for way in (direction, facing(direction)):
        leaving = [_flow_vph(history, days, leaving_along(history.movements, way)) for history in histories]
        arriving = [_flow_vph(history, days, arriving_along(history.movements, way)) for history in histories]
        for before, after in permutations(range(len(histories)), 2):
            place = (before, after) if way == direction else (after, before)
            fit[place] += _likeness(leaving[before], arriving[after], together=bool(days))
    return fit


def best_order(fit: Floats) -> list[int]:
    """From each signal in turn, go on to the likeliest neighbour. The best such chain wins."""

    def chain_from(first: int) -> list[int]:
        order = [first]
        while rest := [n for n in range(len(fit)) if n not in order]:
            order.append(max(rest, key=lambda n: fit[order[-1], n]))
        return order

    return max(map(chain_from, range(len(fit))), key=lambda order: total_fit(fit, order))


def total_fit(fit: Floats, order: Sequence[int]) -> float:
    return float(sum(fit[pair] for pair in pairwise(order)))


def _flow_vph(history: History, days: list[date], shares: Floats) -> Floats:
    """Over those days, or with none over its own last. A movement that is seldom counted is left out."""
    flows_vph = np.concatenate([history.flows_vph(day) for day in days or [max(history.vehicles)]])
    known = (~np.isnan(flows_vph)).sum(axis=0)
    used = (shares > 0) & (2 * known >= known.max())
    return np.asarray(flows_vph[:, used] @ shares[used])


def _likeness(leaving_vph: Floats, arriving_vph: Floats, together: bool) -> float:
    """The correlation of their ups and downs, if they were counted together, less their imbalance."""
    total_vph = np.nansum(leaving_vph + arriving_vph)
    imbalance = 2 * np.nansum(np.abs(leaving_vph - arriving_vph)) / total_vph if total_vph else 2.0
    # The square root gives chance the same size at night as in the peak.
    jitters = np.diff(np.sqrt([leaving_vph, arriving_vph]), n=2)
    jitters = jitters[:, ~np.isnan(jitters).any(axis=0)]
    if not together or jitters.shape[1] < _LEAST_INTERVALS or not jitters.std(axis=1).all():
        return float(-imbalance)
    return float(np.corrcoef(jitters)[0, 1] - imbalance)
