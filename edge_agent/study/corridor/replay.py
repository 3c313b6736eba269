"""A corridor's recorded day through the master's own core."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime

import numpy as np

from edge_agent.control.to_json import Document
from edge_agent.corridor.live.expectation import Expectation, expect
from edge_agent.corridor.live.master import choice_document, departure_document, next_wake, seen_at, step
from edge_agent.corridor.live.prices import appraise
from edge_agent.corridor.live.state import Choice, Departure, MasterSetup, MasterState
from edge_agent.corridor.timing import DaySchedule
from edge_agent.counts.calendar import hh_mm
from edge_agent.counts.records import Count, History

AS_SCHEDULED = "As scheduled."


@dataclass(frozen=True)
class CorridorReplay:
    """`state` is the master's at the end of the day."""

    choices: tuple[Choice, ...]
    state: MasterState

    @property
    def departures(self) -> tuple[Departure, ...]:
        return self.state.departures_today

    @property
    def schedule(self) -> DaySchedule:
        """What ran, by the wall clock. Of an hour that the clock repeats, it has the second pass."""
        starts: list[tuple[int, str]] = []
        for minute, plan in self.state.programme.starts:
            on_the_clock = self.state.wall_minute(minute)
            starts = [start for start in starts if start[0] < on_the_clock]
            if not starts or starts[-1][1] != plan:
                starts.append((on_the_clock, plan))
        return tuple(starts)


def replay_corridor_day(setup: MasterSetup, histories: Sequence[History], when: date) -> CorridorReplay:
    """Each count arrives as its interval ends, and every member is always ready."""
    day = setup.calendar.day(when)
    arrivals: dict[float, list[tuple[str, Count]]] = {}
    for signal_id, history in zip(setup.columns, histories, strict=True):
        for count in history.counts(day) if when in history.vehicles else ():
            arrivals.setdefault(count.start + day.interval_s, []).append((signal_id, count))
    state, choices = step(setup, None, [], datetime.fromtimestamp(day.start, UTC))
    while (now := next_wake(setup, state)).timestamp() < day.end:
        state, made = step(setup, state, arrivals.get(now.timestamp(), []), now)
        choices += made
    return CorridorReplay(tuple(choices), state)


def priced_in_advance(setup: MasterSetup, histories: Sequence[History], when: date) -> MasterSetup:
    """The same setup, with the day's forecasts priced together, which is several times as fast as one by one.

    Each is filed under the very counts that it was made from, so a decision can find none that saw its future.
    """
    day = setup.calendar.day(when)
    unknown = [np.full((len(day.slots), len(history.movements)), np.nan) for history in histories]
    vehicles = np.hstack([history.vehicles.get(when, gap) for history, gap in zip(histories, unknown, strict=True)])
    expectations = {}
    for boundary in range(1, len(day.slots)):
        seen = seen_at(setup, vehicles, boundary)
        if isinstance(expectation := expect(setup, day, seen), Expectation):
            expectations[day.start, seen.tobytes()] = expectation
    appraisals = appraise(setup, list(expectations.values())) if expectations else []
    return replace(setup, appraised=dict(zip(expectations, appraisals, strict=True)))


def replay_document(setup: MasterSetup, replay: CorridorReplay) -> Document:
    state = replay.state
    return {
        "corridor": setup.corridor.id,
        "date": state.day.date.isoformat(),
        "adjust": "plans" if setup.any_plan else "times",
        "plans": [
            {
                "start": hh_mm(state.wall_minute(minute)),
                "plan": plan,
                "cycle": setup.timing.plans[plan].cycle_s if plan in setup.timing.plans else None,
                "scheduled": state.schedule.at(minute),
                "reason": _reason_for(replay, minute),
            }
            for minute, plan in state.programme.starts
        ],
        "departures": [
            departure_document(each) | {"reason": reason_for_departure(replay, each)} for each in replay.departures
        ],
        "choices": [choice_document(choice) for choice in replay.choices],
    }


def reason_for_departure(replay: CorridorReplay, departure: Departure) -> str:
    """That of the last choice to change the departures before it began."""
    return [each for each in replay.choices if each.changed and each.effective <= departure.start][-1].reason


def _reason_for(replay: CorridorReplay, minute: int) -> str:
    """Why the plan changed at that minute: the schedule, or the last choice to put a change there."""
    state, reason, was_there = replay.state, AS_SCHEDULED, False
    if (minute, state.programme.at(minute)) in state.schedule.starts:
        return reason
    moment = state.moment(minute)
    for choice in (each for each in replay.choices if each.effective <= moment):
        is_there = any(moment in (each.start, each.until) for each in choice.departures)
        starts_there = any(moment == each.start for each in choice.departures)
        if choice.changed and is_there and (starts_there or not was_there):
            reason = choice.reason
        was_there = is_there
    return reason
