"""The whole-second splits with the least delay.

A phase's delay depends on its own split alone, so it can be tabulated exactly. Phases in a ring share their
time, which is a min-plus convolution of their tables. Rings between two barriers take the same time, so
their tables add. The barrier groups share the cycle: another convolution.

A permitted phase makes one lane group's delay depend on several splits, so there `search` goes on from the tables.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, reduce

import numpy as np

from edge_agent.arrays import Floats, Ints
from edge_agent.timing.delay import steady_delay_s
from edge_agent.timing.intersection import Intersection, Splits
from edge_agent.timing.permitted import permitted_groups
from edge_agent.timing.search import search

_TRICKLE_VPH = 1e-6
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
    flow_vph = np.maximum(rows_vph @ intersection.membership, _TRICKLE_VPH)
    served_by = [intersection.phases[group.phase] for group in intersection.lane_groups]
    green_s = np.array([np.maximum(np.arange(cycle_s + 1) - phase.clearance_s, 1.0) for phase in served_by])
    by_group = _summed_delays(flow_vph, intersection.saturation_vph, green_s, cycle_s, interval_h)
    as_protected = _tabulated(intersection, _by_phase(intersection, by_group))
    if not (permitted := permitted_groups(intersection)):
        return as_protected

    # The search starts from both extremes: the permitted phases serve none of their traffic, or all of it.
    by_group[permitted.groups] = 0
    others = _by_phase(intersection, by_group)
    starts = [as_protected, _tabulated(intersection, others)]
    return search(intersection, permitted, others, starts, rows_vph, interval_h)


def _by_phase(intersection: Intersection, by_group: Floats) -> dict[int, Floats]:
    """Each phase's delay for every split from 0 to the cycle, infinite under its minimum."""
    seconds = np.arange(by_group.shape[1])
    delays = {n: np.where(seconds < p.min_split_s, np.inf, 0.0) for n, p in intersection.phases.items()}
    for group, delay in zip(intersection.lane_groups, by_group, strict=True):
        delays[group.phase] += delay
    return delays


def _tabulated(intersection: Intersection, delays: dict[int, Floats]) -> Splits:
    groups = (
        reduce(_side_by_side, (reduce(_in_turn, (_alone(number, delays[number]) for number in run)) for run in runs))
        for runs in intersection.barrier_groups
    )
    whole = reduce(_in_turn, groups)
    return dict(sorted(whole.splits(len(whole.delay) - 1).items()))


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
