"""The `delay` strategy: within Algorithm 1's windows, the times and splits with the least expected delay.

Without refresh, a plan has to last, so it is weighed on every interval to the end of its period. With refresh it
is weighed on the time until it can next be changed, and a little on the interval after.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from edge_agent.arrays import Floats
from edge_agent.control import reasons
from edge_agent.control.scenarios import Evidence, gather
from edge_agent.control.state import Decision, Forecast, Setup, State, Switch, Wait
from edge_agent.counts.screening import Screened
from edge_agent.timing.expected_delay import Limits
from edge_agent.timing.intersection import Splits
from edge_agent.timing.plans import Plan

MIN_SAVING_SHARE = 0.005
"""The least saving that is worth a change of plan, as a share of the delay in a usual day's mean hour."""
MIN_SAVING_VEH = 1 / 60
"""And however quiet the site, a vehicle-minute an hour."""
AFTERWARD_WEIGHT = 0.25
_DOUBTS = (0, 0.4, 0.65, 0.8, 0.9, 0.96, 0.99, 1)
SHOWN_H = 4
"""The published forecast runs at least this far ahead."""


@dataclass(frozen=True)
class _Option:
    """A plan, its weighted expected delay in each interval, and what there is to say of it."""

    plan: Plan
    delays_veh_h: Floats
    notes: tuple[str, ...] = ()

    @property
    def total_veh_h(self) -> float:
        return float(self.delays_veh_h.sum())


def decide_by_delay(setup: Setup, state: State, seen: Screened, allowed: range) -> tuple[Switch | Wait, Forecast]:
    """Whether the next period starts at `state.boundary`, if that is `allowed`; or else, whether to refresh."""
    now, schedule = state.boundary, state.group.schedule
    period = state.running.period + (now in allowed)
    weights = _weights(setup, (state.day.slot_count if setup.refresh else schedule.end(period)) - now)
    shown = min(max(schedule.end(period) - now, SHOWN_H * setup.intervals_per_hour), state.day.slot_count - now)
    evidence = gather(setup, state, seen, len(weights), max(shown, len(weights)))

    found = _refreshed(evidence, weights) if setup.refresh else ""
    refreshed, at = found if isinstance(found, _Option) else None, state.decision(state.running.period)
    decision = _next_period(evidence, weights, allowed, refreshed) if now in allowed else None
    if refreshed and not isinstance(decision, Switch):
        reason = " ".join(refreshed.notes)
        decision = Switch(**vars(at), plan=refreshed.plan, on_forecast=True, reason=reason, refresh=True)
    decision = decision or Wait(**vars(at), reason=str(found))
    outlook, ahead = evidence.outlook, slice(len(weights))
    until = reasons.clock(state.day, now + len(weights))
    traffic = reasons.outlook(setup.movements, outlook.median_vph[ahead], outlook.usual_vph[ahead], until)
    return replace(decision, reason=" ".join([decision.reason, traffic, *evidence.remarks()])), evidence.forecast


def _weights(setup: Setup, intervals_left: int) -> Floats:
    if setup.refresh is None:
        return np.ones(intervals_left)
    return np.append(np.ones(setup.refresh.intervals), AFTERWARD_WEIGHT)[:intervals_left]


def _next_period(evidence: Evidence, weights: Floats, allowed: range, refreshed: _Option | None) -> Switch | Wait:
    """Algorithm 1, with expected delay for its fit function."""
    setup, state = evidence.setup, evidence.state
    at, site = state.decision(state.running.period + 1), setup.designer.intersection
    nominal = state.group.schedule.plans[at.period]
    if not nominal.serves(site) or (len(allowed) > 1 and not state.running.plan.serves(site)):
        if at.boundary < at.nominal_boundary:
            return Wait(**vars(at), reason=reasons.awaiting_nominal(at, reasons.OMITS_A_PHASE))
        return Switch(**vars(at), plan=nominal, on_forecast=True, reason=reasons.fallback(at, reasons.OMITS_A_PHASE))

    option = _best(evidence, weights, nominal)
    opening, early = reasons.switching(at, allowed), at.nominal_boundary - at.boundary
    if at.boundary < allowed[-1]:
        running = refreshed or _weigh(evidence, weights, state.running.plan)
        if setup.refresh:
            waits, reason = _waits_a_while(evidence, at, weights, running, option, bool(refreshed)), reasons.not_yet(at)
        else:
            wait = _best_wait(evidence, at, weights, running, option, allowed[-1] - at.boundary)
            waits, reason = wait > 0, reasons.waiting(replace(at, boundary=at.boundary + wait))
        if waits and early <= 0 and evidence.too_risky_for(running.plan, 1):
            opening = reasons.HOLD_TOO_RISKY
        elif waits:
            return Wait(**vars(at), reason=reason)
        elif early > 0 and evidence.too_risky_for(option.plan, early):
            return Wait(**vars(at), reason=reasons.EARLY_START_TOO_RISKY)
    return Switch(**vars(at), plan=option.plan, on_forecast=True, reason=" ".join([opening, *option.notes]))


