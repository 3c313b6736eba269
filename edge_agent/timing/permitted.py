"""Capacity and uniform delay for lane groups that have a permitted phase, by the Highway Capacity Manual.

Such a group is served twice a cycle: in its protected phase, if it has one, at its saturation flow; and in
its permitted phase, at a rate that depends on the oncoming traffic.

- An exclusive left waits for the oncoming queue to clear, then filters through gaps, and two more vehicles
  sneak through as the phase ends (HCM 2010, chapter 31).
- Lanes that a left shares keep all of the green, at a flow cut by the factor f_LT (HCM 2000, chapter 16, appendix C).
- With nothing oncoming, the phase is an overlap, at the saturation flow.

Arrays end in an axis of the K such groups, and broadcast over any before it.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from edge_agent.arrays import Floats
from edge_agent.counts.movements import parse_movement
from edge_agent.timing.intersection import Intersection, LaneGroup, Phase

CRITICAL_GAP_S = 4.5
FOLLOW_UP_S = 2.5
SHARED_FOLLOW_UP_S = 4.5
SNEAKERS_PER_CYCLE = 2.0
_THROUGH_SATURATION_VPH = 1900.0
_TINY = 1e-9


@dataclass(frozen=True)
class _Turn:
    """A wait, then a green at a steady rate, which with any sneakers can serve `served_veh`."""

    red_s: Floats
    green_s: Floats
    rate_vps: Floats
    served_veh: Floats


@dataclass(frozen=True)
class Service:
    protected: _Turn
    permitted: _Turn
    cycle_s: int | Floats

    @property
    def capacity_vph(self) -> Floats:
        return (self.protected.served_veh + self.permitted.served_veh) * (3600 / self.cycle_s)

    def uniform_s(self, flow_vph: Floats) -> Floats:
        """d1: the area under the manual's queue accumulation polygon, per vehicle.

        At or under capacity, at most one of the two turns leaves a queue for the other.
        """
        flow_vps = np.maximum(np.minimum(flow_vph, self.capacity_vph) / 3600, _TINY)
        area = np.zeros(1)
        for turn, before in ((self.protected, self.permitted), (self.permitted, self.protected)):
            left_veh = np.maximum(flow_vps * (before.red_s + before.green_s) - before.served_veh, 0)
            queue_veh = left_veh + flow_vps * turn.red_s
            drain_vps = turn.rate_vps - flow_vps
            busy_s = np.minimum(turn.green_s, queue_veh / np.maximum(drain_vps, _TINY**2))
            area = area + (left_veh + queue_veh) * turn.red_s + (2 * queue_veh - drain_vps * busy_s) * busy_s
        return np.asarray(area / (2 * flow_vps * self.cycle_s))


class PermittedGroups:
    """`groups` indexes the intersection's lane groups. The rest is what does not depend on flows or splits."""

    def __init__(self, intersection: Intersection) -> None:
        self.groups = [n for n, group in enumerate(intersection.lane_groups) if group.permitted_phase is not None]
        groups = [intersection.lane_groups[n] for n in self.groups]
        oncoming = [[o for o in intersection.lane_groups if set(o.movements) & set(g.opposing)] for g in groups]
        permitted = [group.permitted_phase or group.phase for group in groups]
        facing = [_through_phase(o[0]) if o else phase for o, phase in zip(oncoming, permitted, strict=True)]
        self._own = _Greens(intersection, [group.phase for group in groups])
        self._permitted, self._facing = _Greens(intersection, permitted), _Greens(intersection, facing)

        self._is_protected = np.array([group.phase != group.permitted_phase for group in groups])
        self._is_opposed = np.array(
            [bool(o) and _overlap(intersection, *pair) for o, *pair in zip(oncoming, permitted, facing, strict=True)]
        )
        self._is_shared = self._is_opposed & np.array([any(_left_share(m, g) < 1 for m in g.movements) for g in groups])
        self._is_exclusive = self._is_opposed & ~self._is_shared
        self._lanes = np.array([float(group.lanes) for group in groups])
        self._saturation_vps = intersection.saturation_vph[self.groups] / 3600
        self.membership = intersection.membership[:, self.groups]
        self._lefts = np.array([[_left_share(m, g) for g in groups] for m in intersection.movements])
        self._opposing = np.array([[float(m in g.opposing) for g in groups] for m in intersection.movements])
        self._oncoming_vph = np.array(
            [sum(o.lanes * o.saturation_flow_vph for o in others) or 1 for others in oncoming]
        )

    def service(self, flows_vph: Floats, splits_s: Floats, cycle_s: int | Floats) -> Service:
        """For flows (..., M) and splits (..., P) in the order of `Intersection.phases`."""
        opposing_vph = np.maximum(flows_vph @ self._opposing, 0.1)
        start_s, end_s = self._permitted.times_s(splits_s)
        facing_start_s, facing_end_s = self._facing.times_s(splits_s)
        ratio = np.minimum(opposing_vph / self._oncoming_vph, 1 - _TINY)
        queue_s = (cycle_s - facing_end_s + facing_start_s) * (ratio / (1 - ratio))
        unblocked_s = np.minimum(np.maximum(np.minimum(facing_start_s + queue_s, facing_end_s), start_s), end_s)

        filtering_vps = self._lanes * _gap_flow_vph(opposing_vph, FOLLOW_UP_S) / 3600
        rate_vps = np.where(self._is_exclusive, np.minimum(filtering_vps, self._saturation_vps), self._saturation_vps)
        if self._is_shared.any():
            factor = self._shared_factor(flows_vph, opposing_vph, end_s - start_s, unblocked_s - start_s, cycle_s)
            rate_vps = rate_vps * np.where(self._is_shared, factor, 1)
        start_s = np.where(self._is_exclusive, unblocked_s, start_s)

        # Time under both phases counts once, as protected. With no protection, that turn takes no time.
        own_start_s, own_end_s = (np.where(self._is_protected, t, start_s) for t in self._own.times_s(splits_s))
        leads = own_start_s <= start_s
        start_s = np.where(leads, np.maximum(start_s, own_end_s), start_s)
        green_s = np.maximum(np.where(leads, end_s, np.minimum(end_s, own_start_s)) - start_s, 0)
        red_s = start_s - own_end_s + cycle_s * ~leads
        own_s = own_end_s - own_start_s
        return Service(
            _Turn(cycle_s - own_s - red_s - green_s, own_s, self._saturation_vps, own_s * self._saturation_vps),
            _Turn(red_s, green_s, rate_vps, green_s * rate_vps + SNEAKERS_PER_CYCLE * self._is_exclusive),
            cycle_s,
        )

    def _shared_factor(
        self, flows_vph: Floats, opposing_vph: Floats, green_s: Floats, blocked_s: Floats, cycle_s: int | Floats
    ) -> Floats:
        """The manual's f_LT. Its symbols: g_f is `free_s`, g_u `filtering_s`, E_L1 `equivalent`, P_L `in_lane`."""
        left_vph, is_single = flows_vph @ self._lefts, self._lanes == 1
        per_cycle = left_vph * cycle_s / 3600
        before_a_left = np.exp(np.where(is_single, -0.860 * per_cycle**0.629, -0.882 * per_cycle**0.717))
        free_s = np.maximum(green_s * before_a_left - self._permitted.clearance_s, 0)
        filtering_s = green_s - np.maximum(free_s, blocked_s)
        equivalent = np.maximum(_THROUGH_SATURATION_VPH / _gap_flow_vph(opposing_vph, SHARED_FOLLOW_UP_S) - 1, 1)
        turning = np.maximum(left_vph, _TINY**2) / np.maximum(flows_vph @ self.membership, _TINY)
        in_lane = np.minimum(
            turning * (1 + (self._lanes - 1) * green_s / (free_s + filtering_s / equivalent + 4.24)), 1
        )
        useful_s = np.maximum(free_s + filtering_s / (1 + in_lane * (equivalent - 1)), 2 * (1 + in_lane))
        left_lane = np.minimum(useful_s / green_s, 1)
        # Where lefts fill their lane it is a de facto left-turn lane, and the others cannot lend it capacity.
        return np.asarray(np.minimum(left_lane + 0.91 * (self._lanes - 1), left_lane / turning) / self._lanes)


