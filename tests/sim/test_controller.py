from datetime import date

import pytest

from edge_agent.counts.calendar import WEEKDAYS
from edge_agent.ntcip import objects as mib
from edge_agent.ntcip.objects import Control, Free
from edge_agent.ntcip.status import wall_clock
from edge_agent.sim import database
from edge_agent.sim.controller import Controller, RefusedError
from tests.support.sites import ZONE, at, config_with, trained

NOON = at("12:00")


@pytest.fixture
def controller():
    return Controller(database.programmed(config_with(), trained()[0].groups, backup_s=120), ZONE, NOON)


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
            assert controller.pattern(number).splits_s == plan.splits_s
            assert wall_clock(local_s) == config_with().calendar.local(now).replace(tzinfo=None)


def test_only_a_control_write_restarts_the_backup_timer(controller):
    status = (mib.systemPatternControl, mib.coordPatternStatus, mib.unitControlStatus)
    controller.set([(mib.systemPatternControl[0], 1)], NOON)
    controller.set([(mib.systemSyncControl[0], 255)], NOON + 100)
    controller.set([(mib.splitTime[48, 1], 20)], NOON + 200)
    assert read(controller, NOON + 219, *status) == [1, 1, Control.SYSTEM]
    assert read(controller, NOON + 220, *status) == [0, 4, Control.BACKUP]


def test_with_no_backup_time_a_command_lasts_and_manual_mode_outranks_it(controller):
    controller.set([(mib.unitBackupTime[0], 0), (mib.systemPatternControl[0], 1)], NOON)
    assert read(controller, NOON + 10**6, mib.coordPatternStatus) == [1]
    controller.set([(mib.coordOperationalMode[0], 2)], NOON + 10**6)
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
    controller.set([(ref, value)], NOON)
    assert read(controller, NOON, mib.coordPatternStatus, mib.localFreeStatus) == [mib.FREE, free]


def test_a_set_fails_as_a_whole(controller):
    with pytest.raises(RefusedError) as refusal:
        controller.set([(mib.dayPlanMinute[9, 1], 30), (mib.dayPlanHour[9, 1], 24)], NOON)
    assert (refusal.value.index, controller.database[mib.dayPlanMinute[9, 1]]) == (2, 0)
