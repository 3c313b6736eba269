"""The broker connection for orders and reports.

It is apart from the one for counts, and keeps no session. A late order is of no use, and a queue of them at the
broker would crowd out counts.
"""

import asyncio
from collections.abc import Callable, Iterable, Sequence

from edge_agent.config.mqtt import MqttSection
from edge_agent.errors import RunError
from edge_agent.mqtt.connection import Connection, LinkChange, Message
from edge_agent.service.corridor.station import Outgoing

_NOT_YET = "Not yet connected for the corridor's orders."


class OrderLink:
    """`on_event` is called with each message, and with None after any other wait. With no `topics` it stays closed."""

    def __init__(self, on_event: Callable[[Message | None], None], sleep_s: Callable[[], float]) -> None:
        self._on_event, self._sleep_s = on_event, sleep_s
        self._connection = Connection(MqttSection())  # Never opened, so it is only something to wait on.
        self._wanted: tuple[MqttSection, Sequence[str]] | None = None
        self._in_use: tuple[MqttSection, Sequence[str]] | None = None
        self.problem: str | None = None

    def configure(self, broker: MqttSection, topics: Sequence[str]) -> None:
        """With TLS it connects again whenever `broker` has been read again: certificates keep their names."""
        latest = self._wanted or self._in_use
        if latest is None or (broker, topics) != latest or (broker.tls and broker is not latest[0]):
            self._wanted = (broker, topics)
            self.interrupt()

    def interrupt(self) -> None:
        self._connection.interrupt()

    def send(self, messages: Iterable[Outgoing]) -> None:
        """Nothing is kept for later while the link is down."""
        if self.problem is None:
            for topic, payload in messages:
                self._connection.publish(topic, payload, qos=0)

    async def run(self) -> None:
        while True:
            if self._wanted:
                await self._connect()
            if self._connection.thread_died:
                raise RunError("The MQTT thread has ended, so no order can arrive. Start the daemon again.")
            await asyncio.sleep(0)  # A flood of messages must not starve the renewals.
            event = await self._connection.next_event(self._sleep_s())
            if isinstance(event, LinkChange):
                self.problem = event.problem
            self._on_event(event if isinstance(event, Message) else None)

    async def close(self) -> None:
        await self._connection.close()

    async def _connect(self) -> None:
        assert self._wanted is not None
        self._in_use, self._wanted = self._wanted, None
        broker, topics = self._in_use
        old, self._connection = self._connection, Connection(broker, subscription=topics)
        self.problem = _NOT_YET if topics else None
        if topics:
            self._connection.open()
        await old.close()
