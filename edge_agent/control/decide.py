"""The decision at one boundary: screen, forecast, Algorithm 1, splits, guards."""

import numpy as np

from edge_agent.arrays import Floats
from edge_agent.control import guards, reasons
from edge_agent.control.algorithm import choose_switch
from edge_agent.control.state import Forecast, Setup, State, Switch, Wait
from edge_agent.counts.screening import Screened, screen
from edge_agent.forecast.pls import predict
from edge_agent.timing.plans import InvalidTimingError, Plan


def window(setup: Setup, state: State, period: int) -> range:
    """Where `period` may start. At a coordinated signal a change of cycle keeps its time."""
    schedule = state.group.schedule
    pinned = setup.coordinated and schedule.plans[period].cycle_s != schedule.plans[period - 1].cycle_s
    return schedule.window(period, 0 if pinned else setup.reach)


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
    if not group.fits:
        return fall_back(state, period, reasons.TOO_FEW_DAYS), None
    seen = day_so_far(setup, state, boundary)
    if cause := guards.shortfall(seen.flows_vph, setup.intervals_per_hour):
        return fall_back(state, period, cause), None
    allowed = window(setup, state, period)
    if boundary not in allowed:
        return fall_back(state, period, "the clock change skipped the rest of its window"), None

    nominal, nominal_start = group.schedule.plans[period], group.schedule.starts[period]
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
        reason = " ".join([reasons.waiting(day, boundary + choice.wait, nominal_start), *evidence])
        return Wait(day, period, boundary, nominal_start, reason), forecast

    plan, notes = _design(setup, choice.flows_vph, nominal) if setup.adjust_splits else (nominal, [])
    reason = " ".join([reasons.switching(day, boundary, nominal_start, allowed), *evidence, *notes])
    return Switch(day, period, boundary, nominal_start, plan, True, reason), forecast


def fall_back(state: State, period: int, cause: str) -> Switch | Wait:
    """With no forecast, the nominal plan starts at its nominal time, or now if that has passed."""
    day, boundary, schedule = state.day, state.boundary, state.group.schedule
    start = schedule.starts[period]
    if boundary < start:
        return Wait(day, period, boundary, start, reasons.awaiting_nominal(day, start, cause))
    reason = reasons.fallback(day, boundary, start, cause)
    return Switch(day, period, boundary, start, schedule.plans[period], False, reason)


def _design(setup: Setup, flows_vph: Floats, nominal: Plan) -> tuple[Plan, list[str]]:
    """The plan for those flows, with what there is to say of it. The cycle never changes on a forecast."""
    design_vph = guards.clamp(flows_vph, np.array(nominal.flows_vph)) if setup.guards else flows_vph
    try:
        plan = setup.designer.plan(design_vph, nominal.cycle_s)
    except InvalidTimingError as fault:
        return nominal, [f"Splits are nominal, because in those designed {fault}."]
    notes = [reasons.split_changes(plan, nominal)]
    if (changed := design_vph != flows_vph).any():
        notes.append(reasons.clamped(setup.movements, changed))
    return plan, notes
