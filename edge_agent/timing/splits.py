"""The whole-second splits with the least delay.

A phase's delay depends on its own split alone, so it can be tabulated exactly. Phases in a ring share their
time, which is a min-plus convolution of their tables. Rings between two barriers take the same time, so
their tables add. The barrier groups share the cycle: another convolution.

A permitted phase makes one lane group's delay depend on several splits, so there `permitted_splits` goes on from
the tables.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache, reduce

import numpy as np

from edge_agent.arrays import Floats, Ints
from edge_agent.timing.delay import steady_delay_s
from edge_agent.timing.intersection import Intersection, Splits
from edge_agent.timing.permitted import permitted_groups
from edge_agent.timing.permitted_splits import search

TRICKLE_VPH = 1e-6
"""The least flow on a lane group, so that empty phases share spare time instead of tying for it."""


@dataclass(frozen=True)
class _Table:
    """The least delay of some phases for each total of seconds, and the splits that achieve it."""

    delay: Floats
    splits: Callable[[int], dict[int, int]]


def hcm_splits(intersection: Intersection, flows_vph: Floats, cycle_s: int, interval_h: float) -> Splits:
    """The splits that minimise HCM d1 + d2 over all vehicles, for flows in `intersection.movements` order.

    Flows are (M,), or (N, M) for the splits that minimise the sum over N rows.
    """
    if cycle_s < intersection.min_cycle_s:
        raise ValueError(f"a {cycle_s} s cycle is under the {intersection.min_cycle_s} s that the phases need")
    rows_vph = np.atleast_2d(flows_vph)
    flow_vph = np.maximum(rows_vph @ intersection.membership, TRICKLE_VPH)
    served_by = [intersection.phases[group.phase] for group in intersection.lane_groups]
    green_s = np.array([np.maximum(np.arange(cycle_s + 1) - phase.clearance_s, 1.0) for phase in served_by])
    by_group = _summed_delays(flow_vph, intersection.saturation_vph, green_s, cycle_s, interval_h)
    splits_s = least_delay_splits(intersection, by_group, rows_vph, interval_h, np.ones(len(rows_vph)), {})
    if splits_s is None:
        raise ValueError("the flows are not all finite")
    return splits_s


def least_delay_splits(
    intersection: Intersection,
    by_group: Floats,
    rows_vph: Floats,
    interval_h: float,
    weights: Floats,
    limits: Mapping[int, tuple[int, int]],
) -> Splits | None:
    """From each group's v·d for every split, (G, cycle + 1). None if the phases' `limits` leave no valid splits.

    Permitted groups are worked out afresh, from the flows (N, M) and `weights` (N,) that the table sums over.
    """
    as_protected = _tabulated(intersection, _by_phase(intersection, by_group, limits))
    if as_protected is None or not (permitted := permitted_groups(intersection)):
        return as_protected

    # The search starts from both extremes: the permitted phases serve none of their traffic, or all of it.
    by_group[permitted.groups] = 0
    others = _by_phase(intersection, by_group, limits)
    starts = [as_protected, _tabulated(intersection, others) or as_protected]
    return search(intersection, permitted, others, starts, rows_vph, weights, interval_h)


def _by_phase(intersection: Intersection, by_group: Floats, limits: Mapping[int, tuple[int, int]]) -> dict[int, Floats]:
    """Each phase's delay for every split from 0 to the cycle, infinite under its minimum and outside its limits."""
    delays = dict(zip(intersection.phases, np.full((len(intersection.phases), by_group.shape[1]), np.inf), strict=True))
    for number, phase in intersection.phases.items():
        least_s, most_s = limits.get(number, (0, by_group.shape[1]))
        delays[number][max(least_s, phase.min_split_s) : most_s + 1] = 0
    for group, delay in zip(intersection.lane_groups, by_group, strict=True):
        delays[group.phase] += delay
    return delays


def _tabulated(intersection: Intersection, delays: dict[int, Floats]) -> Splits | None:
    """The splits with the least total of those delays, or None if no valid splits fill the cycle."""
    barrier_groups = []
    for runs in intersection.barrier_groups:
        rings = []
        for run in runs:
            phases = [_alone(number, delays[number]) for number in run]
            rings.append(reduce(_in_turn, phases))
        barrier_groups.append(reduce(_side_by_side, rings))
    whole = reduce(_in_turn, barrier_groups)
    cycle_s = len(whole.delay) - 1
    if not np.isfinite(whole.delay[cycle_s]):
        return None
    return dict(sorted(whole.splits(cycle_s).items()))


def _summed_delays(
    flow_vph: Floats, saturation_vph: Floats, green_s: Floats, cycle_s: int, interval_h: float
) -> Floats:
    """v·(d1 + d2) for each group's greens (G, S), summed over rows of flows (N, G)."""
    if len(flow_vph) == 1:
        return flow_vph.T * steady_delay_s(flow_vph.T, saturation_vph[:, None], green_s, cycle_s, interval_h)
    sums = []
    for column, saturation, greens in zip(flow_vph.T, saturation_vph, green_s, strict=True):
        flows, times = np.unique(column, return_counts=True)  # Counts are whole, so few flows are distinct.
        sums.append(flows * times @ steady_delay_s(flows[:, None], saturation, greens, cycle_s, interval_h))
    return np.array(sums)


def _alone(phase: int, delay: Floats) -> _Table:
    return _Table(delay, lambda total: {phase: total})


def _side_by_side(one: _Table, other: _Table) -> _Table:
    return _Table(one.delay + other.delay, lambda total: one.splits(total) | other.splits(total))


def _in_turn(first: _Table, second: _Table) -> _Table:
    # options[total, s]: `first` takes s seconds and `second` the rest.
    options = first.delay + np.append(second.delay, np.inf)[_remainders(len(first.delay))]

    def splits(total: int) -> dict[int, int]:
        taken = int(options[total].argmin())
        return first.splits(taken) | second.splits(total - taken)

    return _Table(options.min(axis=1), splits)


@lru_cache(maxsize=8)
def _remainders(size: int) -> Ints:
    """[total, taken] is total − taken, or −1 where more is taken than there is."""
    seconds = np.arange(size)
    return np.asarray(np.maximum(seconds[:, None] - seconds, -1))
