"""The task that keeps the controller on the core's target, and keeps a record of every SET."""

import asyncio
import contextlib
import json
from collections.abc import Callable, Mapping
from dataclasses import asdict
from typing import Generic, Protocol, TypeVar

import structlog

from edge_agent.clock import Clock
from edge_agent.config.schema import Config
from edge_agent.errors import InputError
from edge_agent.ntcip.errors import SnmpError
from edge_agent.ntcip.mib import Ref, Value
from edge_agent.ntcip.snmp.client import Client
from edge_agent.ntcip.writers.ownership import Ownership
from edge_agent.ntcip.writers.supervisor import Report
from edge_agent.service.store.rows import SetRow
from edge_agent.service.store.store import Store

SIMULATOR_PATIENCE_REAL_S = 10.0
"""A simulator that is started together with the daemon needs a few seconds before it answers."""
_UNREAD = Report("unknown", "The controller has not been read yet.")

log = structlog.get_logger()


Aim = TypeVar("Aim", contravariant=True)


class Supervision(Protocol[Aim]):
    """What looks after one controller: a site's `Supervisor`, or a corridor's `MemberSupervisor`."""

    identified: bool

    @property
    def poll_real_s(self) -> float: ...

    async def poll(self, target: Aim | None, /) -> Report: ...

    async def close(self) -> None: ...


Supervise = Callable[[Client, Ownership], Supervision[Aim]]


class ControllerLoop(Generic[Aim]):
    """Renewals follow the latest target, which always has an end: a stuck core cannot hold a plan."""

    def __init__(
        self, config: Config, supervise: Supervise[Aim], clock: Clock, store: Store, on_report: Callable[[], None]
    ) -> None:
        self._clock, self._store, self._on_report = clock, store, on_report
        self.report = _UNREAD
        self.sets = self.failed_sets = 0
        self._target: Aim | None = None
        self._wanted: tuple[Config, Supervise[Aim]] | None = None
        self._woken = asyncio.Event()
        self._ownerships: dict[str, Ownership] = {}
        self._open(config, supervise)

    @property
    def settled(self) -> bool:
        """Whether the last `reconfigure` has taken effect."""
        return self._wanted is None

    @property
    def answering(self) -> bool:
        return self.settled and self.report.state not in ("unknown", "unreachable")

    @property
    def unreachable(self) -> bool:
        """Known to be silent under the settings in force, which a controller not yet read is not."""
        return self.settled and self.report.state == "unreachable"

    @property
    def clock_agrees(self) -> bool:
        """The controller is in neither of these states unless its clock agrees with ours."""
        return self.report.state in ("ready", "commanding")

    def command(self, target: Aim | None) -> None:
        if target != self._target:
            self._target = target
            self._woken.set()

    def reconfigure(self, config: Config, supervise: Supervise[Aim]) -> None:
        self._wanted = (config, supervise)
        self._woken.set()

    async def run(self) -> None:
        loop = asyncio.get_running_loop()
        give_up: float | None = loop.time() + SIMULATOR_PATIENCE_REAL_S
        while True:
            self._woken.clear()
            if self._wanted:
                give_up = None
                await self._change_over()
            started, looked_at = loop.time(), self._clock.now()
            self._note(await self._supervisor.poll(self._target))
            self._store.save()
            if give_up and loop.time() > give_up:
                self._require_simulator()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout_at(started + self._supervisor.poll_real_s):
                    await self._woken.wait()
            if self._clock.waits and self.clock_agrees:
                await self._wait_for_the_clock(looked_at + self._supervisor.poll_real_s * self._clock.speed)

    async def _wait_for_the_clock(self, due: float) -> None:
        """It stops for a busy computer, which more looks meanwhile would only make busier."""
        while self._clock.now() < due and not self._woken.is_set():
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(self._clock.real_seconds_until(due)):
                    await self._woken.wait()

    async def close(self) -> None:
        """Release the controller to its schedule."""
        await self._release()
        self._client.close()

    def _open(self, config: Config, supervise: Supervise[Aim]) -> None:
        self._config, self._client = config, Client(config.controller)
        self._client.on_set = self._on_set
        self._supervisor = supervise(self._client, self._ownership_of(config))

    def _ownership_of(self, config: Config) -> Ownership:
        """Which command is ours is read from the disk only once, since the disk may fail before the next reload."""
        address = config.controller.address
        if address not in self._ownerships:
            self._ownerships[address] = Ownership(config.state_dir, address, self._clock.now())
        return self._ownerships[address]

    async def _change_over(self) -> None:
        """The running plan is not disturbed, unless the controller or the right to write to it changes."""
        assert self._wanted is not None
        new, old = self._wanted[0], self._config
        if (new.controller, new.control.mode) != (old.controller, old.control.mode):
            await self._release()
        self._client.close()
        self._open(*self._wanted)
        self._wanted = None
        self._note(_UNREAD)

    async def _release(self) -> None:
        try:
            await self._supervisor.close()
        except SnmpError as error:
            log.warning("not_released", detail=f"The controller was not handed back: {error}.")

    def _note(self, report: Report) -> None:
        if report != self.report:
            self.report = report
            emit = log.warning if report.state in ("blocked", "unreachable") else log.info
            emit("controller", **asdict(report))
            self._on_report()

    def _require_simulator(self) -> None:
        controller = self._config.controller
        if self._config.control.mode == "active" and not self._supervisor.identified:
            raise InputError(
                f"--clock: no simulated controller answers at {controller.host}:{controller.port}. Start "
                "`edge-agent simulate` first, or remove --clock."
            )

    def _on_set(self, values: Mapping[Ref, Value], error: str | None) -> None:
        self.sets += 1
        if error is not None:
            self.failed_sets += 1
        objects = {str(ref): value.hex() if isinstance(value, bytes) else value for ref, value in values.items()}
        self._store.add_set(SetRow(self._clock.now(), json.dumps(objects), error))
        self._store.save()
