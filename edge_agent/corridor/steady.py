"""A corridor in steady traffic: every signal's greens, then the platoons up the street and down it.

Each of the N rows is a state of traffic with its own timing, so one call can cost a day, or many plans.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from edge_agent.arrays import Floats, Ints
from edge_agent.corridor.greens import AverageGreens, average_greens
from edge_agent.corridor.platoons import EVEN, STEPS, arrival_shape
from edge_agent.corridor.queues import Approach, SignalDemand, approaches, queue
from edge_agent.corridor.rings import programmed_starts_s
from edge_agent.corridor.street import Corridor, Signal
from edge_agent.corridor.timing import CorridorPlan, OffsetReference

STOP_S = 10.0
"""The seconds of delay that one stop is worth."""

Flows = Sequence[Floats]
"""For each signal in order, vehicles per hour by row and by movement, in the order of `Intersection.movements`."""


@dataclass(frozen=True)
class PlanRows:
    """A plan in each row. `splits_s` is (N, P) for each signal, and `zeros_s` is (N, signals).

    A signal's zero is the moment, after the system zero, at which the stage of its coordinated phases ends.
    """

    cycle_s: Floats
    splits_s: tuple[Floats, ...]
    zeros_s: Floats

    def take(self, rows: Ints) -> "PlanRows":
        return PlanRows(self.cycle_s[rows], tuple(each[rows] for each in self.splits_s), self.zeros_s[rows])


def plan_rows(corridor: Corridor, plans: Sequence[CorridorPlan], reference: OffsetReference) -> PlanRows:
    splits_s, zeros_s = [], []
    for signal in corridor.signals:
        own = [plan.signals[signal.id] for plan in plans]
        splits_s.append(np.array([signal.intersection.in_order(each.splits_s) for each in own]))
        zeros_s.append([each.offset_s for each in own] - reference_after_zero_s(signal, splits_s[-1], reference))
    return PlanRows(np.array([float(plan.cycle_s) for plan in plans]), tuple(splits_s), np.transpose(zeros_s))


def reference_after_zero_s(signal: Signal, splits_s: Floats, reference: OffsetReference) -> Floats:
    """(N,): the seconds from a signal's zero to the point that its offset is measured to."""
    points_s = programmed_starts_s(signal.layout, splits_s.T).T
    if reference == "end-of-green":
        points_s = points_s + splits_s - signal.layout.clearance_s
    return np.asarray(points_s[:, signal.layout.coordinated].min(axis=1))


class SignalState:
    """One signal's greens and queues. `delay_s` and `stops` are for each vehicle, (N, G).

    It starts with the side streets served. `arrive` serves one approach of the main street.
    """

    def __init__(self, corridor: Corridor, place: int, demand: SignalDemand, splits_s: Floats | None) -> None:
        flows_vph = demand.flows_vph
        self.layout = layout = corridor.signals[place].layout
        self.greens: AverageGreens = average_greens(layout, flows_vph, splits_s, demand.crossing)
        self.approach: Approach = approaches(layout, demand, self.greens, splits_s is None, _room_m(corridor, place))
        self.delay_s, self.stops = np.zeros((2, *self.approach.flow_vph.shape))
        self.shapes = {True: EVEN, False: EVEN}
        self._leaving_veh = np.zeros_like(self.approach.service_veh)
        self._onward = {way: flows_vph @ layout.leaving[way] / (self.approach.flow_vph + 1e-9) for way in (True, False)}
        self._serve(layout.side, EVEN)

    def arrive(self, forward: bool, shape: Floats) -> None:
        self.shapes[forward] = shape
        self._serve(self.layout.arriving[forward], shape)

    def shape_from(self, upstream: "SignalState", forward: bool, travel_s: float, later_s: Floats) -> Floats:
        """How the neighbour's platoons arrive here, if this signal's zero is that much later than its."""
        cycle_s = self.greens.cycle_s
        leaving_veh = np.einsum("ng,ngt->nt", upstream._onward[forward], upstream._leaving_veh)
        counted_veh = self.approach.flow_vph[:, self.layout.arriving[forward]].sum(axis=1) * cycle_s / 3600
        return arrival_shape(leaving_veh, counted_veh, travel_s, later_s, cycle_s / STEPS)

    def weights(self, main_weight: float) -> Floats:
        """(G,): how much each lane group counts."""
        return np.where(self.layout.through[True] | self.layout.through[False], main_weight, 1.0)

    def cost(self, main_weight: float = 1.0) -> Floats:
        """(N,): delay and stops, in vehicle-hours per hour."""
        by_group_s = self.approach.flow_vph * (self.delay_s + STOP_S * self.stops)
        return np.asarray(by_group_s @ self.weights(main_weight) / 3600)

    def _serve(self, groups: Ints, shape: Floats) -> None:
        queued = queue(self.approach, groups, shape)
        self.delay_s[:, groups], self.stops[:, groups] = queued.delay_s, queued.stops
        self._leaving_veh[:, groups] = queued.leaving_veh


def steady_state(corridor: Corridor, flows_vph: Flows, plans: PlanRows | None, period_h: float) -> list[SignalState]:
    """With no plans, every signal runs free. `period_h` is how long the traffic lasts, which sets the overflow."""
    return serve(corridor, [SignalDemand(flows, period_h, np.zeros(len(flows))) for flows in flows_vph], plans)


def serve(corridor: Corridor, demands: Sequence[SignalDemand], plans: PlanRows | None) -> list[SignalState]:
    states = [
        SignalState(corridor, place, demand, plans.splits_s[place] if plans else None)
        for place, demand in enumerate(demands)
    ]
    pass_platoons(corridor, states, plans.zeros_s if plans else None)
    return states


def pass_platoons(
    corridor: Corridor, states: list[SignalState], zeros_s: Floats | None, places: range | None = None
) -> None:
    """Serves the main street each way, at those places or at all.

    With no zeros the signals keep no time together, and arrivals are even.
    """
    places = places or range(len(states))
    for forward in (True, False):
        for place in places if forward else reversed(places):
            before, shape = place - 1 if forward else place + 1, EVEN
            if zeros_s is not None and 0 <= before < len(states):
                travel_s = corridor.signals[max(before, place)].travel_s
                later_s = zeros_s[:, place] - zeros_s[:, before]
                shape = states[place].shape_from(states[before], forward, travel_s, later_s)
            states[place].arrive(forward, shape)


def _room_m(corridor: Corridor, place: int) -> Floats:
    """(G,): the length of each group's bay, or of the link that it queues in."""
    signals, layout = corridor.signals, corridor.signals[place].layout
    room_m: Floats = layout.bays_m.copy()
    for forward, link in ((True, place), (False, place + 1)):
        if 0 < link < len(signals):
            groups = layout.arriving[forward]
            room_m[groups] = np.minimum(room_m[groups], signals[link].distance_m)
    return room_m
