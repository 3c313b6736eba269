"""The pure core: `(state, event, now)` to `(state, commands)`.

The daemon and `replay` both call `step`, with the counts as they arrive and with no event at the instant
that `next_wake` names. `record` alone files counts, and `Steer` alone directs the controller.
This file keeps time; `decide` makes each choice.

A boundary is decided once: when the movements that normally report have done so for the interval that
ends at it, or the grace period later. The count for a nominal time arrives after that time, so the running plan
is *held* from shortly before it. If no hold was placed, the controller has changed plan by itself, and
the core accepts that change. So the signal never goes new, old, new.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from edge_agent.control import reasons
from edge_agent.control.decide import decide, fall_back, missed, never_forecast, reconsider, shortfall, watches, window
from edge_agent.control.scenarios import day_so_far
from edge_agent.control.schedule import group_on
from edge_agent.control.state import Command, Setup, State, Steer, Switch, Target
from edge_agent.counts.records import Count

HOLD_LEAD_S = 300
"""How long before a nominal time the hold starts: room for retries and for the controller's clock."""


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
    state = record(state, [event] if isinstance(event, Count) else event or ())

    while (made := _due(setup, state, now, more_coming)) is not None:
        commands += made
        if made and isinstance(made[-1], Switch):
            state = replace(state, switches=(*state.switches, made[-1]), holding=False)
            if state.group.schedule.end(state.running.period) <= state.boundary:
                continue  # A clock change has skipped this whole period, so the next is due at once.
        state = replace(state, boundary=state.day.boundary_after(state.boundary))

    state = replace(state, holding=state.holding or _should_hold(setup, state, now))
    state = replace(state, target=_target(setup, state, now))
    if state.target != target:
        commands.append(Steer(state.target))
    return state, commands


def next_wake(setup: Setup, state: State, now: float) -> float:
    """The first instant after `now` at which `step` may have work without a count."""
    instants: list[float] = [state.day.end, state.running.instant, state.target.until if state.target else now]
    period, due = state.next_period, state.day.instant(state.boundary)
    if period is not None or watches(setup, state):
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
    period, day, boundary = state.next_period, state.day, state.boundary
    due = day.instant(boundary)
    if now < due or due == day.end:
        return None
    if period is not None and boundary < window(setup, state, period).start:
        period = None
    if due <= state.since or now >= due + day.interval_s:
        return [made] if (made := missed(setup, state, period)) else []
    awaits_count = now < _end_of_wait(setup, state) and (more_coming or not _has_latest_count(setup, state))
    if period is None:
        if not watches(setup, state):
            return []
        return None if awaits_count else [each for each in reconsider(setup, state)[::-1] if each]
    if boundary >= state.group.schedule.starts[period] and not state.holding:
        cause = _bar_to_holding(setup, state, period) or "counts came too late to hold the previous plan"
        return [fall_back(state, period, cause)]
    if awaits_count:
        return None
    decision, forecast = decide(setup, state, period)
    return [forecast, decision] if forecast else [decision]


def _hold_lead_s(interval_s: int) -> float:
    return min(HOLD_LEAD_S, interval_s / 2)


def longest_wait_s(interval_s: int) -> float:
    """How long a sensor that is known to be late may keep a decision waiting: until a hold for the next could begin."""
    return interval_s - _hold_lead_s(interval_s)


def _hold_span(state: State, period: int) -> tuple[float, float]:
    """The instants between which a hold across the period's nominal start can be placed."""
    nominal = state.day.instant(state.group.schedule.starts[period])
    return nominal - _hold_lead_s(state.day.interval_s), nominal


def _bar_to_holding(setup: Setup, state: State, period: int) -> str | None:
    """Why no forecast can be expected at the period's nominal start, going by the intervals before."""
    if cause := never_forecast(state, period):
        return cause
    seen = day_so_far(setup, state, state.group.schedule.starts[period] - 1)
    return shortfall(setup, state, seen, max(setup.intervals_per_hour - 1, 1))


def _should_hold(setup: Setup, state: State, now: float) -> bool:
    if (period := state.next_period) is None:
        return False
    opens, closes = _hold_span(state, period)
    return opens <= now < closes and _bar_to_holding(setup, state, period) is None


def _target(setup: Setup, state: State, now: float) -> Target | None:
    # A start at 06:20 is decided at 06:15, and until its minute the plan before it stays in force.
    running = next(switch for switch in reversed(state.switches) if switch.instant <= now or not switch.period)
    schedule, following = state.group.schedule, running.period + 1
    until = nominal_end = state.day.instant(schedule.end(running.period)) + schedule.extra_s(following)
    if state.holding and running is state.running:
        until = max(nominal_end, state.day.instant(window(setup, state, following)[-1]))
    hold = until > nominal_end
    if now >= until or not (hold or running.on_forecast):
        return None
    nominal = running.plan.same_timing(schedule.plans[running.period])
    return Target(state.day.date, running.period, running.plan, nominal, hold, until)
