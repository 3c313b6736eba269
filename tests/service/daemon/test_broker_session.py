"""The daemon's session at a real Mosquitto: its queue, its subscriptions and its client id."""

import shutil
import signal
import sqlite3
from contextlib import closing

import pytest
from hypothesis import given
from hypothesis import strategies as st
from paho.mqtt.client import CallbackAPIVersion, Client, topic_matches_sub
from structlog.testing import capture_logs

from edge_agent.service.daemon.broker_session import FILE_NAME, BrokerSession, filters_matching
from tests.service.store.test_store import filled
from tests.support.peers import Subscriber, shipped_settings
from tests.support.processes import eventually
from tests.support.service import Broker, Service
from tests.support.sites import ROOT, Site, at, config_with

PREFIX = "traffic/example"


@pytest.fixture
def broker(processes):
    return Broker(processes, shipped_settings())


def released_session(site, broker, *topics):
    """What the first release leaves: a store, and a session under an id with no suffix."""
    site.config.state_dir.mkdir()
    with closing(sqlite3.connect(site.config.state_dir / "edge-agent.db")) as db:
        db.executescript((ROOT / "tests/fixtures/store-v1.sql").read_text())
    client = Client(CallbackAPIVersion.VERSION2, f"edge-agent:{PREFIX}", clean_session=False)
    client.on_connect = lambda *_: client.subscribe([(topic, 1) for topic in (f"{PREFIX}/counts", *topics)])
    client.on_subscribe = lambda *_: client.disconnect()
    client.connect("127.0.0.1", broker.port)
    client.loop_forever()


def beside(site, processes, broker, **sections):
    (folder := site.folder / "second").mkdir()
    return Service(Site(folder), processes, broker, **sections)


@pytest.mark.parametrize("settings", ["mosquitto/cabinet.conf", "compose/mosquitto.conf"])
def test_a_qos_0_sensor_loses_nothing_while_the_daemon_hangs_dies_and_restarts(site, processes, settings):
    broker = Broker(processes, shipped_settings(settings))
    service = Service(site, processes, broker)
    daemon, messages = service.start(at("03:00")), service.messages()
    with Subscriber(broker, PREFIX) as sensor:
        daemon.send_signal(signal.SIGSTOP)
        for number, message in enumerate(messages[:6], start=1):
            sensor.publish("counts", message, qos=0)
            eventually(lambda number=number: len(sensor.received("counts")) == number)
            if number == 3:
                service.kill()
    broker.restart()
    daemon = service.start(at("03:00"))
    service.until(lambda status: status["intervals_received"] == 6, patience_s=20)
    assert not daemon.events("mqtt_qos_0")


def test_a_broker_that_would_lose_qos_0_counts_is_named_once(site, processes):
    broker = Broker(processes)
    service = Service(site, processes, broker)
    daemon = service.start(at("03:00"))
    with Subscriber(broker, PREFIX) as sensor:
        for message in service.messages()[:2]:
            sensor.publish("counts", message, qos=0)
        service.until(lambda status: status["intervals_received"] == 2)
    (warning,) = daemon.events("mqtt_qos_0")
    assert "upgrade_outgoing_qos" in warning["detail"]


@pytest.mark.parametrize("how", ["by a reload", "while stopped", "with the broker down"])
def test_a_changed_feed_topic_leaves_no_old_subscription(site, processes, broker, how):
    service = Service(site, processes, broker, mqtt={"feed": {"topic": "sensors/old/+"}})
    daemon = service.start(at("03:00"))
    service.configure(mqtt={"feed": {"topic": "sensors/new/+"}})
    if how == "while stopped":
        service.kill()
        service.start(at("03:00"))
    else:
        if how == "with the broker down":
            broker.stop()
            service.until(lambda status: status["broker"]["state"] == "down")
        daemon.send_signal(signal.SIGHUP)
        eventually(lambda: daemon.events("reloaded"))
        if how == "with the broker down":
            broker.start()
        eventually(lambda: len(daemon.events("mqtt_connected")) == 2)
    with Subscriber(broker, "sensors") as sensor:
        sensor.publish("old/1", service.messages()[0])
        sensor.publish("new/1", service.messages()[1])
        assert service.until(lambda status: status["intervals_received"])["messages_rejected"] == 0


