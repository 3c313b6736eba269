import json
import re
import subprocess
import sys
from datetime import timedelta

import pytest

from edge_agent import api
from edge_agent.history.write import write_history
from tests.support.processes import edge_agent, edge_agent_afresh
from tests.support.sites import ROOT, T_JUNCTION, UNUSUAL, history_for


def test_train_prints_each_schedule_the_days_left_out_and_thin_groups(site):
    history = history_for(site.config, 30)
    del history.vehicles[UNUSUAL - timedelta(days=7)]
    write_history(history, site.counts)
    result = edge_agent("train", site.counts, "-c", site.path, "--until", UNUSUAL - timedelta(days=1))
    assert result.returncode == 0
    assert "differs from the model that this replaces" in result.stderr
    assert "Mon-Thu: trained on 16 days, 2025-10-14 to 2025-11-11." in result.stdout
    assert "Left out 2025-11-05: no counts." in result.stdout
    assert result.stdout.count("its forecast shares 28 days of all the groups") == 3
    schedules = re.findall(r"^\d\d:\d\d +90 .*", result.stdout, re.MULTILINE)
    assert len(schedules) == 28
    assert "\n".join(schedules[:7]) in edge_agent("check", "-c", site.path).stdout


def test_replay_prints_one_json_document_and_warns_of_a_day_it_was_trained_on(site):
    fair, seen = (
        edge_agent("replay", site.counts, "-c", site.path, "--day", day, "--json")
        for day in (UNUSUAL, UNUSUAL - timedelta(days=1))
    )
    assert json.loads(fair.stdout) == api.replay([site.counts], site.path, UNUSUAL)
    keys = ["start", "nominal_start", "cycle", "splits", "flows", "refresh", "reason"]
    keys += ["split_changes", "expected_saving_veh_h_per_h", "traffic", "notes"]
    assert list(json.loads(seen.stdout)["plans"][0]) == keys
    assert fair.stderr == ""
    assert "has seen this day's future" in seen.stderr


def test_names_stay_text(site):
    site.configure(site={"id": "[bold]Main :smile: 5th"})
    assert (
        "[bold]Main :smile: 5th on Wednesday"
        in edge_agent("replay", site.counts, "-c", site.path, "--day", UNUSUAL).stdout
    )


@pytest.mark.parametrize(
    ("arguments", "sections", "words"),
    [
        ("train missing.csv -c site.yaml", {}, "missing.csv: No such file"),
        ("train site.yaml -c site.yaml", {}, "site.yaml:1: no header"),
        ("train counts.csv -c counts.csv", {}, "counts.csv: not a site file"),
        ("train counts.csv -c site.yaml --until 2020-01-01", {}, "The counts start on"),
        ("train counts.csv -c site.yaml --until yesterday", {}, "'yesterday' is not a date"),
        ("train counts.csv -c site.yaml", {"model": {"path": "counts.csv"}}, "one of the inputs"),
        ("replay counts.csv -c site.yaml --day 2025-01-01 --json", {}, "no counts for 2025-01-01"),
        ("feed counts.csv -c site.yaml --day 2025-01-01", {}, "no counts for 2025-01-01"),
        ("check -c site.yaml", {"model": {"path": "counts.csv"}}, "not a model file"),
        ("simulate -c site.yaml", {"model": {"path": "other.npz"}}, "there is no model here"),
        ("run -c site.yaml", {"site": T_JUNCTION}, "in the model the movements are"),
        ("run -c site.yaml --clock noon", {}, "--clock: 'noon'"),
        ("run -c site.yaml --clock 2025-01-01T00:00,0,0", {}, "the speed is 0"),
        ("demo -c site.yaml", {}, "together"),
    ],
)
def test_bad_input_exits_2_and_changes_no_file(site, arguments, sections, words):
    site.configure(**sections)
    before = {path: path.read_bytes() for path in site.folder.glob("*.*")}
    result = edge_agent(*arguments.split(), cwd=site.folder)
    assert (result.returncode, result.stdout) == (2, "")
    assert words in result.stderr
    assert "Traceback" not in result.stderr
    assert {path: path.read_bytes() for path in site.folder.glob("*.*")} == before


def test_the_way_from_flows_to_splits_can_be_replaced(site):
    def ignore_traffic(intersection, flows_vph, cycle_s, interval_h):
        return api.hcm_splits(intersection, 0 * flows_vph, cycle_s, interval_h)

    write_history(history_for(site.config, 30), site.counts)
    api.train([site.counts], site.path, splitter=ignore_traffic)
    plans = api.replay([site.counts], site.path, UNUSUAL, splitter=ignore_traffic)["plans"]
    assert all(plan["splits"] == plans[0]["splits"] for plan in plans)


def test_the_demo_runs_from_a_wheel_outside_the_checkout_with_no_mosquitto(tmp_path):
    pip = [sys.executable, "-m", "pip", "-q"]
    subprocess.run([*pip, "wheel", "--no-deps", "--no-build-isolation", "-w", tmp_path, ROOT], check=True)
    # `python -m` looks in the working folder first, and so do the demo's children.
    subprocess.run([*pip, "install", "--no-deps", "--target", tmp_path / "site", *tmp_path.glob("*.whl")], check=True)
    result = edge_agent_afresh("demo", "--embedded-broker", "--speed", 2400, cwd=tmp_path / "site")
    assert (result.returncode, result.stderr) == (0, "")
    assert "Synthetic" in result.stdout
    assert "embedded broker" in result.stdout
    rows = re.findall(r"^ *(\d\d:\d\d) +(\d\d:\d\d) +(\d\d:\d\d) ", result.stdout, re.MULTILINE)
    assert len(rows) == 7
    assert any(actual < nominal for nominal, _, actual in rows)
    assert re.search(r"on the schedule \(-\d", result.stdout)
