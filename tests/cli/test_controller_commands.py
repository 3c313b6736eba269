"""Commissioning, as an engineer would do it, against `simulate`."""

import json

import yaml

from edge_agent.history.write import write_history
from tests.support.peers import ASC, BACKUP_TIME, COMMAND, GLOBAL, RUNNING, NetSnmp
from tests.support.processes import edge_agent, fast_clock
from tests.support.sites import UNUSUAL, at, history_for


def controller(site, *arguments, **options):
    return edge_agent("controller", *arguments, "-c", site.path, **options)


def test_from_a_blank_controller_to_a_ready_one_and_back(site, processes):
    processes.simulator(site.path, "--blank")
    snmp = NetSnmp(site.snmp_port, "2c")
    unready = controller(site, "check")
    assert unready.returncode == 1
    assert "backup time is 0" in unready.stdout
    assert "controller install" in unready.stdout

    declined = controller(site, "install", input="\n")
    assert (declined.returncode, snmp.get(f"{GLOBAL}.1.1.0")) == (1, [0])
    assert "Pattern 1: cycle 90, offset 0" in declined.stdout

    assert controller(site, "install", input="y\n").returncode == 0
    (saved,) = (site.folder / "state" / "backups").iterdir()
    assert controller(site, "check").returncode == 0
    assert "Row 1: day plan 1 on Mon, Tue, Wed, Thu" in controller(site, "show").stdout

    assert controller(site, "restore", saved, "--yes").returncode == 0
    assert controller(site, "backup", "-o", site.folder / "again.json").returncode == 0
    before, after = (json.loads(path.read_text())["objects"] for path in (saved, site.folder / "again.json"))
    assert after | {"globalSetIDParameter.0": 0} == before
    assert snmp.get(RUNNING, BACKUP_TIME) == [254, 0]


def test_the_fall_back_is_timed_and_another_devices_traffic_is_caught(site, processes):
    for faults, status, words in (
        ((), 0, "lapsed after"),
        (("--fault", "other-device"), 1, "another device is restarting"),
    ):
        clock = fast_clock(at("09:30"), 120)
        simulator = processes.simulator(site.path, *faults, *clock)
        result = controller(site, "check", "--time-fallback", *clock)
        assert (result.returncode, NetSnmp(site.snmp_port).get(COMMAND)) == (status, [0])
        assert words in result.stdout
        simulator.kill()
        simulator.wait()


def test_an_agency_adopts_its_own_schedule_from_a_backup(site, processes):
    processes.simulator(site.path)
    snmp = NetSnmp(site.snmp_port)
    snmp.set(f"{GLOBAL}.3.3.5.1.4.1.4", 20)
    snmp.set(f"{ASC}.4.7.1.3.4", 31)
    assert "at 09:15 pattern 3" in controller(site, "check").stdout
    assert "invents no offsets" in controller(site, "install", "--yes").stderr

    controller(site, "backup", "-o", site.folder / "agency.json")
    site.configure(model={"adopt": "agency.json"})
    write_history(history_for(site.config, 30), site.counts)
    assert "09:20" in edge_agent("train", site.counts, "-c", site.path).stdout
    assert controller(site, "check").returncode == 0
    assert "may not move" in edge_agent("replay", site.counts, "-c", site.path, "--day", UNUSUAL).stdout


def test_mistakes_are_explained(site):
    site.configure(controller={"timeout_seconds": 0.05})
    for arguments, status, words in [
        (("show",), 1, "no readable answer from 127.0.0.1"),
        (("backup", "-o", site.counts), 2, "exists and is not a backup"),
        (("restore", site.counts), 2, "not a whole backup"),
    ]:
        result = controller(site, *arguments)
        assert (result.returncode, words in result.stderr, "Traceback" in result.stderr) == (status, True, False)


def test_a_corridors_reference_signal_keeps_its_cycle_unless_it_is_said_to_be_isolated(site, processes):
    processes.simulator(site.path, "--profile", "no-transactions", "--profile", "slow-settings-id")
    snmp, cycle = NetSnmp(site.snmp_port), f"{ASC}.4.7.1.2.4"
    snmp.set(cycle, 120)  # Every offset is 0.
    refused = controller(site, "install", "--yes")
    assert (refused.returncode, "from 120 s to 90 s at 09:15" in refused.stderr) == (2, True)
    assert "--isolated" in refused.stderr
    assert not (site.folder / "state" / "backups").exists()

    assert "read each back" in controller(site, "install", "--yes", "--isolated").stdout
    assert controller(site, "check").returncode == 0


def test_show_and_check_tell_of_a_signal_out_of_step_and_of_its_maximum_greens(site, processes):
    processes.simulator(site.path, "--profile", "maximum-greens", "--fault", "out-of-step")
    assert "30 s out of step" in controller(site, "show").stdout
    result = controller(site, "check")
    assert (result.returncode, "maximum green" in result.stdout, "30 s out of step" in result.stdout) == (1, True, True)


def test_the_commands_need_no_secret_of_the_brokers(site, processes):
    processes.simulator(site.path)
    settings = yaml.safe_load(site.path.read_text())
    settings["mqtt"] |= {"username": "cabinet", "password": {"credential": "mqtt-password"}}
    settings.setdefault("control", {})["mode"] = "active"
    path = site.path.with_name("with-secret.yaml")
    path.write_text(yaml.safe_dump(settings))
    result = edge_agent("controller", "release", "-c", path)
    assert (result.returncode, result.stdout.strip()) == (0, "Nothing of the daemon's is in force."), result.stderr
