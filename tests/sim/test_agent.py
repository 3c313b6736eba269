"""`simulate` as net-snmp sees it."""

import random
import socket

import pytest

from tests.support.peers import ASC, BACKUP_TIME, COMMAND, FREE_STATUS, GLOBAL, RUNNING, USER, NetSnmp
from tests.support.processes import edge_agent, fast_clock
from tests.support.sites import at


@pytest.fixture
def simulator(site, processes):
    return processes.simulator(site.path, *fast_clock(at("12:00"), 1))


def test_it_walks_cleanly_in_all_three_versions(site, processes):
    site.configure(controller={"version": "v3", "user": USER})
    processes.simulator(site.path, "--profile", "ntcip-v3", *fast_clock(at("12:00"), 1))
    v1 = NetSnmp(site.snmp_port).values("snmpwalk", "1.3.6.1.4.1.1206")
    v2c, v3 = (NetSnmp(site.snmp_port, version).values("snmpbulkwalk", "1.3.6.1.4.1.1206") for version in ("2c", "3"))
    assert list(v1) == list(v2c) == list(v3)
    assert len(v1) > 3000
    assert (v1[f"{ASC}.1.2.1.8.2"], v2c[f"{ASC}.1.2.1.23.2"], v3[BACKUP_TIME]) == ("40", '"05 06 "', "300")
    assert v1[f"{GLOBAL}.3.3.5.1.5.1.1"] == f".{ASC}.5.3.1.1.1"
    assert int(v3[f"{GLOBAL}.3.3.2.1.4.1"]) % 2**32 == 2**32 - 2
    for weaker in (["-l", "authNoPriv"], ["-l", "noAuthNoPriv"], ["-A", "wrong password"]):
        assert NetSnmp(site.snmp_port, "3", extra=weaker).run("snmpget", RUNNING).returncode


def test_faults_come_and_go_by_the_clock(site, processes):
    faults = ("--fault", "flash@12:00-13:00", "--fault", "manual@08:00-09:00")
    processes.simulator(site.path, *faults, *fast_clock(at("12:00"), 1))
    assert NetSnmp(site.snmp_port).get(RUNNING, f"{ASC}.4.1.0") == [255, 0]
    for wrong in (("--fault", "flood"), ("--fault", "flash@13:00-12:00"), ("--profile", "acme")):
        result = edge_agent("simulate", "-c", site.path, *wrong)
        assert (result.returncode, wrong[1] in result.stderr) == (2, True)


def test_it_runs_the_models_plan_and_obeys_a_command(site, simulator):
    snmp, plan = NetSnmp(site.snmp_port), site.model.groups[0].schedule.plans[3]
    assert snmp.timing(*snmp.get(RUNNING), plan.splits_s) == (90, {str(n): s for n, s in plan.splits_s.items()})
    snmp.set(COMMAND, 2)
    assert snmp.get(RUNNING, FREE_STATUS) == [2, 2]


def test_errors_are_those_of_each_version(site, simulator):
    for arguments, v1_error, v2c_error in [
        (("snmpget", f"{ASC}.99.0"), "noSuchName", "No Such Object"),
        (("snmpget", f"{ASC}.4.7.1.2.200"), "noSuchName", "No Such Instance"),
        (("snmpset", RUNNING, "i", 1), "noSuchName", "notWritable"),
        (("snmpset", COMMAND, "i", 256), "badValue", "wrongValue"),
        (("snmpset", COMMAND, "s", "one"), "badValue", "wrongType"),
        (("snmpset", f"{ASC}.1.2.1.22.1", "i", 2), "genError", "genError"),
    ]:
        for version, error in (("1", v1_error), ("2c", v2c_error)):
            result = NetSnmp(site.snmp_port, version).run(*arguments)
            assert error in result.stdout + result.stderr


def test_it_is_silent_to_a_wrong_community_and_to_noise(site, simulator):
    request = bytes.fromhex("302702010004067075626c6963a01a020101020100020100300f300d06092b0601040189360402 0500")
    chance = random.Random(0)
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        for _ in range(150):
            noise = bytearray(request)
            noise[chance.randrange(len(noise))] = chance.randrange(256)
            sender.sendto(noise, ("127.0.0.1", site.snmp_port))
    assert "Timeout" in NetSnmp(site.snmp_port, community="private").run("snmpget", RUNNING).stderr
    assert NetSnmp(site.snmp_port).get(RUNNING) == [4]
    assert "Traceback" not in simulator.log.read_text()


def test_a_blank_controller_needs_no_model_and_runs_free(site, processes):
    site.config.model.path.unlink()
    processes.simulator(site.path, "--blank")
    assert NetSnmp(site.snmp_port).get(RUNNING, BACKUP_TIME) == [254, 0]


def test_a_busy_port_is_explained(site, simulator):
    result = edge_agent("simulate", "-c", site.path)
    assert result.returncode == 1
    assert f"Cannot listen on UDP 127.0.0.1:{site.snmp_port}" in result.stderr
