"""MQTT through paho. Its thread only enqueues: an exception there would end it without a sign."""

import asyncio
import json
import socket
import ssl
import sys
import threading
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode
from paho.mqtt.reasoncodes import ReasonCode

from edge_agent.config.mqtt import MqttSection
from edge_agent.service.tls import tls_context

MAX_WAITING_MESSAGES = 1000
MAX_RECONNECT_DELAY_S = 30
_BYTES_PER_PLACE = 65_536
"""A larger message takes the room of several, which bounds the bytes that wait."""
_CHECK_ADDRESS = "Check that it runs, and mqtt.host, mqtt.port and mqtt.tls."


@dataclass(frozen=True)
class Link:
    """The connection came up, subscriptions and all, or with a `problem` went down."""

    problem: str | None = None


class Message(bytes):
    """A payload, with where it came from and what it takes to acknowledge it."""

    topic: str
    mid: int
    qos: int
    retained: bool
    session: object


class Connection:
    """Keeps connecting until closed.

    With a `client_id` its session persists, so the broker queues for it, and sends again any message that was
    not passed to `acknowledge`.
    """

    def __init__(self, settings: MqttSection, client_id: str = "", subscription: str | Iterable[str] = ()) -> None:
        self._settings = settings
        self._topics = [subscription] if isinstance(subscription, str) else list(dict.fromkeys(subscription))
        self._loop = asyncio.get_running_loop()
        self._events: asyncio.Queue[Link | Message | None] = asyncio.Queue()
        self._room = threading.Semaphore(MAX_WAITING_MESSAGES)
        self._closing = self._explained = False
        self._sent = self._acknowledged = 0
        self._session = object()
        self._thread: threading.Thread | None = None
        lasting = bool(client_id)
        self._client = Client(CallbackAPIVersion.VERSION2, client_id, clean_session=not lasting, manual_ack=lasting)
        if settings.tls:
            self._client.tls_set_context(tls_context(settings.tls))
        if settings.username:
            password = settings.password.get_secret_value() if settings.password else None
            self._client.username_pw_set(settings.username, password)
        self._client.reconnect_delay_set(1, MAX_RECONNECT_DELAY_S)
        self._client.max_queued_messages_set(MAX_WAITING_MESSAGES)
        self._client.on_pre_connect = self._on_pre_connect
        self._client.on_socket_open = self._on_socket_open
        self._client.on_connect = self._on_connect
        self._client.on_subscribe = self._on_subscribe
        self._client.on_message = self._on_message
        self._client.on_publish = self._on_publish
        self._client.on_connect_fail = self._on_connect_fail
        self._client.on_disconnect = lambda *_: self._report("closed the connection")

    def open(self, will: tuple[str, dict[str, Any]] | None = None) -> None:
        if will:
            self._client.will_set(will[0], json.dumps(will[1]), qos=1, retain=True)
        self._client.connect_async(self._settings.host, self._settings.port, keepalive=30)
        self._client.loop_start()

    async def close(self) -> None:
        self._closing = True
        self._room.release(2 * MAX_WAITING_MESSAGES)
        self._client.disconnect()
        await asyncio.to_thread(self._client.loop_stop)

    @property
    def thread_died(self) -> bool:
        """paho itself goes on reporting success after its thread has ended."""
        return self._thread is not None and not self._thread.is_alive()

    @property
    def waiting(self) -> int:
        """How many events `next_event` would return without waiting."""
        return self._events.qsize()

    async def next_event(self, timeout_s: float) -> Link | Message | None:
        """A change in the link or a message; None if neither comes in time, or on `interrupt`."""
        try:
            async with asyncio.timeout(timeout_s):
                event = await self._events.get()
        except TimeoutError:
            return None
        if isinstance(event, Message):
            self._room.release(_places(event))
        return event

    def interrupt(self) -> None:
        self._events.put_nowait(None)

    def acknowledge(self, message: Message) -> None:
        """After a reconnection its number may belong to another message, and the broker sends it again anyway."""
        if message.session is self._session:
            self._client.ack(message.mid, message.qos)

    def unsubscribe(self, topic: str) -> None:
        self._client.unsubscribe(topic)

    def publish(self, topic: str, document: dict[str, Any] | bytes, retain: bool = False) -> None:
        """While the link is down, up to MAX_WAITING_MESSAGES wait for it."""
        payload = document if isinstance(document, bytes) else json.dumps(document)
        if self._client.publish(topic, payload, qos=1, retain=retain).rc != MQTTErrorCode.MQTT_ERR_QUEUE_SIZE:
            self._sent += 1

    async def flush(self, timeout_s: float) -> bool:
        """Whether the broker has acknowledged everything published, waiting that long for it."""
        deadline = self._loop.time() + timeout_s
        while self._acknowledged < self._sent and self._loop.time() < deadline:
            await asyncio.sleep(0.01)
        return self._acknowledged >= self._sent

    def _on_pre_connect(self, *_: Any) -> None:
        self._thread, self._session, self._explained = threading.current_thread(), object(), False

    def _on_socket_open(self, client: Client, userdata: Any, sock: Any) -> None:
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def _on_connect_fail(self, *_: Any) -> None:
        error = sys.exception()  # paho calls this while handling it, and does not pass it
        if isinstance(error, ssl.SSLCertVerificationError):
            advice = "Check mqtt.tls.ca, that mqtt.host is a name in the certificate, and this computer's clock."
            self._report(f"has a certificate that is not trusted ({error.verify_message})", advice)
        elif isinstance(error, ssl.SSLError):
            self._report(f"did not complete the TLS handshake ({error.reason})")
        else:
            self._report("cannot be reached")

    def _on_connect(self, client: Client, userdata: Any, flags: Any, reason: ReasonCode, properties: Any) -> None:
        if reason.is_failure:
            self._report(f"refused the connection ({reason})", "Check mqtt.username, mqtt.password and mqtt.tls.")
        elif self._topics:
            client.subscribe([(topic, 1) for topic in self._topics])  # A restarted broker may have forgotten.
        else:
            self._enqueue(Link())

    def _on_subscribe(
        self, client: Client, userdata: Any, mid: int, reasons: list[ReasonCode], properties: Any
    ) -> None:
        if refused := [topic for topic, reason in zip(self._topics, reasons, strict=False) if reason.is_failure]:
            self._report(f"refused the subscription to {', '.join(refused)}", "Check its access list.")
        else:
            self._enqueue(Link())

    def _on_message(self, client: Client, userdata: Any, received: MQTTMessage) -> None:
        message = Message(received.payload)
        message.mid, message.qos, message.session = received.mid, received.qos, self._session
        message.retained = received.retain
        try:
            message.topic = received.topic
        except UnicodeDecodeError:
            message.topic = ""
        for _ in range(_places(message)):
            if not self._closing:
                self._room.acquire()  # A flood waits at the broker, not in our memory.
        self._enqueue(message)

    def _on_publish(self, *_: Any) -> None:
        self._acknowledged += 1

    def _report(self, what: str, advice: str = _CHECK_ADDRESS) -> None:
        """Only an attempt's first problem: a refusal is followed by a disconnection, which says less."""
        if not self._explained:
            self._explained = True
            self._enqueue(Link(f"The MQTT broker at {self._settings.host}:{self._settings.port} {what}. {advice}"))

    def _enqueue(self, event: Link | Message) -> None:
        if not self._closing:
            self._loop.call_soon_threadsafe(self._events.put_nowait, event)


def _places(message: Message) -> int:
    return min(1 + len(message) // _BYTES_PER_PLACE, MAX_WAITING_MESSAGES)
