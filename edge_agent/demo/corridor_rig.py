"""A broker, and a daemon and a simulated controller for each cabinet, as processes that are watched from outside."""

import asyncio
import socket
import time
from collections import deque
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import ExitStack, asynccontextmanager, closing, suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import TypeVar

from edge_agent.config.corridor import CorridorConfig
from edge_agent.control.to_json import Document
from edge_agent.corridor.timing import FREE, Timing
from edge_agent.counts.records import History
from edge_agent.demo.corridor_cabinets import Sections, equip_cabinets
from edge_agent.demo.processes import Children, free_port
from edge_agent.demo.waiting_clock import WaitingClock
from edge_agent.demo.watching import Look, Readback
from edge_agent.errors import RunError
from edge_agent.mqtt.connection import Connection, Message
from edge_agent.mqtt.count_message import encode_count
from edge_agent.ntcip.errors import NoAnswerError
from edge_agent.service.status.client import ask_status

LOOK_S = 5.0
"""Between two looks at the controllers, by the demo's clock."""
LEEWAY_S = 2 * LOOK_S
"""How far the clock may run after a look. It is under a round of orders, so no stall can pass for a failure."""
PATIENCE_REAL_S = 120.0
_RETRY_REAL_S = 0.1
_ECHO_TOPIC = "demo/echo"

Found = TypeVar("Found")


@dataclass(frozen=True)
class Running:
    """What SNMP shows of one controller. `in_backup` if its backup timer has run out."""

    plan: str
    commanded: bool
    in_backup: bool


@dataclass(frozen=True)
class CorridorLook:
    """Every controller, by site id, and the master's `status`."""

    time: datetime
    signals: dict[str, Running]
    status: Document


class Rig:
    """`config` is the corridor as its cabinets have it."""

    def __init__(
        self,
        config: CorridorConfig,
        timing: Timing,
        histories: Sequence[History],
        clock: WaitingClock,
        children: Children,
    ) -> None:
        self._timing, self._clock, self._children = timing, clock, children
        self._sites = {site.site.id: site for site in config.sites}
        self._alive = list(self._sites)
        self.master = config.sites[config.master]
        self.broker = ""
        self.connection = Connection(self.master.mqtt, subscription=_ECHO_TOPIC)
        self.readbacks = {site_id: Readback(site) for site_id, site in self._sites.items()}
        self._day = self.master.calendar.day_at(clock.now())
        counts = [
            (
                count.start + self._day.interval_s,
                site.topic("counts"),
                encode_count(count, site.calendar, own.movements),
            )
            for site, own in zip(config.sites, histories, strict=True)
            for count in own.counts(self._day)
        ]
        self._unsent = deque(sorted(counts, key=lambda each: each[0]))
        self._looked_at = clock.now()

    async def start(self) -> None:
        """The clock stands still until every daemon is listening, and has read its controller."""
        self.connection.open()
        for site_id in self._sites:
            await self._until(_daemon_name(site_id), self._has_started, site_id)

    async def look(self) -> CorridorLook:
        """Let the clock run to the next look, and send the counts that are due."""
        self._clock.let_run(LEEWAY_S)
        await asyncio.sleep(self._clock.real_seconds_until(self._looked_at + LOOK_S))
        self._children.check()
        self._looked_at = now = self._clock.now()
        while self._unsent and self._unsent[0][0] <= now:
            self.connection.publish(*self._unsent.popleft()[1:])

        signals = {i: await self._until(_controller_name(i), self._read, i) for i in self._sites}
        self.connection.publish(_ECHO_TOPIC, {})
        await self._until("broker", self._echoed)
        statuses = {i: await self._until(_daemon_name(i), self._status, i) for i in self._alive}
        return CorridorLook(self.master.calendar.local(now), signals, statuses[self.master.site.id])

    def kill_daemon(self, site_id: str) -> tuple[int, datetime]:
        """With SIGKILL, so that it releases nothing and tells no one. Returns its process id, and the time."""
        self._alive.remove(site_id)
        return self._children.kill(_daemon_name(site_id)), self.master.calendar.local(self._clock.now())

    async def _status(self, site_id: str) -> Document | None:
        with suppress(RunError):
            return ask_status(self._sites[site_id])
        return None

    async def _has_started(self, site_id: str) -> bool:
        status = await self._status(site_id)
        return status is not None and status["broker"]["state"] == "ok" and status["controller"]["state"] == "ready"

    async def _echoed(self, _: str) -> bool:
        if isinstance(await self.connection.next_event(1.0), Message):
            return True
        self.connection.publish(_ECHO_TOPIC, {})  # The first may have gone before the subscription.
        return False

    async def _read(self, site_id: str) -> Running | None:
        with suppress(NoAnswerError):
            look = await self.readbacks[site_id].look()
            return Running(self._plan_in(site_id, look), look.commanded, look.in_backup)
        return None

    def _plan_in(self, site_id: str, look: Look) -> str:
        """The timing file's name for the cycle, offset and splits that the controller runs."""
        if not look.plan.cycle_s:
            return FREE
        for name, plan in self._timing.plans.items():
            own = plan.signals[site_id]
            if (plan.cycle_s, own.offset_s, own.splits_s) == (
                look.plan.cycle_s,
                look.plan.offset_s,
                look.plan.splits_s,
            ):
                return name
        raise RunError(f"The controller of {site_id} runs a plan that is not in the timing file: {look.plan}.")

    async def _until(self, name: str, probe: Callable[[str], Awaitable[Found | None]], site_id: str = "") -> Found:
        """Ask the process of that `name` until it answers."""
        deadline = time.monotonic() + PATIENCE_REAL_S
        while not (found := await probe(site_id)):
            self._children.check()
            if time.monotonic() > deadline:
                raise RunError(
                    f"The demo's {name} process did not answer in {PATIENCE_REAL_S:g} s. Its log ends:\n"
                    f"{self._children.log_tail(name)}"
                )
            await asyncio.sleep(_RETRY_REAL_S)
        return found


