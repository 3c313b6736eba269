"""Messages too long to hold. `python -m benchmarks.service large` measures the memory."""

import asyncio
import io
import json
import random
import resource
import signal
import sys
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_agent.config.mqtt import MqttSection
from edge_agent.errors import InputError
from edge_agent.files import MEGABYTE
from edge_agent.mqtt import size_limit
from edge_agent.mqtt.connection import Connection
from edge_agent.mqtt.size_limit import PacketReader
from tests.service.settings.test_manager import TRUST, signed, started, take
from tests.service.test_fuse import site_with
from tests.support.peers import Subscriber, shipped_settings
from tests.support.processes import eventually
from tests.support.service import Broker, Service
from tests.support.sites import at

PREFIX = "traffic/example"
JUNK = b"x" * (32 * MEGABYTE)


def allow_more_memory(process, megabytes):
    """A limit on its data stands in for a container's on its memory, which needs privileges."""
    data_bytes = int(Path(f"/proc/{process.pid}/statm").read_text().split()[5]) * resource.getpagesize()
    resource.prlimit(process.pid, resource.RLIMIT_DATA, (data_bytes + megabytes * MEGABYTE,) * 2)


def test_long_messages_are_rejected_once_in_little_memory_and_a_model_still_arrives(site, processes):
    broker = Broker(processes, shipped_settings())
    service = Service(site, processes, broker, remote=TRUST, mqtt={"feed": {"topic": "traffic/+/flows"}})
    daemon, model = service.start(at("03:00")), site.config.model.path.read_bytes()
    assert len(model) > size_limit.MAX_PACKET_BYTES
    allow_more_memory(daemon, 70)
    with Subscriber(broker, "sensor") as sensor:
        for topic, payload in (
            *((topic, JUNK) for topic in ("counts", "flows", "config/set", "config/set")),
            ("config/set", JUNK + b"x"),
            ("config/set", signed(site.path, 1, npz=model)),
            ("counts", json.dumps(service.messages()[0])),
        ):
            sensor._client.publish(f"{PREFIX}/{topic}", payload, qos=1).wait_for_publish(30)
        status = service.until(lambda status: status["intervals_received"])
        assert (status["messages_rejected"], status["pushes_rejected"], status["model"]["revision"]) == (2, 3, 1)
        assert all("over the limit" in event["error"] for event in daemon.events("message_rejected"))
        assert "over the limit" in daemon.events("push_rejected")[-1]["error"]
        daemon.send_signal(signal.SIGTERM)
        daemon.wait()
        service.start(at("03:00"))
        sensor._client.publish(f"{PREFIX}/counts", json.dumps(service.messages()[1]), qos=1)
        status = service.until(lambda status: status["intervals_received"] == 2)
    assert (status["messages_rejected"], status["pushes_rejected"]) == (0, 0)


def test_fuse_rejects_a_long_message_in_little_memory(tmp_path, processes):
    broker = Broker(processes, shipped_settings())
    fuse = processes.edge_agent("fuse", "-c", site_with(tmp_path, mqtt={"port": broker.port}))
    eventually(lambda: fuse.events("mqtt_connected"))
    allow_more_memory(fuse, 20)
    with Subscriber(broker, "sensor") as sensor:
        sensor._client.publish(f"{PREFIX}/events", JUNK, qos=1)
        assert "over the limit" in eventually(lambda: fuse.events("events_rejected"))[0]["detail"]


def test_one_long_message_is_held_at_a_time(broker):
    payloads = [random.Random(seed).randbytes(2 * MEGABYTE) for seed in (1, 2)]

    async def receive(sender):
        settings = MqttSection(port=broker.port)
        connection = Connection(settings, "reader", "t/long", whole_up_to={"t/long": 2 * MEGABYTE})
        connection.open()
        try:
            await connection.next_event(30)
            for payload in payloads:
                sender.publish("long", payload)
            for payload in payloads:
                message = await connection.next_event(30)
                assert (message.whole[:] == payload, message.size) == (True, len(payload))
                assert await connection.next_event(0.3) is None
                connection.release(message)
        finally:
            await connection.close()

    with Subscriber(broker, "t") as sender:
        asyncio.run(receive(sender))


def test_a_push_whose_model_ended_the_daemon_is_not_loaded_again(site, monkeypatch):
    site.configure(remote=TRUST)
    manager, payload = started(site), signed(site.path, 1, npz=site.config.model.path.read_bytes())
    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr("edge_agent.service.settings.manager.assemble", lambda *_: sys.exit())
        take(manager, payload)
    manager = started(site)
    assert (manager.screen(payload, 0), manager.answer.state) == (None, "rejected")
    with pytest.raises(InputError):
        take(manager, signed(site.path, 2, npz=b"not a model"))
    assert started(site).answer == manager.answer


@given(st.lists(st.tuples(st.binary(max_size=300), st.booleans(), st.booleans()), max_size=5), st.randoms())
def test_packets_are_cut_alike_however_the_bytes_arrive(messages, chance):
    """While one is incomplete, paho is given answers to pings, so that a slow link is not taken for a dead one."""

    def body(payload, numbered, wanted):
        return b"\0\1" + (b"w" if wanted else b"-") + (b"\0\7" if numbered else b"") + payload

    def packet(numbered, content):
        return (b"\x32" if numbered else b"\x30") + size_limit._encode_length(len(content)) + content

    stream = io.BytesIO(b"".join(packet(message[1], body(*message)) for message in messages))

    def receive(size):
        if chance.random() > 0.8:
            raise BlockingIOError
        return stream.read(min(size, chance.randint(20, 60)))

    reader = PacketReader(receive, lambda topic, size: topic == b"w")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(size_limit, "MAX_PACKET_BYTES", 150)
        for payload, numbered, wanted in messages:
            given_to_paho, content = [], body(payload, numbered, wanted)
            while given_to_paho[-1:] in ([], [b"\xd0\0"]):
                with suppress(BlockingIOError):
                    given_to_paho.append(reader.recv(1000))
            cut = reader.take_cut()
            assert given_to_paho[-1] == packet(numbered, content[:150])
            assert len(given_to_paho) >= len(content) // 60
            assert cut.dropped_bytes == len(content[150:])
            assert (cut.whole and cut.whole[:]) == (payload if wanted and cut.dropped_bytes else None)
