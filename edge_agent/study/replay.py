"""A recorded day through the daemon's own core, and the delay that its plans would give."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date

from edge_agent.arrays import Floats
from edge_agent.control.core import next_wake, step
from edge_agent.control.schedule import group_on
from edge_agent.control.state import Command, Setup, Switch
from edge_agent.control.to_json import Document, plan_document
from edge_agent.counts.calendar import Day
from edge_agent.counts.records import Count, History
from edge_agent.timing.plans import Plan


@dataclass(frozen=True)
class Replay:
    switches: tuple[Switch, ...]
    delay_veh_h: float
    nominal_delay_veh_h: float


def drive(
    setup: Setup, arrivals: Iterable[tuple[float, Count]], start: float, end: float
) -> Iterator[tuple[float, Command]]:
    """Run the core from `start` until just before `end`, on counts that arrive at the given instants."""
    pending = sorted(arrivals, key=lambda arrival: arrival[0], reverse=True)
    state, now, event = None, start, None
    while now < end:
        state, commands = step(setup, state, event, now)
        yield from ((now, command) for command in commands)
        wake = next_wake(setup, state, now)
        arrives, event = pending.pop() if pending and pending[-1][0] <= wake else (wake, None)
        now = max(now, arrives)


def on_time(day: Day, counts: Iterable[Count]) -> list[tuple[float, Count]]:
    """Each count, arriving as its interval ends."""
    return [(count.start + day.interval_s, count) for count in counts]


def replay_day(setup: Setup, history: History, when: date) -> Replay:
    day = setup.calendar.day(when)
    commands = drive(setup, on_time(day, history.counts(day)), day.start, day.end)
    switches = tuple(command for _, command in commands if isinstance(command, Switch))
    flows_vph, nominal = history.flows_vph(when), group_on(setup.groups, when).schedule
    return Replay(
        switches,
        day_delay_veh_h(setup, flows_vph, [s.boundary for s in switches], [s.plan for s in switches]),
        day_delay_veh_h(setup, flows_vph, nominal.starts, nominal.plans),
    )


def replay_document(setup: Setup, replay: Replay) -> Document:
    return {
        "date": replay.switches[0].day.date.isoformat(),
        "plans": [plan_document(setup, switch) for switch in replay.switches],
        "delay_veh_h": round(replay.delay_veh_h, 2),
        "nominal_delay_veh_h": round(replay.nominal_delay_veh_h, 2),
    }


def day_delay_veh_h(setup: Setup, flows_vph: Floats, starts: Sequence[int], plans: Sequence[Plan]) -> float:
    """A day's delay with each plan running from its boundary in `starts`."""
    by_slot = [plans[bisect_right(starts, slot) - 1] for slot in range(len(flows_vph))]
    return float(setup.designer.slot_delays_veh_h(flows_vph, by_slot).sum())
