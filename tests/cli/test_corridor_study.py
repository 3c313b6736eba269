"""`train`, `replay`, `analyze` and the live policies of `backtest`, given a corridor file."""

import csv
import json
import shutil
from datetime import timedelta

import numpy as np
import pytest
from typer.testing import CliRunner

from edge_agent.cli.app import app
from edge_agent.demo.corridor_site import EARLY_PEAK_DAY
from edge_agent.errors import InputError
from edge_agent.study.corridor.analysis import CorridorAnalysis, corridor_verdict
from edge_agent.study.corridor.forecast_skill import ForecastSkill
from tests.support.masters import street

EVE = EARLY_PEAK_DAY - timedelta(days=1)


@pytest.fixture
def path(tmp_path):
    return shutil.copytree(street()[0].path.parent, tmp_path / "street") / "corridor.yaml"


def run(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def edit(path, **keys):
    file = json.loads(path.read_text())
    file["corridor"] = {key: value for key, value in (file["corridor"] | keys).items() if value is not None}
    path.write_text(json.dumps(file))


def keep_only_the_first_signal(path):
    edit(path, signals=[{"site": "west.yaml", "counts": "west.csv"}], adjust="plans")
    timing = json.loads((path.parent / "timing.yaml").read_text())
    for plan in timing["plans"].values():
        plan["signals"] = {"west": plan["signals"]["west"]}
    (path.parent / "timing.yaml").write_text(json.dumps(timing))


@pytest.mark.parametrize("policy", ["corridor-times", "corridor-plans"])
def test_the_backtest_runs_what_replay_says_along_a_street_and_at_a_lone_signal(path, policy):
    if policy == "corridor-plans":
        keep_only_the_first_signal(path)
    assert "Mon-Thu: 12 days" in run("train", "-c", path, "--until", EVE)
    replay = json.loads(run("replay", "-c", path, "--day", EARLY_PEAK_DAY, "--json"))
    assert replay["cost_veh_h"] < replay["nominal_cost_veh_h"]
    assert any(plan["plan"] != plan["scheduled"] and "vehicle-hours" in plan["reason"] for plan in replay["plans"])

    out = path.parent / "plans.csv"
    found = json.loads(
        run("backtest", "-c", path, "--from", EARLY_PEAK_DAY, "--policies", policy, "--plans", out, "--json")
    )
    rows = [
        row for row in csv.DictReader(out.read_text().splitlines()) if (row["policy"], row["site"]) == (policy, "west")
    ]
    assert [(r["start"], r["cycle"]) for r in rows] == [(p["start"], str(p["cycle"] or "")) for p in replay["plans"]]
    assert found["policies"][policy]["cost_veh_h"] == pytest.approx(replay["cost_veh_h"], abs=0.01)
    assert found["live"]["schedule"] == "nominal"
    assert found["verdict"]["policy"] in (policy, "free")


def test_replay_prints_each_change_with_its_reason(path):
    text = " ".join(run("replay", "-c", path, "--day", EARLY_PEAK_DAY).split())
    assert "minutes early: traffic is running 60 minutes early" in text
    assert "on the schedule (-" in text


def test_analyze_judges_each_signal_and_the_forecast(path):
    report = path.parent / "out.html"
    edit(path, signals=json.loads(path.read_text())["corridor"]["signals"][:2])
    found = json.loads(run("analyze", "-c", path, "--from", EVE - timedelta(days=10), "--json", "--report", report))
    errors = found["forecast"]["errors"]
    assert list(found["signals"]) == ["west", "centre"]
    assert errors["corridor"] < errors["silent"] < errors["usual"]
    assert found["verdict"]["headline"] in report.read_text()


@pytest.mark.parametrize(
    ("keys", "arguments", "says"),
    [
        ({"timing": None}, ["replay", "--day", EVE], "Add corridor.timing"),
        ({"model": "none.npz"}, ["replay", "--day", EVE], "there is no model here"),
        ({}, ["replay", "--day", "2020-01-01"], "no counts for 2020-01-01"),
        ({"model": "west.npz"}, ["train"], "a site's model or another"),
        ({"model": "timing.yaml"}, ["train"], "a site's model or another"),
        ({}, ["train", "more.csv"], "names each signal's counts"),
        ({}, ["analyze", "--from", "2030-01-01"], "Signal west: No counts"),
    ],
)
def test_a_mistake_is_named(path, keys, arguments, says):
    edit(path, **keys)
    with pytest.raises(InputError, match=says):
        run(*arguments, "-c", path)


def test_a_site_file_still_needs_its_counts(path):
    with pytest.raises(InputError, match="names no counts"):
        run("train", "-c", path.parent / "west.yaml")


@pytest.mark.parametrize(("days", "says"), [(1, "too few usable days"), (3, "can be forecast: 50% less")])
def test_one_good_day_does_not_show_that_a_corridor_can_be_forecast(days, says):
    dates = [EVE - timedelta(days=n) for n in range(days)]
    skill = ForecastSkill(dates, {"usual": np.array([20.0]), "corridor": np.array([10.0])}, np.array([100.0]))
    assert says in corridor_verdict(CorridorAnalysis("street", {}, skill)).headline
