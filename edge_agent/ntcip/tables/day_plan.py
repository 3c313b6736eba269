"""One day as the agency has programmed it, and the spare rows that the daemon may use beside it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property

from edge_agent.config.controller import SparesSection
from edge_agent.ntcip import mib
from edge_agent.ntcip.tables.database import ScheduleRow, Stored, select
from edge_agent.ntcip.tables.patterns import Pattern, StoredPhase

SIMULATOR_MAKE, SIMULATOR_MODEL = b"edge-agent", b"simulated controller"


@dataclass(frozen=True)
class Spares:
    patterns: tuple[int, ...]
    actions: tuple[int, ...]
    day_plan: int
    schedule_row: int

    @classmethod
    def of(cls, named: SparesSection, stored: Stored) -> "Spares":
        """Those that the site file names, or else the last rows of each table, which agencies fill last."""
        return cls(
            tuple(named.patterns or stored.rows(mib.maxPatterns)[-2:]),
            tuple(named.actions or stored.rows(mib.maxTimebaseAscActions)[-2:]),
            named.day_plan or len(stored.rows(mib.maxDayPlans)),
            named.schedule_row or len(stored.rows(mib.maxTimeBaseScheduleEntries)),
        )

    def is_ours(self, number: int, row: ScheduleRow) -> bool:
        """Our row picks one month, date and weekday, which no holiday's does, for the spare day plan."""
        return (number, row.day_plan, row.breadth) == (self.schedule_row, self.day_plan, (1, 1, 1))

    def agency_schedule(self, stored: Stored) -> dict[int, ScheduleRow]:
        return {number: row for number, row in stored.schedule().items() if not self.is_ours(number, row)}

    def agency_day_plan(self, stored: Stored, day: date) -> int:
        rows = self.agency_schedule(stored)
        return rows[number].day_plan if (number := select(rows, day)) else 0


@dataclass(frozen=True)
class Survey:
    """`day_plan` is the agency's for `date`. Only the spare rows of `stored` change, as they are written."""

    stored: Stored
    spares: Spares
    date: date
    day_plan: int

    @cached_property
    def phases(self) -> Mapping[int, StoredPhase]:
        return self.stored.phases()

    @cached_property
    def events(self) -> Mapping[int, int]:
        """The action that starts at each minute, in order."""
        return self.stored.day(self.day_plan)

    @cached_property
    def patterns(self) -> Mapping[int, Pattern]:
        """The timed patterns that the day's events call."""
        return self.stored.timed_patterns([self.day_plan])

    def action_at(self, minute: int) -> int:
        """0 before the day's first event."""
        fired = [action for start, action in self.events.items() if start <= minute]
        return fired[-1] if fired else 0

    def pattern_at(self, minute: int) -> int:
        return self.stored.called_pattern(self.action_at(minute))

    @cached_property
    def changes_at_midnight(self) -> bool:
        """Whether tomorrow's day plan starts with an event at 00:00."""
        return 0 in self.stored.day(self.spares.agency_day_plan(self.stored, self.date + timedelta(days=1)))

    @cached_property
    def sharing(self) -> Mapping[int, list[int]]:
        """For each spare pattern, the others that have its split table."""
        tables = {number: self.stored.slot(number).split_table for number in self.stored.rows(mib.maxPatterns)}
        return {
            spare: [number for number, table in tables.items() if table == tables.get(spare) and number != spare]
            for spare in self.spares.patterns
        }

    @cached_property
    def callers(self) -> Mapping[int, int]:
        """Each action that calls a pattern, with that pattern; but not a spare action that only we use."""
        stored = self.stored
        calls = {action: stored.called_pattern(action) for action in stored.rows(mib.maxTimebaseAscActions)}
        ours = {action for action in self.spares.actions if calls.get(action) in self.spares.patterns}
        if ours:  # The agency's day plans are slow to go through, so only when it matters.
            ours -= self.agency_actions
        return {action: pattern for action, pattern in calls.items() if pattern and action not in ours}

    @cached_property
    def agency_actions(self) -> set[int]:
        """The actions in any day plan that the agency's schedule selects."""
        plans = {row.day_plan for row in self.spares.agency_schedule(self.stored).values()}
        return actions_in(self.stored, plans)


def actions_in(stored: Stored, day_plans: Iterable[int]) -> set[int]:
    return {event.action for plan in day_plans for event in stored.events(plan).values()}
