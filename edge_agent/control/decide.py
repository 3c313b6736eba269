"""The decision at one boundary: the strategy's, if there is enough to forecast from, and otherwise the schedule's."""

import numpy as np

from edge_agent.control import guards, reasons
from edge_agent.control.scenarios import day_so_far, gather, risk_limit_veh
from edge_agent.control.state import Forecast, Setup, State, Switch, Wait
from edge_agent.control.strategies.delay import decide_by_delay
from edge_agent.control.strategies.paper import decide_as_published
from edge_agent.counts.screening import Screened


def window(setup: Setup, state: State, period: int) -> range:
    """The boundaries at which `period` may start."""
    schedule = state.group.schedule
    return schedule.window(period, 0 if schedule.keeps_its_time(period, setup.coordinated) else setup.reach)


def never_forecast(state: State, period: int) -> str | None:
    """Why the period starts as nominal whatever the counts say, if it does."""
    if not state.group.schedule.plans[period].timed:
        return reasons.UNTIMED
    return None if state.group.fits or state.group.forecaster else reasons.TOO_FEW_DAYS


def watches(setup: Setup, state: State) -> bool:
    """Whether the running splits are looked at on every boundary: to refresh them, or because they are ours."""
    nominal = state.group.schedule.plans[state.running.period]
    wanted = setup.refresh or (setup.guards and not state.running.plan.same_timing(nominal))
    return bool(wanted and state.group.forecaster and nominal.adjustable(setup.designer.intersection))


def shortfall(setup: Setup, state: State, seen: Screened, recent_intervals: int) -> str | None:
    """Why there is too little to forecast from, if there is, with screening's part in that."""
    real_slots = list(state.day.slots[: state.day.intervals_before(len(seen.flows_vph))])
    cause = guards.shortfall(seen.flows_vph[real_slots], recent_intervals)
    if cause and (ignored := reasons.ignored(setup.movements, seen.faults)):
        return " ".join([f"{cause}.", *ignored]).removesuffix(".")
    return cause


def missed(setup: Setup, state: State, period: int | None) -> Switch | None:
    """What a boundary comes to that passed while the daemon was off. `period` is that whose window it is in."""
    if period is not None and isinstance(decision := fall_back(state, period, reasons.WAS_OFF), Switch):
        return decision
    return _retreat(state, "a restart or new settings made the daemon miss a refresh") if setup.refresh else None


def decide(setup: Setup, state: State, period: int) -> tuple[Switch | Wait, Forecast | None]:
    """Whether `period` starts at `state.boundary`, which its window has reached."""
    if cause := never_forecast(state, period):
        return fall_back(state, period, cause), None
    seen = day_so_far(setup, state, state.boundary)
    if cause := shortfall(setup, state, seen, setup.intervals_per_hour):
        decision = fall_back(state, period, cause)
        return (isinstance(decision, Wait) and setup.refresh and _retreat(state, cause)) or decision, None
    allowed = window(setup, state, period)
    if state.boundary not in allowed:
        return fall_back(state, period, "the clock change skipped the rest of its window"), None
    decision, forecast = (decide_by_delay if setup.by_delay else decide_as_published)(setup, state, seen, allowed)
    return (isinstance(decision, Wait) and not setup.refresh and _cut_losses(setup, state)) or decision, forecast


def reconsider(setup: Setup, state: State) -> tuple[Switch | Wait | None, Forecast | None]:
    """Whether the running period has new splits from `state.boundary`, which is in no window."""
    if not setup.refresh:
        return _cut_losses(setup, state), None
    seen = day_so_far(setup, state, state.boundary)
    if cause := shortfall(setup, state, seen, setup.intervals_per_hour):
        return _retreat(state, cause), None  # Splits that were chosen to be refreshed cannot stay without counts.
    return decide_by_delay(setup, state, seen, range(0))


def fall_back(state: State, period: int, cause: str) -> Switch | Wait:
    """With no forecast, the nominal plan starts at its nominal time, or now if that has passed."""
    at, nominal = state.decision(period), state.group.schedule.plans[period]
    if at.boundary < at.nominal_boundary:
        return Wait(**vars(at), reason=reasons.awaiting_nominal(at, cause))
    return Switch(**vars(at), plan=nominal, on_forecast=False, reason=reasons.fallback(at, cause))


def _cut_losses(setup: Setup, state: State) -> Switch | None:
    """Splits that were meant to last are given up if they have just lost heavily, and are expected to go on losing."""
    now, schedule, designer = state.boundary, state.group.schedule, setup.designer
    ours, nominal = state.running.plan, schedule.plans[state.running.period]
    if state.holding or not watches(setup, state):
        return None
    last_vph = np.nan_to_num(state.day.flows_vph(state.vehicles)[now - 1])
    if designer.delay_veh(ours, last_vph) - designer.delay_veh(nominal, last_vph) <= risk_limit_veh(setup, state):
        return None
    left = schedule.end(state.running.period) - now
    evidence = gather(setup, state, day_so_far(setup, state, now), left, left)
    if evidence.expected_veh_h(ours).sum() <= evidence.expected_veh_h(nominal).sum():
        return None
    return _retreat(state, "on the latest counts ours cause more delay, and are expected to go on doing so")


def _retreat(state: State, cause: str) -> Switch | None:
    """Back to the period's nominal splits, in one step whatever the limit on steps."""
    at = state.decision(state.running.period)
    nominal = state.group.schedule.plans[at.period]
    if state.holding or state.running.plan.same_timing(nominal):
        return None
    return Switch(**vars(at), plan=nominal, on_forecast=True, reason=reasons.retreating(cause), refresh=True)
