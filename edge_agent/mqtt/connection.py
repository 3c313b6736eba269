"""MQTT through paho. Its thread only enqueues: an exception there would end it without a sign."""

import asyncio
import json
import math
import mmap
import socket
import ssl
import sys
import threading
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode
from paho.mqtt.reasoncodes import ReasonCode

from edge_agent.config.mqtt import MqttSection
from edge_agent.mqtt.size_limit import PacketReader, WantsWhole
from edge_agent.mqtt.tls import certificate_advice, tls_context

MAX_WAITING_MESSAGES = 1000
MAX_RECONNECT_DELAY_S = 30
CLOSINGS_OF_A_SHARED_ID = 3
"""So many in a row, with the broker accepting each new connection at once, are not a restart."""
IN_A_ROW_S = 15.0
STEADY_S = 5.0
"""A client that shares the id takes the connection back after a second. One that lasts this long is ours."""
_BYTES_PER_PLACE = 16_384
"""A larger message takes the room of several, which bounds the bytes that wait."""
_CHECK_ADDRESS = "Check that it runs, and mqtt.host, mqtt.port and mqtt.tls."


@dataclass(frozen=True)
class LinkChange:
    """The connection came up, subscriptions and all, or with a `problem` went down."""

    problem: str | None = None


class Message(bytes):
    """A payload, with where it came from and what it takes to acknowledge it.

    Of one over a megabyte or so, these bytes are only the beginning. `size` is that of all of it, and `whole` has all
    of it if the connection keeps that topic whole.
    """

    topic: str
    mid: int
    qos: int = 1
    retained: bool = False
    session: object
    size: int = 0
    whole: mmap.mmap | None = None


class _LimitedClient(Client):
    """paho has no limit on what it receives, nor a public way to set one. All its reading is through `_sock_recv`."""

    reader: PacketReader

    def start_reading(self, wants_whole: WantsWhole) -> None:
        self.reader = PacketReader(super()._sock_recv, wants_whole)

    def _sock_recv(self, bufsize: int) -> bytes:
        return self.reader.recv(bufsize)


