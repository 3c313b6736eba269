"""A controller's stored settings as tables, whether they were read just now, are in a backup or are simulated."""

from collections.abc import Iterable
from datetime import date
from typing import NamedTuple

from edge_agent.ntcip import mib
from edge_agent.ntcip.mib import Object, Oid, Ref, Value
from edge_agent.ntcip.tables import patterns
from edge_agent.ntcip.tables.columns import (
    MASK_COLUMNS,
    MAXIMUM_COLUMNS,
    PATTERN_COLUMNS,
    SPLIT_COLUMNS,
    V3_PATTERN_COLUMNS,
    V3_SPLIT_COLUMNS,
)
from edge_agent.ntcip.tables.patterns import Pattern, Setting, Slot, StoredPhase
from edge_agent.ntcip.tables.readings import Readings


class DayPlanEvent(NamedTuple):
    minute: int
    action: int

    def at(self, day_plan: int, row: int) -> dict[Ref, Value]:
        """The action comes last, as it is what brings an empty row to life."""
        return {
            mib.dayPlanHour[day_plan, row]: self.minute // 60,
            mib.dayPlanMinute[day_plan, row]: self.minute % 60,
            mib.dayPlanActionNumberOID[day_plan, row]: action_oid(self.action),
        }


class ScheduleRow(NamedTuple):
    """Bit masks of months, dates and weekdays, in the order in which they rank rows, and the day plan."""

    months: int
    dates: int
    weekdays: int
    day_plan: int

    @classmethod
    def only(cls, day: date, day_plan: int) -> "ScheduleRow":
        return cls(1 << day.month, 1 << day.day, weekday_bit(day.weekday()), day_plan)

    def matches(self, day: date) -> bool:
        wanted = self.only(day, self.day_plan)
        return bool(self.months & wanted.months and self.dates & wanted.dates and self.weekdays & wanted.weekdays)

    @property
    def breadth(self) -> tuple[int, ...]:
        """How many months, dates and weekdays it picks. Bit 0 of each mask is reserved."""
        return tuple((mask >> 1).bit_count() for mask in (self.months, self.dates, self.weekdays))

    @property
    def dated(self) -> bool:
        """Whether it picks dates, as a holiday's does."""
        _, dates, _ = self.breadth
        return dates < 31

    @property
    def weekly(self) -> bool:
        """Whether it holds all year, unlike a holiday's or a season's."""
        months, dates, _ = self.breadth
        return months == 12 and dates == 31

    def at(self, row: int) -> dict[Ref, Value]:
        """The day plan comes last, as it is what brings an empty row to life."""
        columns = (*MASK_COLUMNS, mib.timeBaseScheduleDayPlan)
        return {column[row]: value for column, value in zip(columns, self, strict=True)}


def action_oid(action: int) -> Oid:
    return mib.timebaseAscActionNumber[action].oid


def weekday_bit(weekday: int) -> int:
    """Python counts from Monday as 0; NTCIP's bit 1 is Sunday."""
    return 1 << ((weekday + 1) % 7 + 1)


def select(rows: dict[int, ScheduleRow], day: date) -> int:
    """The narrowest row that matches, and of those the lowest. 0 if none does."""
    matching = [number for number, row in rows.items() if row.matches(day)]
    return min(matching, key=lambda number: (rows[number].breadth, number), default=0)


