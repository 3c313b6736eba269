"""What a decision has to go on: today's counts, screened, and the traffic that they lead us to expect."""

from bisect import bisect_right
from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile

import numpy as np

from edge_agent.arrays import Bools, Floats
from edge_agent.control import guards, reasons
from edge_agent.control.state import Forecast, Setup, State
from edge_agent.counts.calendar import WEEKDAYS
from edge_agent.counts.screening import Screened, screen
from edge_agent.forecast.quantiles import CHANCES, MEDIAN, PERCENTILES, Outlook, look_ahead, to_flows
from edge_agent.forecast.rise import Rise, find_rise
from edge_agent.timing.expected_delay import Limits, Prospect, queue_left_veh
from edge_agent.timing.plans import Plan

QUEUE_MEMORY_H = 1
"""Queues are worked out from counts, so an overcounting detector's phantom queue has to be forgotten."""
_UNHEEDING = {30: 0.55, 70: 0.25, 90: 0.16, 99: 0.04}
"""The percentiles that stand for a usual day, and their chances. They lean high, where delay is."""
_UNHEEDING_CHANCES = np.array(list(_UNHEEDING.values()))
_MIDDLING = slice(len(CHANCES), len(CHANCES) + 2)
"""The scenarios of the first two of those."""
_DOUBT = 0.05
HEADROOM = 1.25
"""A phase that gaps out is timed for this multiple of its flow: a busy cycle needs it, and a quiet one hands it on."""


