"""Timing plans, and the one replaceable step between flows and splits."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from edge_agent.arrays import Floats
from edge_agent.timing.delay import design_delay, interval_delays_veh_h
from edge_agent.timing.intersection import Intersection, Splits
from edge_agent.timing.splits import hcm_splits

Splitter = Callable[[Intersection, Floats, int, float], Splits]
"""(intersection, flows_vph by movement, cycle_s, interval_h) to splits. `hcm_splits` is the default."""


class InvalidTimingError(ValueError):
    """A splitter returned timing that the intersection cannot run."""


@dataclass(frozen=True)
class Plan:
    """A cycle and splits, with the flows by movement (the paper's μ) that they were designed for.

    Only an agency's own plan has an offset, omits a phase, or (free or flash) has no cycle and no splits.
    """

    cycle_s: int
    splits_s: Splits
    flows_vph: tuple[float, ...]
    offset_s: int = 0

    @property
    def timed(self) -> bool:
        return self.cycle_s > 0

    def same_timing(self, other: "Plan") -> bool:
        return (self.cycle_s, self.splits_s) == (other.cycle_s, other.splits_s)

    def serves(self, intersection: Intersection) -> bool:
        """Whether every phase has some green, so that the plan's delay can be worked out."""
        return all(self.splits_s.get(n, 0) > phase.clearance_s for n, phase in intersection.phases.items())

    def adjustable(self, intersection: Intersection) -> bool:
        """Whether other splits can be designed for its cycle."""
        return self.serves(intersection) and self.cycle_s >= intersection.min_cycle_s


@dataclass(frozen=True)
class Designer:
    """Turns flows into a valid plan, with a margin of `flow_inflation` on every flow."""

    intersection: Intersection
    interval_h: float
    flow_inflation: float
    splitter: Splitter = hcm_splits

    def plan(self, flows_vph: Floats, cycle_s: int) -> Plan:
        splits_s = self.splitter(self.intersection, flows_vph * self.flow_inflation, cycle_s, self.interval_h)
        if fault := self.intersection.timing_fault(cycle_s, splits_s):
            raise InvalidTimingError(fault)
        return Plan(cycle_s, {n: int(splits_s[n]) for n in sorted(splits_s)}, tuple(flows_vph.tolist()))

    def best_plan(self, flows_vph: Floats, cycles_s: Iterable[int]) -> Plan:
        """The plan with the least delay among those for each cycle; the shortest cycle wins a tie."""
        plans = (self.plan(flows_vph, cycle_s) for cycle_s in sorted(cycles_s))
        return min(plans, key=lambda plan: self.delay_veh(plan, self.flow_inflation * flows_vph))

    def delay_veh(self, plan: Plan, flows_vph: Floats) -> float:
        """The delay in vehicle-hours an hour at flows (M,), from no queue."""
        return design_delay(self.intersection, flows_vph, plan.cycle_s, plan.splits_s, self.interval_h) / 3600

    def least_delay(self, nominal: Plan, flows_vph: Floats) -> Plan:
        """The best splits at the nominal cycle for flows (M,) or (N, M), uninflated, where there can be any."""
        if np.isnan(flows_vph).any() or not nominal.adjustable(self.intersection):
            return nominal
        return replace(nominal, splits_s=hcm_splits(self.intersection, flows_vph, nominal.cycle_s, self.interval_h))

    def slot_delays_veh_h(self, flows_vph: Floats, by_slot: Sequence[Plan]) -> Floats:
        """Delay (T,). Time under a plan that omits a phase, or runs free, is not scored and clears queues."""
        delays_veh_h = np.zeros(len(by_slot))
        # A day has many slots and few plans, and the risk limit asks for this at most decisions.
        distinct = {id(plan): plan for plan in by_slot}
        serves = {key: plan.serves(self.intersection) for key, plan in distinct.items()}
        for scored, run in groupby(range(len(by_slot)), key=lambda slot: serves[id(by_slot[slot])]):
            if scored:
                slots = list(run)
                timings = [(by_slot[slot].cycle_s, by_slot[slot].splits_s) for slot in slots]
                delays_veh_h[slots] = interval_delays_veh_h(
                    self.intersection, flows_vph[slots], timings, self.interval_h
                )
        return delays_veh_h
