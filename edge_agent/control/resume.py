"""Rebuilding the core's state in mid-day, from the counts and the decisions that were kept."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from edge_agent.control.core import step
from edge_agent.control.state import Command, Forecast, Setup, State, Switch, Wait


@dataclass(frozen=True)
class Hold:
    """The running plan is held across the nominal start of `period`. `boundary` was the next to decide."""

    period: int
    boundary: int


@dataclass(frozen=True)
class Entry:
    """A line in the day's journal: what was settled at the instant `made_at`, and on what forecast."""

    made_at: float
    decision: Switch | Wait | Hold
    forecast: Forecast | None = None


def entries(before: State | None, after: State, commands: Iterable[Command], now: float) -> list[Entry]:
    """What one step adds to the journal."""
    made, forecast = [], None
    for command in commands:
        if isinstance(command, Forecast):
            forecast = command
        elif isinstance(command, Switch | Wait):
            made.append(Entry(now, command, forecast))
            forecast = None
    already_held = before is not None and before.holding and before.running is after.running
    if after.holding and not already_held:
        made.append(Entry(now, Hold(after.running.period + 1, after.boundary)))
    return made


def standing(journal: Iterable[Entry], now: float) -> list[Entry]:
    """The entries that hold at `now`.

    A wrong clock can leave entries from a time that has not come. They do not count, and once the day has
    been decided again from an earlier point they never will.
    """
    kept: list[Entry] = []
    for entry in journal:
        while kept and _place(kept[-1]) >= _place(entry):
            kept.pop()
        kept.append(entry)
    return [entry for entry in kept if entry.made_at <= now or entry.decision.boundary == 0]


def decided_until(journal: Iterable[Entry], limit: float) -> float:
    """When the last entry up to the instant `limit` was made, or 0. To decide any earlier would supersede it."""
    made = (entry.made_at for entry in standing(journal, math.inf) if entry.decision.boundary)
    return max((instant for instant in made if instant <= limit), default=0.0)


def _place(entry: Entry) -> tuple[int, int, int]:
    decision = entry.decision
    return decision.boundary, decision.period, not isinstance(decision, Hold)


def resume(setup: Setup, journal: Sequence[Entry], now: float) -> tuple[State, list[Command]]:
    """The state after the `standing` entries of the day at `now`, with no counts yet; `step` sets its target.

    A boundary whose grace period is still running is decided as usual. Earlier ones passed while the daemon was
    off. With no entries the day begins, and the commands say so.
    """
    state, commands = step(setup, None, None, setup.calendar.day_at(now).start)
    if not journal:
        return replace(state, since=now, holding=False, target=None), commands
    state = replace(state, since=now - setup.grace_s, holding=False, target=None)
    for entry in journal:
        if entry.decision.boundary and entry.decision.period in (state.running.period, state.next_period):
            state = _after(state, entry.decision)
    return state, []


def _after(state: State, decision: Switch | Wait | Hold) -> State:
    if isinstance(decision, Hold):
        return replace(state, holding=True, boundary=decision.boundary)
    if isinstance(decision, Switch):
        state = replace(state, switches=(*state.switches, decision), holding=False, boundary=decision.boundary)
        if state.group.schedule.end(decision.period) <= decision.boundary:
            return state  # The next period is due at this same boundary.
    return replace(state, boundary=state.day.boundary_after(decision.boundary))
