"""The `delay` strategy: within Algorithm 1's windows, the times and splits with the least expected delay.

The file has three parts: when the next plan starts, whether the running splits are updated, and, for both of those,
which splits are best.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from edge_agent.arrays import Floats
from edge_agent.control import guards, reasons
from edge_agent.control.forecasting import Expected
from edge_agent.control.scenarios import Scenarios
from edge_agent.control.state import Decision, Detail, Note, Switch, Wait
from edge_agent.control.strategies import choices
from edge_agent.timing.expected_delay import Limits
from edge_agent.timing.intersection import Splits
from edge_agent.timing.plans import Plan

MIN_SAVING_SHARE = 0.005
"""The least saving that is worth a change of plan, as a share of the delay in a typical day's mean hour."""
MIN_SAVING_VEH = 1 / 60
"""And however quiet the intersection, a vehicle-minute an hour."""
SCHEDULE_MARGIN = 0.1
"""Where a plan is written anyway, this part of that saving is enough to prefer it to the scheduled splits."""
NOTABLE_LOSS_VEH = 0.05
"""Splits that are expected to lose more vehicle-hours an hour than this to the scheduled ones get a note."""
CAUTIONS = (0, 0.4, 0.65, 0.8, 0.9, 0.96, 0.99, 1)
"""How far each candidate in turn is timed for the corroborated day, in place of today's forecast."""


@dataclass(frozen=True)
class _Option:
    """A plan, its weighted expected delay in each interval, and what there is to say of it."""

    plan: Plan
    delays_veh_h: Floats
    detail: Detail = field(default_factory=Detail)

    @property
    def total_veh_h(self) -> float:
        return float(self.delays_veh_h.sum())


# ---- When the next plan starts


def choose_plan_change(expected: Expected, allowed: range) -> Switch | Wait:
    """Whether the next period starts at `state.boundary`, which is `allowed`. If not, splits may still be updated."""
    scenarios = expected.scenarios
    assert scenarios is not None
    update = choose_split_update(expected) if scenarios.setup.refresh else None
    if not isinstance(update, Switch):
        return _start_or_wait(scenarios, allowed, None)
    decision = _start_or_wait(scenarios, allowed, update.plan)
    return decision if isinstance(decision, Switch) else update


def _start_or_wait(scenarios: Scenarios, allowed: range, updated: Plan | None) -> Switch | Wait:
    """Algorithm 1, with expected delay for its fit function. `updated` is what would run instead, if not as it is."""
    state, intersection, weights = scenarios.state, scenarios.prospect.intersection, scenarios.weights
    at = state.decision(state.running.period + 1)
    scheduled, intervals_early = state.scheduled_plan(at.period), at.nominal_boundary - at.boundary
    may_move = len(allowed) > 1
    if not scheduled.serves(intersection) or (may_move and not state.running.plan.serves(intersection)):
        return choices.as_scheduled(state, at.period, reasons.OMITS_A_PHASE, on_forecast=True)

    # The candidates: the next period's best plan from now, or the running plan for a while yet.
    option = _best(scenarios, weights, scheduled)
    if at.boundary == allowed[-1]:
        return choices.start_next_plan(state, option.plan, reasons.why_now(at, allowed), option.detail)
    running = _weigh(scenarios, weights, updated or state.running.plan)
    if scenarios.setup.refresh:
        cause_to_wait = _cause_to_wait_an_interval(scenarios, at, running, option, would_update=updated is not None)
    else:
        cause_to_wait = _cause_to_wait_for_best_time(scenarios, at, running, option, allowed[-1] - at.boundary)

    # The better is chosen, unless it runs a plan outside its period and the guards refuse that.
    if cause_to_wait:
        if intervals_early <= 0 and guards.harmful_out_of_period(scenarios, running.plan, option.plan, 1):
            detail = replace(option.detail, notes=(*option.detail.notes, reasons.NOT_EXTENDED))
            return choices.start_next_plan(state, option.plan, reasons.EXTENSION_TOO_RISKY, detail)
        return choices.keep_running_plan(state, cause_to_wait)
    if intervals_early > 0 and guards.harmful_out_of_period(scenarios, option.plan, running.plan, intervals_early):
        return choices.keep_running_plan(state, reasons.EARLY_START_TOO_RISKY, reasons.NOT_EARLY)
    return choices.start_next_plan(state, option.plan, reasons.why_now(at, allowed), option.detail)