class Connection:
    """Keeps connecting until closed.

    With a `client_id` its session persists, so the broker queues for it, and sends again any message that was
    not passed to `acknowledge`. `old_topics` are taken out of the session on each connection.

    `whole_up_to` has the topics on which long messages are kept whole, and up to how many bytes. One is in memory at
    a time, so each has to be passed to `release`.
    """

    def __init__(
        self,
        settings: MqttSection,
        client_id: str = "",
        subscription: str | Iterable[str] = (),
        old_topics: Iterable[str] = (),
        whole_up_to: Mapping[str, int] | None = None,
    ) -> None:
        self._settings, self._client_id, self._old_topics = settings, client_id, list(old_topics)
        self._whole_up_to = {topic.encode(): size for topic, size in (whole_up_to or {}).items()}
        self._room_for_whole = threading.Event()
        self._room_for_whole.set()
        self._accepted = False
        self._closings, self._closed_at = 0, -math.inf
        self._topics = [subscription] if isinstance(subscription, str) else list(dict.fromkeys(subscription))
        self._loop = asyncio.get_running_loop()
        self._events: asyncio.Queue[LinkChange | Message | None] = asyncio.Queue()
        self._room = threading.Semaphore(MAX_WAITING_MESSAGES)
        self._closing = self._explained = False
        self._sent = self._acknowledged = 0
        self._session = object()
        self._thread: threading.Thread | None = None
        lasting = bool(client_id)
        self._client = _LimitedClient(
            CallbackAPIVersion.VERSION2, client_id, clean_session=not lasting, manual_ack=lasting
        )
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
        self._client.on_disconnect = self._on_disconnect

    def open(self, will: tuple[str, dict[str, Any]] | None = None) -> None:
        if will:
            self._client.will_set(will[0], json.dumps(will[1]), qos=1, retain=True)
        self._client.connect_async(self._settings.host, self._settings.port, keepalive=30)
        self._client.loop_start()

    async def close(self) -> None:
        self._closing = True
        self._room.release(2 * MAX_WAITING_MESSAGES)
        self._room_for_whole.set()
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

    async def next_event(self, timeout_s: float) -> LinkChange | Message | None:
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

    def release(self, message: Message) -> None:
        """Free a long message's `whole` payload, which lets the next one in."""
        if message.whole is not None:
            message.whole = None
            self._room_for_whole.set()

    def unsubscribe(self, topics: Iterable[str]) -> None:
        for topic in filter(None, topics):  # One to a packet: some brokers take only a few.
            self._client.unsubscribe(topic)

    def publish(self, topic: str, document: dict[str, Any] | bytes, retain: bool = False, qos: int = 1) -> None:
        """While the link is down, up to MAX_WAITING_MESSAGES wait for it, unless their `qos` is 0."""
        payload = document if isinstance(document, bytes) else json.dumps(document)
        if self._client.publish(topic, payload, qos=qos, retain=retain).rc != MQTTErrorCode.MQTT_ERR_QUEUE_SIZE:
            self._sent += 1

    async def flush(self, timeout_s: float) -> bool:
        """Whether the broker has acknowledged everything published, waiting that long for it."""
        deadline = self._loop.time() + timeout_s
        while self._acknowledged < self._sent and self._loop.time() < deadline:
            await asyncio.sleep(0.01)
        return self._acknowledged >= self._sent

    def _on_pre_connect(self, *_: Any) -> None:
        self._thread, self._session, self._explained = threading.current_thread(), object(), False
        self._accepted = False
        self._client.start_reading(self._wants_whole)

    def _wants_whole(self, topic: bytes, size: int) -> bool:
        if size > self._whole_up_to.get(topic, 0) or self._closing:
            return False
        self._room_for_whole.wait()
        return True

    def _on_socket_open(self, client: Client, userdata: Any, sock: Any) -> None:
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def _on_connect_fail(self, *_: Any) -> None:
        error = sys.exception()  # paho calls this while handling it, and does not pass it
        self._closings = 0
        if isinstance(error, ssl.SSLCertVerificationError):
            self._report(f"has a certificate that is not trusted ({error.verify_message})", certificate_advice(error))
        elif isinstance(error, ssl.SSLError):
            self._report(f"did not complete the TLS handshake ({error.reason})")
        else:
            self._report("cannot be reached")

    def _on_connect(self, client: Client, userdata: Any, flags: Any, reason: ReasonCode, properties: Any) -> None:
        if reason.is_failure:
            self._report(f"refused the connection ({reason})", "Check mqtt.username, mqtt.password and mqtt.tls.")
            return
        self._accepted = True
        if self._topics:
            client.subscribe([(topic, 1) for topic in self._topics])  # A restarted broker may have forgotten.
            self.unsubscribe(self._old_topics)  # Second, so that a topic under both an old and a new filter has no gap.
        else:
            self._enqueue(LinkChange())

    def _on_disconnect(self, client: Client, userdata: Any, flags: Any, reason: ReasonCode, properties: Any) -> None:
        """A broker drops a client when another connects with its id, and MQTT 3.1.1 gives no reason."""
        was_accepted, self._accepted = self._accepted, False
        if not was_accepted or not self._client_id:
            self._report("closed the connection")
            return
        if reason == "Keep alive timeout":
            self._report("stopped answering", "Check that it runs, and the network.")
            return
        now = time.monotonic()
        self._closings = self._closings + 1 if now - self._closed_at < IN_A_ROW_S else 1
        self._closed_at = now
        if self._closings < CLOSINGS_OF_A_SHARED_ID:
            causes = f"It may be restarting, or another client may have the same client id, {self._client_id}."
            self._report("closed the connection", causes)
        else:
            self._report(
                "is running, and closes each connection soon after accepting it",
                f"It does that when two clients share a client id, here {self._client_id}, and each then gets only "
                "some of the messages. Stop the other client, or give one of them its own mqtt.client_id.",
            )

    def _on_subscribe(
        self, client: Client, userdata: Any, mid: int, reasons: list[ReasonCode], properties: Any
    ) -> None:
        if refused := [topic for topic, reason in zip(self._topics, reasons, strict=False) if reason.is_failure]:
            self._report(f"refused the subscription to {', '.join(refused)}", "Check its access list.")
        elif self._closings >= CLOSINGS_OF_A_SHARED_ID:
            self._loop.call_soon_threadsafe(self._loop.call_later, STEADY_S, self._report_if_steady, self._session)
        else:
            self._enqueue(LinkChange())

    def _report_if_steady(self, session: object) -> None:
        if session is self._session and self._accepted and not self._closing:
            self._events.put_nowait(LinkChange())

    def _on_message(self, client: Client, userdata: Any, received: MQTTMessage) -> None:
        message = Message(received.payload)
        message.mid, message.qos, message.session = received.mid, received.qos, self._session
        message.retained = received.retain
        cut = self._client.reader.take_cut()
        message.size, message.whole = len(message) + cut.dropped_bytes, cut.whole
        if cut.whole is not None:
            self._room_for_whole.clear()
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
            self._enqueue(
                LinkChange(f"The MQTT broker at {self._settings.host}:{self._settings.port} {what}. {advice}")
            )

    def _enqueue(self, event: LinkChange | Message) -> None:
        if not self._closing:
            self._loop.call_soon_threadsafe(self._events.put_nowait, event)


def _places(message: Message) -> int:
    return min(1 + len(message) // _BYTES_PER_PLACE, MAX_WAITING_MESSAGES)