def test_an_upgrade_keeps_the_queue_and_ends_a_subscription_that_nothing_recorded(site, processes, broker):
    service = Service(site, processes, broker)
    released_session(site, broker, "traffic/+/old/#")
    with Subscriber(broker, PREFIX) as sensor:
        sensor.publish("old/a/b", b"{}")
        sensor.publish("counts", service.messages()[40])
        daemon = service.start(at("12:00"))
        service.until(lambda status: status["intervals_received"] == 3, patience_s=20)
        eventually(lambda: sensor.status().get("intervals_received") == 3)  # So the broker has had the unsubscribing.
        sensor.publish("old/c", b"{}")
        sensor.publish("counts", service.messages()[41])
        assert service.until(lambda status: status["intervals_received"] == 4)["messages_rejected"] == 1
    assert daemon.events("mqtt_connected")[0]["client_id"] == f"edge-agent:{PREFIX}"


def test_a_second_daemon_with_its_own_state_dir_takes_nothing_from_the_first(site, processes, broker):
    services = [Service(site, processes, broker), beside(site, processes, broker)]
    daemons = [service.start(at("03:00")) for service in services]
    with Subscriber(broker, PREFIX) as sensor:
        for message in services[0].messages()[:8]:
            sensor.publish("counts", message)
    for service in services:
        service.until(lambda status: status["intervals_received"] == 8, patience_s=20)
    assert [daemon.events("mqtt_down") for daemon in daemons] == [[], []]


def test_a_shared_client_id_is_named_until_the_other_client_goes(site, processes, broker):
    first = Service(site, processes, broker, mqtt={"client_id": "cabinet"})
    second = beside(site, processes, broker, mqtt={"client_id": "cabinet"})
    daemon = first.start(at("03:00"))
    second.start(at("03:00"), connected=False)
    first.until(lambda status: "share a client id, here cabinet" in status["broker"]["detail"])
    second.kill()
    first.until(lambda status: status["broker"]["state"] == "ok")
    for event in daemon.events("mqtt_down"):
        assert "client id" in event["detail"]
        assert "mqtt.host" not in event["detail"]


def client_id(folder):
    session = BrokerSession(config_with().model_copy(update={"state_dir": folder}), ["counts"])
    session.keep()
    return session.client_id


def test_a_moved_or_emptied_state_dir_keeps_its_id_and_a_copy_gets_another(tmp_path):
    original = client_id(tmp_path / "a")
    shutil.rmtree(tmp_path / "a")
    assert client_id(tmp_path / "a") == original
    shutil.copytree(tmp_path / "a", tmp_path / "copy")
    assert client_id(tmp_path / "copy") != original
    (tmp_path / "a").rename(tmp_path / "moved")
    assert client_id(tmp_path / "moved") == original


def test_a_damaged_record_is_told_and_not_taken_for_an_upgrade(tmp_path):
    original = client_id(tmp_path)
    filled(tmp_path, [0]).close()
    (tmp_path / FILE_NAME).write_text("{")
    with capture_logs() as logs:
        assert client_id(tmp_path) == original
    assert [entry["event"] for entry in logs] == ["session_damaged"]


def test_a_version_1_record_is_still_read(tmp_path):
    shutil.copy(ROOT / "tests/fixtures/mqtt-session-v1.json", tmp_path / FILE_NAME)
    session = BrokerSession(config_with().model_copy(update={"state_dir": tmp_path}), [f"{PREFIX}/counts"])
    assert (session.client_id, session.old_topics) == (f"edge-agent:{PREFIX}:0123abcd", ["sensors/+/flows"])


@given(st.lists(st.sampled_from(["a", "b", ""]), min_size=2, max_size=5), st.lists(st.sampled_from("ab+"), max_size=5))
def test_the_filters_of_a_topic_are_exactly_those_that_match_it(levels, filter_levels):
    topic = "/".join(levels)
    for candidate in ("/".join(filter_levels), "/".join([*filter_levels, "#"])):
        assert (candidate in filters_matching(topic)) == topic_matches_sub(candidate, topic)
