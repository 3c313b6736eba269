"""Single steps of the `schedule` writer, on a controller that misses events edited into the past."""

from datetime import timedelta

import pytest

from edge_agent.ntcip import mib
from edge_agent.ntcip.tables.database import DayPlanEvent, ScheduleRow
from tests.support.cabinet import Cabinet
from tests.support.sites import UNUSUAL

ROW, DAY_PLAN, NOMINAL = 16, 10, 9 * 60 + 15


@pytest.fixture
def cabinet():
    """At 08:45, with period 3 due at 09:15."""
    with Cabinet(method="schedule", traits=["misses-past-events"]) as cabinet:
        yield cabinet


def spare_day(cabinet):
    return cabinet.controller.database.day(DAY_PLAN)


@pytest.mark.parametrize(("second", "minute"), [(45, 46), (46, 47)])
def test_a_start_is_the_next_whole_minute_15_seconds_ahead_on_todays_date_only(cabinet, second, minute):
    cabinet.poll(cabinet.target(3), after_s=second)
    agency = cabinet.controller.database.day(1)
    assert spare_day(cabinet) == {8 * 60 + minute if start == NOMINAL else start: a for start, a in agency.items()}
    assert cabinet.controller.database.schedule_row(ROW) == ScheduleRow(1 << 11, 1 << 12, 1 << 4, DAY_PLAN)


def test_a_hold_parks_the_event_and_the_decision_moves_it_in_one_pdu(cabinet):
    cabinet.poll_until(cabinet.target(2, hold=True), cabinet.nominal_time(3) + 900)
    assert (spare_day(cabinet)[NOMINAL + 45], cabinet.read(mib.coordPatternStatus)) == (4, 3)
    requests = []
    cabinet.client.on_set = lambda values, error: requests.append(values)
    cabinet.poll(cabinet.target(3))
    assert requests == [{mib.dayPlanHour[DAY_PLAN, 4]: 9, mib.dayPlanMinute[DAY_PLAN, 4]: 31}]


def test_a_dead_daemons_hold_ends_at_the_windows_end(cabinet):
    cabinet.poll(cabinet.target(2, hold=True))
    cabinet.wait(75 * 60 - 1)
    assert cabinet.read(mib.coordPatternStatus) == 3
    cabinet.wait(1)
    assert cabinet.read(mib.coordPatternStatus) == 4


def test_splits_that_come_after_the_parked_event_has_fired_do_not_move_it(cabinet):
    hold = cabinet.target(2, hold=True)
    cabinet.poll_until(hold, hold.until - 1)
    cabinet.poll(cabinet.target(3, 4), after_s=6)
    assert list(spare_day(cabinet).items())[3:5] == [(NOMINAL + 45, 4), (NOMINAL + 46, 47)]


def test_handing_back_fires_the_agencys_action_before_the_row_is_cleared(cabinet):
    cabinet.poll_until(cabinet.target(2, 3), cabinet.clock.instant + 120)
    assert "Handing" in cabinet.poll(None).detail
    assert cabinet.poll(None, after_s=61).state == "ready"
    assert (cabinet.read(mib.coordPatternStatus), cabinet.read(mib.dayPlanStatus)) == (3, 1)


def test_a_stale_row_is_cleared_at_start(cabinet):
    cabinet.keypad(ScheduleRow.only(UNUSUAL - timedelta(days=9), DAY_PLAN).at(ROW))
    cabinet.poll(None)
    assert [cabinet.controller.database[ref] for ref in ScheduleRow(0, 0, 0, 0).at(ROW)] == [0, 0, 0, 0]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (ScheduleRow(1 << 12, 1 << 25, 254, DAY_PLAN).at(ROW), "Schedule row 16 is not free"),
        (ScheduleRow(1 << 12, 1 << 25, 254, DAY_PLAN).at(7), "Day plan 10 is not free"),
        (DayPlanEvent(0, 48).at(3, 9), "Spare action 48"),
        ({mib.timebaseAscPattern[47]: 2}, "Spare action 47"),
        ({mib.timebaseAscSpecialFunction[3]: 1}, "special outputs"),
        (ScheduleRow(1 << 11, 1 << 12, 254, 4).at(7), "holiday"),
    ],
)
def test_a_spare_that_anything_else_uses_is_refused_and_so_is_a_holiday(cabinet, changes, words):
    cabinet.keypad(changes)
    assert words in cabinet.poll(cabinet.target(3, 4)).detail
    assert cabinet.controller.writes == []


@pytest.mark.parametrize("mishap", ["survey", "lost reply"])
def test_a_clean_stop_hands_back_through_a_mishap(cabinet, mishap):
    cabinet.poll(cabinet.target(2, hold=True))
    replies = iter([True])
    if mishap == "survey":
        cabinet.keypad({mib.splitTime[40, 1]: 9})
        cabinet.link.lose_reply = lambda verb, varbinds: varbinds[0].oid == mib.maxPhases[0].oid
        assert cabinet.poll(cabinet.target(2, hold=True)).state == "unreachable"
    cabinet.link.lose_reply = lambda verb, varbinds: verb == "set" and next(replies, False)
    cabinet.run(cabinet.supervisor.close())
    assert cabinet.read(mib.dayPlanStatus) == 1


def test_shadow_mode_says_when_an_earlier_run_is_still_in_force():
    with Cabinet("shadow", method="schedule") as cabinet:
        cabinet.keypad(ScheduleRow.only(UNUSUAL, DAY_PLAN).at(ROW))
        assert "earlier active run" in cabinet.poll(None).detail
