"""The corridor file and the timing file."""

import json
import re
from pathlib import Path

import pytest

from edge_agent.cli.commands import check
from edge_agent.config.corridor import CorridorSection, SignalEntry, load_corridor
from edge_agent.config.timing_file import (
    PlanEntry,
    ScheduleEntry,
    SignalPlanEntry,
    TimingFile,
    load_timing,
    timing_text,
)
from edge_agent.corridor.timing import ALWAYS_FREE, programmed_greens
from edge_agent.errors import InputError
from tests.support.corridors import write_corridor
from tests.support.sites import shared


def load(path):
    config = load_corridor(path)
    return config.corridor, load_timing(config.timing, config.corridor)


def test_side_street_turns_join_the_main_street(tmp_path):
    signal = load(write_corridor(tmp_path))[0].signals[1]

    def named(shares):
        return [name for name, share in zip(signal.intersection.movements, shares, strict=True) if share]

    assert named(signal.leaving(forward=True)) == ["EBT", "NBR", "SBL"]
    assert named(signal.leaving(forward=False)) == ["NBL", "SBR", "WBT"]
    assert named(signal.arriving(forward=False)) == ["WBL", "WBR", "WBT"]


def test_an_offset_is_measured_to_the_first_coordinated_phase(tmp_path):
    corridor, timing = load(write_corridor(tmp_path))
    by_start = programmed_greens(corridor.signals[0], timing.plans["day"], "start-of-green")
    by_end = programmed_greens(corridor.signals[0], timing.plans["day"], "end-of-green")
    assert (by_start[2], by_start[6]) == ((0, 36.5), (4, 36.5))
    assert (by_end[2], by_end[3][0]) == ((53.5, 90), 5.5)


def test_what_is_written_reads_back_the_same(tmp_path):
    corridor, today = load(write_corridor(tmp_path))
    for timing in (today, ALWAYS_FREE):
        (tmp_path / "out.yaml").write_text(timing_text(timing, ["Two\nlines"]))
        assert load_timing(tmp_path / "out.yaml", corridor) == timing


def test_the_first_signal_is_master_and_the_model_is_beside_the_file_unless_it_says_otherwise(tmp_path):
    path = write_corridor(tmp_path)
    assert (load_corridor(path).master, load_corridor(path).model_path) == (0, tmp_path / "made-up.npz")
    path.write_text(path.read_text().replace('"EB",', '"EB", "master": "s3", "model": "models/street.npz",'))
    assert (load_corridor(path).master, load_corridor(path).model_path) == (2, tmp_path / "models/street.npz")


def test_a_citys_own_timing_loads():
    corridor, timing = load(shared("sites/ar102/corridor.yaml"))
    assert (len(corridor.signals), len(timing.plans)) == (6, 5)


@pytest.mark.parametrize(
    ("file", "old", "new", "says"),
    [
        ("timing", '"6": 38', '"6": 18', "plan day, signal s1: .* 54 s in phases 1, 2 but 34 s in phases 5, 6"),
        ("timing", '"cycle": 90', '"cycle": 100', "plan day, signal s1: .* phases 1, 2, 3, 4 take 90 s"),
        ("timing", '"1": 12', '"1": 6', "phase 1 has 6 s"),
        ("timing", '"offset": 0', '"offset": 95', "Use 5"),
        ("timing", '"offset": 0', '"ofset": 0', "Change it to offset"),
        ("timing", '"s2"', '"s9"', "the corridor has s1, s2, s3"),
        ("timing", '"s2"', "1.10", "reads this name as a number, 1.1. Put it in quotes"),
        ("timing", '"06:00": "day"', '"06:00": "dya"', "'dya' is not a plan"),
        ("timing", '"00:00"', '"01:00"', "from midnight"),
        ("timing", '"sun"', '"sat"', "sat is listed twice"),
        ("corridor", '"version": 1', '"version": 2', "not a format that this release reads"),
        ("corridor", '"distance_m": 400,', "", "give distance_m"),
        ("corridor", '"EB"', '"NE"', "no movement is named for NE or SW"),
        ("corridor", '"EB",', '"EB", "master": "s9",', "corridor.master: 's9' is no signal here"),
        ("corridor", "s2.yaml", "s1.yaml", "another signal has the site.id 's1'"),
        ("s2", "America/Denver", "America/Chicago", "keeps one clock"),
    ],
)
def test_a_mistake_is_named(tmp_path, file, old, new, says):
    path, edited = write_corridor(tmp_path), tmp_path / f"{file}.yaml"
    edited.write_text(edited.read_text().replace(old, new, 1))
    with pytest.raises(InputError, match=says):
        load(path)


def test_the_reference_page_lists_every_key_and_its_examples_load(tmp_path):
    page = (Path(__file__).parents[2] / "docs/reference/corridor-files.md").read_text()
    listed = {key.rpartition(".")[2] for key in re.findall(r"^\| `([^`]+)`", page, re.M)}
    sections = (CorridorSection, SignalEntry, TimingFile, PlanEntry, SignalPlanEntry, ScheduleEntry)
    assert listed == {key for section in sections for key in section.model_fields}

    path = write_corridor(tmp_path, signals=2)
    for made, name in (("s1", "elm"), ("s2", "oak")):
        (tmp_path / f"{name}.yaml").write_text((tmp_path / f"{made}.yaml").read_text().replace(made, name))
    for file, text in zip(
        (path, tmp_path / "timing-today.yaml"), re.findall(r"```yaml\n(.*?)```", page, re.S), strict=True
    ):
        file.write_text(text)
    config = load_corridor(path)
    assert load_timing(config.timing, config.corridor).plans["am"].signals["oak"].offset_s == 27


def test_a_signal_with_long_crossings_needs_no_cycle_of_its_own(tmp_path):
    path, site_path = write_corridor(tmp_path), tmp_path / "s2.yaml"
    site = json.loads(site_path.read_text())
    site["site"]["phases"]["4"] |= {"walk": 7, "ped_clear": 60}
    site_path.write_text(json.dumps(site))
    with pytest.raises(InputError, match="90 s is too short"):
        load_corridor(path)
    del site["timing"]["cycle"]
    site_path.write_text(json.dumps(site))
    usual, wide, _ = load_corridor(path).sites
    assert (list(usual.cycles_s), list(wide.cycles_s)) == ([90], [wide.site.intersection.min_cycle_s + 20])


def test_a_folder_of_counts_may_be_named_by_a_number(tmp_path):
    path = write_corridor(tmp_path)
    path.write_text(path.read_text().replace('"s2.csv"', "7241"))
    assert load_corridor(path).counts[1] == (tmp_path / "7241",)


@pytest.mark.parametrize(("direction", "is_doubted"), [("WB", False), ("NB", True)])
def test_check_says_when_the_coordinated_phases_serve_the_other_street(tmp_path, capsys, direction, is_doubted):
    path = write_corridor(tmp_path, signals=2, days=1)
    path.write_text(path.read_text().replace('"EB"', f'"{direction}"'))
    check.main(path)
    assert ("signals s1, s2 do not serve the NB street" in " ".join(capsys.readouterr().err.split())) == is_doubted
