"""Timing plans, and the one replaceable step between flows and splits."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from edge_agent.arrays import Floats
from edge_agent.timing.delay import design_delay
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
        inflated_vph = self.flow_inflation * flows_vph

        def delay(plan: Plan) -> float:
            return design_delay(self.intersection, inflated_vph, plan.cycle_s, plan.splits_s, self.interval_h)

        return min((self.plan(flows_vph, cycle_s) for cycle_s in sorted(cycles_s)), key=delay)
