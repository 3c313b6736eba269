"""What both strategies share: the things that a decision can come to, each with its reason."""

import numpy as np

from edge_agent.arrays import Floats
from edge_agent.control import reasons
from edge_agent.control.state import Detail, Note, State, Switch, Wait
from edge_agent.timing.plans import Plan


def start_next_plan(state: State, plan: Plan, cause: str, detail: Detail) -> Switch:
    at = state.decision(state.running.period + 1)
    reason = reasons.plan_change(at, not plan.same_timing(state.scheduled_plan(at.period)), cause)
    return Switch(**vars(at), plan=plan, on_forecast=True, reason=reason, detail=detail)


def keep_running_plan(state: State, cause: str, *notes: Note) -> Wait:
    at = state.decision(state.running.period + 1)
    return Wait(**vars(at), reason=reasons.keeping_plan(cause), detail=Detail(notes=notes))


def update_splits(state: State, plan: Plan, reason: str, detail: Detail) -> Switch:
    at = state.decision(state.running.period)
    return Switch(**vars(at), plan=plan, on_forecast=True, reason=reason, refresh=True, detail=detail)


def keep_running_splits(state: State, cause: str, *notes: Note) -> Wait:
    at = state.decision(state.running.period)
    return Wait(**vars(at), reason=reasons.keeping_splits(cause), detail=Detail(notes=notes))


def back_to_scheduled_splits(state: State, cause: str) -> Switch:
    """In one step, whatever the limit on steps."""
    scheduled = state.scheduled_plan(state.running.period)
    return update_splits(state, scheduled, reasons.back_to_scheduled_splits(cause), Detail())


def as_scheduled(state: State, period: int, cause: str, on_forecast: bool = False) -> Switch | Wait:
    """The period's scheduled plan starts at its scheduled time, or now if that has passed."""
    at, scheduled = state.decision(period), state.scheduled_plan(period)
    if at.boundary < at.nominal_boundary:
        return Wait(**vars(at), reason=reasons.awaiting_schedule(at, cause))
    return Switch(**vars(at), plan=scheduled, on_forecast=on_forecast, reason=reasons.as_scheduled(at, cause))


def sums_to_end(costs: Floats) -> Floats:
    """For each interval along the last axis, the sum of its cost and all later ones: the cost of starting there."""
    return np.flip(np.flip(costs, axis=-1).cumsum(axis=-1), axis=-1)
