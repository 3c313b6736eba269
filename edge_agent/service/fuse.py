"""The `fuse` service: events in over MQTT, counts out. It shares nothing with the daemon but the broker."""

import asyncio
import math
from collections import Counter
from typing import Any

import structlog

from edge_agent.clock import Clock
from edge_agent.config.schema import Config
from edge_agent.errors import InputError, RunError, quoted
from edge_agent.fusion.detector_map import DetectorMap
from edge_agent.fusion.events import Event, Kind
from edge_agent.fusion.fuser import Fuser
from edge_agent.fusion.interval import Fused
from edge_agent.host.logs import Throttle
from edge_agent.host.systemd import Notifier
from edge_agent.mqtt.connection import Connection, LinkChange, Message
from edge_agent.mqtt.count_message import encode_count
from edge_agent.mqtt.event_message import VERSION, LostEventError, decode_events

TICK_S = 1.0
SHORTEST_TICK_REAL_S = 0.05
CLOCK_STEP_S = 60.0
MAX_STRANGERS_NAMED = 50
_TALLIES = ("events_accepted", "events_rejected", "events_too_late", "events_of_other_detectors")

log = structlog.get_logger()


class Fusing:
    """Intervals are closed by the feed's own clock, which runs on from its latest event.

    So a backlog after a restart is fused as it would have been live, and a feed that stops is still reported.
    """

    def __init__(self, config: Config, layout: DetectorMap, clock: Clock) -> None:
        self._config, self._layout, self._clock = config, layout, clock
        self._fuser, self._notifier = Fuser(layout, config.calendar), Notifier()
        daemon_id = config.mqtt.client_id or f"edge-agent:{config.topic_prefix}"
        self._connection = Connection(config.mqtt, f"{daemon_id}:fuse", config.topic("events"))
        self._tally: Counter[str] = Counter()
        self._warnings = Throttle(per_minute=10)
        self._detectors, self._strangers = set(layout.detectors), set[str]()
        self._unplaced: set[str] = set()
        self._broker_problem: str | None = "Not yet connected."
        self._last: Fused | None = None
        self._late_s = 0.0
        self._feed_now, self._looked_at = -math.inf, clock.now()

    async def run(self) -> None:
        """Run until cancelled. The watchdog starves if this loop sticks or the MQTT thread ends."""
        connection, offline = self._connection, self._envelope(online=False)
        log.info("starting", site=self._config.site.id, events_topic=self._config.topic("events"))
        connection.open(will=(self._config.topic("fusion"), offline))
        self._notifier.send("READY=1")
        tick_s = min(max(TICK_S / self._clock.speed, SHORTEST_TICK_REAL_S), self._notifier.feed_every_s)
        try:
            while not connection.thread_died:
                self._notifier.feed()
                await asyncio.sleep(0)  # A flood of messages must not keep a signal from being heard.
                self._handle(await connection.next_event(tick_s))
            raise RunError("The MQTT thread has ended, so no event can arrive. Start `fuse` again.")
        finally:
            self._notifier.send("STOPPING=1")
            if self._broker_problem is None:
                connection.publish(self._config.topic("fusion"), offline, retain=True)
                await connection.flush(timeout_s=1.0)
            await connection.close()
            log.info("stopped", **self._tallies())

    def _handle(self, event: LinkChange | Message | None) -> None:
        now, latest = self._clock.now(), self._fuser.latest
        if isinstance(event, LinkChange):
            self._on_link(event)
        elif event is not None:
            for each in decode_events(event, now):
                self._take(each)
            self._connection.acknowledge(event)
        passed_s, self._looked_at = now - self._looked_at, now
        if self._fuser.latest > latest:
            self._feed_now = self._fuser.latest
        elif 0 < passed_s < CLOCK_STEP_S * self._clock.speed:
            self._feed_now += passed_s
        for fused in self._fuser.advance(min(self._feed_now, now)):
            self._publish(fused)

    def _take(self, event: Event | InputError) -> None:
        if isinstance(event, InputError):
            self._skip("events_rejected", str(event))
            if isinstance(event, LostEventError):
                self._note_loss(event)
        elif not self._add(event):
            time = self._config.calendar.local(event.instant).isoformat(timespec="seconds")
            self._skip("events_too_late", f"An event of {time} is over an hour behind. Check the sender's clock.")
        elif event.kind < Kind.OFF or event.source in self._detectors:
            self._tally["events_accepted"] += 1
        else:
            self._tally["events_of_other_detectors"] += 1
            if len(self._strangers) < MAX_STRANGERS_NAMED and (name := quoted(event.source)) not in self._strangers:
                self._strangers.add(name)
                log.info("other_detector", detail=f"Detector {name} is not under `sensors`, and is passed over.")

    def _note_loss(self, loss: LostEventError) -> None:
        """An event with no readable time came after the one before it, and before the next, which `_add` marks."""
        if loss.instant is not None:
            self._fuser.add(Event(loss.instant, Kind.LOST, loss.detector))
        elif not loss.detector or loss.detector in self._detectors:
            self._unplaced.add(loss.detector)
            if self._fuser.latest > -math.inf:
                self._fuser.add(Event(self._fuser.latest, Kind.LOST, loss.detector))

    def _add(self, event: Event) -> bool:
        while self._unplaced:
            self._fuser.add(Event(event.instant, Kind.LOST, self._unplaced.pop()))
        return self._fuser.add(event)

    def _skip(self, tally: str, detail: str) -> None:
        self._tally[tally] += 1
        if self._warnings.allows():
            log.warning(tally, detail=detail, so_far=self._tally[tally])
            self._publish_status()

    def _on_link(self, link: LinkChange) -> None:
        if link.problem is None:
            log.info("mqtt_connected")
        elif link.problem != self._broker_problem:
            log.warning("mqtt_down", detail=link.problem)
        self._broker_problem = link.problem
        self._publish_status()

    def _publish(self, fused: Fused) -> None:
        message = encode_count(fused.count(self._layout), self._config.calendar, self._layout.movements)
        self._connection.publish(self._config.topic("counts"), message)
        is_revision = self._last is not None and fused.start <= self._last.start
        if not is_revision:
            self._late_s = self._clock.now() - fused.start - self._config.calendar.interval_s
        problems = fused.problems() if is_revision else self._problems(fused)
        emit = log.warning if problems else log.info
        emit(
            "revised" if is_revision else "counted",
            start=message["start"],
            counts=message["counts"],
            merged_pulses=sum(fused.merged.values()),
            why=problems,
        )
        if self._last is None or fused.start >= self._last.start:
            self._last = fused
            self._publish_status()

    def _problems(self, last: Fused) -> list[str]:
        """A sender whose clock is slow, or in another zone, gives counts that look sound and are never used."""
        late = (
            f"Counted {self._late_s / 60:,.0f} min after the interval ended, too late for its decision. Unless this "
            "is a backlog, check the sender's clock and UTC offset."
        )
        return [*last.problems(), *([late] if self._late_s > self._config.control.grace_seconds else [])]

    def _publish_status(self) -> None:
        last = self._last
        problems = self._problems(last) if last else []
        self._notifier.send(f"STATUS={self._broker_problem or next(iter(problems), 'Listening for events.')}")
        if self._broker_problem is None:
            status = self._envelope(
                online=True,
                last_interval=last and self._config.calendar.local(last.start).isoformat(),
                problems=problems,
                vehicles_by_detector=last.seen if last else {},
                unmatched_by_detector=last.unmatched if last else {},
                merged_by_detector=last.merged if last else {},
                **self._tallies(),
            )
            self._connection.publish(self._config.topic("fusion"), status, retain=True)

    def _tallies(self) -> dict[str, int]:
        return {name: self._tally[name] for name in _TALLIES}

    def _envelope(self, **document: object) -> dict[str, Any]:
        return {"version": VERSION, "site": self._config.site.id, **document}
