"""The whole-second splits with the least delay.

A phase's delay depends on its own split alone, so it can be tabulated exactly. Phases in a ring share their
time, which is a min-plus convolution of their tables. Rings between two barriers take the same time, so
their tables add. The barrier groups share the cycle: another convolution.

A permitted phase makes one lane group's delay depend on several splits, so there `permitted_splits` goes on from
the tables.
"""

from collections.abc import Callable, Mapping
from functools import reduce
from typing import NamedTuple

import numpy as np

from edge_agent.arrays import Floats
from edge_agent.timing.delay import steady_delay_s
from edge_agent.timing.intersection import Intersection, Splits
from edge_agent.timing.permitted import permitted_groups
from edge_agent.timing.permitted_splits import search

TRICKLE_VPH = 1e-6
"""The least flow on a lane group, so that empty phases share spare time instead of tying for it."""
_FEW_ROWS = 64
"""Up to this many rows of flows, it is quicker to work them all out than to look for repeats."""


class _Table(NamedTuple):
    """The least delay of some phases for each total of seconds from `least_s` up, and the splits that achieve it."""

    least_s: int
    delay: Floats
    splits: Callable[[int], dict[int, int]]

    @property
    def most_s(self) -> int:
        return self.least_s + len(self.delay) - 1

    def between(self, least_s: int, most_s: int) -> "_Table":
        """The part within those totals, which may be empty."""
        least_s = max(least_s, self.least_s)
        start, count = least_s - self.least_s, max(most_s - least_s + 1, 0)
        return _Table(least_s, self.delay[start : start + count], self.splits)


def hcm_splits(intersection: Intersection, flows_vph: Floats, cycle_s: int, interval_h: float) -> Splits:
    """The splits that minimise HCM d1 + d2 over all vehicles, for flows in `intersection.movements` order.

    Flows are (M,), or (N, M) for the splits that minimise the sum over N rows.
    """
    if cycle_s < intersection.min_cycle_s:
        raise ValueError(f"a {cycle_s} s cycle is under the {intersection.min_cycle_s} s that the phases need")
    rows_vph = np.atleast_2d(flows_vph)
    flow_vph = np.maximum(rows_vph @ intersection.membership, TRICKLE_VPH)
    green_s = possible_greens_s(intersection, cycle_s)
    by_spare = _summed_delays(flow_vph, intersection.saturation_vph, green_s, cycle_s, interval_h)
    splits_s = least_delay_splits(intersection, cycle_s, by_spare, rows_vph, interval_h, np.ones(len(rows_vph)), {})
    if splits_s is None:
        raise ValueError("the flows are not all finite")
    return splits_s


def possible_greens_s(intersection: Intersection, cycle_s: int) -> Floats:
    """(G, S): each lane group's green, by the seconds that its split has over the minimum."""
    phases = [intersection.phases[group.phase] for group in intersection.lane_groups]
    least_s = [phase.min_split_s - phase.clearance_s for phase in phases]
    spare_s = np.arange(intersection.most_spare_s(cycle_s) + 1)
    return np.asarray(np.minimum(np.add.outer(least_s, spare_s), cycle_s - 0.1))


def least_delay_splits(
    intersection: Intersection,
    cycle_s: int,
    by_spare: Floats,
    rows_vph: Floats,
    interval_h: float,
    weights: Floats,
    limits: Mapping[int, tuple[int, int]],
) -> Splits | None:
    """From each group's v·d for its `possible_greens_s`, (G, S). None if the phases' `limits` leave no valid splits.

    Permitted groups are worked out afresh, from the flows (N, M) and `weights` (N,) that the table sums over.
    """
    as_protected = _tabulated(intersection, cycle_s, _by_phase(intersection, cycle_s, by_spare, limits))
    if as_protected is None or not (permitted := permitted_groups(intersection)):
        return as_protected

    # The search starts from both extremes: the permitted phases serve none of their traffic, or all of it.
    by_spare[permitted.groups] = 0
    others = _by_phase(intersection, cycle_s, by_spare, limits)
    starts = [as_protected, _tabulated(intersection, cycle_s, others) or as_protected]
    by_split = {number: np.full(cycle_s + 1, np.inf) for number in others}
    for number, table in others.items():
        by_split[number][table.least_s : table.most_s + 1] = table.delay
    return search(intersection, permitted, by_split, starts, rows_vph, weights, interval_h)


