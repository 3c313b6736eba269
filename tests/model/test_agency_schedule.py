from datetime import datetime

import pytest

from edge_agent.control.schedule import group_on
from edge_agent.control.state import Steer
from edge_agent.control.to_json import plan_document
from edge_agent.errors import InputError
from edge_agent.model.agency_schedule import adopt_schedules
from edge_agent.model.file import load_model, save_model
from edge_agent.model.model import make_setup
from edge_agent.ntcip import mib
from edge_agent.ntcip.tables.backup import Backup, save_backup
from edge_agent.ntcip.tables.database import DayPlanEvent, ScheduleRow
from edge_agent.sim.profiles import STANDARD
from edge_agent.study.replay import day_delay_veh_h, drive, on_time, replay_day
from tests.support.cabinet import adopted_model, agency_database
from tests.support.sites import UNUSUAL, at, config_with, trained


def adopt(tmp_path, changes):
    stored = agency_database(config_with(), STANDARD)
    stored |= changes
    save_backup(Backup("example", datetime(2025, 11, 12), stored), tmp_path / "agency.json")
    return adopt_schedules(config_with(model={"adopt": str(tmp_path / "agency.json")}))


def test_the_agencys_times_splits_and_offsets_are_nominal_and_survive_the_model_file(tmp_path):
    save_model(adopted_model(), tmp_path / "model.npz")
    schedule, theirs = load_model(tmp_path / "model.npz").groups[0].schedule, trained()[0].groups[0].schedule
    assert schedule == adopted_model().groups[0].schedule
    assert schedule.minutes == (*theirs.minutes[:3], 9 * 60 + 20, *theirs.minutes[4:], 23 * 60 + 10)
    assert [plan.splits_s for plan in schedule.plans] == [{}, *(plan.splits_s for plan in theirs.plans[1:]), {}]
    assert [plan.offset_s for plan in schedule.plans] == [0, 12, 12, 12, 12, 47, 47, 0]


def test_day_groups_split_where_day_plans_differ_but_not_for_a_holiday(tmp_path):
    monday, holiday = ScheduleRow(mib.ALL_MONTHS, mib.ALL_DATES, 1 << 2, 2), ScheduleRow(1 << 11, 1 << 4, 254, 4)
    groups = adopt(tmp_path, monday.at(7) | holiday.at(8))
    assert list(groups) == [("mon",), ("tue", "wed", "thu"), ("fri",), ("sat",), ("sun",)]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (DayPlanEvent(9 * 60 + 25, 1).at(1, 12), "09:25, in the same 15-minute interval"),
        ({mib.phaseRing[8]: 0}, "has phases"),
    ],
)
def test_what_cannot_be_adopted_is_explained(tmp_path, changes, words):
    with pytest.raises(InputError, match=rf"agency\.json: .*{words}"):
        adopt(tmp_path, changes)


def test_a_start_that_is_not_moved_keeps_its_minute_and_so_do_its_new_splits():
    setup = make_setup(config_with(control={"window_minutes": 0}), adopted_model())
    switch = replay_day(setup, trained()[1], UNUSUAL).switches[3]
    assert [plan_document(setup, switch)[key] for key in ("start", "nominal_start")] == ["09:20", "09:20"]
    commands = drive(setup, on_time(switch.day, trained()[1].counts(switch.day)), switch.day.start, switch.day.end)
    assert [now for now, c in commands if isinstance(c, Steer) and c.target and c.target.period == 3] == [at("09:20")]


def test_a_start_off_the_quarter_hour_moves_no_further_than_the_window():
    assert [boundary * 15 for boundary in adopted_model().groups[0].schedule.window(3, 3)[::5]] == [
        8 * 60 + 45,
        10 * 60,
    ]


def test_a_change_of_offset_moves_only_if_the_user_opts_in():
    moved = [
        replay_day(
            make_setup(config_with(control={"move_coordinated": on, "guards": False}), adopted_model()),
            trained()[1],
            UNUSUAL,
        ).switches[5]
        for on in (False, True)
    ]
    assert [switch.minute != switch.nominal_minute for switch in moved] == [False, True]


def test_free_periods_are_not_scored():
    setup, flows = make_setup(config_with(), adopted_model()), trained()[1].flows_vph(UNUSUAL)
    schedule = group_on(setup.groups, UNUSUAL).schedule
    busy_night = flows.copy()
    busy_night[: schedule.starts[1]] = 5000
    delays = [day_delay_veh_h(setup, day, schedule.starts, schedule.plans) for day in (flows, busy_night)]
    assert delays[0] == delays[1] > 0