@dataclass(frozen=True)
class Evidence:
    """`prospect` is what plans are weighed on.

    Its scenarios have the chances `believed`, (K,), or `unheeding` if a detector is false and the day is the
    corroborated one. With guards off there are none of the second kind. `lifted`, (M,), is where the guards raised it.

    The corroborated day, (T, M), is the usual day times the `rise` that its movements bear out.
    """

    setup: Setup
    state: State
    seen: Screened
    outlook: Outlook
    prospect: Prospect
    believed: Floats
    unheeding: Floats
    lifted: Bools
    rise: Rise
    corroborated_vph: Floats

    @property
    def forecast(self) -> Forecast:
        return Forecast(self.state.day, self.state.boundary, self.outlook.median_vph, self.outlook.flows_vph)

    def expected_veh_h(self, plan: Plan) -> Floats:
        """(h,), if the plan runs from now."""
        return self.prospect.delays_veh_h(plan) @ self.believed

    def scheduled(self, nominal: Plan) -> list[Plan]:
        """What the controller would run by itself in each coming interval; `nominal` where that cannot be weighed."""
        schedule, now, site = self.state.group.schedule, self.state.boundary, self.prospect.intersection
        periods = [bisect_right(schedule.starts, now + n) - 1 for n in range(len(self.prospect.flows_vph))]
        plans = {n: schedule.plans[n] if schedule.plans[n].serves(site) else nominal for n in set(periods)}
        return [plans[n] for n in periods]

    def excess_veh_h(self, plan: Plan, nominal: Plan) -> Floats:
        """(h, K): the plan's delay less the schedule's."""
        delays = self.prospect.delays_veh_h
        return np.subtract(delays(plan), [delays(each)[n] for n, each in enumerate(self.scheduled(nominal))])

    def too_risky(self, plan: Plan, nominal: Plan, weights: Floats) -> bool:
        """Whether the plan could cost more than the guards allow against the schedule, over intervals weighted (h,).

        Each hour answers for itself, so that a gain hours away cannot pay for a loss now. Nor can a gain on a rare
        heavy day pay for a loss on a middling one.
        """
        if not self.setup.guards:
            return False
        by_queue = self.excess_veh_h(plan, nominal)[:, len(CHANCES) :].reshape(len(weights), -1, len(_UNHEEDING))
        risks_veh_h = weights * np.maximum(by_queue @ _UNHEEDING_CHANCES, by_queue[..., :2].mean(axis=2)).max(axis=1)
        # The corroborated day's delay is costly to work out, and most plans pass on the mean day's, which is no more.
        usual_veh_h = self.setup.usual_delay_veh_h[self.state.group.weekdays]
        return self._exceeds(risks_veh_h, weights, usual_veh_h) and self._exceeds(risks_veh_h, weights, self._day_veh_h)

    def _exceeds(self, risks_veh_h: Floats, weights: Floats, day_veh_h: float) -> bool:
        """Whether risks (h,) pass the hour's limit or the day's, on a day with that much delay."""
        limits_veh_h = weights * self.prospect.interval_h * guards.MAX_RISK_SHARE * day_veh_h
        hour = np.ones(min(self.setup.intervals_per_hour, len(weights)))
        if (np.convolve(risks_veh_h - limits_veh_h, hour, "valid") > 0).any():
            return True
        risk_veh_h = float(np.maximum(risks_veh_h, 0).sum())
        slight = risk_veh_h <= guards.SLIGHT_RISK * limits_veh_h.sum()
        return not slight and risk_veh_h + self._risked_veh_h > guards.MAX_DAY_RISK_SHARE * day_veh_h

    @cached_property
    def _day_veh_h(self) -> float:
        """The schedule's delay on the corroborated day, or on the mean day if that is more: what risk is a share of.

        A rise counts for the next hour only, so that a brief one cannot borrow against a heavy day that never comes.
        """
        group, soon = self.state.group, self.state.boundary + self.setup.intervals_per_hour
        flows_vph = self.corroborated_vph.copy()
        flows_vph[soon:] /= self.rise.by_movement[soon:]
        delay_veh_h = float(self.setup.designer.slot_delays_veh_h(flows_vph, group.schedule.by_slot()).sum())
        return max(delay_veh_h, self.setup.usual_delay_veh_h[group.weekdays])

    @cached_property
    def _risked_veh_h(self) -> float:
        """What the plans so far would have added to the corroborated day."""
        group, now, delays = self.state.group, self.state.boundary, self.setup.designer.slot_delays_veh_h
        flows_vph = self.corroborated_vph[:now]
        ours, own = delays(flows_vph, self.state.ran(range(now))), delays(flows_vph, group.schedule.by_slot()[:now])
        return max(float((ours - own)[(ours > 0) & (own > 0)].sum()), 0)

    def too_risky_for(self, plan: Plan, intervals: int) -> bool:
        """The same, for just the first intervals: an early start, or a hold."""
        weights = (np.arange(len(self.prospect.flows_vph)) < intervals).astype(float)
        return plan.serves(self.prospect.intersection) and self.too_risky(plan, plan, weights)

    def floors(self, nominal: Plan, weights: Floats) -> Limits:
        """The guards' limits on a plan for the intervals that have weight."""
        if not self.setup.guards:
            return {}
        site, flows_vph = self.prospect.intersection, self.prospect.flows_vph[weights > 0]
        floors = guards.split_floors(site, flows_vph[:, PERCENTILES.index(guards.FLOOR_PERCENTILE)], nominal)
        middling_vph = self.prospect.flows_vph[:, _MIDDLING].mean(axis=1)
        fallen = self.lifted & (self.outlook.median_vph[0] < guards.LONE_FALL_SHARE * middling_vph[0])
        doubted = fallen | np.isnan(self.seen.flows_vph[-1:]).any(axis=0)
        forecast_vph, corroborated_vph = flows_vph[:, MEDIAN], middling_vph[weights > 0]
        return guards.fair_floors(site, floors, forecast_vph, corroborated_vph, doubted, self.prospect.interval_h)

    def remarks(self) -> list[str]:
        """All that was done to the counts and the forecast."""
        movements, rise = self.setup.movements, float(self.rise.shared[self.state.boundary])
        return [
            *reasons.ignored(movements, self.seen.faults),
            *reasons.unusual(movements, self.outlook.unusual),
            *([reasons.heavy(rise)] if rise >= guards.HEAVY_RISE else []),
            *reasons.lifted(movements, self.lifted),
            *reasons.headroom(sorted(self.setup.gapping), HEADROOM),
        ]


