"""A corridor from several intersections' counts, and today's timing from their controllers' backups."""

import json
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

from edge_agent.config.load import load_config
from edge_agent.corridor.timing import SignalPlan, programmed_greens
from edge_agent.errors import InputError
from edge_agent.ntcip import mib
from edge_agent.ntcip.tables.backup import Backup, save_backup
from edge_agent.ntcip.tables.database import DayPlanEvent, ScheduleRow
from edge_agent.sim.database import blank
from edge_agent.sim.profiles import Profile
from edge_agent.study.corridor.counts import read_counts
from edge_agent.study.corridor.recommendation import travel_headings
from tests.support.corridors import SPLITS, write_corridor
from tests.support.sites import shared

NORTHWARD = ("oak", "ash", "pine", "elm")


def write_exports(folder=Path("exports")):
    """Synthetic: two days on a north-south street, where most of what leaves one signal arrives at the next."""
    random = np.random.default_rng(1)
    level = np.tile(0.55 - 0.45 * np.cos(np.linspace(0, 2 * np.pi, 96, endpoint=False)), 2)
    counts = {name: {side: random.poisson(30 * level) for side in ("EBT", "WBT")} for name in NORTHWARD}
    for way, joining, names in (("NB", "WBR", NORTHWARD), ("SB", "EBR", NORTHWARD[::-1])):
        arriving = random.poisson(250 * level)
        for name in names:
            turning, joined = random.binomial(arriving, 0.2), random.poisson(50 * level)
            counts[name] |= {f"{way}T": arriving - turning, f"{way}L": turning, joining: joined}
            arriving = arriving - turning + joined
    folder.mkdir()
    for name, columns in counts.items():
        rows = [",".join(["timestamp", *columns])]
        for n, row in enumerate(zip(*columns.values(), strict=True)):
            rows.append(",".join(map(str, [datetime(2024, 5, 14) + timedelta(minutes=15 * n), *row])))
        (folder / f"{name}.csv").write_text("\n".join(rows))


def listed(config):
    return tuple(signal.id for signal in config.corridor.signals), config.corridor.signals[0].direction


@pytest.mark.parametrize(
    ("flags", "order", "direction"),
    [
        ("", NORTHWARD, "NB"),
        ("--direction sb", NORTHWARD[::-1], "SB"),
        ("--intersection pine,ash,oak", ("pine", "ash", "oak"), "SB"),
    ],
)
def test_the_counts_give_the_street_and_the_order(command, written, flags, order, direction):
    write_exports()
    command(f"init exports {flags}")
    config, timing = written()
    assert (listed(config), timing) == ((order, direction), None)
    assert all(site.control.actuated for site in config.sites)
    assert all(signal.phases[4].crossing_s for signal in config.corridor.signals)
    assert [len(history.vehicles) for history in read_counts(config)] == [2] * len(order)
    assert "GUESS: distance_m and speed_kph" in Path("corridor.yaml").read_text()


def test_flags_replace_the_guesses(command, written):
    write_exports()
    street = "--direction NB --distance 300,450 --speed 60 --lanes 3,3,1 --coordinated-phases 4,8"
    command(f"init exports --intersection oak,ash,pine {street} -o main/street.yaml")
    config, _ = written("main/street.yaml")
    assert [(s.distance_m, s.speed_kph) for s in config.corridor.signals] == [(0, 0), (300, 60), (450, 60)]
    assert [site.site.lane_groups["SB"].lanes for site in config.sites] == [3, 3, 1]
    assert config.corridor.signals[1].coordinated_phases == (4, 8)
    assert "GUESS" not in Path("main/street.yaml").read_text()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--distance 300,400", "2 values for 3 links"),
        ("--distance 5", "from 20 to 10000"),
        ("--speed nan", "from 10 to 130"),
        ("--direction up", "not one of"),
        ("--direction NE", "no NE or SW through traffic"),
        ("--intersection oak,fir", "'fir' is none of them"),
        ("--coordinated-phases 9", "no phase 9"),
        ("--offset-reference end-of-green", "Give --backup"),
    ],
)
def test_a_wrong_flag_is_named(command, flags, message):
    write_exports()
    with pytest.raises(InputError, match=message):
        command(f"init exports {flags}")
    assert list(Path().iterdir()) == [Path("exports")]


