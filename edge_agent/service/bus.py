"""The daemon's side of MQTT: its topics, its envelope, and when a message is acknowledged."""

from collections import deque

import structlog

from edge_agent.config.schema import Config
from edge_agent.control.documents import Document
from edge_agent.service.messages import VERSION
from edge_agent.service.mqtt import Connection, Link, Message

MAX_UNACKNOWLEDGED = 10
"""A broker sends nothing more once some number are outstanding; for Mosquitto, 20."""

log = structlog.get_logger()


class Bus:
    def __init__(self, config: Config) -> None:
        self.config = config
        self.problem: str | None = "Not yet connected."
        topics = [config.topic("counts"), config.topic("config/set")]
        if feed := config.mqtt.feed:
            topics = [feed.topic, *(topic for topic in topics if not feed.covers(topic))]
        self.topics = topics
        self.connection = Connection(config.mqtt, config.mqtt.client_id or f"edge-agent:{config.topic_prefix}", topics)
        self._unacknowledged: deque[Message] = deque()

    def open(self) -> None:
        self.connection.open(will=(self.config.topic("status"), self.envelope({"online": False})))

    async def close(self, successor: "Bus | None" = None) -> None:
        if self.problem is None:
            for topic in set(self.topics) - set(successor.topics if successor else self.topics):
                self.connection.unsubscribe(topic)
            self.publish("status", {"online": False}, retain=True)
            await self.connection.flush(timeout_s=1.0)
        await self.connection.close()

    def note(self, link: Link) -> None:
        if link.problem is None:
            log.info("mqtt_connected")
        elif link.problem != self.problem:
            log.warning("mqtt_down", detail=link.problem)
        self.problem = link.problem

    def settle(self, message: Message | None, saved: bool) -> None:
        """Acknowledge, in order, what has been saved or rejected.

        While the disk fails the latest few are left with the broker. Leaving them all would stop the counts.
        """
        if message is not None:
            self._unacknowledged.append(message)
        while len(self._unacknowledged) > (0 if saved else MAX_UNACKNOWLEDGED):
            self.connection.acknowledge(self._unacknowledged.popleft())

    def publish(self, name: str, document: Document, retain: bool = False) -> None:
        self.connection.publish(self.config.topic(name), self.envelope(document), retain)

    def envelope(self, document: Document) -> Document:
        return {"version": VERSION, "site": self.config.site.id, "mode": self.config.control.mode, **document}