class _Greens:
    """When some phases' greens start and end in the cycle. Each ring runs its phases in the order listed."""

    def __init__(self, intersection: Intersection, phases: list[int]) -> None:
        earlier: dict[int, tuple[int, ...]] = {}
        past: tuple[int, ...] = ()
        for runs in intersection.barrier_groups:
            earlier |= {phase: past + run[:n] for run in runs for n, phase in enumerate(run)}
            past += runs[0]
        self._before = np.array([[float(n in earlier[phase]) for phase in phases] for n in intersection.phases])
        self._through = self._before + np.equal.outer(list(intersection.phases), phases)
        self.clearance_s = np.array([intersection.phases[phase].clearance_s for phase in phases])

    def times_s(self, splits_s: Floats) -> tuple[Floats, Floats]:
        return splits_s @ self._before, splits_s @ self._through - self.clearance_s


def permitted_groups(intersection: Intersection) -> PermittedGroups | None:
    if all(group.permitted_phase is None for group in intersection.lane_groups):
        return None
    return _prepared(intersection.lane_groups, tuple(intersection.phases.items()), intersection.rings)


@lru_cache(maxsize=8)
def _prepared(
    lane_groups: tuple[LaneGroup, ...],
    phases: tuple[tuple[int, Phase], ...],
    rings: tuple[tuple[tuple[int, ...], ...], ...],
) -> PermittedGroups:
    return PermittedGroups(Intersection(lane_groups, dict(phases), rings))


def _gap_flow_vph(opposing_vph: Floats, follow_up_s: float) -> Floats:
    """Turns per hour of unblocked green, through random oncoming traffic."""
    per_s = np.minimum(opposing_vph / 3600, 10)
    return np.asarray(3600 * per_s * np.exp(-per_s * CRITICAL_GAP_S) / -np.expm1(-per_s * follow_up_s))


def _through_phase(group: LaneGroup) -> int:
    return group.permitted_phase if group.permitted_phase and group.opposing else group.phase


def _overlap(intersection: Intersection, one: int, other: int) -> bool:
    """Whether two phases can be green together. Under split phasing, facing approaches cannot."""
    places = {
        phase: (barrier, ring)
        for barrier, runs in enumerate(intersection.barrier_groups)
        for ring, run in enumerate(runs)
        for phase in run
    }
    return one == other or (places[one][0] == places[other][0] and places[one][1] != places[other][1])


def _left_share(movement: str, group: LaneGroup) -> float:
    """How much of a movement in `group` turns left. A shared lane's count is split evenly among its turns."""
    if movement not in group.movements:
        return 0.0
    turns = parsed.turns if (parsed := parse_movement(movement)) else ""
    return sum(turn in "LU" for turn in turns) / len(turns) if turns else 1 / len(group.movements)