def risk_limit_veh(setup: Setup, state: State) -> float:
    """The most delay that the guards let a plan risk over the nominal one on a usual day, in vehicle-hours an hour."""
    return guards.MAX_RISK_SHARE * setup.usual_delay_veh_h[state.group.weekdays]


def day_so_far(setup: Setup, state: State, boundary: int) -> Screened:
    """Today's flows before `boundary`: the only counts that a decision there may see."""
    flows_vph = state.day.flows_vph(state.vehicles)[:boundary]
    if not setup.guards:
        return Screened(flows_vph, {})
    lanes = setup.designer.intersection.movement_lanes
    return screen(flows_vph, state.group.mean_day_vph[:boundary], lanes, setup.designer.interval_h)


def gather(setup: Setup, state: State, seen: Screened, weighed: int, shown: int) -> Evidence:
    """Forecast `shown` intervals from `state.boundary`, of which plans are weighed on the first `weighed`."""
    group, designer = state.group, setup.designer
    assert group.forecaster is not None
    weekday = group.weekdays.index(WEEKDAYS[state.day.date.weekday()])
    outlook = look_ahead(group.forecaster, weekday, seen.flows_vph, shown)
    now, per_hour = state.boundary, setup.intervals_per_hour
    day_vph, rise = group.mean_day_vph, Rise.none(group.mean_day_vph)
    if setup.guards:
        day_vph = to_flows(group.forecaster.usual[weekday].astype(float), per_hour)
        rise = find_rise(seen.flows_vph, day_vph, per_hour)
    corroborated_vph, coming = day_vph * rise.by_movement, rise.by_movement[now : now + shown]
    flows_vph, lift_vph = outlook.flows_vph[:weighed], setup.guards * guards.lift(outlook, coming)[:weighed]
    if setup.gapping:
        gaps_out = [group.phase in setup.gapping for group in designer.intersection.lane_groups]
        flows_vph = flows_vph * np.where(designer.intersection.membership @ gaps_out, HEADROOM, 1)
    queueing_vph = guards.queueing_vph(seen.flows_vph, corroborated_vph[:now], rise.shared[:now])
    queue_veh = np.tile(_queue_veh(setup, state, queueing_vph), (len(CHANCES), 1))
    believed, unheeding = np.array(CHANCES), np.zeros(len(CHANCES))
    if setup.guards:
        usual_vph = outlook.unheeding_vph[:weighed, [PERCENTILES.index(percent) for percent in _UNHEEDING]]
        # A queue that is not there can excuse a harmful plan, and so can overlooking one that is. Both are tried.
        left_veh = _queue_veh(setup, state, corroborated_vph)
        starts_veh = [left_veh, 0 * left_veh] if left_veh.any() else [left_veh]
        raised_vph = [usual_vph * coming[:weighed, None]] * len(starts_veh)
        flows_vph = np.concatenate([flows_vph + lift_vph[:, None], *raised_vph], axis=1)
        queue_veh = np.vstack([queue_veh, np.repeat(starts_veh, len(_UNHEEDING), axis=0)])
        unheeding = np.concatenate([unheeding, np.tile(_UNHEEDING_CHANCES, len(starts_veh)) / len(starts_veh)])
        believed = np.append(believed * (1 - _DOUBT), _DOUBT * unheeding[len(CHANCES) :])
    prospect = Prospect(designer.intersection, designer.interval_h, flows_vph, queue_veh)
    lifted = lift_vph.max(axis=0) >= 10
    return Evidence(setup, state, seen, outlook, prospect, believed, unheeding, lifted, rise, corroborated_vph)


def _queue_veh(setup: Setup, state: State, flows_vph: Floats) -> Floats:
    """What the latest of the day's flows have left waiting, under the plans that ran."""
    intersection, now = setup.designer.intersection, state.boundary
    slots = range(now - 1, max(now - QUEUE_MEMORY_H * setup.intervals_per_hour, 0) - 1, -1)
    plans = list(takewhile(lambda plan: plan.serves(intersection), state.ran(slots)))[::-1]
    return queue_left_veh(intersection, flows_vph[now - len(plans) : now], plans, setup.designer.interval_h)
