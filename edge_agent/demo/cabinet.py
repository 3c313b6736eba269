"""`fuse`, the daemon and the simulated controller as processes, taken through a day a minute at a time."""

import asyncio
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import ExitStack, asynccontextmanager, closing, suppress
from pathlib import Path
from typing import TypeVar

from edge_agent.config.schema import Config
from edge_agent.control.to_json import Document
from edge_agent.counts.calendar import Day
from edge_agent.demo.lockstep import Dial
from edge_agent.demo.processes import Children
from edge_agent.demo.watching import Look, Observed, Readback, listen
from edge_agent.errors import RunError
from edge_agent.fusion.events import Event, Kind
from edge_agent.mqtt.connection import Connection
from edge_agent.mqtt.event_message import MAX_EVENTS, encode_events
from edge_agent.ntcip.errors import NoAnswerError
from edge_agent.service.status.client import ask_status
from edge_agent.timing.plans import Plan

STEP_S = 60
PATIENCE_REAL_S = 120.0
_RETRY_REAL_S = 0.005
_STANDSTILL = 0.001
"""`fuse` goes by its events' times. Its own clock has only to be no earlier, and not to close an interval early."""

Found = TypeVar("Found")


class Cabinet:
    """The clock moves on only when every process has done what was due, so a slow computer gives the same day."""

    def __init__(self, config: Config, day: Day, children: Children, dial: Dial, observed: Observed) -> None:
        self._config, self._day, self._children, self._dial = config, day, children, dial
        self.observed = observed
        self.sender, self.readback = Connection(config.mqtt), Readback(config)
        self._counted = 0
        self._status: Document = {}

    async def step(self, now: int, events: Sequence[Event]) -> Plan:
        """Send what has happened up to `now`. Returns what the controller then runs, as read over SNMP."""
        await self._until("fuse and the daemon to start", self._all_online)
        events = [*events, Event(now, Kind.ALIVE)]
        for first in range(0, len(events), MAX_EVENTS):
            self.sender.publish(self._config.topic("events"), encode_events(events[first : first + MAX_EVENTS]))
        daemon_is_due, self._dial.now = self._dial.wake <= now, now
        counted = max(now - STEP_S - self._day.start, 0) // self._day.interval_s
        if daemon_is_due or counted > self._counted or not self._status:
            self._counted = counted
            self._status = await self._until("the daemon to take the counts", self._caught_up)
        look = await self._until("the controller to run the daemon's plan", self._obeyed)
        self.observed.looks.append(look)
        return look.plan

    async def finish(self) -> None:
        """The demo's own subscription may be a moment behind the daemon's."""

        async def heard_all() -> bool:
            plans = len(self._status["plans"])
            return len(self.observed.counts) >= self._counted and len(self.observed.switches) >= plans

        await self._until("the last messages", heard_all)

    async def _all_online(self) -> bool:
        return self.observed.online >= {"fusion", "status"}

    async def _caught_up(self) -> Document | None:
        if self._dial.wake > self._dial.now and len(self.observed.counts) >= self._counted:
            with suppress(RunError):
                status = ask_status(self._config)
                return status if status["intervals_received"] >= self._counted else None
        return None

    async def _obeyed(self) -> Look | None:
        """A plan may be decided before its minute. A hold shows as a command, whatever the pattern."""
        with suppress(NoAnswerError):
            look, plan, following = await self.readback.look(), self._status["plan"], self._status["next"]
            must_hold = following["holding"] and following["latest"] > following["nominal_start"]
            if must_hold and not look.commanded:
                return None
            not_yet_due = plan["start"] > f"{look.time:%H:%M}"
            if look.shows(plan) or not_yet_due:
                return look
        return None

    async def _until(self, awaited: str, probe: Callable[[], Awaitable[Found | None]]) -> Found:
        deadline = time.monotonic() + PATIENCE_REAL_S
        while not (found := await probe()):
            self._children.check()
            if time.monotonic() > deadline:
                raise RunError(
                    f"At {self._config.calendar.local(self._dial.now):%H:%M} the demo waited {PATIENCE_REAL_S:g} s "
                    f"for {awaited}. The daemon's log ends:\n{self._children.log_tail('run')}"
                )
            await asyncio.sleep(_RETRY_REAL_S)
        return found


@asynccontextmanager
async def cabinet(config: Config, site: Path, day: Day, embedded: bool) -> AsyncIterator[Cabinet]:
    """`site` is the file of `config`, in a folder that the demo may fill."""
    dial = Dial.create(dial_path := site.with_name("clock"), day.start)
    with ExitStack() as stack:
        children = stack.enter_context(Children(site.parent))
        observed = Observed(children.start_broker(config.mqtt.port, embedded))
        for part in ("simulate", "run"):
            children.start_command("demo-part", part, str(dial_path), "-c", str(site), name=part)
        after = config.calendar.local(day.end).isoformat()
        children.start_command("fuse", "-c", str(site), "--clock", f"{after},{time.time()},{_STANDSTILL}")
        running = Cabinet(config, day, children, dial, observed)
        stack.enter_context(closing(running.readback))
        running.sender.open()
        listening = asyncio.create_task(listen(config, day, observed))
        try:
            yield running
        finally:
            listening.cancel()
            await asyncio.wait([listening])
            await running.sender.close()
