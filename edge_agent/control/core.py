"""The pure core: `(state, event, now)` to `(state, commands)`.

The daemon and `replay` both call `step`, with the counts as they arrive and with no event at the instant
that `next_wake` names. `record` alone files counts, and `Steer` alone directs the controller.
This file keeps time; `decide` makes each choice.

A *boundary* is a decision time: the end of a count interval. It is decided once: when the movements that normally
report have done so for that interval, or the grace period later. The count for a scheduled plan change arrives after
it, so the running plan is extended from shortly before: a *hold*, which is not the NEMA phase hold. If no hold was
placed, the controller has changed plan by itself, and the core accepts that. It never returns to a plan that the
controller has already left.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from edge_agent.control import decide, reasons
from edge_agent.control.schedule import group_on
from edge_agent.control.state import Command, Setup, State, Steer, Switch, Target
from edge_agent.counts.records import Count

HOLD_LEAD_S = 300
"""How long before a scheduled time the hold starts: room for retries and for the controller's clock."""


def step(
    setup: Setup, state: State | None, event: Count | Sequence[Count] | None, now: float, more_coming: bool = False
) -> tuple[State, list[Command]]:
    """Advance to the instant `now`. The first call has no state.

    `more_coming` says that a backlog is being delivered. A decision waits for its end as for a late count.
    """
    commands: list[Command] = []
    target = state.target if state else None
    if state is None or not state.day.start <= now < state.day.end:
        state = _begin_day(setup, now)
        commands.append(state.running)
    if event is not None:
        state = record(state, [event] if isinstance(event, Count) else event)

    while (made := _due(setup, state, now, more_coming)) is not None:
        commands += made
        if made and isinstance(made[-1], Switch):
            state = replace(state, switches=(*state.switches, made[-1]), holding=False)
            if state.group.schedule.end(state.running.period) <= state.boundary:
                continue  # A clock change has skipped this whole period, so the next is due at once.
        state = replace(state, boundary=state.day.boundary_after(state.boundary))

    if not state.holding and _should_hold(setup, state, now):
        state = replace(state, holding=True)
    state = replace(state, target=_target(setup, state, now))
    if state.target != target:
        commands.append(Steer(state.target))
    return state, commands


def next_wake(setup: Setup, state: State, now: float) -> float:
    """The first instant after `now` at which `step` may have work without a count."""
    instants: list[float] = [state.day.end, state.running.instant, state.target.until if state.target else now]
    period, due = state.next_period, state.day.instant(state.boundary)
    if period is not None or decide.watches_splits(setup, state):
        instants += [due, _end_of_wait(setup, state)]
    if period is not None:
        instants.append(_hold_span(state, period)[0])
    return min(instant for instant in instants if instant > now)


def _begin_day(setup: Setup, now: float) -> State:
    day = setup.calendar.day_at(now)
    group = group_on(setup.groups, day.date)
    first = Switch(day, 0, 0, 0, group.schedule.plans[0], False, reasons.FIRST_PLAN)
    vehicles = np.full((len(day.slots), len(setup.movements)), np.nan)
    return State(day, group, now, vehicles, frozenset(), day.boundary_after(0), (first,))


def record(state: State, counts: Sequence[Count]) -> State:
    """A repeat changes nothing, a correction replaces, and an unknown value never erases a known one."""
    day = state.day
    todays = [count for count in counts if day.start <= count.start < day.end]
    if not todays:
        return state
    vehicles, arrived = state.vehicles.copy(), set(state.arrived)
    for count in todays:
        interval = (count.start - day.start) // day.interval_s
        vehicles[interval] = np.where(np.isnan(count.vehicles), vehicles[interval], count.vehicles)
        arrived.add(interval)
    return replace(state, vehicles=vehicles, arrived=frozenset(arrived))


