"""MQTT through paho. Its thread only enqueues: an exception there would end it without a sign."""

import asyncio
import json
import socket
import threading
from dataclasses import dataclass
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode
from paho.mqtt.reasoncodes import ReasonCode

from edge_agent.config.mqtt import MqttSection

MAX_WAITING_MESSAGES = 1000
MAX_RECONNECT_DELAY_S = 30


@dataclass(frozen=True)
class Link:
    """The connection came up, subscription and all, or with a `problem` went down."""

    problem: str | None = None


class Connection:
    """Keeps connecting until closed. With a `client_id` its session persists, so the broker queues for it."""

    def __init__(self, settings: MqttSection, client_id: str = "", subscription: str | None = None) -> None:
        self._settings, self._subscription = settings, subscription
        self._loop = asyncio.get_running_loop()
        self._events: asyncio.Queue[Link | bytes] = asyncio.Queue()
        self._room = threading.Semaphore(MAX_WAITING_MESSAGES)
        self._closing = False
        self._sent = self._acknowledged = 0
        self._client = Client(CallbackAPIVersion.VERSION2, client_id, clean_session=not client_id)
        self._client.reconnect_delay_set(1, MAX_RECONNECT_DELAY_S)
        self._client.max_queued_messages_set(MAX_WAITING_MESSAGES)
        self._client.on_socket_open = self._on_socket_open
        self._client.on_connect = self._on_connect
        self._client.on_subscribe = self._on_subscribe
        self._client.on_message = self._on_message
        self._client.on_publish = self._on_publish
        self._client.on_connect_fail = lambda *_: self._report("cannot be reached")
        self._client.on_disconnect = lambda *_: self._report("closed the connection")

    def open(self, will: tuple[str, dict[str, Any]] | None = None) -> None:
        if will:
            self._client.will_set(will[0], json.dumps(will[1]), qos=1, retain=True)
        self._client.connect_async(self._settings.host, self._settings.port, keepalive=30)
        self._client.loop_start()

    async def close(self) -> None:
        self._closing = True
        self._room.release(MAX_WAITING_MESSAGES)
        self._client.disconnect()
        await asyncio.to_thread(self._client.loop_stop)

    async def next_event(self, timeout_s: float) -> Link | bytes | None:
        """A change in the link, a message's payload, or None if neither comes in time."""
        try:
            async with asyncio.timeout(timeout_s):
                event = await self._events.get()
        except TimeoutError:
            return None
        if isinstance(event, bytes):
            self._room.release()
        return event

    def publish(self, topic: str, document: dict[str, Any], retain: bool = False) -> None:
        """While the link is down, up to MAX_WAITING_MESSAGES wait for it."""
        message = self._client.publish(topic, json.dumps(document), qos=1, retain=retain)
        if message.rc != MQTTErrorCode.MQTT_ERR_QUEUE_SIZE:
            self._sent += 1

    async def flush(self, timeout_s: float) -> bool:
        """Whether the broker has acknowledged everything published, waiting that long for it."""
        deadline = self._loop.time() + timeout_s
        while self._acknowledged < self._sent and self._loop.time() < deadline:
            await asyncio.sleep(0.01)
        return self._acknowledged >= self._sent

    def _on_socket_open(self, client: Client, userdata: Any, sock: Any) -> None:
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def _on_connect(self, client: Client, userdata: Any, flags: Any, reason: ReasonCode, properties: Any) -> None:
        if reason.is_failure:
            self._report(f"refused the connection ({reason})")
        elif self._subscription:
            client.subscribe(self._subscription, qos=1)  # each time, as a restarted broker may have forgotten
        else:
            self._enqueue(Link())

    def _on_subscribe(
        self, client: Client, userdata: Any, mid: int, reasons: list[ReasonCode], properties: Any
    ) -> None:
        if any(reason.is_failure for reason in reasons):
            self._report(f"refused the subscription to {self._subscription}")
        else:
            self._enqueue(Link())

    def _on_message(self, client: Client, userdata: Any, message: MQTTMessage) -> None:
        self._room.acquire()  # A flood waits at the broker, not in our memory.
        self._enqueue(bytes(message.payload))

    def _on_publish(self, *_: Any) -> None:
        self._acknowledged += 1

    def _report(self, what: str) -> None:
        where = f"{self._settings.host}:{self._settings.port}"
        self._enqueue(Link(f"The MQTT broker at {where} {what}. Check that it runs, and mqtt.host and mqtt.port."))

    def _enqueue(self, event: Link | bytes) -> None:
        if not self._closing:
            self._loop.call_soon_threadsafe(self._events.put_nowait, event)
