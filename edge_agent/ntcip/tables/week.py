"""The patterns that a controller's schedule calls through a week."""

from collections.abc import Sequence
from datetime import date, timedelta

from edge_agent.counts.calendar import WEEKDAYS
from edge_agent.ntcip import mib
from edge_agent.ntcip.tables.database import Stored, select

Week = dict[str, dict[int, int]]
"""For each weekday, the pattern that starts at each minute, from minute 0. Free operation is always 254."""

_ANY_MONDAY = date(2024, 1, 1)


def weekly_schedule(stored: Stored) -> Week:
    """By the schedule rows that hold all year. Those for holidays and seasons are left out."""
    rows = {number: row for number, row in stored.schedule().items() if row.weekly}
    selected = [select(rows, _ANY_MONDAY + timedelta(days=n)) for n in range(len(WEEKDAYS))]
    return week_of(stored, [rows[number].day_plan if number else 0 for number in selected])


def week_of(stored: Stored, day_plans: Sequence[int]) -> Week:
    """`day_plans` has one for each weekday, from Monday."""
    week: Week = {}
    running = mib.FREE
    # Until a day's first event the controller runs on from the day before, so the week is gone through twice.
    for weekday, day_plan in 2 * list(zip(WEEKDAYS, day_plans, strict=True)):
        week[weekday] = {0: running}
        for minute, action in stored.day(day_plan).items():
            if (number := pattern_run_by(stored, action)) != running:
                week[weekday][minute] = running = number
    return week


def pattern_run_by(stored: Stored, action: int) -> int:
    """Pattern 0, a row that is not there and a row with no cycle all leave the signal free."""
    number = stored.called_pattern(action)
    return number if number == mib.FLASH or stored.get(mib.patternCycleTime[number]) else mib.FREE
