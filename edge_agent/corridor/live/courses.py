"""The ways to run the time ahead, each with its expected cost.

This is Algorithm 1 of Coogan, Flores and Varaiya: try every time at which the plan could change, on the forecast, and
act only if the best time is now. Here a *course* is one plan up to such a time and another after it, either of which
may be the schedule. Its cost is the delay model's, with its transitions and with the queues that it leaves.

The time ahead is cut into S steps, at each boundary and each scheduled change. C is the courses.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from edge_agent.arrays import Floats, Ints
from edge_agent.corridor.live.prices import Appraisal
from edge_agent.corridor.live.programme import Programme
from edge_agent.corridor.live.state import MasterSetup, MasterState
from edge_agent.corridor.schedule import SHORTEST_PLAN_MINUTES, WORTH_A_CHANGE
from edge_agent.corridor.timing import FREE
from edge_agent.corridor.transitions import correction_s, out_of_step_s

WORTH_A_DEPARTURE = 0.005
"""The forecast and the model both err, so time off the schedule is charged this share of its cost."""
QUEUE_LEFT_H = 0.5
"""How much longer each vehicle that is still queued when the look ahead ends is taken to cost a vehicle's time."""
HEAVY_LOSS, HEAVY_GAIN = 0.15, 0.03
"""The weights on a lane group's queue at its heavy flow. A gain counts little, or plans would be run as insurance."""
CONTENDERS = 3
"""In each interval, this many of the cheapest plans are tried."""


@dataclass(frozen=True)
class Course:
    """A programme for the whole day, and what it is expected to save against the schedule from here on.

    Should a detector be false, it adds up to `risk_veh` vehicle-hours an hour before the next decision takes effect,
    and `risk_veh_h` in all.
    """

    programme: Programme
    saving_veh_h: float
    risk_veh: float
    risk_veh_h: float


def courses(setup: MasterSetup, state: MasterState, appraisal: Appraisal, first: int) -> Iterator[Course]:
    """Those that differ from the minute `first` on, the best first."""
    steps = _Steps(setup, state, appraisal, first)
    plans = steps.candidates()
    costs_veh_h = steps.running_veh_h(plans) + steps.transitions_veh_h(plans)
    costs_veh_h += steps.queues_veh_h(plans, appraisal.expectation.flows_vph).sum(axis=1)
    for n in np.argsort(costs_veh_h + steps.hurdles_veh_h(plans) + steps.surges_veh_h(plans), kind="stable"):
        yield Course(steps.programme(plans[n]), float(costs_veh_h[0] - costs_veh_h[n]), *steps.risks(plans[n]))


