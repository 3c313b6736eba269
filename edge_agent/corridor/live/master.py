"""The master's pure core: `(state, counts, now)` to `(state, choices)`.

The daemon, `replay` and `backtest` all call `step`: with the counts as they arrive, and with none at the moment that
`next_wake` names. This file keeps time, and `decide` makes each choice.

A *boundary* is the end of a count interval. It is decided once: when every movement that normally reports has done
so, or the grace period later. Either way the decision takes effect a fixed lead after the boundary, and sees the same
counts, so it does not matter when in the grace period they came.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import asdict, replace
from datetime import datetime

import numpy as np

from edge_agent.arrays import Bools, Floats
from edge_agent.control.to_json import Document
from edge_agent.corridor.live import reasons
from edge_agent.corridor.live.decide import choice, decide
from edge_agent.corridor.live.programme import Programme
from edge_agent.corridor.live.state import NOTICE_S, Choice, Departure, MasterSetup, MasterState
from edge_agent.counts.records import Count

SLACK_S = 30
"""A call may be this late, and still leave an order its notice. A later one puts off the minute that it changes."""


def step(
    setup: MasterSetup,
    state: MasterState | None,
    counts: Sequence[tuple[str, Count]],
    now: datetime,
    may_order: bool = True,
) -> tuple[MasterState, list[Choice]]:
    """Counts are by signal id, and may come in any order, twice or late.

    Without `may_order`, some member is not ready or has not confirmed: all return to the schedule at once.
    """
    instant = now.timestamp()
    if state is None or not state.day.start <= instant < state.day.end:
        state = resume(setup, (), now)
    state = replace(_record(setup, state, counts), now=instant)

    choices = []
    if not may_order and state.departures:
        minute = int(instant - state.day.start) // 60
        before, state = state, replace(state, programme=state.programme.then(minute, state.schedule))
        choices.append(replace(choice(before, state, minute, reasons.DROPPED), boundary=state.moment(minute)))

    state = _skip_missed(state)
    if _is_due(setup, state):
        first = _first_minute(setup, state)
        if first < state.schedule.end and may_order:
            state, made = decide(setup, state, seen_at(setup, state.vehicles, state.boundary), first)
            choices.append(made)
        elif first < state.schedule.end:
            choices.append(choice(state, state, first, reasons.NOT_ALL_READY))
        state = replace(state, boundary=state.boundary + 1)
    return state, choices


def next_wake(setup: MasterSetup, state: MasterState) -> datetime:
    """The first moment after the last step at which another may have work without a count."""
    due = _due(state)
    return state.moment((due + setup.grace_s * (due <= state.now) - state.day.start) / 60)


def resume(setup: MasterSetup, departures: Iterable[Departure], now: datetime) -> MasterState:
    """For a master that starts now, having decided these. Give the day's counts to the next `step`.

    A departure on another day, or to a plan that the timing file no longer has, is dropped.
    """
    instant = now.timestamp()
    day = setup.calendar.day_at(instant)
    programme = schedule = Programme.scheduled(setup.timing.on(day.date), setup.calendar, day)
    for departure in departures:
        start, until = (int(moment.timestamp() - day.start) // 60 for moment in (departure.start, departure.until))
        if departure.plan in setup.plans and 0 <= start < until <= schedule.end:
            programme = programme.running(departure.plan, start, until)
    vehicles = np.full((len(day.slots), len(setup.movements)), np.nan)
    boundary = max(math.ceil((instant - setup.grace_s - day.start) / day.interval_s), 1)
    return MasterState(day, setup.calendar.zone, instant, vehicles, boundary, schedule, programme)


def choice_document(made: Choice) -> Document:
    return {
        "boundary": made.boundary.isoformat(),
        "effective": made.effective.isoformat(),
        "plan": made.plan,
        "scheduled": made.scheduled,
        "changed": made.changed,
        "departures": [departure_document(departure) for departure in made.departures],
        "reason": made.reason,
        "notes": [asdict(note) for note in made.notes],
        "saving_veh_h": None if made.saving_veh_h is None else round(made.saving_veh_h, 2),
        "percent_above_usual": None if made.level is None else round(100 * (made.level - 1)),
    }


def departure_document(departure: Departure) -> Document:
    return {"plan": departure.plan, "start": departure.start.isoformat(), "until": departure.until.isoformat()}


def seen_at(setup: MasterSetup, vehicles: Floats, boundary: int) -> Floats:
    """The counts that a boundary's decision goes by, (boundary, M).

    A movement that was not waited for is left out of the last interval even if it came in time, as that was luck.
    """
    seen = vehicles[:boundary].copy()
    seen[-1, ~_awaited(setup, seen)] = np.nan
    return np.where(np.isnan(seen), np.nan, seen)  # One kind of NaN, so that equal counts are equal bytes.


def _record(setup: MasterSetup, state: MasterState, counts: Sequence[tuple[str, Count]]) -> MasterState:
    """A repeat changes nothing, a correction replaces, and an unknown value never erases a known one."""
    day, vehicles = state.day, state.vehicles.copy() if counts else state.vehicles
    for signal_id, count in counts:
        if signal_id in setup.columns and day.start <= count.start < day.end:
            own = vehicles[(count.start - day.start) // day.interval_s, setup.columns[signal_id]]
            own[:] = np.where(np.isnan(count.vehicles), own, count.vehicles)
    return replace(state, vehicles=vehicles)


def _due(state: MasterState) -> int:
    return state.day.start + state.boundary * state.day.interval_s


def _skip_missed(state: MasterState) -> MasterState:
    """After a stall, only the latest boundary is worth deciding."""
    return replace(state, boundary=max(state.boundary, int(state.now - state.day.start) // state.day.interval_s))


def _is_due(setup: MasterSetup, state: MasterState) -> bool:
    if state.now < _due(state):
        return False
    so_far = state.vehicles[: state.boundary]
    return state.now >= _due(state) + setup.grace_s or not np.isnan(so_far[-1, _awaited(setup, so_far)]).any()


def _awaited(setup: MasterSetup, so_far: Floats) -> Bools:
    """(M,): the movements that reported in the hour before the last interval, or all of them if none did."""
    reported = np.asarray(~np.isnan(so_far[:-1][-setup.intervals_per_hour :]).all(axis=0))
    return reported if reported.any() else ~reported


def _first_minute(setup: MasterSetup, state: MasterState) -> int:
    """The first that the decision can change."""
    with_notice = math.ceil((state.now + NOTICE_S - SLACK_S - state.day.start) / 60)
    return max(state.boundary_minute + setup.lead_minutes, with_notice)
