"""What `demo --corridor` has to show, and the check that each part of it happened in time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Protocol

from edge_agent.corridor.live.state import Departure, MasterSetup
from edge_agent.corridor.timing import FREE
from edge_agent.counts.records import History
from edge_agent.demo.corridor_rig import LEEWAY_S, CorridorLook, Rig, Running
from edge_agent.demo.corridor_site import EARLY_PEAK_DAY
from edge_agent.errors import RunError
from edge_agent.orders.master import SETTLE_S
from edge_agent.orders.messages import ROUND_S, Pace
from edge_agent.sim.serve import BACKUP_S
from edge_agent.study.corridor.replay import replay_corridor_day

WARM_UP_S = SETTLE_S + 4 * ROUND_S
"""The demo begins this long before the master's decision: a few rounds for all to be ready, and then to stay so."""
DECISION_LIMIT_S = 20 * 60.0
"""After the replay's start. A master that missed one interval's decision makes it at the next."""
START_LIMIT_S = 60.0
"""From the ordered start, for every controller to be running the plan."""
IN_STEP_LIMIT_S = 600.0
"""Several cycles of transition."""
RETURN_LIMIT_S = Pace().lease_s + ROUND_S
"""The order expires, and each daemon releases its controller at its next look."""
BACKUP_LIMIT_S = BACKUP_S + 60.0
"""The backup time and a minute, which is the corridor's rule."""


class Audience(Protocol):
    def see(self, look: CorridorLook) -> None: ...

    def hear(self, time: datetime, text: str) -> None: ...


@dataclass(frozen=True)
class Measured:
    """When SNMP first showed each thing, by site id. `returned` has the `victim` too.

    `between_looks` is the longest that a change could have gone unseen.
    """

    plan: str
    ordered_start: datetime
    scheduled_start: datetime
    started: dict[str, datetime]
    victim: str
    killed: datetime
    returned: dict[str, datetime]
    between_looks: timedelta


def early_start(setup: MasterSetup, histories: Sequence[History]) -> tuple[datetime, Departure]:
    """When a replay first decides to start a scheduled plan early, and that start. It says where the demo begins."""
    schedule = setup.timing.on(EARLY_PEAK_DAY)
    for choice in replay_corridor_day(setup, histories, EARLY_PEAK_DAY).choices:
        for departure in choice.departures:
            if (
                departure.plan != FREE
                and (60 * departure.until.hour + departure.until.minute, departure.plan) in schedule
            ):
                return choice.boundary, departure
    raise RunError("A replay of the synthetic day starts no plan early, so there is nothing to show.")


class Story:
    """Each step raises RunError if what it waits for has not happened by its limit."""

    _latest: CorridorLook

    def __init__(self, rig: Rig, audience: Audience) -> None:
        self._rig, self._audience = rig, audience
        self._longest_gap = timedelta()

    async def play(self, expected: Departure) -> Measured:
        plan, self._latest = expected.plan, await self._rig.look()
        self._audience.see(self._latest)
        ordered_start = await self._watch_the_order(expected)
        started = await self._watch_each(
            f"every signal to run {plan} on the master's order",
            ordered_start,
            START_LIMIT_S,
            lambda _, running: running.plan == plan and running.commanded,
        )
        look = await self._watch_until("every signal to be in step", ordered_start, IN_STEP_LIMIT_S, _all_in_step)
        self._audience.hear(look.time, "Every signal has made its transition, and is in step.")

        victim = [site_id for site_id in look.signals if site_id != self._rig.master.site.id][-1]
        pid, killed = self._rig.kill_daemon(victim)
        self._audience.hear(killed, f"The demo kills the daemon of {victim}, process {pid}, while {plan} is ordered.")
        returned = await self._watch_the_return(victim, killed, look.status["corridor"]["scheduled"])
        return Measured(plan, ordered_start, expected.until, started, victim, killed, returned, self._longest_gap)

    async def _watch_the_order(self, expected: Departure) -> datetime:
        """Until the ordered start comes, which it returns. Before then, newer counts may have the master move it."""

        def is_due(look: CorridorLook) -> bool:
            start = _start_of(expected.plan, look)
            return start is not None and start <= look.time

        awaited = f"the master to start {expected.plan} early"
        start = _start_of(expected.plan, await self._watch_until(awaited, expected.start, DECISION_LIMIT_S, is_due))
        assert start is not None
        return start

    async def _watch_the_return(self, victim: str, killed: datetime, scheduled: str) -> dict[str, datetime]:
        def is_back(site_id: str, running: Running) -> bool:
            on_schedule = running.plan == scheduled and not running.commanded
            return on_schedule and (running.in_backup or site_id != victim)

        others = await self._watch_each(
            "the others to return to the schedule",
            killed,
            RETURN_LIMIT_S,
            lambda site_id, running: site_id == victim or is_back(site_id, running),
        )
        awaited = f"the backup timer of {victim}'s controller to return it to the schedule"
        return others | {victim: (await self._watch_each(awaited, killed, BACKUP_LIMIT_S, is_back))[victim]}

    async def _watch_each(
        self, awaited: str, since: datetime, limit_s: float, holds: Callable[[str, Running], bool]
    ) -> dict[str, datetime]:
        """When it was first seen to hold of each signal, once it holds of all together."""
        first: dict[str, datetime] = {}

        def holds_of_all(look: CorridorLook) -> bool:
            holding = [site_id for site_id, running in look.signals.items() if holds(site_id, running)]
            for site_id in holding:
                first.setdefault(site_id, look.time)
            return len(holding) == len(look.signals)

        if not holds_of_all(self._latest):
            await self._watch_until(awaited, since, limit_s, holds_of_all)
        return {site_id: first[site_id] for site_id in self._latest.signals}

    async def _watch_until(
        self, awaited: str, since: datetime, limit_s: float, holds: Callable[[CorridorLook], bool]
    ) -> CorridorLook:
        while not holds(look := await self._look()):
            if look.time > since + timedelta(seconds=limit_s + LEEWAY_S):
                raise _failure(awaited, look)
        return look

    async def _look(self) -> CorridorLook:
        look = await self._rig.look()
        self._longest_gap = max(self._longest_gap, look.time - self._latest.time)
        self._latest = look
        self._audience.see(look)
        return look


def _start_of(plan: str, look: CorridorLook) -> datetime | None:
    spans = look.status["corridor"]["ordered"]
    return next((datetime.fromisoformat(span["start"]) for span in spans if span["plan"] == plan), None)


def _all_in_step(look: CorridorLook) -> bool:
    return all(signal["step"] == "in step" and signal["commanded"] for signal in look.status["signals"])


def _failure(awaited: str, look: CorridorLook) -> RunError:
    running = ", ".join(f"{site_id} runs {each.plan}" for site_id, each in look.signals.items())
    said = " ".join([look.status["corridor"]["detail"], *look.status["problems"]])
    return RunError(
        f"At {look.time:%H:%M:%S} the demo gave up waiting for {awaited}: {running}. The master says: {said} "
        "If this computer is very busy, try a lower --speed."
    )
