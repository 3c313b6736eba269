"""What `install` and `restore` would write, and the backup file."""

import json
from dataclasses import replace
from datetime import date, datetime
from pathlib import Path

import pytest

from edge_agent.errors import InputError
from edge_agent.ntcip import mib
from edge_agent.ntcip.commissioning import apply
from edge_agent.ntcip.commissioning.install import check_installable, plan_install
from edge_agent.ntcip.commissioning.restore import plan_restore
from edge_agent.ntcip.tables.backup import Backup, load_backup, save_backup
from edge_agent.ntcip.tables.database import DayPlanEvent, ScheduleRow, Stored
from edge_agent.ntcip.tables.day_plan import Spares
from edge_agent.sim import database
from edge_agent.sim.profiles import profile_of
from tests.support.cabinet import Cabinet, adopted_model, shifted
from tests.support.sites import config_with, trained

CONFIG, GROUPS = config_with(), trained()[0].groups
SPARES = Spares((47, 48), (47, 48), 10, 16)
FIXTURE = Path(__file__).parents[2] / "fixtures" / "backup-v1.json"


def test_identical_plans_and_days_share_rows_and_a_second_install_changes_nothing():
    groups = [replace(group, schedule=GROUPS[0].schedule) for group in GROUPS]
    stored = database.programmed(CONFIG, groups, 300)
    assert {row.day_plan for row in stored.schedule().values()} == {1}
    assert [n for n in stored.rows(mib.maxPatterns) if stored.pattern(n).cycle_s] == [*range(1, 8), 47, 48]
    assert apply.differing(stored, plan_install(stored, CONFIG, groups)) == []


@pytest.mark.parametrize("traits", [[], ["econolite", "misses-past-events"], ["needs-transaction"]], ids=str)
def test_a_live_controller_never_runs_free_through_an_install_and_its_restore(traits):
    with Cabinet(traits=traits) as cabinet:
        holiday = ScheduleRow(1 << 12, 1 << 25, 254, 4)
        cabinet.keypad(holiday.at(9))
        live, free = cabinet.controller.database, set()
        cabinet.controller.after_write = lambda: free.add(live[mib.localFreeStatus[0]])

        before = cabinet.load()
        cabinet.rewrite(lambda stored: plan_install(stored, CONFIG, shifted(GROUPS), running=3))
        cabinet.wait(3600)
        assert cabinet.running_splits() == shifted(GROUPS)[0].schedule.plans[3].splits_s
        assert (live.schedule_row(9), live.day(4)) == (holiday, before.day(4))
        assert all(
            live.pattern(live.called_pattern(a)) == before.pattern(before.called_pattern(a))
            for a in live.day(4).values()
        )

        for _ in range(2):  # The second time round empties what was still running.
            cabinet.rewrite(lambda stored: plan_restore(stored, before, SPARES))
            cabinet.wait(7 * 3600)
        assert cabinet.load() | {mib.globalSetIDParameter[0]: 1} == before
        assert free == {mib.Free.NOT_FREE}


@pytest.mark.parametrize(
    ("size", "rows", "words"),
    [
        (mib.maxPatterns, 16, "patterns"),
        (mib.maxTimebaseAscActions, 16, "actions"),
        (mib.maxDayPlans, 4, "day plans"),
        (mib.maxDayPlanEvents, 6, "events"),
        (mib.maxTimeBaseScheduleEntries, 4, "schedule rows"),
    ],
)
def test_tables_that_are_too_small_are_refused(size, rows, words):
    with pytest.raises(InputError, match=rf"needs \d+ {words}.*Nothing was written"):
        plan_install(Stored(database.blank(CONFIG) | {size[0]: rows}), CONFIG, GROUPS)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({mib.patternOffsetTime[2]: 20}, "invents no offsets"),
        ({mib.phaseRing[8]: 0}, "has phases"),
        ({mib.phasePedestrianClear[4]: 30}, "phase 4 would get"),
    ],
)
def test_install_is_refused_for_a_controller_that_is_not_the_site_files(changes, words):
    with pytest.raises(InputError, match=words):
        check_installable(Stored(database.programmed(CONFIG, GROUPS, 300) | changes), CONFIG, GROUPS)


def test_a_spare_that_shares_a_split_table_is_not_filled():
    stored = database.blank(CONFIG, profile_of("trafficware"))
    with pytest.raises(InputError, match="47 shares its split table with pattern 15"):
        plan_install(Stored(stored | {mib.patternCycleTime[15]: 90}), CONFIG, GROUPS)


@pytest.mark.parametrize(("traits", "inputs"), [([], {"flash"}), (["trafficware"], set())])
def test_a_restore_spares_what_the_time_base_still_calls(traits, inputs):
    with Cabinet(traits=[*traits, "misses-past-events"]) as cabinet:
        before, splits = cabinet.load(), cabinet.running_splits()
        before |= before.pattern(31).at(before.slot(3)) | {mib.timebaseAscPattern[3]: 0} | DayPlanEvent(405, 2).at(1, 3)
        cabinet.controller.inputs |= inputs
        stored = cabinet.load()
        steps = apply.differing(stored, plan_restore(stored, before, SPARES))
        cabinet.run(apply.rewrite(cabinet.config, cabinet.client, stored, steps, lambda: None))
        cabinet.controller.inputs.clear()
        cabinet.wait(1)
        assert cabinet.running_splits() == splits
        assert apply.differing(stored, steps)


def test_the_daemons_own_row_is_not_restored():
    stored = database.programmed(CONFIG, GROUPS, 300)
    saved = Stored(stored | ScheduleRow.only(date(2025, 11, 12), 10).at(16))
    assert apply.differing(stored, plan_restore(stored, saved, SPARES)) == []


def test_an_adopted_schedule_is_not_installed():
    with pytest.raises(InputError, match="none to install"):
        check_installable(database.blank(CONFIG), CONFIG, adopted_model().groups)


@pytest.mark.parametrize(
    ("changes", "words"),
    [({mib.maxPatterns[0]: 32}, "maxPatterns"), ({mib.phaseMinimumGreen[1]: 30}, "would run free")],
)
def test_a_backup_that_no_longer_suits_the_controller_is_refused(changes, words):
    saved = database.programmed(CONFIG, GROUPS, 300)
    with pytest.raises(InputError, match=words):
        plan_restore(Stored(saved | changes), saved, SPARES)


def test_a_backup_reads_back_whole_however_it_was_saved_again(tmp_path):
    backup, path = (
        Backup("Peña", datetime(2025, 1, 2, 3, 4), database.programmed(CONFIG, GROUPS, 300)),
        tmp_path / "b.json",
    )
    save_backup(backup, path)
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode("utf-16"))
    assert load_backup(path) == backup


def test_a_version_1_backup_still_opens():
    stored = load_backup(FIXTURE).stored
    assert (stored.day(1), stored.pattern(1).splits_s, stored.phases()[2].clearance_s) == ({0: 1}, {2: 50, 4: 40}, 5)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda text: text[:200], "not a whole backup"),
        (lambda text: "[" * 100_000, "not a"),
        (lambda text: json.dumps({"format": "other"}), "not a controller backup"),
        (lambda text: text.replace('"version": 1', '"version": 2'), "format version 2"),
        (lambda text: text.replace('"splitTime.1.2": 50', '"splitTime.1.2": 5'), "checksum"),
    ],
)
def test_a_damaged_backup_is_refused(tmp_path, change, words):
    (tmp_path / "b.json").write_text(change(FIXTURE.read_text()))
    with pytest.raises(InputError, match=rf"b\.json.*{words}"):
        load_backup(tmp_path / "b.json")
