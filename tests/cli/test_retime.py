"""`retime`, as a user runs it."""

import json
import shutil

import pytest
from typer.testing import CliRunner

from edge_agent.cli.app import app
from edge_agent.config.corridor import load_corridor
from edge_agent.config.timing_file import load_timing
from edge_agent.errors import InputError
from tests.support.corridors import write_corridor

QUICK = ["--cycle", "90", "--max-plans", "1"]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return write_corridor(tmp_path_factory.mktemp("corridor"), signals=2, days=2)


def retime(*arguments):
    result = CliRunner().invoke(app, ["retime", *map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def test_it_writes_a_better_timing_which_is_then_good_enough(path, tmp_path):
    found = json.loads(retime("-c", path, *QUICK, "--no-free", "--pin", "s2=7", "-o", tmp_path / "new.yaml", "--json"))
    timing = load_timing(tmp_path / "new.yaml", load_corridor(path).corridor)
    assert [plan.signals["s2"].offset_s for plan in timing.plans.values()] == [7]
    assert (found["recommendation"], list(found["policies"])) == ("retime", ["nominal", "free", "retimed"])

    again = shutil.copytree(path.parent, tmp_path / "again")
    shutil.copy(tmp_path / "new.yaml", again / "timing.yaml")
    text = retime("-c", again / "corridor.yaml", *QUICK, "--no-free")
    assert text.startswith("Keep today's timing")
    assert "Free all day" in text


def test_the_result_is_never_worse_than_today_or_than_running_free(path):
    costs = {
        name: each["cost_veh_h"] for name, each in json.loads(retime("-c", path, *QUICK, "--json"))["policies"].items()
    }
    assert costs["retimed"] <= min(costs["nominal"], costs["free"])


def test_a_site_file_is_a_corridor_of_one(path):
    found = json.loads(retime(path.parent / "s1.csv", "-c", path.parent / "s1.yaml", *QUICK, "--no-free", "--json"))
    assert list(found["plans"]["plan-1"]["signals"]) == ["s1"]
    assert "the saving is not known" in found["headline"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--cycle 20", "too short for signal s1"),
        ("--cycle 90 --max-cycle 100", "--cycle fixes the cycle"),
        ("--min-cycle 120 --max-cycle 100", "Swap them"),
        ("--pin s9=0", "'s9' is no signal here"),
        ("--pin s1", "not a signal and an offset"),
        ("--pin s1=1 --pin s1=2", "two offsets"),
        ("--pin s1=95 --cycle 90", "not within a cycle of 90 s"),
        ("--pin s1=300", "not within a cycle of 255 s"),
        ("--from 2030-01-01", "no counts on those days"),
        ("--from 2024-02-01 --until 2024-01-01", "Swap them"),
        ("s1.csv", "names each signal's counts"),
        ("-o timing.yaml", "already reads or writes that file"),
        ("--utdf timing.yaml", "is a file. Name a folder"),
        ("-c s1.yaml", "names no counts"),
    ],
)
def test_a_request_that_cannot_be_met_is_refused(path, monkeypatch, arguments, message):
    monkeypatch.chdir(path.parent)
    with pytest.raises(InputError, match=message):
        retime("-c", path, *arguments.split())


def test_the_headline_gives_the_weighted_figure_that_the_advice_rests_on_and_the_plain_one(path):
    found = json.loads(retime("-c", path, *QUICK, "--no-reserves", "--main-weight", "10", "--json"))
    today, new = (found["policies"][name]["cost_veh_h"] for name in ("nominal", "retimed"))
    weighted, plain = found["headline"].split("That counts main-street through traffic 10 times.")
    assert "lower than today's" in weighted
    assert f"{abs(new / today - 1):.1%} {'higher' if new > today else 'lower'}" in plain


def test_it_says_when_todays_plans_would_go_from_hours_that_were_never_counted(tmp_path):
    path = write_corridor(tmp_path, signals=1, days=2)
    header, *rows = (tmp_path / "s1.csv").read_text().splitlines()
    (tmp_path / "s1.csv").write_text("\n".join([header, *rows[28:36]]))
    points = " ".join(json.loads(retime("-c", path, "--cycle", "70", "--no-reserves", "--json"))["points"])
    assert "Today's timing runs day in hours that were not counted" in points


def test_a_split_of_today_s_that_only_just_fits_is_not_called_too_short(tmp_path):
    path = write_corridor(tmp_path, signals=1, days=1)
    site = json.loads((tmp_path / "s1.yaml").read_text())
    site["site"]["phases"]["1"] = {"min_green": 7, "yellow": 4, "red_clear": 1}
    (tmp_path / "s1.yaml").write_text(json.dumps(site))
    points = " ".join(json.loads(retime("-c", path, *QUICK, "--no-reserves", "--json"))["points"])
    assert "no second to spare" in points
    assert "phase 1 has 12 s" in points
