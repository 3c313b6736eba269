"""The `paper` strategy: PLS, Algorithm 1 and splits, as published. The guards only ever move it toward nominal."""

from dataclasses import replace

import numpy as np

from edge_agent.arrays import Floats
from edge_agent.control import guards, reasons
from edge_agent.control.scenarios import Evidence, gather
from edge_agent.control.state import Decision, Forecast, Setup, State, Switch, Wait
from edge_agent.control.strategies.algorithm import choose_switch
from edge_agent.counts.screening import Screened
from edge_agent.forecast.pls import predict
from edge_agent.timing.plans import InvalidTimingError, Plan


def decide_as_published(setup: Setup, state: State, seen: Screened, allowed: range) -> tuple[Switch | Wait, Forecast]:
    """Whether the next period starts at `state.boundary`, which is `allowed`."""
    group, at = state.group, state.decision(state.running.period + 1)
    nominal, end = group.schedule.plans[at.period], group.schedule.end(at.period)
    forecast = Forecast(
        state.day, at.boundary, predict(group.fits[at.period, at.boundary], group.mean_day_vph, seen.flows_vph)
    )
    usual_vph = group.mean_day_vph[at.boundary : end]
    remarks = [reasons.outlook(setup.movements, forecast.flows_vph, usual_vph, reasons.clock(state.day, end))]
    evidence = None
    if setup.guards and group.forecaster and nominal.serves(setup.designer.intersection):
        evidence = gather(setup, state, seen, len(usual_vph), len(usual_vph))
        forecast = replace(forecast, quantiles_vph=evidence.outlook.flows_vph)
    remarks += evidence.remarks() if evidence else reasons.ignored(setup.movements, seen.faults)

    decision = _decision(setup, state, at, forecast.flows_vph, allowed, evidence)
    return replace(decision, reason=" ".join([decision.reason, *remarks])), forecast


def _decision(
    setup: Setup, state: State, at: Decision, forecast_vph: Floats, allowed: range, evidence: Evidence | None
) -> Switch | Wait:
    running, nominal = state.running.plan, state.group.schedule.plans[at.period]
    next_vph = None if setup.adjust_splits else np.array(nominal.flows_vph)
    most = allowed[-1] - at.boundary
    choice = choose_switch(forecast_vph, np.array(running.flows_vph), next_vph, most, setup.asymmetry)
    opening = reasons.switching(at, allowed)
    early = at.nominal_boundary - at.boundary
    if choice.wait:
        if not (evidence and early <= 0 and _harms(evidence, running, nominal, 1)):
            return Wait(**vars(at), reason=reasons.waiting(replace(at, boundary=at.boundary + choice.wait)))
        choice = choose_switch(forecast_vph, np.array(running.flows_vph), next_vph, 0, setup.asymmetry)
        opening = reasons.HOLD_CUT_SHORT

    plan, notes = _design(setup, choice.flows_vph, nominal, evidence) if setup.adjust_splits else (nominal, [])
    if evidence and early > 0 and _harms(evidence, plan, running, early):
        return Wait(**vars(at), reason=reasons.EARLY_START_REFUSED)
    return Switch(**vars(at), plan=plan, on_forecast=True, reason=" ".join([opening, *notes]))


def _harms(evidence: Evidence, plan: Plan, otherwise: Plan, intervals: int) -> bool:
    """Whether running the plan for the first intervals, out of its time, is expected to add delay or risks too much."""
    return _saving_veh_h(evidence, plan, otherwise, intervals) < 0 or evidence.too_risky_for(plan, intervals)


def _saving_veh_h(evidence: Evidence, plan: Plan, against: Plan, intervals: int | None = None) -> float:
    """The expected saving over the first intervals, or over them all."""
    if not all(each.serves(evidence.prospect.intersection) for each in (plan, against)):
        return 0.0
    return float((evidence.expected_veh_h(against) - evidence.expected_veh_h(plan))[:intervals].sum())


def _design(setup: Setup, flows_vph: Floats, nominal: Plan, evidence: Evidence | None) -> tuple[Plan, list[str]]:
    """The plan for those flows, with what there is to say of it. Cycle and offset never change."""
    if not nominal.adjustable(setup.designer.intersection):
        return nominal, [reasons.NOT_ADJUSTABLE]
    design_vph = guards.clamp(flows_vph, np.array(nominal.flows_vph)) if setup.guards else flows_vph
    try:
        plan = replace(setup.designer.plan(design_vph, nominal.cycle_s), offset_s=nominal.offset_s)
    except InvalidTimingError as fault:
        return nominal, [f"Splits are nominal, because in those designed {fault}."]
    notes = [reasons.clamped(setup.movements, changed)] if (changed := design_vph != flows_vph).any() else []
    if evidence and (objection := _objection(evidence, plan, nominal)):
        return replace(nominal, flows_vph=plan.flows_vph), [objection, *notes]
    return plan, [reasons.split_changes(plan, nominal), *notes]


def _objection(evidence: Evidence, plan: Plan, nominal: Plan) -> str | None:
    """Why the guards keep the nominal splits for the period, if they do."""
    if plan.same_timing(nominal):
        return None
    weights = np.ones(len(evidence.prospect.flows_vph))
    floors = evidence.floors(nominal, weights)
    if starved := [phase for phase, (least_s, _) in floors.items() if plan.splits_s[phase] < least_s]:
        return reasons.would_starve(starved)
    if _saving_veh_h(evidence, plan, nominal) <= 0:
        return reasons.NO_SAVING
    return reasons.TOO_RISKY if evidence.too_risky(plan, nominal, weights) else None