def _has_latest_count(setup: Setup, state: State) -> bool:
    """Whether the interval that ends at `state.boundary` has every movement that normally reports.

    Those are the movements in the last hour's worth of intervals that have any, so a dead detector is given up
    on after an hour, and an outage of the whole site makes no difference. With no earlier interval, it is all.
    """
    latest = state.day.intervals_before(state.boundary) - 1
    known = ~np.isnan(state.vehicles[: latest + 1])
    if known[latest].all():
        return True
    earlier = known[:latest]
    recent = earlier[earlier.any(axis=1)][-setup.intervals_per_hour :]
    awaited = known[latest][recent.any(axis=0)] if len(recent) else known[latest]
    return bool(awaited.all())


def _end_of_wait(setup: Setup, state: State) -> float:
    """When `state.boundary` is decided without whatever is still missing: at the end of the grace period.

    A sensor that is known to be later than that is waited for too.
    Splits are not changed during a hold, so with part of the count in hand the wait ends before a hold begins.
    """
    wait_s = max(setup.grace_s, state.lateness_s)
    due = state.day.instant(state.boundary)
    partly_counted = state.day.intervals_before(state.boundary) - 1 in state.arrived
    if partly_counted and state.next_period is not None:
        hold_opens, _ = _hold_span(state, state.next_period)
        if due < hold_opens:
            return min(due + wait_s, hold_opens)
    return due + wait_s


def _due(setup: Setup, state: State, now: float, more_coming: bool) -> list[Command] | None:
    """What `state.boundary` comes to, its decision last; None if it is too soon to say."""
    day, boundary = state.day, state.boundary
    due = day.instant(boundary)
    if now < due or due == day.end:
        return None
    period = _period_in_window(setup, state)
    if due <= state.since or now >= due + day.interval_s:
        return decide.decide_missed(setup, state, period)
    if period is None and not decide.watches_splits(setup, state):
        return []
    if period is not None and boundary >= state.group.schedule.starts[period] and not state.holding:
        return decide.decide_unextended(setup, state, period)
    if now < _end_of_wait(setup, state) and (more_coming or not _has_latest_count(setup, state)):
        return None
    if period is None:
        return decide.decide_split_update(setup, state)
    return decide.decide_plan_change(setup, state, period)


def _period_in_window(setup: Setup, state: State) -> int | None:
    """The next period, if `state.boundary` has reached its window."""
    period = state.next_period
    if period is None or state.boundary < decide.window(setup, state, period).start:
        return None
    return period


def _hold_lead_s(interval_s: int) -> float:
    return min(HOLD_LEAD_S, interval_s / 2)


def longest_wait_s(interval_s: int) -> float:
    """How long a sensor that is known to be late may keep a decision waiting: until a hold for the next could begin."""
    return interval_s - _hold_lead_s(interval_s)


def _hold_span(state: State, period: int) -> tuple[float, float]:
    """The instants between which a hold across the period's scheduled start can be placed."""
    scheduled = state.day.instant(state.group.schedule.starts[period])
    return scheduled - _hold_lead_s(state.day.interval_s), scheduled


def _should_hold(setup: Setup, state: State, now: float) -> bool:
    if (period := state.next_period) is None:
        return False
    opens, closes = _hold_span(state, period)
    return opens <= now < closes and decide.worth_extending(setup, state, period)


def _target(setup: Setup, state: State, now: float) -> Target | None:
    # A start at 06:20 is decided at 06:15, and until its minute the plan before it stays in force.
    running = next(switch for switch in reversed(state.switches) if switch.instant <= now or switch.period == 0)
    schedule, following = state.group.schedule, running.period + 1
    until = scheduled_end = state.day.instant(schedule.end(running.period)) + schedule.extra_s(following)
    if state.holding and running is state.running:
        until = max(scheduled_end, state.day.instant(decide.window(setup, state, following)[-1]))
    hold = until > scheduled_end
    if now >= until or not (hold or running.on_forecast):
        return None
    scheduled = running.plan.same_timing(schedule.plans[running.period])
    return Target(state.day.date, running.period, running.plan, scheduled, hold, until)