def _cause_to_wait_an_interval(
    scenarios: Scenarios, at: Decision, running: _Option, option: _Option, would_update: bool
) -> str | None:
    """An early start has to be worth a change, or take the place of a split update. A late one has to be better."""
    is_extra_change = at.boundary < at.nominal_boundary and not would_update
    needed_veh_h = _worthwhile_veh_h(scenarios, scenarios.weights) if is_extra_change else 0
    return reasons.no_saving_yet(at) if running.total_veh_h - option.total_veh_h < needed_veh_h else None


def _cause_to_wait_for_best_time(
    scenarios: Scenarios, at: Decision, running: _Option, option: _Option, max_wait: int
) -> str | None:
    """Try every start in the window, with the best plan for a start now and with the best for the latest start."""
    weights, scheduled = scenarios.weights, scenarios.state.scheduled_plan(at.period)
    latest = _best(scenarios, np.where(np.arange(len(weights)) < max_wait, 0, weights), scheduled)
    both_veh_h = np.array([option.delays_veh_h, _weigh(scenarios, weights, latest.plan).delays_veh_h])
    before_veh_h = np.append(0, running.delays_veh_h[:max_wait].cumsum())
    totals_veh_h = before_veh_h + choices.sums_to_end(both_veh_h).min(axis=0)[: max_wait + 1]
    wait = min(max(at.nominal_boundary - at.boundary, 0), max_wait)
    if totals_veh_h[wait] > totals_veh_h.min() * (1 + 1e-9):  # A tie goes to the scheduled time.
        wait = int(totals_veh_h.argmin())
    return reasons.better_later(replace(at, boundary=at.boundary + wait)) if wait else None


# ---- Whether the running splits are updated


def choose_split_update(expected: Expected) -> Switch | Wait:
    """Better splits for the running period, within a step of those that it has."""
    scenarios = expected.scenarios
    assert scenarios is not None
    setup, state, weights = scenarios.setup, scenarios.state, scenarios.weights
    assert setup.refresh is not None
    running, scheduled = state.running.plan, state.scheduled_plan(state.running.period)
    if state.holding:
        return choices.keep_running_splits(state, reasons.NEXT_PLAN_DUE)
    if not scheduled.adjustable(setup.designer.intersection):
        return choices.keep_running_splits(state, reasons.FIXED_SPLITS)
    if state.boundary - state.running.boundary < setup.refresh.intervals:
        minutes = setup.refresh.intervals * setup.calendar.interval_minutes
        return choices.keep_running_splits(state, reasons.changed_lately(minutes))

    # The splits change if that saves enough, or if the running ones have come to risk too much.
    option = _best(scenarios, weights, scheduled, step=_around(running, setup.refresh.step_s))
    saving_veh_h = _weigh(scenarios, weights, running).total_veh_h - option.total_veh_h
    if saving_veh_h >= _worthwhile_veh_h(scenarios, weights):
        reason = reasons.split_update(option.plan, running, saving_veh_h / _hours(scenarios, weights))
        return choices.update_splits(state, option.plan, reason, option.detail)
    if not option.plan.same_timing(running) and guards.too_risky(scenarios, running, scheduled, weights):
        return choices.update_splits(state, option.plan, reasons.pulled_back(option.plan, running), option.detail)
    if reasons.RISK_LIMITED in option.detail.notes:
        return choices.keep_running_splits(state, reasons.OTHERS_TOO_RISKY, reasons.RISK_LIMITED)
    return choices.keep_running_splits(state, reasons.OTHERS_NO_BETTER)


# ---- Which splits are best


def _best(scenarios: Scenarios, weights: Floats, scheduled: Plan, step: Limits | None = None) -> _Option:
    """The plan to run in place of `scheduled`, within any `step` of the running one. Cycle and offset never change."""
    setup, step = scenarios.setup, step or {}
    if not setup.adjust_splits:
        return _weigh(scenarios, weights, scheduled)
    if not scheduled.adjustable(setup.designer.intersection):
        return _weigh(scenarios, weights, scheduled, reasons.NOT_ADJUSTABLE)

    splits_s, notes = _guarded_splits(scenarios, weights, scheduled, step)
    if splits_s is None:
        return _weigh(scenarios, weights, scenarios.state.running.plan if step else scheduled, *notes)
    flows_vph = weights @ scenarios.outlook.median_vph[: len(weights)] / weights.sum()
    plan = replace(scheduled, splits_s=splits_s, flows_vph=tuple(flows_vph.tolist()))

    # With no saving the scheduled splits stay. But a step may not reach them, and they too can be a risk, when they
    # would run outside their period.
    least_veh_h = SCHEDULE_MARGIN * _worthwhile_veh_h(scenarios, weights)
    within_step = all(least <= scheduled.splits_s[phase] <= most for phase, (least, most) in step.items())
    if (
        within_step
        and guards.no_saving(scenarios, plan, scheduled, weights, least_veh_h)
        and not guards.too_risky(scenarios, scheduled, scheduled, weights)
    ):
        return _weigh(scenarios, weights, scheduled, *notes, reasons.NO_SAVING)

    option, hours = _weigh(scenarios, weights, plan), _hours(scenarios, weights)
    if option.total_veh_h - _weigh(scenarios, weights, scheduled).total_veh_h > NOTABLE_LOSS_VEH * hours:
        notes.append(reasons.SHORT_OF_SCHEDULE)
    saving_veh = -float(weights @ scenarios.excess_veh_h(plan, scheduled) @ scenarios.chances) / hours
    return replace(option, detail=Detail(saving_veh=saving_veh, notes=tuple(notes)))


