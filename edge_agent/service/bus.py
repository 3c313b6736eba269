"""The daemon's side of MQTT: its topics, its envelope, and when a message is acknowledged."""

import secrets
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
    """`on_trial`, it listens for its own answers: a broker may grant a subscription and then drop the traffic."""

    def __init__(self, config: Config, on_trial: bool = False) -> None:
        self.config = config
        self.problem: str | None = "Not yet connected."
        topics = [config.topic("counts"), config.topic("config/set")]
        if feed := config.mqtt.feed:
            topics = [feed.topic, *(topic for topic in topics if not feed.covers(topic))]
        self._awaited_echo = secrets.token_hex(8) if on_trial else None
        if on_trial:
            topics.append(config.topic("config/state"))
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

    @property
    def trial_problem(self) -> str | None:
        if self._awaited_echo and not self.problem:
            topic = self.config.topic("config/state")
            return f"The MQTT broker did not send back what was published on {topic}. Check its access list."
        return self.problem

    def answer(self, document: Document) -> None:
        if self.problem is None:  # Otherwise it is given on connecting.
            echo = {"echo": self._awaited_echo} if self._awaited_echo else {}
            self.publish("config/state", document | echo, retain=True)

    def hear_answer(self, message: Message) -> None:
        if self._awaited_echo and self._awaited_echo.encode() in bytes(message):
            self._awaited_echo = None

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