def _waits_a_while(
    evidence: Evidence, at: Decision, weights: Floats, running: _Option, option: _Option, would_refresh: bool
) -> bool:
    """An early start has to be worth a change, or take the place of a refresh. A late one has to be better."""
    saving_veh_h = running.total_veh_h - option.total_veh_h
    if at.boundary < at.nominal_boundary and not would_refresh:
        return saving_veh_h < _worthwhile_veh_h(evidence, weights)
    return saving_veh_h < 0


def _best_wait(evidence: Evidence, at: Decision, weights: Floats, running: _Option, option: _Option, most: int) -> int:
    """The intervals to wait, trying the best plan for a start now and the best for the latest start."""
    nominal = evidence.state.group.schedule.plans[at.period]
    latest = _best(evidence, np.where(np.arange(len(weights)) < most, 0, weights), nominal)
    options = np.array([option.delays_veh_h, _weigh(evidence, weights, latest.plan).delays_veh_h])
    after = options[:, ::-1].cumsum(axis=1)[:, ::-1].min(axis=0)[: most + 1]
    totals = np.append(0, running.delays_veh_h[:most].cumsum()) + after
    nominal_wait = min(max(at.nominal_boundary - at.boundary, 0), most)
    return nominal_wait if totals[nominal_wait] <= totals.min() * (1 + 1e-9) else int(totals.argmin())


def _refreshed(evidence: Evidence, weights: Floats) -> _Option | str:
    """Better splits for the running period, or why it keeps those that it has."""
    setup, running = evidence.setup, evidence.state.running
    assert setup.refresh is not None
    if cause := _bar_to_refresh(evidence):
        return reasons.keeping_splits(cause)
    nominal, near = evidence.state.group.schedule.plans[running.period], _around(running.plan, setup.refresh.step_s)
    option, kept = _best(evidence, weights, nominal, near), _weigh(evidence, weights, running.plan)
    saving_veh_h = kept.total_veh_h - option.total_veh_h
    if saving_veh_h < _worthwhile_veh_h(evidence, weights):
        if option.plan.same_timing(kept.plan) or not evidence.too_risky(kept.plan, nominal, weights):
            limited = reasons.RISK_LIMITED in option.notes
            return reasons.keeping_splits(reasons.OTHERS_TOO_RISKY if limited else reasons.OTHERS_NO_BETTER)
        return replace(option, notes=(reasons.pulled_back(option.plan, running.plan), *option.notes))
    hours = weights.sum() * setup.designer.interval_h
    return replace(option, notes=(reasons.refreshing(option.plan, running.plan, saving_veh_h / hours), *option.notes))


def _bar_to_refresh(evidence: Evidence) -> str | None:
    setup, state = evidence.setup, evidence.state
    assert setup.refresh is not None
    if state.holding:
        return "the next plan is due"
    if not state.group.schedule.plans[state.running.period].adjustable(setup.designer.intersection):
        return "this plan's splits cannot be changed"
    if state.boundary - state.running.boundary < setup.refresh.intervals:
        return f"they changed less than {setup.refresh.intervals * setup.calendar.interval_minutes} minutes ago"
    return None