class Stored(Readings):
    def rows(self, size: Object) -> range:
        """The row numbers of the table whose size is that scalar."""
        return range(1, min(self.number(size[0]), size.high) + 1)

    def enabled_phases(self) -> list[int]:
        return [number for number in self.rows(mib.maxPhases) if patterns.is_enabled(self, number)]

    def in_force(self) -> "Stored":
        """With the phase timing that is active, which on an Econolite may not be the standard table's."""
        if (plan := self.number(mib.econoliteTimingPlan[0], 1)) == 1:
            return self
        columns, phases = mib.ECONOLITE_COLUMNS.items(), self.enabled_phases()
        active = Stored(self | {standard[n]: self[theirs[plan, n]] for standard, theirs in columns for n in phases})
        for number in phases:
            # These are timing plan 1's too, and of the active plan's we know only where its first maximum is.
            for column in (*MAXIMUM_COLUMNS, mib.phaseYellowandRedChangeTimeBeforeEndPedClear):
                active.pop(column[number], None)
            if mib.econoliteMaximum1[plan, number] in self:
                active[mib.phaseMaximum1[number]] = self[mib.econoliteMaximum1[plan, number]]
        return active

    def phases(self) -> dict[int, StoredPhase]:
        values = self.in_force()
        return {number: StoredPhase.read(values, number) for number in self.enabled_phases()}

    def settings(self) -> list[Setting]:
        """What this controller stores for a pattern."""
        whole = [*PATTERN_COLUMNS, *(c for c in V3_PATTERN_COLUMNS if c[1] in self)]
        by_phase = [*SPLIT_COLUMNS, *(c for c in V3_SPLIT_COLUMNS if c[1, 1] in self)]
        settings: list[Setting] = [(column, None) for column in whole]
        for phase in self.enabled_phases():
            settings += [(column, phase) for column in by_phase]
        return settings

    def slot(self, pattern: int) -> Slot:
        return Slot(pattern, self.number(mib.patternSplitNumber[pattern]))

    def pattern(self, number: int) -> Pattern:
        return Pattern.read(self, self.slot(number), self.settings())

    def known_patterns(self) -> dict[int, Pattern]:
        """By number, every pattern that has a cycle and whose settings have been read."""
        settings = self.settings()
        timed = [self.slot(n) for n in self.rows(mib.maxPatterns) if self.get(mib.patternCycleTime[n])]
        whole = [slot for slot in timed if all(slot.ref(setting) in self for setting in settings)]
        return {slot.pattern: Pattern.read(self, slot, settings) for slot in whole}

    def sequences(self) -> dict[int, list[list[int]]]:
        """By sequence, each ring's phases in order. Empty if they were not read, or the controller does not say."""
        found = {}
        for number in range(1, self.number(mib.maxSequences[0], 0) + 1):
            rings = [self.get(mib.sequenceData[number, n]) for n in range(1, self.number(mib.maxRings[0], 0) + 1)]
            if served := [list(ring) for ring in rings if isinstance(ring, bytes) and any(ring)]:
                found[number] = served
        return found

    def called_pattern(self, action: int) -> int:
        return self.number(mib.timebaseAscPattern[action], 0)

    def timed_patterns(self, day_plans: Iterable[int]) -> dict[int, Pattern]:
        """By number, the patterns with a cycle that those day plans call."""
        called = {self.called_pattern(action) for day_plan in day_plans for action in self.day(day_plan).values()}
        found = {number: self.pattern(number) for number in sorted(called.intersection(self.rows(mib.maxPatterns)))}
        return {number: pattern for number, pattern in found.items() if pattern.cycle_s}

    def events(self, day_plan: int) -> dict[int, DayPlanEvent]:
        """By row, those in use."""
        events = {}
        for row in self.rows(mib.maxDayPlanEvents):
            called = self.get(mib.dayPlanActionNumberOID[day_plan, row])
            if isinstance(called, tuple) and called[:-1] == mib.timebaseAscActionNumber.oid:
                hour, minute = (self.number(part[day_plan, row]) for part in (mib.dayPlanHour, mib.dayPlanMinute))
                events[row] = DayPlanEvent(hour * 60 + minute, called[-1])
        return events

    def day(self, day_plan: int) -> dict[int, int]:
        """The action that starts at each minute, in order. Of two events in a minute, the higher row wins."""
        actions = {event.minute: event.action for event in self.events(day_plan).values()}
        return dict(sorted(actions.items()))

    def schedule_row(self, number: int) -> ScheduleRow | None:
        """None if it selects nothing."""
        if not (day_plan := self.number(mib.timeBaseScheduleDayPlan[number], 0)):
            return None
        months, dates, weekdays = (self.number(column[number]) for column in MASK_COLUMNS)
        row = ScheduleRow(months, dates, weekdays, day_plan)
        return row if all(row.breadth) else None

    def schedule(self) -> dict[int, ScheduleRow]:
        """By row, those in use."""
        return {n: row for n in self.rows(mib.maxTimeBaseScheduleEntries) if (row := self.schedule_row(n))}

    def usual_day_plan(self, day: date) -> int:
        """The day plan for such a day if it is no holiday. 0 if there is none."""
        rows = {number: row for number, row in self.schedule().items() if not row.dated}
        return rows[number].day_plan if (number := select(rows, day)) else 0
