import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from edge_agent.cli.app import main
from edge_agent.config.load import load_config
from edge_agent.counts.records import History
from edge_agent.history.write import write_history
from tests.support.processes import COMMAND, edge_agent, eventually
from tests.support.sites import T_JUNCTION, UNUSUAL, history_for, write_site


@pytest.fixture
def backtest(tmp_path):
    """The command for the last of seven synthetic days at a T-junction, with a twentieth of their traffic."""
    path = write_site(tmp_path, site=T_JUNCTION, model={"periods": 2})
    history = history_for(load_config(path), 7)
    quiet = {day: np.ceil(vehicles / 20) for day, vehicles in history.vehicles.items()}
    write_history(History(history.calendar, history.movements, quiet), tmp_path / "counts.csv")
    return ["backtest", str(tmp_path / "counts.csv"), "-c", str(path), "--from", str(UNUSUAL)]


def test_sumos_figures_stand_beside_the_formulas_in_the_json_the_report_and_the_table(backtest, tmp_path):
    flags = ["--sumo", "--sumo-policies", "Bound", "--sumo-control", "pretimed", "--sumo-seeds", 2]
    flags += ["--sumo-cache", tmp_path / "kept"]
    document = json.loads(edge_agent(*backtest, *flags, "--json").stdout)
    [day], policies = document["days"], document["sumo"]["controls"]["pretimed"]
    assert list(policies) == ["nominal", "bound"]
    for name, figures in policies.items():
        [runs], (low, high) = figures["runs"], figures["delay_veh_h"]["interval"]
        assert [(run["vehicles"], run["teleports"], run["unfinished"]) for run in runs] == [(day["vehicles"], 0, 0)] * 2
        assert low < runs[0]["delay_veh_h"] != runs[1]["delay_veh_h"] < high
        assert figures["hcm_veh_h"] == day["delay_veh_h"][name]
        assert figures["delay_veh_h"]["mean"] == pytest.approx(figures["hcm_veh_h"], rel=0.25)

    shown = edge_agent(*backtest, *flags, "--report", tmp_path / "report.html")
    [note] = shown.stderr.splitlines()  # Six days are too few to forecast from.
    assert (shown.returncode, "Left out for never making a forecast" in note) == (0, True)
    for text in (shown.stdout, (tmp_path / "report.html").read_text()):
        assert "In SUMO under pretimed control" in text
        assert f"{policies['bound']['stops_per_vehicle']['mean']:.2f} ± " in text


@pytest.mark.skipif(sys.platform != "linux", reason="finds processes in /proc")
def test_an_interrupt_leaves_no_sumo_and_no_files(backtest, tmp_path):
    (scratch := tmp_path / "scratch").mkdir()
    command = [*COMMAND, *backtest, "--sumo", "--sumo-jobs", "2", "--sumo-seeds", "50"]
    environment = os.environ | {"TMPDIR": str(scratch)}
    with subprocess.Popen(command, env=environment, stderr=subprocess.PIPE, text=True) as process:
        try:
            eventually(lambda: list(scratch.glob("*/trips.xml")), 120)
            assert working_in(scratch)
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 130
        finally:
            process.kill()
        assert "Traceback" not in process.stderr.read()
    assert (working_in(scratch), list(scratch.iterdir())) == ([], [])


def working_in(folder):
    return [link for link in Path("/proc").glob("[0-9]*/cwd") if os.path.realpath(link).startswith(str(folder))]


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        (["--sumo-days", "3"], 2, "without --sumo"),
        (["--sumo", "--sumo-policies", "static,best"], 2, "'best' is not known. Choose from nominal, "),
        (["--sumo", "--sumo-control", "free"], 2, "Choose from pretimed, actuated"),
        (["--sumo", "--sumo-cache", "site.yaml"], 2, "Name a folder"),
        (["--sumo"], 1, 'pip install ".[sumo]"'),
    ],
)
def test_bad_flags_or_no_sumo_are_told_before_the_counts_are_read(
    tmp_path, monkeypatch, capsys, flags, status, message
):
    monkeypatch.chdir(write_site(tmp_path).parent)
    monkeypatch.setitem(sys.modules, "traci", None)
    arguments = ["backtest", "absent.csv", "-c", "site.yaml", "--from", str(UNUSUAL), *flags]
    monkeypatch.setattr(sys, "argv", ["edge-agent", *arguments])
    with pytest.raises(SystemExit, match=str(status)):
        main()
    assert message in capsys.readouterr().err
