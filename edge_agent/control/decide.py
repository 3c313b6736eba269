"""The decision at one boundary: screen, forecast, Algorithm 1, splits, guards."""

from dataclasses import replace

import numpy as np

from edge_agent.arrays import Floats
from edge_agent.control import guards, reasons
from edge_agent.control.algorithm import choose_switch
from edge_agent.control.state import Decision, Forecast, Setup, State, Switch, Wait
from edge_agent.counts.screening import Screened, screen
from edge_agent.forecast.pls import predict
from edge_agent.timing.plans import InvalidTimingError, Plan


def window(setup: Setup, state: State, period: int) -> range:
    """The boundaries at which `period` may start."""
    schedule = state.group.schedule
    return schedule.window(period, 0 if schedule.keeps_its_time(period, setup.coordinated) else setup.reach)


def never_forecast(state: State, period: int) -> str | None:
    """Why the period starts as nominal whatever the counts say, if it does."""
    if not state.group.schedule.plans[period].timed:
        return reasons.UNTIMED
    return None if state.group.fits else reasons.TOO_FEW_DAYS


def day_so_far(setup: Setup, state: State, boundary: int) -> Screened:
    """Today's flows before `boundary`: the only counts that a decision there may see."""
    flows_vph = state.day.flows_vph(state.vehicles)[:boundary]
    if not setup.guards:
        return Screened(flows_vph, {})
    lanes = setup.designer.intersection.movement_lanes
    return screen(flows_vph, state.group.mean_day_vph[:boundary], lanes, setup.designer.interval_h)


def decide(setup: Setup, state: State, period: int) -> tuple[Switch | Wait, Forecast | None]:
    """Whether `period` starts at `state.boundary`, which its window has reached."""
    day, group, boundary = state.day, state.group, state.boundary
    if cause := never_forecast(state, period):
        return fall_back(state, period, cause), None
    seen = day_so_far(setup, state, boundary)
    if cause := guards.shortfall(seen.flows_vph, setup.intervals_per_hour):
        return fall_back(state, period, cause), None
    allowed = window(setup, state, period)
    if boundary not in allowed:
        return fall_back(state, period, "the clock change skipped the rest of its window"), None

    nominal, at = group.schedule.plans[period], _here(state, period)
    forecast_vph = predict(group.fits[period, boundary], group.mean_day_vph, seen.flows_vph)
    choice = choose_switch(
        forecast_vph,
        running_vph=np.array(state.running.plan.flows_vph),
        next_vph=None if setup.adjust_splits else np.array(nominal.flows_vph),
        max_wait=allowed[-1] - boundary,
        asymmetry=setup.asymmetry,
    )
    forecast = Forecast(day, boundary, forecast_vph)
    end = group.schedule.end(period)
    evidence = [
        reasons.outlook(setup.movements, forecast_vph, group.mean_day_vph[boundary:end], reasons.clock(day, end)),
        *reasons.ignored(setup.movements, seen.faults),
    ]
    if choice.wait:
        best = replace(at, boundary=boundary + choice.wait)
        return Wait(**vars(at), reason=" ".join([reasons.waiting(best), *evidence])), forecast

    plan, notes = _design(setup, choice.flows_vph, nominal) if setup.adjust_splits else (nominal, [])
    reason = " ".join([reasons.switching(at, allowed), *evidence, *notes])
    return Switch(**vars(at), plan=plan, on_forecast=True, reason=reason), forecast


def fall_back(state: State, period: int, cause: str) -> Switch | Wait:
    """With no forecast, the nominal plan starts at its nominal time, or now if that has passed."""
    at, nominal = _here(state, period), state.group.schedule.plans[period]
    if at.boundary < at.nominal_boundary:
        return Wait(**vars(at), reason=reasons.awaiting_nominal(at, cause))
    return Switch(**vars(at), plan=nominal, on_forecast=False, reason=reasons.fallback(at, cause))


def _here(state: State, period: int) -> Decision:
    schedule = state.group.schedule
    return Decision(state.day, period, state.boundary, schedule.starts[period], extra_s=schedule.extra_s(period))


def _design(setup: Setup, flows_vph: Floats, nominal: Plan) -> tuple[Plan, list[str]]:
    """The plan for those flows, with what there is to say of it. Cycle and offset never change."""
    if not nominal.adjustable(setup.designer.intersection):
        return nominal, [reasons.NOT_ADJUSTABLE]
    design_vph = guards.clamp(flows_vph, np.array(nominal.flows_vph)) if setup.guards else flows_vph
    try:
        plan = replace(setup.designer.plan(design_vph, nominal.cycle_s), offset_s=nominal.offset_s)
    except InvalidTimingError as fault:
        return nominal, [f"Splits are nominal, because in those designed {fault}."]
    notes = [reasons.split_changes(plan, nominal)]
    if (changed := design_vph != flows_vph).any():
        notes.append(reasons.clamped(setup.movements, changed))
    return plan, notes