def test_one_intersection_s_days_in_several_files_make_one_site(command):
    write_exports()
    header, *rows = Path("exports/oak.csv").read_text().splitlines()
    Path("oak").mkdir()
    for name, part in (("before", rows[:96]), ("after", rows[96:])):
        Path(f"oak/{name}.csv").write_text("\n".join([header, *part]))
    command("init oak")
    assert load_config("site.yaml").site.id == "oak"


def test_highway_102_is_put_in_order_from_its_exports(command, written):
    command("init", shared("data/ar102/counts"))
    assert listed(written()[0]) == (tuple("234567"), "EB")


def write_backup(site, name, changes=None, pattern=3, start_minute=360, version_3=False):
    """A 90 s pattern on weekdays until 21:00, and from 22:00 on Friday on into the weekend. Otherwise free."""
    stored = blank(site, Profile(version_3_objects=version_3))
    stored |= {mib.patternCycleTime[pattern]: 90, mib.patternOffsetTime[pattern]: 20}
    for phase, split_s in SPLITS.items():
        stored |= {mib.splitTime[pattern, phase]: split_s, mib.splitCoordPhase[pattern, phase]: int(phase in (2, 6))}
    stored |= {mib.timebaseAscPattern[1]: pattern, mib.timebaseAscPattern[2]: mib.FREE}
    days = {1: [(start_minute, 1), (1260, 2)], 2: [(start_minute, 1), (1260, 2), (1320, 1)], 3: [(60, 2)]}
    for plan, weekdays in ((1, 0b0111100), (2, 0b1000000), (3, 0b10000010)):
        stored |= ScheduleRow(mib.ALL_MONTHS, mib.ALL_DATES, weekdays, plan).at(plan)
        for row, event in enumerate(days[plan], 1):
            stored |= DayPlanEvent(*event).at(plan, row)
    stored |= changes or {}
    save_backup(Backup(name, datetime(2024, 5, 14), stored), Path(f"backups/{name}.json"))


@pytest.fixture
def backed_up(command, tmp_path, written):
    """Backs up a corridor of two, with changes to the second, and adds its timing."""
    first, second = written(write_corridor(tmp_path, signals=2))[0].sites

    def run(flags="", **changes):
        write_backup(first, "s1")
        write_backup(second, "s2", **changes)
        return command(f"init corridor.yaml --backup backups --force {flags}")

    return run


def test_backups_give_the_plans_and_the_week(backed_up, written):
    assert "end-of-green is assumed" in backed_up(pattern=7)
    timing = written()[1]
    assert timing.plans["pattern-3"].signals == dict.fromkeys(("s1", "s2"), SignalPlan(20, SPLITS))
    assert timing.schedule["mon"] == ((0, "free"), (360, "pattern-3"), (1260, "free"))
    assert timing.schedule["sat"] == ((0, "pattern-3"), (60, "free"))
    assert timing.schedule["sun"] == ((0, "free"),)


