"""The `paper` strategy: Algorithm 1 and its splits, as published. The guards only ever move it toward the schedule."""

from dataclasses import dataclass, replace

import numpy as np

from edge_agent.arrays import Floats
from edge_agent.control import guards, reasons
from edge_agent.control.forecasting import Expected
from edge_agent.control.scenarios import Scenarios
from edge_agent.control.state import Detail, Note, Setup, State, Switch, Wait
from edge_agent.control.strategies.choices import keep_running_plan, start_next_plan, sums_to_end
from edge_agent.timing.misfit import earliest_minimum, misfit, tail_fits
from edge_agent.timing.plans import InvalidTimingError, Plan


def choose_plan_change(setup: Setup, state: State, expected: Expected, allowed: range) -> Switch | Wait:
    """Whether the next period starts at `state.boundary`, which is `allowed`."""
    at = state.decision(state.running.period + 1)
    forecast_vph, scenarios = expected.published.flows_vph, expected.scenarios
    running, scheduled = state.running.plan, state.scheduled_plan(at.period)
    intervals_early = at.nominal_boundary - at.boundary

    # The candidate: Algorithm 1's time for the plan change, and the flows to design the plan for.
    running_vph = np.array(running.flows_vph)
    next_vph = None if setup.adjust_splits else np.array(scheduled.flows_vph)
    start = best_start(forecast_vph, running_vph, next_vph, allowed[-1] - at.boundary, setup.asymmetry)
    cause, notes = reasons.why_now(at, allowed), []

    # A later time is waited for, unless that extends the running plan and the guards refuse.
    if start.wait:
        extends = intervals_early <= 0
        if not (extends and scenarios and guards.harmful_out_of_period(scenarios, running, scheduled, 1)):
            return keep_running_plan(state, reasons.better_later(replace(at, boundary=at.boundary + start.wait)))
        start = best_start(forecast_vph, running_vph, next_vph, 0, setup.asymmetry)
        cause, notes = reasons.EXTENSION_HARMFUL, [reasons.NOT_EXTENDED]

    # The plan starts now, with splits that pass the guards, unless now is early and they refuse that.
    plan, plan_notes = _guarded_plan(setup, start.flows_vph, scheduled, scenarios)
    if intervals_early > 0 and scenarios and guards.harmful_out_of_period(scenarios, plan, running, intervals_early):
        return keep_running_plan(state, reasons.EARLY_START_HARMFUL, reasons.NOT_EARLY)
    return start_next_plan(state, plan, cause, Detail(notes=(*plan_notes, *notes)))


@dataclass(frozen=True)
class Start:
    """The next plan starts after `wait` more intervals (0 is now), and is designed for `flows_vph`."""

    wait: int
    flows_vph: Floats


def best_start(
    forecast_vph: Floats, running_vph: Floats, next_vph: Floats | None, max_wait: int, asymmetry: float
) -> Start:
    """One step of Algorithm 1: minimise the misfit of the running plan until the change, plus the next plan's after it.

    `forecast_vph`, (h, M), runs from now to the scheduled end of the next period, and h > `max_wait`.
    With `next_vph` the next plan is fixed and only its time moves; with None its flows are fitted too.
    Ties go to the earliest time.
    """
    waits = np.arange(max_wait + 1)
    before = np.append(0.0, misfit(forecast_vph[:max_wait], running_vph, asymmetry).cumsum())
    if next_vph is None:
        flows_vph, after = tail_fits(forecast_vph, waits, asymmetry)
    else:
        flows_vph = np.tile(next_vph, (len(waits), 1))
        after = sums_to_end(misfit(forecast_vph, next_vph, asymmetry))[waits]
    wait = int(earliest_minimum(before + after, forecast_vph))
    return Start(wait, flows_vph[wait])


def _guarded_plan(
    setup: Setup, flows_vph: Floats, scheduled: Plan, scenarios: Scenarios | None
) -> tuple[Plan, list[Note]]:
    """The plan for those flows, or the scheduled splits if a guard objects. Cycle and offset never change."""
    if not setup.adjust_splits:
        return scheduled, []
    if not scheduled.adjustable(setup.designer.intersection):
        return scheduled, [reasons.NOT_ADJUSTABLE]
    design_vph = guards.clamp(flows_vph, np.array(scheduled.flows_vph)) if setup.guards else flows_vph
    try:
        plan = replace(setup.designer.plan(design_vph, scheduled.cycle_s), offset_s=scheduled.offset_s)
    except InvalidTimingError as fault:
        return scheduled, [reasons.invalid(fault)]
    clamped = design_vph != flows_vph
    notes = [reasons.clamped(setup.movements, clamped)] if clamped.any() else []
    if scenarios and (objection := _objection(scenarios, plan, scheduled)):
        return replace(scheduled, flows_vph=plan.flows_vph), [*notes, objection]
    return plan, notes


def _objection(scenarios: Scenarios, plan: Plan, scheduled: Plan) -> Note | None:
    """Why the guards keep the scheduled splits for the period, if they do."""
    if plan.same_timing(scheduled):
        return None
    floors = guards.floor(scenarios, scheduled, scenarios.weights)
    if starved := [phase for phase, (least_s, _) in floors.items() if plan.splits_s[phase] < least_s]:
        return reasons.would_starve(starved)
    if guards.no_saving(scenarios, plan, scheduled, scenarios.weights, least_veh_h=0):
        return reasons.NO_SAVING
    if guards.too_risky(scenarios, plan, scheduled, scenarios.weights):
        return reasons.TOO_RISKY
    return None
