"""The controller is released although `state_dir` has failed since, or before, the daemon took command."""

import shutil
import signal

import pytest

from edge_agent.cli.commands import hand_back
from edge_agent.clock import Clock
from tests.support.peers import COMMAND, NetSnmp, Subscriber
from tests.support.processes import edge_agent, eventually, fast_clock
from tests.support.service import Broker, Service
from tests.support.sites import at


def break_state_dir(site):
    shutil.rmtree(site.config.state_dir, ignore_errors=True)
    site.config.state_dir.write_text("A file stands where the folder should be, which stops even root.")


@pytest.fixture
def commanding(site, processes):
    """Brings a daemon to command a plan at real speed, so that no command lapses by the backup timer meanwhile."""
    broker = Broker(processes)
    service, snmp = Service(site, processes, broker, control={"mode": "active"}), NetSnmp(site.snmp_port)

    def start(prefix=()):
        clock = fast_clock(at("05:40:10"), 1)  # The plan is extended from five minutes before its end, at 05:45.
        processes.simulator(site.path, *clock)
        service.start(clock=clock, prefix=prefix)
        with Subscriber(broker, "traffic/example") as bus:
            for message in service.messages()[:22]:
                bus.publish("counts", message)
        eventually(lambda: snmp.get(COMMAND) != [0])
        return service, snmp

    return start


@pytest.mark.parametrize("fails", ["before the start", "while commanding"])
def test_a_reload_does_not_disown_the_command(site, commanding, fails):
    if fails == "before the start":
        break_state_dir(site)
    service, snmp = commanding()
    break_state_dir(site)
    assert edge_agent("reload", "-c", site.path).returncode == 0
    status = service.until(lambda status: status["controller"]["state"] != "unknown")
    assert status["controller"]["state"] == "commanding"
    service.process.send_signal(signal.SIGTERM)
    service.process.wait()
    assert snmp.get(COMMAND) == [0]


def test_hand_back_after_a_kill_goes_by_the_copies_in_the_runtime_folder(site, commanding, monkeypatch):
    break_state_dir(site)
    runtime = site.folder / "run"
    service, snmp = commanding(prefix=("env", f"RUNTIME_DIRECTORY={runtime}"))
    service.kill()
    site.path.write_text(site.path.read_text().replace("active", "shadow"))
    assert snmp.get(COMMAND) != [0]
    monkeypatch.setenv("RUNTIME_DIRECTORY", str(runtime))
    monkeypatch.setattr(Clock, "now", lambda _: at("05:41"))  # `hand-back` takes no --clock.
    hand_back.main(site.path)
    assert snmp.get(COMMAND) == [0]
