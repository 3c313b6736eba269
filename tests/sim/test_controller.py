from datetime import date

import pytest

from edge_agent.counts.calendar import WEEKDAYS
from edge_agent.ntcip import mib
from edge_agent.ntcip.mib import Control, Free, Transaction
from edge_agent.ntcip.readers.status import wall_clock
from edge_agent.ntcip.snmp.wire import Error
from edge_agent.ntcip.tables.database import DayPlanEvent, ScheduleRow
from edge_agent.sim import database
from edge_agent.sim.controller import Controller, RejectionError
from edge_agent.sim.profiles import profile_of
from tests.support.sites import ZONE, at, config_with, trained

NOON = at("12:00")


def make(*traits):
    profile = profile_of(*traits)
    return Controller(database.programmed(config_with(), trained()[0].groups, 120, profile), ZONE, NOON, profile)


@pytest.fixture
def controller():
    return make()


def read(controller, now, *scalars):
    controller.advance(now)
    return [controller.database[scalar[0]] for scalar in scalars]


@pytest.mark.parametrize(
    "when", [date(2025, 3, 9), date(2025, 7, 4), date(2025, 11, 1), date(2025, 11, 2), date(2025, 11, 3)]
)
def test_the_time_base_runs_each_days_plans_on_the_wall_clock(controller, when):
    (group,) = (group for group in trained()[0].groups if WEEKDAYS[when.weekday()] in group.weekdays)
    day = config_with().calendar.day(when)
    for period, plan in enumerate(group.schedule.plans):
        for now in (day.instant(group.schedule.starts[period]), day.instant(group.schedule.end(period)) - 1):
            number, local_s = read(controller, now, mib.coordPatternStatus, mib.controllerLocalTime)
            assert controller.database.pattern(number).splits_s == plan.splits_s
            assert wall_clock(local_s) == config_with().calendar.local(now).replace(tzinfo=None)


def test_only_a_control_write_restarts_the_backup_timer(controller):
    status = (mib.systemPatternControl, mib.coordPatternStatus, mib.unitControlStatus)
    controller.set([(mib.systemPatternControl[0], 1)], NOON, "public")
    controller.set([(mib.systemSyncControl[0], 255)], NOON + 100, "public")
    controller.set([(mib.splitTime[48, 1], 20)], NOON + 200, "public")
    assert read(controller, NOON + 219, *status) == [1, 1, Control.SYSTEM]
    assert read(controller, NOON + 220, *status) == [0, 4, Control.BACKUP]


def test_with_no_backup_time_a_command_lasts_and_manual_mode_outranks_it(controller):
    controller.set([(mib.unitBackupTime[0], 0), (mib.systemPatternControl[0], 1)], NOON, "public")
    assert read(controller, NOON + 10**6, mib.coordPatternStatus) == [1]
    controller.set([(mib.coordOperationalMode[0], 2)], NOON + 10**6, "public")
    assert read(controller, NOON + 10**6, mib.coordPatternStatus, mib.unitControlStatus) == [2, Control.MANUAL]


@pytest.mark.parametrize(
    ("ref", "value", "free"),
    [
        (mib.patternCycleTime[4], 0, Free.PROGRAMMED),
        (mib.patternCycleTime[4], 30, Free.BAD_CYCLE_TIME),
        (mib.patternCycleTime[4], 89, Free.SPLIT_OVERRUN),
        (mib.splitTime[4, 1], 9, Free.BAD_PLAN),
        (mib.patternOffsetTime[4], 90, Free.INVALID_OFFSET),
        (mib.systemPatternControl[0], 200, Free.BAD_PLAN),
    ],
)
def test_an_invalid_pattern_is_accepted_and_runs_free(controller, ref, value, free):
    controller.set([(ref, value)], NOON, "public")
    assert read(controller, NOON, mib.coordPatternStatus, mib.localFreeStatus) == [mib.FREE, free]


def test_a_set_fails_as_a_whole(controller):
    with pytest.raises(RejectionError) as refusal:
        controller.set([(mib.dayPlanMinute[9, 1], 30), (mib.dayPlanHour[9, 1], 24)], NOON, "public")
    assert (refusal.value.index, controller.database[mib.dayPlanMinute[9, 1]]) == (2, 0)


