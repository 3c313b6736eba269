"""`run` as a process, with Mosquitto, `simulate` and net-snmp."""

import signal

import pytest

from edge_agent.control.state import Switch
from edge_agent.model.model import make_setup
from edge_agent.mqtt.count_message import encode_count
from edge_agent.ntcip import mib
from edge_agent.study.replay import replay_day, replay_document
from tests.support.cabinet import Cabinet
from tests.support.peers import COMMAND, CONTROL_STATUS, GLOBAL, NetSnmp, Subscriber
from tests.support.processes import edge_agent, eventually, fast_clock
from tests.support.service import undisturbed
from tests.support.sites import UNUSUAL, at


@pytest.fixture
def bus(site, broker):
    site.configure(mqtt={"port": broker.port})
    with Subscriber(broker, "traffic/example") as subscriber:
        yield subscriber


def messages(site):
    day = site.config.calendar.day(UNUSUAL)
    return [encode_count(count, site.config.calendar, site.history.movements) for count in site.history.counts(day)]


def play_first_switch(site, broker, bus, processes, mode):
    """Start everything shortly before the first plan change, and return the daemon once it has switched."""
    site.configure(mqtt={"port": broker.port}, control={"mode": mode, "grace_seconds": 800})
    switch = next(decision for decision in undisturbed(site) if isinstance(decision, Switch))
    # The longest backup time is then 9 real seconds, which a busy computer should not lose between two renewals.
    clock = fast_clock(switch.instant - 400, 100, in_real_s=2)
    processes.simulator(site.path, *clock)
    daemon = processes.fork("run", "-c", site.path, *clock)
    eventually(lambda: bus.status().get("online"))
    processes.fork("feed", site.counts, "-c", site.path, "--day", UNUSUAL, *clock)
    eventually(lambda: len(bus.switches(UNUSUAL)) > 1, patience_s=60)
    return daemon


def test_shadow_mode_logs_and_publishes_what_replay_decides_and_writes_nothing(site, broker, bus, processes):
    daemon = play_first_switch(site, broker, bus, processes, "shadow")
    setup = make_setup(site.config, site.model)
    expected = replay_document(setup, replay_day(setup, site.history, UNUSUAL))["plans"][1]
    logged = [entry for entry in daemon.events("decision") if entry["action"] == "switch"]
    for decision in (bus.switches(UNUSUAL)[1], logged[1]):
        assert decision.items() >= (expected | {"mode": "shadow"}).items()
    assert list(bus.received("forecast")[0]["flows"]) == list(site.history.movements)
    eventually(lambda: bus.status()["plan"] == expected and bus.status()["controller"]["state"] == "ready")
    assert NetSnmp(site.snmp_port).get(COMMAND, f"{GLOBAL}.1.1.0") == [0, 0]


@pytest.mark.parametrize(("stop", "status", "control"), [(signal.SIGTERM, 0, 6), (signal.SIGKILL, -9, 4)])
def test_however_it_ends_the_controller_returns_to_its_schedule(site, broker, bus, processes, stop, status, control):
    daemon, snmp = play_first_switch(site, broker, bus, processes, "active"), NetSnmp(site.snmp_port)
    eventually(lambda: snmp.get(COMMAND) == [47])
    daemon.send_signal(stop)
    assert daemon.wait(30) == status
    eventually(lambda: snmp.get(COMMAND) == [0])
    assert snmp.get(CONTROL_STATUS) == [control]  # released to the time base, or lapsed into backup mode
    eventually(lambda: bus.status()["online"] is False)


def test_bad_messages_are_logged_within_limits_and_it_carries_on(site, bus, processes):
    daemon = processes.fork("run", "-c", site.path, *fast_clock(at("04:00"), 1))
    eventually(lambda: bus.status().get("online"))
    for payload in [messages(site)[0] | {"counts": {"NBL": -3}}, messages(site)[90], b"", b"x" * 10**6, *[b"{"] * 200]:
        bus.publish("counts", payload)
    bus.publish("counts", messages(site)[0])
    eventually(lambda: bus.status()["intervals_received"] == 1)
    assert bus.status()["messages_rejected"] == 204
    assert "counts.NBL: -3" in daemon.events("message_rejected")[0]["error"]
    assert len(daemon.events("message_rejected")) <= 60


def test_it_waits_for_the_broker_and_subscribes_again_after_a_restart(site, broker, processes):
    site.configure(mqtt={"port": broker.port})
    broker.stop()
    daemon = processes.fork("run", "-c", site.path, *fast_clock(at("04:00"), 1))
    eventually(lambda: daemon.events("mqtt_down"))
    for received in (1, 2):
        broker.start()
        with Subscriber(broker, "traffic/example") as bus:
            eventually(lambda: bus.status().get("online"))
            bus.publish("counts", messages(site)[received])
            eventually(lambda wanted=received: bus.status()["intervals_received"] == wanted)
        broker.stop()
    daemon.terminate()
    assert daemon.wait(30) == 0


def test_a_fast_clock_is_refused_for_any_other_controller(site, broker, processes):
    with Cabinet(udp=True) as cabinet:
        cabinet.controller.database[mib.moduleMake[1]] = b"another make"
        site.configure(
            control={"mode": "active"}, controller={"port": cabinet.config.controller.port}, mqtt={"port": broker.port}
        )
        daemon = processes.fork("run", "-c", site.path, *fast_clock(at("12:00"), 60))
        assert cabinet.serve_while(lambda: daemon.wait(60)) == 2
    assert "is not `edge-agent simulate`" in daemon.log.read_text()
    assert cabinet.controller.writes == []


def test_feed_sends_ended_intervals_at_once(site, bus):
    result = edge_agent("feed", site.counts, "-c", site.path, "--day", UNUSUAL)
    assert (result.returncode, result.stderr) == (0, "")
    eventually(lambda: bus.received("counts") == messages(site))


def test_feed_says_when_there_is_no_broker(site, broker):
    site.configure(mqtt={"port": broker.port})
    broker.stop()
    result = edge_agent("feed", site.counts, "-c", site.path, "--day", UNUSUAL)
    assert result.returncode == 1
    assert f"127.0.0.1:{broker.port} cannot be reached" in result.stderr
