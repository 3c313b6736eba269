"""The daemon. One asyncio loop owns the state, with a task for the core and a task for the controller."""

import asyncio
import contextlib
from dataclasses import asdict
from typing import Any

import structlog

from edge_agent.clock import Clock
from edge_agent.config.schema import Config
from edge_agent.control import documents
from edge_agent.control.core import next_wake, step
from edge_agent.control.state import Command, Forecast, Setup, State, Steer
from edge_agent.counts.records import Count
from edge_agent.errors import InputError
from edge_agent.ntcip.errors import SnmpError
from edge_agent.ntcip.snmp import Client
from edge_agent.ntcip.supervisor import Report, Supervisor
from edge_agent.service.logs import Throttle
from edge_agent.service.messages import VERSION, decode_count
from edge_agent.service.mqtt import Connection, Link

LONGEST_SLEEP_REAL_S = 5.0
"""The wall clock may be stepped during a sleep."""
SIMULATOR_PATIENCE_REAL_S = 10.0

log = structlog.get_logger()


class Daemon:
    def __init__(self, config: Config, setup: Setup, clock: Clock) -> None:
        self._config, self._setup, self._clock = config, setup, clock
        self._mqtt = Connection(config.mqtt, f"edge-agent:{config.topic_prefix}", config.topic("counts"))
        self._snmp = Client(config.controller)
        self._supervisor = Supervisor(config, setup, self._snmp, clock)
        self._state: State | None = None
        self._steered = asyncio.Event()
        self._link = Link("Not yet connected.")
        self._report = Report("unknown", "The controller has not been read yet.")
        self._rejected = 0
        self._rejection_log = Throttle(per_minute=30)
        self._published_status: documents.Document | None = None

    async def run(self) -> None:
        """Run until cancelled. However it ends, the controller is handed back to its schedule."""
        config = self._config
        log.info("starting", site=config.site.id, mode=config.control.mode, counts_topic=config.topic("counts"))
        asyncio.get_running_loop().set_exception_handler(self._on_stray_error)
        offline = self._envelope({"online": False})
        self._mqtt.open(will=(config.topic("status"), offline))
        tasks = [asyncio.create_task(self._decide()), asyncio.create_task(self._steer())]
        try:
            await asyncio.gather(*tasks)
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)
            try:
                await self._supervisor.close()
            except SnmpError as error:
                log.warning("not_released", detail=f"The command will lapse with the backup timer: {error}.")
            self._snmp.close()
            if self._link.problem is None:
                self._mqtt.publish(config.topic("status"), offline, retain=True)
                await self._mqtt.flush(timeout_s=1.0)
            await self._mqtt.close()
            log.info("stopped")

    async def _decide(self) -> None:
        event: Link | bytes | None = None
        while True:
            now = self._clock.now()
            if isinstance(event, Link):
                self._on_link(event)
            count = self._accept(event, now) if isinstance(event, bytes) else None
            self._state, commands = step(self._setup, self._state, count, now)
            for command in commands:
                self._execute(command)
            self._publish_status()

            await asyncio.sleep(0)  # A flood of messages must not starve the renewals.
            sleep_s = self._clock.real_seconds_until(next_wake(self._setup, self._state, now))
            event = await self._mqtt.next_event(min(sleep_s, LONGEST_SLEEP_REAL_S))

    async def _steer(self) -> None:
        """Renewals follow the core's latest target, which always has an end: a stuck core cannot hold a plan."""
        loop = asyncio.get_running_loop()
        give_up = loop.time() + SIMULATOR_PATIENCE_REAL_S
        while True:
            self._steered.clear()
            started = loop.time()
            report = await self._supervisor.poll(self._state.target if self._state else None)
            if report != self._report:
                self._report = report
                emit = log.warning if report.state in ("blocked", "unreachable") else log.info
                emit("controller", **asdict(report))
                self._publish_status()
            if self._config.control.mode == "active" and not self._supervisor.identified and loop.time() > give_up:
                raise InputError(
                    f"--clock: no simulated controller answers at {self._config.controller.host}:"
                    f"{self._config.controller.port}. Start `edge-agent simulate` first, or remove --clock."
                )
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout_at(started + self._supervisor.poll_real_s):
                    await self._steered.wait()

    def _accept(self, payload: bytes, now: float) -> Count | None:
        try:
            count = decode_count(payload, self._setup.calendar, self._setup.movements, now)
        except InputError as error:
            self._rejected += 1
            if self._rejection_log.allows():
                topic = self._config.topic("counts")
                log.warning("message_rejected", topic=topic, error=str(error), rejected=self._rejected)
                self._published_status = None
            return None
        calendar = self._setup.calendar
        if count.start + calendar.interval_s < calendar.day_at(now).start and self._rejection_log.allows():
            start = calendar.local(count.start).isoformat()
            log.warning("count_unused", start=start, detail="It is for an earlier day. Check the sensor's date.")
        return count

    def _execute(self, command: Command) -> None:
        if isinstance(command, Steer):
            self._steered.set()
        elif isinstance(command, Forecast):
            forecast = documents.forecast_document(self._setup, command)
            self._mqtt.publish(self._config.topic("forecast"), self._envelope(forecast))
        else:
            decision = documents.decision_document(self._setup, command)
            log.info("decision", mode=self._config.control.mode, **decision)
            self._mqtt.publish(self._config.topic("decisions"), self._envelope(decision))

    def _on_link(self, link: Link) -> None:
        if link.problem is None:
            log.info("mqtt_connected")
            self._published_status = None  # The broker may have put the last will in its place.
        elif link != self._link:
            log.warning("mqtt_down", detail=link.problem)
        self._link = link

    def _publish_status(self) -> None:
        """Retained, and only on a change. So `online` also says that the subscription is in place."""
        if self._state is None or self._link.problem:
            return
        status = {
            "online": True,
            "date": self._state.day.date.isoformat(),
            "plan": documents.plan_document(self._setup, self._state.running),
            "intervals_received": len(self._state.arrived),
            "controller": asdict(self._report),
        }
        if status != self._published_status:
            self._published_status = status
            document = self._envelope(status | {"messages_rejected": self._rejected})
            self._mqtt.publish(self._config.topic("status"), document, retain=True)

    def _envelope(self, document: documents.Document) -> documents.Document:
        return {
            "version": VERSION,
            "site": self._config.site.id,
            "mode": self._config.control.mode,
            **document,
        }

    def _on_stray_error(self, loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
        """pysnmp raises into the loop on a reply that it cannot decode. The text may hold the community."""
        if self._rejection_log.allows():
            log.warning("stray_error", kind=type(context.get("exception")).__name__)