def write(controller, values, sender="public"):
    """The error and its index, or None."""
    try:
        return controller.set(list(values.items()), NOON, sender)
    except RejectionError as rejection:
        return rejection.error, rejection.index


STATE, SPLIT = mib.dbCreateTransaction[0], mib.splitTime[40, 1]


def test_a_transaction_buffers_its_owners_writes_and_commits_once_verified(controller):
    assert write(controller, {STATE: Transaction.VERIFY}) == (Error.WRONG_VALUE, 1)
    assert write(controller, {STATE: Transaction.OPEN}) is None
    assert write(controller, {STATE: Transaction.OPEN}) == (Error.WRONG_VALUE, 1)
    assert write(controller, {SPLIT: 33}) is None
    assert write(controller, {SPLIT: 34}, "other") == write(controller, {STATE: 1}, "other") == (Error.GEN_ERR, 0)
    assert write(controller, {mib.systemPatternControl[0]: 2}, "other") is None
    assert write(controller, {STATE: Transaction.VERIFY}) is None
    assert write(controller, {SPLIT: 35}) == (Error.GEN_ERR, 0)
    assert (controller.database[STATE], controller.database[SPLIT]) == (Transaction.DONE, 0)
    assert write(controller, {STATE: Transaction.NORMAL}) is None
    assert controller.database[SPLIT] == 33


def test_a_transaction_that_fails_its_checks_is_discarded_without_an_error(controller):
    for values in ({STATE: 2}, {SPLIT: 33, mib.phaseConcurrency[1]: bytes([2, 5, 6])}, {STATE: 3}):
        write(controller, values)
    controller.note_read([STATE])
    assert controller.database[mib.dbVerifyError[0]] == b"PHASE 01 CONCURRENCY FAULT"
    assert (write(controller, {STATE: Transaction.NORMAL}), controller.database[SPLIT]) == (None, 0)


@pytest.mark.parametrize(("traits", "pattern"), [((), 1), (("misses-past-events",), 4)])
def test_an_event_edited_into_the_past_may_be_missed_until_power_returns(traits, pattern):
    controller = make(*traits)
    write(controller, DayPlanEvent(11 * 60, 1).at(1, 12))
    assert read(controller, NOON + 120, mib.coordPatternStatus) == [pattern]
    controller.power_cycle(NOON + 120)
    assert read(controller, NOON + 120, mib.coordPatternStatus) == [1]


@pytest.mark.parametrize(("traits", "free"), [((), Free.BAD_PLAN), (("keeps-running-splits",), Free.NOT_FREE)])
def test_splits_edited_while_running_may_wait_for_the_next_call(traits, free):
    controller = make(*traits)
    write(controller, {mib.splitTime[4, 1]: 1})
    assert read(controller, NOON, mib.localFreeStatus) == [free]


@pytest.mark.parametrize(("traits", "free"), [((), Free.NOT_FREE), (("trafficware",), Free.BAD_PLAN)])
def test_only_some_controllers_take_splits_that_fall_short_of_the_cycle(traits, free):
    controller = make(*traits)
    write(controller, {mib.patternCycleTime[4]: 95})
    assert read(controller, NOON, mib.localFreeStatus) == [free]


def test_a_change_can_wait_for_the_end_of_the_cycle_and_a_new_offset_takes_a_transition():
    controller = make("changes-at-cycle-end")
    write(controller, {mib.unitBackupTime[0]: 0, mib.patternOffsetTime[2]: 30})
    controller.set([(mib.systemPatternControl[0], 2)], NOON + 10, "public")
    seen = [read(controller, NOON + later_s, mib.coordPatternStatus, mib.unitAlarmStatus2) for later_s in (89, 90, 270)]
    assert seen == [[4, 0], [2, 1 << 5], [2, 0]]


def test_the_narrowest_schedule_row_wins_by_month_then_date_then_weekday(controller):
    narrow_date = ScheduleRow(mib.ALL_MONTHS, 1 << 12, 254, 2)
    narrow_month = ScheduleRow(1 << 11, mib.ALL_DATES, 254, 3)
    for number, row, winner in ((7, narrow_date, 7), (8, narrow_month, 8), (9, narrow_month, 8)):
        write(controller, row.at(number))
        assert read(controller, NOON, mib.timeBaseScheduleTableStatus) == [winner]
