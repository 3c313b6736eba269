"""What the timing of a signal has to respect: its lane groups, phases, rings and barriers."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from edge_agent.arrays import Floats, Ints

Splits = Mapping[int, int]
"""Whole seconds by phase number, yellow and red clearance included."""


@dataclass(frozen=True)
class Phase:
    """`min_green_s` is the least green that serves both vehicles and pedestrians."""

    min_green_s: float
    clearance_s: float

    @cached_property
    def min_split_s(self) -> int:
        """A controller runs free unless a split is longer than its phase's minimum, hence the second."""
        return math.ceil(round(self.min_green_s + self.clearance_s, 6)) + 1


@dataclass(frozen=True)
class LaneGroup:
    """A group may also move in `permitted_phase`, where its left turn yields to the `opposing` movements.

    With the same number for both phases, it is never protected. With nothing opposing, the second phase is
    an overlap, as for a right turn.
    """

    movements: tuple[str, ...]
    phase: int
    lanes: int
    saturation_flow_vph: float
    """Per lane."""
    permitted_phase: int | None = None
    opposing: tuple[str, ...] = ()


@dataclass(frozen=True)
class Intersection:
    """`rings[r][b]` lists the phases that ring r serves between two barriers; it may be empty."""

    lane_groups: tuple[LaneGroup, ...]
    phases: Mapping[int, Phase]
    rings: tuple[tuple[tuple[int, ...], ...], ...]

    @cached_property
    def movements(self) -> tuple[str, ...]:
        """The order of every movement axis. It is sorted, so the order of a site file does not matter."""
        return tuple(sorted(movement for group in self.lane_groups for movement in group.movements))

    @cached_property
    def barrier_groups(self) -> tuple[tuple[tuple[int, ...], ...], ...]:
        """For each stretch between barriers, the phases of each ring that has any there."""
        return tuple(tuple(run for run in runs if run) for runs in zip(*self.rings, strict=True))

    @cached_property
    def min_cycle_s(self) -> int:
        """The rings wait for each other at a barrier, so the longest sets the time between two."""
        return sum(max(rings_s) for rings_s in self._ring_minimums_s)

    @cached_property
    def _ring_minimums_s(self) -> list[list[int]]:
        """For each barrier group, the least time that each of its rings needs there."""

        def minimum_s(run: tuple[int, ...]) -> int:
            return sum(self.phases[phase].min_split_s for phase in run)

        return [list(map(minimum_s, runs)) for runs in self.barrier_groups]

    @cached_property
    def membership(self) -> Floats:
        """(M, G): flows by movement, times this, are flows by lane group."""
        return np.array([[float(m in group.movements) for group in self.lane_groups] for m in self.movements])

    @cached_property
    def movement_lanes(self) -> Floats:
        """(M,): the lanes that each movement may use."""
        return np.asarray(self.membership @ [group.lanes for group in self.lane_groups])

    @cached_property
    def saturation_vph(self) -> Floats:
        """(G,), over all of a group's lanes."""
        return np.array([float(group.lanes * group.saturation_flow_vph) for group in self.lane_groups])

    def in_order(self, splits_s: Splits) -> Floats:
        """(P,): the splits in the order of `phases`."""
        return np.array([float(splits_s[number]) for number in self.phases])

    def greens_s(self, splits_s: Floats) -> Floats:
        """(..., G): the green time of each lane group's own phase, from splits (..., P)."""
        places, clearances_s = self._own_phases
        return splits_s[..., places] - clearances_s

    @cached_property
    def _own_phases(self) -> tuple[Ints, Floats]:
        places = np.array([list(self.phases).index(group.phase) for group in self.lane_groups])
        return places, np.array([phase.clearance_s for phase in self.phases.values()])[places]

    def most_spare_s(self, cycle_s: int) -> int:
        """The most that any split can have over its minimum, in that cycle."""
        slack_s = max(max(rings_s) - min(rings_s) for rings_s in self._ring_minimums_s)
        return cycle_s - self.min_cycle_s + slack_s

    def timing_fault(self, cycle_s: int, splits_s: Splits) -> str | None:
        """Why this timing cannot run here, or None if it can."""
        if set(splits_s) != set(self.phases):
            return f"the splits are for phases {sorted(splits_s)}, not {sorted(self.phases)}"
        for number, phase in self.phases.items():
            if splits_s[number] % 1 or splits_s[number] < phase.min_split_s:
                return f"phase {number} has {splits_s[number]} s and needs a whole {phase.min_split_s} or more"
        total_s = 0
        for runs in self.barrier_groups:
            lengths_s = {sum(splits_s[phase] for phase in run) for run in runs}
            if len(lengths_s) > 1:
                return f"phases {' and '.join(str(list(run)) for run in runs)} do not meet at the barrier"
            total_s += lengths_s.pop()
        return None if total_s == cycle_s else f"the splits sum to {total_s} s in a {cycle_s} s cycle"