def _by_phase(
    intersection: Intersection, cycle_s: int, by_spare: Floats, limits: Mapping[int, tuple[int, int]]
) -> dict[int, _Table]:
    """Each phase's delay for the splits that it may have."""
    delays = dict.fromkeys(intersection.phases, np.zeros(by_spare.shape[1]))
    for group, delay in zip(intersection.lane_groups, by_spare, strict=True):
        delays[group.phase] = delays[group.phase] + delay
    return {
        number: _alone(number, phase.min_split_s, delays[number]).between(*limits.get(number, (0, cycle_s)))
        for number, phase in intersection.phases.items()
    }


def _tabulated(intersection: Intersection, cycle_s: int, by_phase: dict[int, _Table]) -> Splits | None:
    """The splits with the least total of those delays, or None if no valid splits fill the cycle."""
    barrier_groups = []
    for runs in intersection.barrier_groups:
        rings = [reduce(_in_turn, [by_phase[number] for number in run]) for run in runs]
        barrier_groups.append(reduce(_side_by_side, rings))
    # No barrier group can take the time that the others need.
    spare_s = cycle_s - sum(table.least_s for table in barrier_groups)
    barrier_groups = [table.between(0, table.least_s + spare_s) for table in barrier_groups]
    whole = reduce(_in_turn, barrier_groups).between(cycle_s, cycle_s)
    if not (len(whole.delay) and np.isfinite(whole.delay[0])):
        return None
    return dict(sorted(whole.splits(cycle_s).items()))


def _summed_delays(
    flow_vph: Floats, saturation_vph: Floats, green_s: Floats, cycle_s: int, interval_h: float
) -> Floats:
    """v·(d1 + d2) for each group's greens (G, S), summed over rows of flows (N, G)."""
    if len(flow_vph) <= _FEW_ROWS:
        rows_vph = flow_vph[..., None]
        each_s = steady_delay_s(rows_vph, saturation_vph[:, None], green_s, cycle_s, interval_h)
        return np.asarray((rows_vph * each_s).sum(axis=0))
    sums = []
    for column, saturation, greens in zip(flow_vph.T, saturation_vph, green_s, strict=True):
        flows, times = np.unique(column, return_counts=True)  # Counts are whole, so few flows are distinct.
        sums.append(flows * times @ steady_delay_s(flows[:, None], saturation, greens, cycle_s, interval_h))
    return np.array(sums)


def _alone(phase: int, least_s: int, delay: Floats) -> _Table:
    return _Table(least_s, delay, lambda total: {phase: total})


def _side_by_side(one: _Table, other: _Table) -> _Table:
    one, other = one.between(other.least_s, other.most_s), other.between(one.least_s, one.most_s)
    return _Table(one.least_s, one.delay + other.delay, lambda total: one.splits(total) | other.splits(total))


def _in_turn(first: _Table, second: _Table) -> _Table:
    least_s = first.least_s + second.least_s
    rows, columns = len(first.delay), len(second.delay)
    if not (rows and columns):
        return _Table(least_s, np.zeros(0), first.splits)
    # Every pair of splits, padded. Read again in rows that are one shorter, each row is shifted one more to the right,
    # so in options[n, t] `first` takes n seconds over its least, and the two together take t over theirs.
    pairs = np.full((rows, rows + columns), np.inf)
    np.add(first.delay[:, None], second.delay, out=pairs[:, :columns])
    options = pairs.ravel()[:-rows].reshape(rows, -1)

    def splits(total: int) -> dict[int, int]:
        taken = first.least_s + int(options[:, total - least_s].argmin())
        return first.splits(taken) | second.splits(total - taken)

    return _Table(least_s, options.min(axis=0), splits)