class _Steps:
    """Plans are numbered as in `setup.plans`, and courses are (C, S) of those numbers."""

    def __init__(self, setup: MasterSetup, state: MasterState, appraisal: Appraisal, first: int) -> None:
        self.setup, self.state, self.appraisal = setup, state, appraisal
        minutes = setup.calendar.interval_minutes
        boundaries = state.boundary_minute + minutes * np.arange(len(appraisal.expectation.flows_vph) + 1)
        cuts = {*boundaries.tolist(), *state.schedule.minutes}
        self.edges = np.array([first, *sorted(minute for minute in cuts if first < minute <= boundaries[-1])])
        self.hours = np.diff(self.edges) / 60
        self.interval = (self.edges[:-1] - state.boundary_minute) // minutes
        self.running = setup.plans.index(state.programme.at(first - 1))
        *self.scheduled, self.afterward = [setup.plans.index(state.schedule.at(minute)) for minute in self.edges]

    def candidates(self) -> Ints:
        """The schedule is the first, so that it wins a tie."""
        count = len(self.hours)
        ways = [tuple(self.scheduled), *((plan,) * count for plan in self._contenders())]
        spliced = (before[:cut] + after[cut:] for before, after, cut in product(ways, ways, range(count)))
        return np.array(list(dict.fromkeys(spliced)))

    def _contenders(self) -> list[int]:
        if self.setup.any_plan:
            others = np.argsort(self.appraisal.in_step, axis=0, kind="stable")[:CONTENDERS].ravel().tolist()
        else:
            others = []
        return sorted({self.running, *self.scheduled, self.afterward, *others})

    def running_veh_h(self, plans: Ints) -> Floats:
        return np.asarray(self.appraisal.in_step[plans, self.interval] @ self.hours)

    def _changes(self, plans: Ints) -> tuple[Ints, Ints]:
        """(C, S + 1): the plan before each edge, and the plan after it. After the last, the schedule runs again."""
        column = np.ones((len(plans), 1), np.int64)
        return np.hstack([self.running * column, plans]), np.hstack([plans, self.afterward * column])

    def transitions_veh_h(self, plans: Ints) -> Floats:
        """While the controllers get into step there is no progression, and queues wait through the seconds moved."""
        old, new = self._changes(plans)
        edge = np.broadcast_to(np.arange(len(self.edges)), old.shape)
        interval = np.append(self.interval, self.interval[-1])
        adrift, in_step = self.appraisal.adrift[new, interval], self.appraisal.in_step[new, interval]
        moved_s, adrift_s = self._corrections_s()[:, old, new, edge]
        return np.asarray((np.maximum(adrift - in_step, 0) * adrift_s + adrift * moved_s).sum(axis=1) / 3600)

    def _corrections_s(self) -> Floats:
        """(2, K, K, S + 1): for a change at each edge, the mean seconds moved, and the mean seconds out of step."""
        setup, edges = self.setup, len(self.edges)
        seconds = np.zeros((2, len(setup.plans), len(setup.plans), edges))
        if not setup.timing.plans:
            return seconds
        skip = int(FREE in setup.plans)  # Going free needs no transition.
        old, new, edge = np.indices((len(setup.plans), len(setup.timing.plans), edges)).reshape(3, -1)
        clock_s = np.array([60.0 * self.state.wall_minute(minute) for minute in self.edges.tolist()])
        for from_free in (True, False):
            own = np.flatnonzero(((old < skip) == from_free) & (old != new + skip))
            before = None if from_free else setup.plan_rows.take(old[own] - skip)
            moved_s, lasting_s = correction_s(before, setup.plan_rows.take(new[own]), clock_s[edge[own]])
            seconds[:, old[own], new[own] + skip, edge[own]] = moved_s.mean(1), out_of_step_s(lasting_s).mean(1)
        return seconds

    def queues_veh_h(self, plans: Ints, flows_vph: Floats) -> Floats:
        """(C, some G): what vehicles lose behind the queues that earlier steps leave, which steady costs leave out."""
        flows_vph, capacity_vph = flows_vph @ self.setup.membership, self.appraisal.capacity_vph
        # Most lane groups have room under every course, and need no more thought.
        tight = (self._queue_now_veh > 0) | (flows_vph > capacity_vph[np.unique(plans)]).any(axis=(0, 1))
        flows_vph, capacity_vph = flows_vph[:, tight], capacity_vph[:, :, tight]
        queue_veh = np.tile(self._queue_now_veh[tight], (len(plans), 1))
        cost_veh_h = np.zeros_like(queue_veh)
        for step, (interval, hours) in enumerate(zip(self.interval, self.hours, strict=True)):
            own_vph = capacity_vph[plans[:, step], interval]
            after_veh = np.maximum(queue_veh + (flows_vph[interval] - own_vph) * hours, 0)
            inherited_veh = (queue_veh + np.minimum(after_veh, queue_veh)) / 2
            cost_veh_h += inherited_veh / own_vph * flows_vph[interval] * hours
            queue_veh = after_veh
        return np.asarray(cost_veh_h + QUEUE_LEFT_H * queue_veh)

    @cached_property
    def _queue_now_veh(self) -> Floats:
        """(G,): what the latest counts have left waiting, under the plans that ran."""
        flows_vph = self.appraisal.expectation.before_vph @ self.setup.membership
        minutes, queue_veh = self.setup.calendar.interval_minutes, np.zeros(flows_vph.shape[1])
        for back, own_vph in zip(range(len(flows_vph), 0, -1), flows_vph, strict=True):
            ran = self.state.programme.at(self.state.boundary_minute - back * minutes + minutes // 2)
            capacity_vph = self.appraisal.capacity_vph[self.setup.plans.index(ran), 0]
            queue_veh = np.maximum(queue_veh + (own_vph - capacity_vph) * minutes / 60, 0)
        return queue_veh

    def hurdles_veh_h(self, plans: Ints) -> Floats:
        """So that the schedule, which is the first course, is not left for a trifle. Its own changes are free."""
        old, new = self._changes(plans)
        as_scheduled = np.isin(self.edges, self.state.schedule.minutes) & (new == new[0])
        own_changes = (old != new) & ~as_scheduled
        a_change_veh_h = WORTH_A_CHANGE * self.setup.usual_cost_veh_h(self.state.day.date)
        departing_veh_h = (self.appraisal.in_step[plans, self.interval] * (plans != self.scheduled)) @ self.hours
        return np.asarray(a_change_veh_h * own_changes.sum(axis=1) + WORTH_A_DEPARTURE * departing_veh_h)

    def surges_veh_h(self, plans: Ints) -> Floats:
        """The charge for leaving a lane group less room than the schedule does, should its heavy flow come."""
        heavy_veh_h = self.queues_veh_h(plans, self.appraisal.expectation.heavy_vph)
        added_veh_h = heavy_veh_h - heavy_veh_h[0]
        return np.asarray((added_veh_h * np.where(added_veh_h > 0, HEAVY_LOSS, HEAVY_GAIN)).sum(axis=1))

    def risks(self, plans: Ints) -> tuple[float, float]:
        """On the corroborated day, until the next decision takes effect: the most added an hour, and the total."""
        next_first = self.edges[0] + self.setup.calendar.interval_minutes
        hours = np.diff(np.minimum(self.edges, next_first)) / 60
        added = self.appraisal.if_false[plans] - self.appraisal.if_false[self.scheduled]
        return float(added[hours > 0].max()), float(added @ hours)

    def programme(self, plans: Ints) -> Programme:
        """The day as it has run, then this course, and then the schedule."""
        schedule, edges = self.state.schedule, self.edges.tolist()
        ahead = Programme.of(((m, self.setup.plans[n]) for m, n in zip(edges, plans, strict=False)), schedule.end)
        end = edges[-1]
        # A departure runs on to a scheduled change that is near, so as not to leave a scrap of the plan before it.
        if plans[-1] != self.afterward:
            near = (minute for minute in (*schedule.minutes, schedule.end) if 0 < minute - end < SHORTEST_PLAN_MINUTES)
            end = next(near, end)
        return self.state.programme.then(edges[0], ahead).then(end, schedule)
