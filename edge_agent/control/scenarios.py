"""The traffic that a decision expects, as weighted scenarios, and the delay that a plan would have in them."""

from bisect import bisect_right
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from edge_agent.arrays import Bools, Floats
from edge_agent.control.state import Setup, State
from edge_agent.forecast.quantiles import CHANCES, Outlook
from edge_agent.forecast.rise import Rise
from edge_agent.timing.expected_delay import Limits, Prospect
from edge_agent.timing.plans import Plan

CORROBORATED_CHANCES = {30: 0.55, 70: 0.25, 90: 0.16, 99: 0.04}
"""The percentiles that stand for the corroborated day, and their chances. They lean high, where delay is."""
FIRST_CORROBORATED = len(CHANCES)
"""Today's forecast comes first, a scenario for each percentile. The corroborated day's scenarios follow."""
MIDDLE = slice(2)
"""Of the corroborated day's scenarios, the 30th and 70th percentiles, whose mean is neither light nor heavy."""


@dataclass(frozen=True)
class CorroboratedDay:
    """Flows (T, M): the typical day times the `rise` that today's movements bear out together."""

    flows_vph: Floats
    rise: Rise


@dataclass(frozen=True)
class Scenarios:
    """K scenarios for the next h intervals. `prospect` has their flows and queues, and `weights`, (h,), says how much
    each interval matters.

    The scenarios have the `chances`, (K,), or `chances_if_false` if a detector is false and the day is the
    corroborated one. With guards off there are none of that day. `raised`, (M,), marks the movements whose forecast
    the guards raised, and `unknown` those with no usable count in the last interval.
    """

    setup: Setup
    state: State
    outlook: Outlook
    corroborated: CorroboratedDay
    prospect: Prospect
    weights: Floats
    chances: Floats
    chances_if_false: Floats
    raised: Bools
    unknown: Bools
    known_floors: dict[object, Limits] = field(default_factory=dict, init=False)
    """Floors take a search to find, and one decision can ask for the same ones twice."""

    def expected_veh_h(self, plan: Plan) -> Floats:
        """(h,): the expected delay in each interval, if the plan runs from now."""
        return self.prospect.delays_veh_h(plan) @ self.chances

    def scheduled_plans(self, stand_in: Plan) -> list[Plan]:
        """What the controller would run by itself in each interval; `stand_in` where that cannot be weighed."""
        return [plan or stand_in for plan in self._weighable_schedule]

    def excess_veh_h(self, plan: Plan, stand_in: Plan) -> Floats:
        """(h, K): the plan's delay less the schedule's."""
        delays = self.prospect.delays_veh_h
        scheduled_veh_h = [delays(each)[n] for n, each in enumerate(self.scheduled_plans(stand_in))]
        return np.subtract(delays(plan), scheduled_veh_h)

    @cached_property
    def _weighable_schedule(self) -> list[Plan | None]:
        schedule, now = self.state.group.schedule, self.state.boundary
        periods = [bisect_right(schedule.starts, now + n) - 1 for n in range(len(self.weights))]
        weighable = {n: schedule.plans[n] for n in set(periods) if schedule.plans[n].serves(self.prospect.intersection)}
        return [weighable.get(n) for n in periods]

    @property
    def mean_day_veh_h(self) -> float:
        """The schedule's delay on the day group's mean day."""
        return self.setup.usual_delay_veh_h[self.state.group.weekdays]

    @cached_property
    def corroborated_day_veh_h(self) -> float:
        """The schedule's delay on the corroborated day, or on the mean day if that is more.

        A rise counts for the next hour only, so that a brief one cannot borrow against a heavy day that never comes.
        """
        soon = self.state.boundary + self.setup.intervals_per_hour
        flows_vph = self.corroborated.flows_vph.copy()
        flows_vph[soon:] /= self.corroborated.rise.by_movement[soon:]
        delays_veh_h = self.setup.designer.slot_delays_veh_h(flows_vph, self.state.group.schedule.by_slot())
        return max(float(delays_veh_h.sum()), self.mean_day_veh_h)

    @cached_property
    def risked_so_far_veh_h(self) -> float:
        """What today's plans so far would have added to the corroborated day."""
        now, delays = self.state.boundary, self.setup.designer.slot_delays_veh_h
        flows_vph = self.corroborated.flows_vph[:now]
        ours = delays(flows_vph, self.state.ran(range(now)))
        scheduled = delays(flows_vph, self.state.group.schedule.by_slot()[:now])
        both_weighed = (ours > 0) & (scheduled > 0)
        return max(float((ours - scheduled)[both_weighed].sum()), 0)
