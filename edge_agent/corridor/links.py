"""What coordination is worth on each link."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from edge_agent.arrays import Floats
from edge_agent.corridor.conditions import Conditions
from edge_agent.corridor.steady import STOP_S, Flows, SignalState, pass_platoons, plan_rows, serve
from edge_agent.corridor.street import Corridor
from edge_agent.corridor.timing import Timing, plans_by_interval
from edge_agent.counts.calendar import WEEKDAYS

WORTH_COORDINATING_S = 2.0
"""A saving for each vehicle that is smaller than this does not repay tying two signals to one cycle."""
SPEED_ERROR = 0.1
"""Speeds are assumed, and change through the day. On a long link this much moves a platoon out of its green."""
LONG_LINK_M = 800
"""Signals closer than half a mile are coordinated by custom, since one's queue can reach the other."""


@dataclass(frozen=True)
class Link:
    """`saving_s` is the delay and stops that its offsets save each vehicle, against arriving at random.

    It is the mean for traffic that is faster, and slower, than the link's speed by `SPEED_ERROR`.
    """

    before: str
    after: str
    distance_m: float
    saving_s: float

    @property
    def worth_coordinating(self) -> bool:
        return self.distance_m < LONG_LINK_M or self.saving_s >= WORTH_COORDINATING_S


def link_savings(corridor: Corridor, timing: Timing, days: Mapping[date, Flows]) -> list[Link]:
    """Over the hours in which a plan runs. It is empty if none does."""
    conditions = Conditions(days)
    traffic = conditions.strained()
    saved_s, vehicles = np.zeros((2, len(corridor.signals) - 1))
    for name, plan in timing.plans.items():
        hours = np.zeros(len(traffic.weights))
        for weekday, own_hours in zip(WEEKDAYS, conditions.hours, strict=True):
            hours += own_hours[np.array(plans_by_interval(timing.schedule[weekday], len(own_hours))) == name].sum(
                axis=0
            )
        weights = (hours[:, None] * traffic.weights).ravel()
        rows = plan_rows(corridor, [plan], timing.offset_reference).take(np.zeros(len(weights), np.int64))
        states = serve(corridor, traffic.demands, rows)
        pass_platoons(corridor, states, None)
        at_random_s, flow_vph = _by_link(states)
        for factor in (1 - SPEED_ERROR, 1 + SPEED_ERROR):
            pass_platoons(_at_speed(corridor, factor), states, rows.zeros_s)
            saved_s += (at_random_s - _by_link(states)[0]) @ weights / 2
        vehicles += flow_vph @ weights
    return [
        Link(before.id, after.id, after.distance_m, float(saved / count))
        for before, after, saved, count in zip(corridor.signals, corridor.signals[1:], saved_s, vehicles, strict=False)
        if count
    ]


def _at_speed(corridor: Corridor, factor: float) -> Corridor:
    return replace(corridor, signals=tuple(replace(s, speed_kph=factor * s.speed_kph) for s in corridor.signals))


def _by_link(states: list[SignalState]) -> Floats:
    """(2, links, N): the cost in seconds per hour on each link, both ways, and its flow."""
    sums = np.zeros((2, len(states) - 1, len(states[0].delay_s)))
    for link in range(len(states) - 1):
        for forward, state in ((True, states[link + 1]), (False, states[link])):
            groups, flow_vph = state.layout.arriving[forward], state.approach.flow_vph
            sums[0, link] += (flow_vph * (state.delay_s + STOP_S * state.stops))[:, groups].sum(axis=1)
            sums[1, link] += flow_vph[:, groups].sum(axis=1)
    return sums