@pytest.mark.parametrize(
    ("changes", "offset_s"),
    [
        ({mib.unitCoordSyncPoint[0]: 2}, 20),
        ({mib.unitCoordSyncPoint[0]: 3}, 16),  # Phase 6 starts 4 s after phase 2.
        ({mib.unitCoordSyncPoint[0]: 2, mib.patternCoordSyncPoint[3]: 4}, 16),
        ({mib.unitCoordSyncPoint[0]: 2, mib.timebaseAscPatternSync[0]: 1}, 80),
    ],
)
def test_a_controller_s_own_reference_is_converted(backed_up, written, changes, offset_s):
    assert "assumed" not in backed_up("--offset-reference start-of-green", changes=changes, version_3=True)
    timing = written()[1]
    assert timing.offset_reference == "start-of-green"
    assert [own.offset_s for own in timing.plans["pattern-3"].signals.values()] == [20, offset_s]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"start_minute": 375}, "schedules disagree on mon: signal s2 changes pattern at 06:15"),
        ({"changes": {mib.patternCycleTime[3]: 100}}, "cycles disagree on mon at 06:00.*s2 runs 100 s"),
        ({"changes": {mib.timebaseAscPattern[1]: mib.FREE}}, "s2 runs free"),
        ({"changes": {mib.splitTime[3, 6]: 30}}, "plan pattern-3, signal s2: the rings do not fill.*phases 5, 6"),
        ({"changes": {mib.timebaseAscPatternSync[0]: mib.SYNC_TO_EVENT}}, "restart at each event"),
    ],
)
def test_backups_that_make_no_one_timing_are_refused(backed_up, changes, message):
    before = Path("timing.yaml").read_text()
    with pytest.raises(InputError, match=message):
        backed_up(**changes)
    assert Path("timing.yaml").read_text() == before


def test_guessed_sites_take_their_controllers_phases(command, tmp_path, written):
    site = written(write_corridor(tmp_path, signals=1))[0].sites[0]
    write_exports()
    write_backup(site, "oak", {mib.sequenceData[1, 1]: bytes([1, 2, 4, 3])})
    with pytest.raises(InputError, match="Signal ash has no backup"):
        command("init exports backups/oak.json --intersection oak,ash -o new")
    split_phased = {mib.phaseOptions[n]: 0 for n in (7, 8)} | {mib.phaseConcurrency[n]: b"" for n in (3, 4)}
    write_backup(site, "ash", split_phased | {mib.splitTime[3, 3]: 18, mib.splitTime[3, 4]: 18})
    command("init exports backups/oak.json backups/ash.json --intersection oak,ash -o new")
    config, timing = written("new/corridor.yaml")
    oak, ash = (own.site for own in config.sites)
    assert (oak.rings, ash.rings) == ([[[1, 2], [4, 3]], [[5, 6], [7, 8]]], [[[1, 2], [3, 4]], [[5, 6], []]])
    assert oak.phases[2].yellow == site.site.phases[2].yellow
    assert {name: group.phase for name, group in ash.lane_groups.items()} == (
        {"NB": 2, "NBL": 5, "SB": 6, "SBL": 1, "EB": 3, "WB": 4}
    )
    assert timing.plans["pattern-3"].signals["oak"] == SignalPlan(20, SPLITS)


def test_a_lone_signal_gets_a_corridor_file_if_one_is_named(command, written):
    write_exports()
    command("init exports/oak.csv -o corridor.yaml")
    assert listed(written()[0]) == (("oak",), "NB")


def test_a_one_way_street_is_listed_the_way_that_it_runs_and_has_one_travel_time(command, written):
    write_exports()
    for file in Path("exports").iterdir():
        table = np.array([line.split(",") for line in file.read_text().splitlines()])
        kept = [name in ("timestamp", "SBT", "SBL", "EBT", "EBR", "WBT") for name in table[0]]
        file.write_text("\n".join(map(",".join, table[:, kept])))
    command("init exports")
    config, _ = written()
    assert listed(config) == (NORTHWARD[::-1], "SB")
    assert travel_headings(config.corridor)[0] == ["SB s"]


def test_each_site_file_s_offset_reference_is_believed(backed_up, written):
    for name, reference in (("s1", "start-of-green"), ("s2", "end-of-green")):
        site = json.loads(Path(f"{name}.yaml").read_text())
        site["controller"] = site.get("controller", {}) | {"offset_reference": reference}
        Path(f"{name}.yaml").write_text(json.dumps(site))
    assert "assumed" not in backed_up()
    config, timing = written()
    first, second = (
        programmed_greens(s, timing.plans["pattern-3"], timing.offset_reference) for s in config.corridor.signals
    )
    assert first[2][0] == 20
    assert second[2][1] % 90 == pytest.approx(20, abs=0.5)
