"""The controller's scheduler: from a date to a schedule row, a day plan, an event and an action."""

from datetime import date, datetime, timedelta

from edge_agent.ntcip import objects as mib
from edge_agent.ntcip.objects import Object
from edge_agent.ntcip.snmp import Readings
from edge_agent.sim.database import weekday_bit

_MASKS = (mib.timeBaseScheduleMonth, mib.timeBaseScheduleDate, mib.timeBaseScheduleDay)


def schedule_row(database: Readings, day: date) -> int:
    """The most specific row that matches, by month, then date, then weekday; then the lowest. 0 if none."""
    bits = (1 << day.month, 1 << day.day, weekday_bit(day.weekday()))
    matches = []
    for row in _rows(database, mib.maxTimeBaseScheduleEntries):
        masks = [database.number(column[row]) for column in _MASKS]
        if database[mib.timeBaseScheduleDayPlan[row]] and all(map(int.__and__, masks, bits)):
            matches.append(([(mask >> 1).bit_count() for mask in masks], row))
    return min(matches)[1] if matches else 0


def day_plan(database: Readings, day: date) -> int:
    row = schedule_row(database, day)
    return database.number(mib.timeBaseScheduleDayPlan[row]) if row else 0


def action(database: Readings, moment: datetime) -> int:
    """The action of the latest event, looking back into yesterday. 0 if there is none."""
    today = moment.date()
    for day, minute in ((today, moment.hour * 60 + moment.minute), (today - timedelta(days=1), 1440)):
        fired = [event for event in _events(database, day_plan(database, day)) if event[0] <= minute]
        if fired:
            return max(fired)[2]
    return 0


def _events(database: Readings, plan: int) -> list[tuple[int, int, int]]:
    """(minute, event number, action) for each event in use."""
    events = []
    for event in _rows(database, mib.maxDayPlanEvents):
        called = database.get(mib.dayPlanActionNumberOID[plan, event], mib.NULL_OID)
        if isinstance(called, tuple) and called != mib.NULL_OID:
            hour, minute = (database.number(part[plan, event]) for part in (mib.dayPlanHour, mib.dayPlanMinute))
            events.append((hour * 60 + minute, event, called[-1]))
    return events


def _rows(database: Readings, size: Object) -> range:
    return range(1, database.number(size[0]) + 1)
