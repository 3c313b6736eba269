"""Commissioning a corridor over UDP against `simulate`, read back with net-snmp."""

import json
import re
import socket

import pytest
from typer.testing import CliRunner

from edge_agent.cli.app import app
from edge_agent.config.timing_file import timing_text
from edge_agent.demo.processes import free_port
from edge_agent.errors import InputError, RunError
from tests.support.corridors import write_corridor
from tests.support.held_timing import timing_for
from tests.support.peers import ASC, GLOBAL, NetSnmp
from tests.support.processes import eventually

IDS = ["s1", "s2"]


class ServedCorridor:
    def __init__(self, processes, *arguments):
        self.folder, self.snmp = processes.folder, {}
        self.path = write_corridor(self.folder, signals=len(IDS))
        for name in IDS:
            site_path, port = self.folder / f"{name}.yaml", free_port(socket.SOCK_DGRAM)
            site = json.loads(site_path.read_text()) | {"controller": {"port": port, "max_varbinds": 60}}
            site_path.write_text(json.dumps(site))
            self.snmp[name] = NetSnmp(port)
        self.new = self.folder / "new.yaml"
        self.new.write_text(timing_text(timing_for(IDS, longer_s=4)))
        simulator = processes.simulator(self.path, *arguments)
        eventually(lambda: len(simulator.events("listening")) == len(IDS))

    def controller(self, *arguments, input=None):
        """What it printed, and its error if it had one."""
        result = CliRunner().invoke(app, ["controller", *map(str, arguments), "-c", str(self.path)], input=input)
        assert result.exception is None or isinstance(result.exception, InputError | RunError), result.exception
        return " ".join(result.output.split()), str(result.exception or "")

    def monday_patterns(self, name):
        """The pattern of each event of the day plan that the schedule selects for Mondays, by net-snmp alone."""
        snmp, schedule = self.snmp[name], f"{GLOBAL}.3.3.2.1"
        row = next(n for n in range(1, 5) if snmp.get(f"{schedule}.3.{n}")[0] & 1 << 2)
        (day_plan,) = snmp.get(f"{schedule}.5.{row}")
        called = snmp.values("snmpwalk", f"{GLOBAL}.3.3.5.1.5.{day_plan}").values()
        return snmp.get(*(f"{ASC}.5.3.1.2.{oid.rsplit('.', 1)[1]}" for oid in called if oid != ".0.0"))


@pytest.fixture(autouse=True)
def no_second_look(monkeypatch):
    monkeypatch.setattr("edge_agent.ntcip.commissioning.check.SECOND_LOOK_S", 0)


def test_a_timing_is_installed_checked_and_undone(processes):
    street = ServedCorridor(processes)
    said, error = street.controller("install", "--timing", street.new, "--yes")
    assert not error
    assert "06:00 pattern 2 (94 s, offset 30)" in said
    assert "was: 00:00 free, 06:00 pattern 1 (90 s, offset 0), 21:00 free" in said
    for name, offsets_s in (("s1", [10, 55, 0]), ("s2", [30, 75, 20])):
        assert street.monday_patterns(name) == [254, 2, 3, 2, 254]
        assert street.snmp[name].get(*(f"{ASC}.4.7.1.3.{number}" for number in (2, 3, 4))) == offsets_s
        assert street.snmp[name].timing(4, [2, 6]) == (144, {"2": 96, "6": 92})

    said, error = street.controller("check")
    assert error.startswith("Conditions not met")
    assert "the file runs day, and the controller runs" in said

    (backups,) = (street.folder / "state-s1" / "backups").iterdir()
    street.controller("restore", backups, "--yes")
    assert [street.monday_patterns(name) for name in IDS] == [[254, 1, 254]] * 2
    assert not street.controller("check")[1]


def test_one_controller_that_refuses_leaves_both_on_the_old_timing(processes):
    street = ServedCorridor(processes, "--fault", "s2=refused-sets", "--fault", "s1=wrong-clock")
    said, error = street.controller("install", "--timing", street.new, input="y\n")
    assert re.search(r"Signal s1: Its clock is (599|600)\.\d s ahead of the others'", said)
    assert "Signal s2 failed: the controller refused to write" in error
    assert "Signal s1: It holds exactly what it held before." in error
    assert [street.monday_patterns(name) for name in IDS] == [[254, 1, 254]] * 2
    assert street.snmp["s1"].get(f"{ASC}.4.7.1.2.2") == [0]


def test_check_uses_no_network_and_finds_a_damaged_model(tmp_path):
    path = write_corridor(tmp_path, signals=2)
    for name in IDS:
        (tmp_path / f"{name}.csv").touch()
    said = CliRunner().invoke(app, ["check", "-c", str(path)], catch_exceptions=False).output
    assert "Signals s1 and s2 both have their controller at" in said
    (tmp_path / "made-up.npz").write_text("damaged")
    with pytest.raises(InputError, match=r"made-up\.npz"):
        CliRunner().invoke(app, ["check", "-c", str(path)], catch_exceptions=False)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["controller", "show"], "both have their controller at"),
        (["simulate"], "both have their controller at"),
        (["controller", "install", "--isolated"], "--isolated is for a lone signal"),
    ],
)
def test_what_cannot_be_meant_is_refused_before_anything_is_sent(tmp_path, arguments, words):
    with pytest.raises(InputError, match=words):
        CliRunner().invoke(app, [*arguments, "-c", str(write_corridor(tmp_path))], catch_exceptions=False)
