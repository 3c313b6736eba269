"""The forecast step of a decision: from today's checked counts to the scenarios that plans are weighed on."""

from dataclasses import dataclass
from itertools import takewhile

import numpy as np

from edge_agent.arrays import Floats
from edge_agent.control import guards
from edge_agent.control.scenarios import CORROBORATED_CHANCES, CorroboratedDay, Scenarios
from edge_agent.control.state import Forecast, Setup, State
from edge_agent.counts.calendar import WEEKDAYS
from edge_agent.counts.screening import Screened
from edge_agent.forecast.pls import predict
from edge_agent.forecast.quantiles import CHANCES, PERCENTILES, look_ahead, to_flows
from edge_agent.forecast.rise import Rise
from edge_agent.timing.expected_delay import Prospect, queue_left_veh

SHOWN_H = 4
"""Under `delay`, the published forecast runs at least this far ahead."""
AFTERWARD_WEIGHT = 0.25
"""The interval after the next split update counts a little, because that update can move splits only by a step."""
QUEUE_MEMORY_H = 1
"""Queues are worked out from counts, so an overcounting detector's phantom queue has to be forgotten."""
HEADROOM = 1.25
"""A phase that gaps out is timed for this multiple of its flow: a busy cycle needs it, and a quiet one hands it on."""
NOTABLE_RAISE_VPH = 10
"""A forecast that the guards raised by less than this is not counted as raised."""


@dataclass(frozen=True)
class Expected:
    """The forecast as it is `published`, and the typical flows, (h, M), in the intervals that the decision is about.

    Under `paper`, only the guards use `scenarios`, so there are none if the guards have nothing to weigh.
    """

    published: Forecast
    typical_vph: Floats
    scenarios: Scenarios | None


def for_paper(setup: Setup, state: State, seen: Screened, period: int) -> Expected:
    """The paper's PLS forecast, to the scheduled end of `period`."""
    group, now = state.group, state.boundary
    flows_vph = predict(group.fits[period, now], group.mean_day_vph, seen.flows_vph)
    typical_vph = group.mean_day_vph[now : group.schedule.end(period)]
    if not (setup.guards and group.forecaster and state.scheduled_plan(period).serves(setup.designer.intersection)):
        return Expected(Forecast(state.day, now, flows_vph), typical_vph, None)
    scenarios = to_end_of(setup, state, seen, period)
    return Expected(Forecast(state.day, now, flows_vph, scenarios.outlook.flows_vph), typical_vph, scenarios)


def for_delay(setup: Setup, state: State, seen: Screened, period: int) -> Expected:
    """The quantile forecast, weighed for as long as a plan for `period` has to last.

    That is to the period's end, or with split updates until the next one can be made.
    """
    left_in_period = state.group.schedule.end(period) - state.boundary
    left_in_day = state.day.slot_count - state.boundary
    if setup.refresh:
        weights = np.append(np.ones(setup.refresh.intervals), AFTERWARD_WEIGHT)[:left_in_day]
    else:
        weights = np.ones(left_in_period)
    shown = min(max(left_in_period, SHOWN_H * setup.intervals_per_hour, len(weights)), left_in_day)
    scenarios = _scenarios(setup, state, seen, weights, shown)
    outlook = scenarios.outlook
    published = Forecast(state.day, state.boundary, outlook.median_vph, outlook.flows_vph)
    return Expected(published, outlook.typical_vph[: len(weights)], scenarios)


def to_end_of(setup: Setup, state: State, seen: Screened, period: int) -> Scenarios:
    """Scenarios in which every interval to the scheduled end of `period` has the same weight."""
    intervals = state.group.schedule.end(period) - state.boundary
    return _scenarios(setup, state, seen, np.ones(intervals), intervals)


