"""Plans for given traffic and cycles: splits, then offsets, then both again with the platoons known."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from edge_agent.arrays import Floats, Ints
from edge_agent.corridor.conditions import PERIOD_H, WeightedTraffic
from edge_agent.corridor.offsets import best_zeros_s, climbed_zeros_s
from edge_agent.corridor.platoons import STEPS
from edge_agent.corridor.splits import balanced_splits, fitted_splits, improved_splits
from edge_agent.corridor.steady import PlanRows, SignalState, pass_platoons, reference_after_zero_s, serve
from edge_agent.corridor.street import Corridor, Signal
from edge_agent.corridor.timing import CorridorPlan, OffsetReference, SignalPlan
from edge_agent.timing.delay import steady_delay_s

USUAL_MAX_CYCLE_S, USUAL_MAX_PLANS = 180, 5
LONGEST_CYCLE_S = 255
"""The most that a controller holds."""
STUCK_SHARE = 0.02
"""A failed detector holds its phase to the end of its split. Without this weight on that, a phase that gaps out could
be given any split at no cost, and the coordinated phases would be left with their minimums."""
_LINK_ROUNDS = 2


@dataclass(frozen=True)
class Limits:
    """What the engineer asks of the search. `pins` has offsets by signal id, to be kept in every plan."""

    min_cycle_s: int | None = None
    max_cycle_s: int | None = None
    max_plans: int | None = None
    allow_free: bool = True
    main_weight: float = 1.0
    pins: Mapping[str, int] = field(default_factory=dict)

    def cycles_s(self, corridor: Corridor) -> range:
        """The cycles that every signal can run within these limits. It may be empty."""
        needed_s = max(signal.intersection.min_cycle_s for signal in corridor.signals)
        least_s = max(
            needed_s,
            self.min_cycle_s or min(30, self.max_cycle_s or 30),
            *(offset_s + 1 for offset_s in self.pins.values()),
        )
        most_s = self.max_cycle_s or min(max(USUAL_MAX_CYCLE_S, least_s + 20), LONGEST_CYCLE_S)
        return range(least_s, most_s + 1)

    def admit(self, corridor: Corridor, plan: CorridorPlan) -> bool:
        """Whether the search could have made this plan. One that is in use may be longer than the usual maximum."""
        return (
            (self.min_cycle_s or 0) <= plan.cycle_s <= (self.max_cycle_s or LONGEST_CYCLE_S)
            and all(plan.signals[signal_id].offset_s == offset_s for signal_id, offset_s in self.pins.items())
            and not any(
                s.intersection.timing_fault(plan.cycle_s, plan.signals[s.id].splits_s) for s in corridor.signals
            )
        )


@dataclass(frozen=True)
class PlanDesigner:
    corridor: Corridor
    limits: Limits
    reference: OffsetReference

    def sketch(self, traffic: WeightedTraffic, cycle_s: Floats) -> PlanRows:
        """A quick plan for each design: splits by rule, and the offsets that suit them."""
        splits_s = tuple(
            balanced_splits(signal.layout, traffic.total(demand.heavy_vph.T).T, cycle_s)
            for signal, demand in zip(self.corridor.signals, traffic.demands, strict=True)
        )
        return self.with_best_offsets(traffic, PlanRows(cycle_s, splits_s, np.zeros(0)), _LINK_ROUNDS)

    def mended(self, plan: CorridorPlan) -> CorridorPlan:
        """The plan, with any split that is too short lengthened at the others' expense, if its cycle allows."""
        signals = dict(plan.signals)
        for signal in self.corridor.signals:
            own, intersection = signals[signal.id], signal.intersection
            if intersection.timing_fault(plan.cycle_s, own.splits_s) and plan.cycle_s >= intersection.min_cycle_s:
                greens_s = intersection.in_order(own.splits_s) - signal.layout.clearance_s
                (splits_s,) = fitted_splits(signal.layout, greens_s[None], np.array([float(plan.cycle_s)]))
                signals[signal.id] = SignalPlan(own.offset_s, _by_number(signal, splits_s))
        return CorridorPlan(plan.cycle_s, signals)

    def refine(
        self, traffic: WeightedTraffic, plans: PlanRows, on_signal: Callable[[], None] = lambda: None
    ) -> PlanRows:
        """Better splits for the platoons that these plans make, and then the offsets that suit those."""
        rows = plans.take(traffic.design_of_row)
        states = serve(self.corridor, traffic.demands, rows)
        splits_s = []
        for place, state in enumerate(states):
            splits_s.append(self._better_splits(place, state, traffic, plans.splits_s[place]))
            on_signal()
        return self.with_best_offsets(
            traffic, PlanRows(plans.cycle_s, tuple(splits_s), plans.zeros_s), _LINK_ROUNDS + 1
        )

    def with_best_offsets(self, traffic: WeightedTraffic, plans: PlanRows, rounds: int) -> PlanRows:
        """The first rounds go link by link, and any more climb from there."""
        states = []
        for place, demand in enumerate(traffic.demands):
            splits_s = plans.splits_s[place][traffic.design_of_row]
            states.append(SignalState(self.corridor, place, demand, splits_s))
        pass_platoons(self.corridor, states, None)
        pinned_s = {
            place: self.limits.pins[signal.id] - reference_after_zero_s(signal, plans.splits_s[place], self.reference)
            for place, signal in enumerate(self.corridor.signals)
            if signal.id in self.limits.pins
        }
        corridor, weight = self.corridor, self.limits.main_weight
        zeros_s = best_zeros_s(corridor, states, traffic, plans.cycle_s, pinned_s, weight, min(rounds, _LINK_ROUNDS))
        plans = replace(plans, zeros_s=zeros_s)
        for _ in range(rounds - _LINK_ROUNDS):
            plans = replace(plans, zeros_s=climbed_zeros_s(corridor, states, traffic, plans, list(pinned_s), weight))
        return plans

    def written(self, plans: PlanRows) -> list[CorridorPlan]:
        """The plans as a timing file has them."""
        by_signal = {}
        for place, signal in enumerate(self.corridor.signals):
            splits_s = plans.splits_s[place]
            offsets_s = plans.zeros_s[:, place] + reference_after_zero_s(signal, splits_s, self.reference)
            by_signal[signal.id] = [
                SignalPlan(int(offset_s), _by_number(signal, own_s))
                for offset_s, own_s in zip(np.round(offsets_s) % plans.cycle_s, splits_s, strict=True)
            ]
        return [
            CorridorPlan(int(cycle_s), {signal_id: own[n] for signal_id, own in by_signal.items()})
            for n, cycle_s in enumerate(plans.cycle_s)
        ]

    def _better_splits(self, place: int, before: SignalState, traffic: WeightedTraffic, splits_s: Floats) -> Floats:
        def cost(designs: Ints, trials_s: Floats) -> Floats:
            own, rows = traffic.weights[designs], traffic.rows_of(designs)
            by_row_s = np.repeat(trials_s, own.shape[1], axis=0)
            state = SignalState(self.corridor, place, traffic.demands[place].take(rows), by_row_s)
            for forward, shape in before.shapes.items():
                state.arrive(forward, np.broadcast_to(shape, (traffic.weights.size, STEPS))[rows])
            costs = state.cost(self.limits.main_weight) + STUCK_SHARE * _with_no_early_return(state, by_row_s)
            return np.asarray((costs.reshape(own.shape) * own).sum(axis=1))

        return improved_splits(before.layout, splits_s, cost)


def _with_no_early_return(state: SignalState, splits_s: Floats) -> Floats:
    """(N,): the coordinated phases' delay in vehicle-hours per hour, if they get only their own splits."""
    layout, approach = state.layout, state.approach
    groups = np.flatnonzero(layout.is_held[layout.own_phase])
    flow_vph, green_s = approach.flow_vph[:, groups], (splits_s - layout.clearance_s)[:, layout.own_phase[groups]]
    each_s = steady_delay_s(flow_vph, 3600 * layout.saturation_vps[groups], green_s, approach.cycle_s, PERIOD_H)
    return np.asarray((flow_vph * each_s).sum(axis=1) / 3600)


def _by_number(signal: Signal, splits_s: Floats) -> dict[int, int]:
    return dict(zip(signal.layout.numbers, map(int, splits_s), strict=True))
