"""The daemon's side of MQTT: its topics, its envelope, and when a message is acknowledged."""

import math
import secrets
import time
from collections import deque
from collections.abc import Sequence

import structlog
from paho.mqtt.client import topic_matches_sub

from edge_agent.config.schema import Config
from edge_agent.control.to_json import Document
from edge_agent.mqtt.connection import Connection, LinkChange, Message
from edge_agent.mqtt.count_message import VERSION
from edge_agent.mqtt.push_message import MAX_PUSH_BYTES
from edge_agent.service.daemon.broker_session import BrokerSession, filters_matching

MAX_UNACKNOWLEDGED = 10
"""A broker sends nothing more once some number are outstanding; for Mosquitto, 20."""
LOOK_AGAIN_S = 2.0
"""How often the session's record is looked for, and at most how often an unknown subscription is."""

log = structlog.get_logger()


class Topics:
    """`on_trial`, it listens for its own answers: a broker may grant a subscription and then drop the traffic."""

    def __init__(self, config: Config, other_topics: Sequence[str] = (), on_trial: bool = False) -> None:
        self.config = config
        self.problem: str | None = "Not yet connected."
        topics = [config.topic("counts"), config.topic("config/set")]
        if feed := config.mqtt.feed:
            topics = [feed.topic, *(topic for topic in topics if not feed.covers(topic))]
        topics += other_topics
        self._awaited_echo = secrets.token_hex(8) if on_trial else None
        if on_trial:
            topics.append(config.topic("config/state"))
        self.subscriptions = topics
        self._session = session = BrokerSession(config, topics)
        whole_up_to = {config.topic("config/set"): MAX_PUSH_BYTES}
        self.connection = Connection(config.mqtt, session.client_id, topics, session.old_topics, whole_up_to)
        session.keep()  # Before the store is first written, or a crash would leave what looks like an older release's.
        self._address = (config.mqtt.host, config.mqtt.port, session.client_id)
        self._next_keep = self._next_stray = 0.0
        self._told_of_qos_0 = False
        self._unacknowledged: deque[Message] = deque()

    def open(self) -> None:
        self.connection.open(will=(self.config.topic("status"), self.envelope({"online": False})))

    async def close(self, successor: "Topics | None" = None) -> None:
        self._next_keep = math.inf  # The record is the successor's.
        if successor is None:
            self._session.keep()
        if self.problem is None:
            if successor and successor._address != self._address:  # Otherwise it does this itself, with no gap.
                self.connection.unsubscribe(set(self.subscriptions) - set(successor.subscriptions))
            self.publish("status", {"online": False}, retain=True)
            await self.connection.flush(timeout_s=1.0)
        await self.connection.close()

    def note(self, link: LinkChange) -> None:
        if link.problem is None:
            log.info("mqtt_connected", client_id=self._session.client_id)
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
            self.connection.release(message)
            self._check_subscription(message)
            self._unacknowledged.append(message)
        if time.monotonic() >= self._next_keep:
            self._next_keep = time.monotonic() + LOOK_AGAIN_S
            self._session.keep()
        left_with_broker = 0 if saved else MAX_UNACKNOWLEDGED
        while len(self._unacknowledged) > left_with_broker:
            self.connection.acknowledge(self._unacknowledged.popleft())

    def _check_subscription(self, message: Message) -> None:
        """End a subscription that nothing recorded, and say if the broker would not keep this sender's messages."""
        if not any(topic_matches_sub(wanted, message.topic) for wanted in self.subscriptions):
            if time.monotonic() >= self._next_stray:
                self._next_stray = time.monotonic() + LOOK_AGAIN_S
                self.connection.unsubscribe(filters_matching(message.topic))  # None is wanted, or it would match.
                log.info("mqtt_unsubscribed", topic=message.topic[:200])
        elif message.qos == 0 and not message.retained and not self._told_of_qos_0:
            self._told_of_qos_0 = True
            detail = (
                "It came at QoS 0, so such messages may be lost while the daemon restarts. Send at QoS 1, or give "
                "Mosquitto `upgrade_outgoing_qos true`."
            )
            log.warning("mqtt_qos_0", topic=message.topic[:200], detail=detail)

    def publish(self, name: str, document: Document, retain: bool = False) -> None:
        self.connection.publish(self.config.topic(name), self.envelope(document), retain)

    def envelope(self, document: Document) -> Document:
        return {"version": VERSION, "site": self.config.site.id, "mode": self.config.control.mode, **document}