def _scenarios(setup: Setup, state: State, seen: Screened, weights: Floats, shown: int) -> Scenarios:
    """Forecast `shown` intervals from `state.boundary`, and make scenarios of those that have `weights`."""
    group, now, weighed = state.group, state.boundary, len(weights)
    assert group.forecaster is not None
    weekday = group.weekdays.index(WEEKDAYS[state.day.date.weekday()])

    # Today's forecast gives one scenario for each percentile.
    outlook = look_ahead(group.forecaster, weekday, seen.flows_vph, shown)
    flows_vph = _with_headroom(setup, outlook.flows_vph[:weighed])
    chances = np.array(CHANCES)
    chances_if_false = np.zeros(len(CHANCES))

    if setup.guards:
        typical_vph = to_flows(group.forecaster.usual[weekday].astype(float), setup.intervals_per_hour)
        day = guards.corroborated_day(seen.flows_vph, typical_vph, setup.intervals_per_hour)
        rise = day.rise.by_movement[now : now + shown]
        raise_vph = guards.no_lone_fall(outlook, rise)[:weighed]
        both_so_far_vph = np.array([guards.no_hidden_queue(seen.flows_vph, day), day.flows_vph[:now]])
        queue_veh, left_veh = _queue_veh(setup, state, both_so_far_vph, day)

        # The corroborated day gives more. A queue that is not there can excuse a harmful plan, and so can
        # overlooking one that is, so they start both with the queues that such a day would have left and with none.
        starts_veh = [left_veh, np.zeros_like(left_veh)] if left_veh.any() else [left_veh]
        percentiles = [PERCENTILES.index(percent) for percent in CORROBORATED_CHANCES]
        corroborated_vph = outlook.no_data_vph[:weighed, percentiles] * rise[:weighed, None]
        corroborated_chances = np.array(list(CORROBORATED_CHANCES.values()) * len(starts_veh)) / len(starts_veh)

        flows_vph = np.concatenate([flows_vph + raise_vph[:, None]] + [corroborated_vph] * len(starts_veh), axis=1)
        queues_veh = [queue_veh] * len(CHANCES) + [start for start in starts_veh for _ in percentiles]
        chances = guards.weight_on_typical(chances, corroborated_chances)
        chances_if_false = np.append(chances_if_false, corroborated_chances)
        raised = raise_vph.max(axis=0) >= NOTABLE_RAISE_VPH
    else:
        day = CorroboratedDay(group.mean_day_vph, Rise.none(group.mean_day_vph))
        queues_veh = [_queue_veh(setup, state, seen.flows_vph, day)] * len(CHANCES)
        raised = np.zeros(len(setup.movements), bool)

    prospect = Prospect(setup.designer.intersection, setup.designer.interval_h, flows_vph, np.array(queues_veh))
    unknown = np.isnan(seen.flows_vph[-1])
    return Scenarios(setup, state, outlook, day, prospect, weights, chances, chances_if_false, raised, unknown)


def _with_headroom(setup: Setup, flows_vph: Floats) -> Floats:
    if not setup.gapping:
        return flows_vph
    intersection = setup.designer.intersection
    gaps_out = [group.phase in setup.gapping for group in intersection.lane_groups]
    return flows_vph * np.where(intersection.membership @ gaps_out, HEADROOM, 1)


def _queue_veh(setup: Setup, state: State, so_far_vph: Floats, day: CorroboratedDay) -> Floats:
    """(..., G): what flows (..., t, M) have left waiting, under the plans that ran. `day` stands in for unknowns."""
    intersection, now = setup.designer.intersection, state.boundary
    remembered = range(max(now - QUEUE_MEMORY_H * setup.intervals_per_hour, 0), now)
    # Delay under a plan that omits a phase cannot be worked out, so queues start after the last such plan.
    plans = list(takewhile(lambda plan: plan.serves(intersection), reversed(state.ran(remembered))))
    plans.reverse()
    latest = slice(now - len(plans), now)
    latest_vph = so_far_vph[..., latest, :]
    flows_vph = np.where(np.isnan(latest_vph), day.flows_vph[latest], latest_vph)
    return queue_left_veh(intersection, flows_vph, plans, setup.designer.interval_h)