def _guarded_splits(
    scenarios: Scenarios, weights: Floats, scheduled: Plan, step: Limits
) -> tuple[Splits | None, list[Note]]:
    """The first candidate above the floors that is not too risky, or else the most careful. None if there are none."""
    # Splits that can be updated answer to the plan that is scheduled now, even if their period has started early.
    scheduled_now = scenarios.scheduled_plans(scheduled)[0]
    answers_to_now = scenarios.setup.refresh and scheduled_now.cycle_s == scheduled.cycle_s
    floors = guards.floor(scenarios, scheduled_now if answers_to_now else scheduled, weights)

    refused: list[Splits] = []
    for splits_s in _candidates(scenarios, weights, scheduled, floors, step):
        if splits_s is None:
            break
        if splits_s in refused:
            continue
        if not guards.too_risky(scenarios, replace(scheduled, splits_s=splits_s), scheduled, weights):
            break
        refused.append(splits_s)

    notes, phases = [], scenarios.prospect.intersection.phases
    if splits_s is not None:
        at_floor = [n for n, (least_s, _) in floors.items() if phases[n].min_split_s < least_s == splits_s[n]]
        if at_floor:
            notes.append(reasons.floored(at_floor))
    if refused:
        notes.append(reasons.RISK_LIMITED)
    return splits_s, notes


def _candidates(
    scenarios: Scenarios, weights: Floats, scheduled: Plan, floors: Limits, step: Limits
) -> Iterator[Splits | None]:
    """The best splits above the floors, from the boldest to the most careful. Each is found only when asked for."""
    best_splits, cycle_s = scenarios.prospect.best_splits, scheduled.cycle_s

    # First, ever more weight goes to the corroborated day.
    for caution in CAUTIONS:
        chances = np.outer(weights, scenarios.chances + caution * (scenarios.chances_if_false - scenarios.chances))
        splits_s = best_splits(cycle_s, chances, _both(floors, step))
        if splits_s is None and step:
            # One step cannot raise every phase to its floor. The running splits meet these limits, so some do.
            running_s = scenarios.state.running.plan.splits_s
            lowered = {phase: (min(least_s, running_s[phase]), most_s) for phase, (least_s, most_s) in floors.items()}
            splits_s = best_splits(cycle_s, chances, _both(lowered, step))
        yield splits_s
    if step:
        return

    # Then a period's first plan is drawn toward the scheduled one, by a third of the way each time.
    while splits_s is not None and splits_s != scheduled.splits_s:
        furthest_s = max(abs(splits_s[phase] - split_s) for phase, split_s in scheduled.splits_s.items())
        nearer = _around(scheduled, 2 * furthest_s // 3)
        splits_s = best_splits(cycle_s, np.outer(weights, scenarios.chances), _both(floors, nearer))
        yield splits_s


def _around(plan: Plan, step_s: int) -> Limits:
    return {phase: (split_s - step_s, split_s + step_s) for phase, split_s in plan.splits_s.items()}


def _both(floors: Limits, step: Limits) -> Limits:
    """Where a floor is more than a step away, as far toward it as the step goes."""
    limits = dict(floors)
    for phase, (least_s, most_s) in step.items():
        floor_s = floors[phase][0] if phase in floors else 0
        limits[phase] = (min(max(least_s, floor_s), most_s), most_s)
    return limits


def _weigh(scenarios: Scenarios, weights: Floats, plan: Plan, *notes: Note) -> _Option:
    return _Option(plan, weights * scenarios.expected_veh_h(plan), Detail(notes=notes))


def _hours(scenarios: Scenarios, weights: Floats) -> float:
    return float(weights.sum() * scenarios.prospect.interval_h)


def _worthwhile_veh_h(scenarios: Scenarios, weights: Floats) -> float:
    mean_hour_veh = scenarios.mean_day_veh_h / 24
    return max(MIN_SAVING_SHARE * mean_hour_veh, MIN_SAVING_VEH) * _hours(scenarios, weights)
