"""The real process through crashes, a failing disk and systemd's protocol."""

import json
import shutil
import signal
import socket
import sys
from datetime import timedelta

import numpy as np
import pytest

from edge_agent.history.read import read_history
from tests.support.kills import live_through_kills
from tests.support.peers import COMMAND, NetSnmp, Subscriber, required
from tests.support.processes import edge_agent, eventually, fast_clock
from tests.support.service import Broker, Service, first_decision
from tests.support.sites import UNUSUAL, at


class Systemd:
    def __init__(self, name):
        self.socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self.socket.bind(f"\0{name}")
        self.socket.settimeout(60)
        self.environment = ("env", f"NOTIFY_SOCKET=@{name}", "WATCHDOG_USEC=400000")

    def expect(self, *lines):
        for line in lines:
            while line not in self.socket.recv(4096).decode().split("\n"):
                pass


@pytest.fixture
def systemd(tmp_path):
    if sys.platform != "linux":
        pytest.skip("needs Linux")
    manager = Systemd(str(tmp_path)[-90:])
    with manager.socket:
        yield manager


def test_acknowledged_then_lost_in_a_crash_never_happens(site, processes):
    live_through_kills(site, processes, rounds=3, switches=1)


def test_ready_watchdog_reload_and_stop_and_reload_does_not_hang_on_a_bad_file(site, processes, systemd):
    service = Service(site, processes, Broker(processes))
    daemon = service.start(at("03:00"), prefix=systemd.environment)
    systemd.expect("READY=1", "WATCHDOG=1", "WATCHDOG=1")
    site.path.write_text(site.path.read_text().replace("shadow", "live"))
    daemon.send_signal(signal.SIGHUP)
    systemd.expect("RELOADING=1", "READY=1", "WATCHDOG=1")
    assert any("'live' is not allowed" in problem for problem in service.status()["problems"])
    service.configure(mqtt={"port": (other := Broker(processes)).port})
    daemon.send_signal(signal.SIGHUP)
    systemd.expect("RELOADING=1", "READY=1", "WATCHDOG=1")
    with Subscriber(other, "traffic/example") as bus:
        eventually(lambda: bus.status().get("online"))
    assert edge_agent("run", "-c", site.path).stderr.startswith("error: A daemon is running")
    systemd.expect(*["WATCHDOG=1"] * 12)  # The socket holds ten messages, and drops any more.
    daemon.terminate()
    systemd.expect("STOPPING=1")
    assert daemon.wait(60) == 0


def test_an_exception_that_ends_pahos_thread_ends_the_daemon(site, processes, systemd):
    broker = Broker(processes)
    service = Service(site, processes, broker)
    broken = (
        "import edge_agent.mqtt.connection as m, edge_agent.cli.app as a; m.Connection._on_message = lambda *_: 1 / 0"
    )
    daemon = processes.start(*systemd.environment, sys.executable, "-c", f"{broken}; a.main()", "run", "-c", site.path)
    with Subscriber(broker, "traffic/example") as bus:
        eventually(lambda: bus.status().get("online"))
        bus.publish("counts", service.messages()[0])
    systemd.expect("STOPPING=1")
    assert daemon.wait(60) == 1
    assert "The MQTT thread has ended" in daemon.log.read_text()


def test_a_restart_brings_the_controller_back_and_every_set_is_stored(site, processes):
    broker, snmp = Broker(processes), NetSnmp(site.snmp_port)
    service = Service(site, processes, broker, control={"mode": "active"})
    plan, messages = service.replayed_plans()[1], service.messages()
    with Subscriber(broker, "traffic/example") as bus:
        for boundary in range(first_decision(site)[1].boundary, int(at(plan["start"]) - at("00:00")) // 900 + 1):
            for wait_s, arrived in ((-200, boundary - 1), (5, boundary)):
                service.start(at("00:00") + 900 * boundary + wait_s)
                for message in messages[:arrived]:
                    bus.publish("counts", message)
                service.until(lambda status, wanted=arrived: status["intervals_received"] == wanted)
                service.kill()
    clock = fast_clock(at(plan["start"]) + 60, 1)
    processes.simulator(site.path, *clock)
    service.start(clock=clock)
    eventually(lambda: snmp.get(COMMAND) != [0])
    assert snmp.timing(snmp.get(COMMAND)[0], plan["splits"]) == (plan["cycle"], plan["splits"])
    assert edge_agent("hand-back", "-c", site.path).returncode == 1
    service.kill()
    written = {name for (objects,) in service.rows("SELECT objects FROM sets") for name in json.loads(objects)}
    assert any(name.startswith("splitTime") for name in written)
    site.path.write_text("{")
    assert edge_agent("hand-back", "-c", site.path).returncode == 0
    assert snmp.get(COMMAND) == [0]


def test_a_full_disk_does_not_stop_control(site, processes):
    broker = Broker(processes)
    service, (due, expected) = Service(site, processes, broker, control={"grace_seconds": 800}), first_decision(site)
    no_room = (required(shutil.which("prlimit"), "util-linux"), "--fsize=0")
    service.start(clock=fast_clock(due - 800, 100), prefix=no_room)
    with Subscriber(broker, "traffic/example") as bus:
        for message in [
            *service.messages(UNUSUAL - timedelta(days=1))[:30],
            *service.messages()[: expected.boundary - 1],
        ]:
            bus.publish("counts", message)
        service.until(lambda status: status["time"][11:16] >= f"{expected.minute // 60:02}:{expected.minute % 60:02}")
        bus.publish("counts", service.messages()[expected.boundary - 1])
        eventually(lambda: expected.reason in [decision["reason"] for decision in bus.received("decisions")])
    assert service.status()["store"]["state"] == "failing"


def test_counts_queue_while_it_is_away_then_export_and_train(site, processes):
    broker = Broker(processes)
    service, yesterday = Service(site, processes, broker), UNUSUAL - timedelta(days=1)
    service.start(at("00:01"))
    service.kill()
    with Subscriber(broker, "traffic/example") as bus:
        for message in [*service.messages(yesterday), service.messages()[0]]:
            bus.publish("counts", message)
    service.start(at("00:16"))
    service.until(lambda status: status["intervals_received"])
    out = site.folder / "stored.csv"
    assert edge_agent("export", "-c", site.path, "-o", out, "--to", yesterday).returncode == 0
    stored = read_history([out], site.config.calendar, site.history.movements).vehicles
    assert list(stored) == [yesterday]
    np.testing.assert_array_equal(stored[yesterday], site.history.vehicles[yesterday])
    assert f"trained on 1 day, {yesterday}" in edge_agent("train", out, "-c", site.path).stdout
