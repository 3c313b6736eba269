"""A signal's settings as arrays, made once. P is its phases in numerical order, and G its lane groups."""

from typing import TYPE_CHECKING

import numpy as np

from edge_agent.counts.movements import Movement, parse_movement
from edge_agent.timing.permitted import permitted_groups

if TYPE_CHECKING:
    from edge_agent.corridor.street import Signal

TURNING_GAP_S, GAP_PER_LANE_S = 5.5, 0.5
"""The gap that a left turn needs across one lane, and for each lane more: the figures used for sight distance.

The Highway Capacity Manual's 4.5 s leads to left-turn splits that fail as soon as drivers are more careful than that.
"""

Run = tuple[int, ...]
"""The places of the phases that one ring serves between two barriers."""


class SignalArrays:
    """`stages` lists the runs between each pair of barriers, turned so that the coordinated phases' stage is last."""

    def __init__(self, signal: "Signal") -> None:
        self.numbers = tuple(signal.intersection.phases)
        self._read_phases(signal)
        self._read_lane_groups(signal)
        self._read_rings(signal)
        self._read_street(signal)

    def _read_phases(self, signal: "Signal") -> None:
        phases = [signal.phases[number] for number in self.numbers]
        self.min_green_s = np.array([phase.min_green_s for phase in phases], float)
        self.max_green_s = np.array([phase.max_green_s for phase in phases], float)
        self.clearance_s = np.array([phase.clearance_s for phase in phases], float)
        self.crossing_s = np.array([phase.crossing_s for phase in phases], float)
        self.passage_s = np.array([phase.passage_s for phase in phases], float)
        self.pedestrians_per_s = np.array([phase.pedestrians_per_hour / 3600 for phase in phases])
        self.has_recall = np.array([phase.recall != "none" for phase in phases])
        self.has_max_recall = np.array([phase.recall == "max" for phase in phases])
        self.has_pedestrian_recall = np.array([phase.recall == "pedestrian" for phase in phases])
        self.min_split_s = np.array([float(phase.min_split_s) for phase in signal.intersection.phases.values()])
        self.coordinated = [self.numbers.index(number) for number in signal.coordinated_phases]

    def _read_lane_groups(self, signal: "Signal") -> None:
        groups = signal.intersection.lane_groups
        self.membership = signal.intersection.membership
        self.saturation_vps = signal.intersection.saturation_vph / 3600
        self.lanes = np.array([float(group.lanes) for group in groups])
        self.bays_m = np.array(signal.bays_m or [np.inf] * len(groups))
        self.own_phase = np.array([self.numbers.index(group.phase) for group in groups])
        self.second_phase = np.array([self.numbers.index(group.permitted_phase or group.phase) for group in groups])
        self.is_protected = np.array([group.permitted_phase != group.phase for group in groups])
        self.serves = np.equal.outer(self.own_phase, np.arange(len(self.numbers))).astype(float)
        """(G, P): 1 where the phase is the group's own."""
        self.permitted = permitted_groups(signal.intersection)
        self.opposing = np.array([[float(m in g.opposing) for g in groups] for m in signal.intersection.movements])
        lanes_crossed = (self.opposing.T @ self.membership > 0) @ self.lanes
        self.turning_gap_s = TURNING_GAP_S + GAP_PER_LANE_S * np.maximum(lanes_crossed - 1, 0)

    def _read_rings(self, signal: "Signal") -> None:
        stages = [
            tuple(tuple(map(self.numbers.index, run)) for run in runs) for runs in signal.intersection.barrier_groups
        ]
        main = next(n for n, runs in enumerate(stages) if any(self.coordinated[0] in run for run in runs))
        self.stages: list[tuple[Run, ...]] = stages[main + 1 :] + stages[: main + 1]
        turns = [parse_movement(name) or Movement() for name in signal.intersection.movements]
        not_left = np.array([float(not turn.is_left) for turn in turns])
        self.is_through = not_left @ self.membership @ self.serves > 0
        self.is_through[self.second_phase[self.second_phase != self.own_phase]] = True
        self.is_through[self.own_phase[~self.is_protected]] = True
        self.resting = {run: self._resting_phase(run) for runs in stages for run in runs}
        """The phase that a ring shows while it has no call of its own."""
        self.is_held = np.isin(np.arange(len(self.numbers)), [self.resting[run] for run in self.stages[-1]])
        """The phases that are never skipped, and that end at a fixed point of a coordinated cycle."""

    def _resting_phase(self, run: Run) -> int:
        return max(run, key=lambda phase: (phase in self.coordinated, self.is_through[phase], run.index(phase)))

    def _read_street(self, signal: "Signal") -> None:
        """Each of these is by direction: True for forward."""
        ways = (True, False)
        self.arriving = {way: np.flatnonzero(signal.arriving(way) @ self.membership) for way in ways}
        """The lane groups on the main street's approach."""
        self.leaving = {way: signal.leaving(way)[:, None] * self.membership for way in ways}
        """(M, G): flows by movement, times this, are each group's flow onto the main street."""
        self.through = {way: (signal.arriving(way) * signal.leaving(way)) @ self.membership > 0 for way in ways}
        self.side = np.setdiff1d(np.arange(len(self.lanes)), np.concatenate(list(self.arriving.values())))
