"""The closed loop: SUMO, Mosquitto, `fuse`, the daemon and the simulated controller, each a process."""

import re
import subprocess
import sys

from tests.support.processes import edge_agent
from tests.support.sites import write_site


def test_a_morning_from_detector_pulses_to_green_time():
    result = edge_agent("demo", "--sumo", "--until", "06:15")
    assert (result.returncode, result.stderr) == (0, "")
    assert "not seen" not in result.stdout
    rows = re.findall(r"^ *(\d\d:\d\d) +(\d\d:\d\d) +(\d\d:\d\d) ", result.stdout, re.MULTILINE)
    early = [(decided, actual) for nominal, decided, actual in rows if actual < nominal]
    assert early
    assert all(actual == f"{decided[:3]}{int(decided[3:]) + 1:02}" for decided, actual in early)
    intervals, error = re.search(r"Fused counts: (\d+) intervals.*\(([\d.]+)%\)", result.stdout).groups()
    assert int(intervals) == 24
    assert float(error) <= 2
    nominal, live = re.findall(r"^ *(?:Scheduled|edge-agent) +([\d,]+) +(.*)", result.stdout, re.MULTILINE)
    assert nominal[0] == live[0]
    assert nominal[1] != live[1]  # Under the same plans, the same seed gives the same delay and stops.


def test_a_cabinets_site_file_needs_none_of_its_secrets(tmp_path):
    site = write_site(tmp_path, controller={"community": {"credential": "snmp-community"}})
    result = edge_agent("demo", "--sumo", "-c", site, "--history", tmp_path / "absent.csv", "--day", "2025-11-12")
    assert "credential" not in result.stderr
    assert "absent.csv" in result.stderr


def test_without_sumo_it_says_how_to_get_it():
    hide = "import sys; sys.modules['traci'] = None; from edge_agent.cli.app import main; main()"
    result = subprocess.run([sys.executable, "-c", hide, "demo", "--sumo"], capture_output=True, text=True)
    assert result.returncode == 1
    assert result.stderr.startswith("error: This needs Eclipse SUMO")
