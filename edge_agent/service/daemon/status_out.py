"""Telling the broker, systemd and the log when the daemon's status changes."""

from collections.abc import Callable

import structlog

from edge_agent.control.to_json import Document
from edge_agent.host.systemd import Notifier
from edge_agent.service.daemon.topics import Topics

log = structlog.get_logger()


class StatusPublisher:
    def __init__(self, notifier: Notifier, headline: Callable[[Document], str]) -> None:
        self._notifier, self._headline = notifier, headline
        self._published: Document | None = None
        self._sensor_clock_state = "unknown"

    def publish(self, status: Document, topics: Topics) -> None:
        """Retained, and only on a change. So `online` also says that the subscriptions are in place."""
        self._log_sensor_clock(status["sensor_clock"])
        timeless = status | {"time": None}
        if timeless == self._published:
            return
        self._published = timeless
        self._notifier.send(f"STATUS={self._headline(status)}")
        if topics.problem is None:
            topics.publish("status", status, retain=True)

    def forget(self) -> None:
        """Have the next status published even if nothing has changed."""
        self._published = None

    def _log_sensor_clock(self, sensor_clock: Document) -> None:
        if sensor_clock["state"] != self._sensor_clock_state and sensor_clock["error_s"] is not None:
            log.warning("sensor_clock_wrong", **sensor_clock)
        self._sensor_clock_state = sensor_clock["state"]