@asynccontextmanager
async def running_corridor(
    source: CorridorConfig, timing: Timing, histories: Sequence[History], start: float, speed: float, embedded: bool
) -> AsyncIterator[Rig]:
    """The cabinets' files go into a folder beside the corridor file. The clock begins at the instant `start`."""
    folder, port = source.path.with_name("cabinets"), free_port(socket.SOCK_STREAM)
    sections: Sections = {"mqtt": {"port": port}, "control": {"mode": "active"}, "retraining": {"enabled": False}}
    config = equip_cabinets(source, folder, lambda _: sections)
    clock = WaitingClock.create(clock_path := folder / "clock", start, speed)
    with ExitStack() as stack:
        children = stack.enter_context(Children(folder))
        stack.callback(children.kill_all)  # The clock has stopped, so a daemon would wait in vain to hand back.
        rig = Rig(config, timing, histories, clock, children)
        for readback in rig.readbacks.values():
            stack.enter_context(closing(readback))
        try:
            rig.broker = children.start_broker(port, embedded)
            _start_cabinets(config, clock_path, children)
            await rig.start()
            yield rig
        except RunError:
            await asyncio.sleep(_RETRY_REAL_S)  # Ctrl-C reaches the children too, and is no failure of theirs.
            raise
        finally:
            await rig.connection.close()


def _start_cabinets(config: CorridorConfig, clock_path: Path, children: Children) -> None:
    for part, name_of in (("corridor-simulate", _controller_name), ("corridor-run", _daemon_name)):
        for site, path in zip(config.sites, config.site_paths, strict=True):
            children.start_command("demo-part", part, str(clock_path), "-c", str(path), name=name_of(site.site.id))


def _daemon_name(site_id: str) -> str:
    return f"{site_id}-daemon"


def _controller_name(site_id: str) -> str:
    return f"{site_id}-controller"