def _best(evidence: Evidence, weights: Floats, nominal: Plan, near: Limits | None = None) -> _Option:
    """The plan to run in place of `nominal`, with its splits `near` some limits. Cycle and offset never change."""
    setup, prospect = evidence.setup, evidence.prospect
    if not (setup.adjust_splits and nominal.adjustable(prospect.intersection)):
        return _weigh(evidence, weights, nominal, *([reasons.NOT_ADJUSTABLE] if setup.adjust_splits else []))
    splits_s, notes = _guarded_splits(evidence, weights, nominal, near or {})
    if splits_s is None:
        return _weigh(evidence, weights, evidence.state.running.plan if near else nominal, *notes)
    flows_vph = weights @ evidence.outlook.median_vph[: len(weights)] / weights.sum()
    plan = replace(nominal, splits_s=splits_s, flows_vph=tuple(flows_vph.tolist()))
    option, own = _weigh(evidence, weights, plan), _weigh(evidence, weights, nominal)
    saving_veh_h = own.total_veh_h - option.total_veh_h
    reachable = all(least <= nominal.splits_s[phase] <= most for phase, (least, most) in (near or {}).items())
    no_saving = saving_veh_h < _worthwhile_veh_h(evidence, weights) / 10
    if setup.guards and reachable and no_saving and not evidence.too_risky(nominal, nominal, weights):
        return replace(own, notes=(reasons.NO_SAVING, *notes))
    hours = weights.sum() * setup.designer.interval_h
    saving_veh = -float(weights @ evidence.excess_veh_h(plan, nominal) @ evidence.believed) / hours
    outcome = reasons.HELD_FROM_NOMINAL if saving_veh_h < -0.05 * hours else reasons.saving(saving_veh)
    return replace(option, notes=(reasons.split_changes(plan, nominal), outcome, *notes))


def _guarded_splits(
    evidence: Evidence, weights: Floats, nominal: Plan, near: Limits
) -> tuple[Splits | None, list[str]]:
    """The first of the candidates that is not too risky, or else the most careful."""
    in_force = evidence.scheduled(nominal)[0]
    # Splits that can be refreshed answer to the plan that is scheduled now, even if their period has started early.
    stands_in = evidence.setup.refresh and in_force.cycle_s == nominal.cycle_s
    floors, limited = evidence.floors(in_force if stands_in else nominal, weights), False
    for splits_s in _candidates(evidence, weights, nominal, floors, near):
        if splits_s is None or not evidence.too_risky(replace(nominal, splits_s=splits_s), nominal, weights):
            break
        limited = True
    phases = evidence.prospect.intersection.phases
    held = [n for n, (least_s, _) in floors.items() if splits_s and phases[n].min_split_s < least_s == splits_s[n]]
    return splits_s, [*([reasons.floored(held)] if held else []), *([reasons.RISK_LIMITED] if limited else [])]


def _candidates(
    evidence: Evidence, weights: Floats, nominal: Plan, floors: Limits, near: Limits
) -> Iterator[Splits | None]:
    """The best splits above the floors, giving ever more weight to a usual day, and then ever nearer nominal."""
    best = partial(evidence.prospect.best_splits, nominal.cycle_s)
    for doubt in _DOUBTS:
        chances = np.outer(weights, evidence.believed + doubt * (evidence.unheeding - evidence.believed))
        splits_s = best(chances, _both(floors, near))
        if splits_s is None and near:
            # One step cannot raise every phase to its floor. The running splits meet these limits, so some do.
            running_s = evidence.state.running.plan.splits_s
            lowered = {phase: (min(least_s, running_s[phase]), most_s) for phase, (least_s, most_s) in floors.items()}
            splits_s = best(chances, _both(lowered, near))
        yield splits_s
    while not near and splits_s and (away_s := max(abs(splits_s[n] - own_s) for n, own_s in nominal.splits_s.items())):
        splits_s = best(np.outer(weights, evidence.believed), _both(floors, _around(nominal, 2 * away_s // 3)))
        yield splits_s


def _around(plan: Plan, step_s: int) -> Limits:
    return {phase: (split_s - step_s, split_s + step_s) for phase, split_s in plan.splits_s.items()}


def _both(floors: Limits, near: Limits) -> Limits:
    """Where a floor is more than a step away, as far toward it as the step goes."""
    limits = dict(floors)
    for phase, (least_s, most_s) in near.items():
        limits[phase] = (min(max(least_s, floors.get(phase, (0, 0))[0]), most_s), most_s)
    return limits


def _weigh(evidence: Evidence, weights: Floats, plan: Plan, *notes: str) -> _Option:
    return _Option(plan, weights * evidence.expected_veh_h(plan), notes)


def _worthwhile_veh_h(evidence: Evidence, weights: Floats) -> float:
    setup = evidence.setup
    usual_veh = setup.usual_delay_veh_h[evidence.state.group.weekdays] / 24
    return float(max(MIN_SAVING_SHARE * usual_veh, MIN_SAVING_VEH) * weights.sum() * setup.designer.interval_h)
