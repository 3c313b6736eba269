"""What to write so that a controller runs a model's nominal schedule.

The weekly schedule is replaced, and rows for holidays and seasons stay with all that they call. New plans
go into unused rows where there are any, and are selected last, so that nothing running is ever half written.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from edge_agent.config.schema import Config
from edge_agent.control.schedule import DayGroup
from edge_agent.counts.calendar import WEEKDAYS
from edge_agent.errors import InputError
from edge_agent.ntcip import mib
from edge_agent.ntcip.commissioning.allocation import RowAllocator, too_small
from edge_agent.ntcip.mib import Object, Ref, Value
from edge_agent.ntcip.tables import maximums
from edge_agent.ntcip.tables.columns import ACTION_COLUMNS
from edge_agent.ntcip.tables.database import DayPlanEvent, ScheduleRow, Stored, weekday_bit
from edge_agent.ntcip.tables.day_plan import Spares
from edge_agent.ntcip.tables.patterns import Pattern, Setting, unfit
from edge_agent.timing.plans import Plan

BACKUP_S = 300
"""For a controller with no backup time: a dead daemon's command then lapses within five minutes."""

Step = dict[Ref, Value]
"""Values that belong in one PDU: a pattern, an action, an event or a schedule row."""

_PLAIN: dict[Object, Value] = {
    mib.patternSequenceNumber: 1,
    mib.splitMode: 2,  # no recall
    mib.patternCoordSyncPoint: 2,  # the unit's
    mib.patternOptions: 2,  # the unit's maximum mode
    mib.patternSpatEnabledLanes: b"",
}
"""A pattern's settings where the agency has none to copy. Any other is 0."""


class ScheduledDays(NamedTuple):
    """Weekdays that share a day plan, and the pattern that starts at each minute of it."""

    weekdays: Sequence[str]
    patterns: Mapping[int, int]


def check_installable(stored: Stored, config: Config, groups: Sequence[DayGroup]) -> None:
    """Raise unless the signal shows no sign of coordination, and every plan can run on its own phase timing."""
    if any(group.schedule.adopted for group in groups):
        raise InputError(
            f"{config.model.path}: this model adopts the controller's schedule, so there is none to install."
        )
    weekly = _Usage(stored, (row for row in stored.schedule().values() if row.weekly))
    _check_replaceable(config, weekly_patterns(stored))
    if (theirs := stored.enabled_phases()) != (ours := sorted(config.site.phases)):
        raise InputError(
            f"The controller has phases {theirs}, and the site file {ours}. Correct site.phases, and train."
        )
    template = _template(stored, config, groups, weekly)
    for group in groups:
        for plan in group.schedule.plans:
            _check_runs(stored, _pattern(template, plan), group.name)


def plan_install(stored: Stored, config: Config, groups: Sequence[DayGroup], running: int = 0) -> list[Step]:
    """The writes, in order. Raises InputError if a table is too small. The pattern `running` is not rewritten."""
    installer = Installer(stored, Spares.of(config.controller.spares, stored), running)
    installer.check_spares()
    template = _template(stored, config, groups, installer.old)
    timed = [_pattern(template, plan) for group in groups for plan in group.schedule.plans if plan.timed]
    numbers = iter(installer.add_patterns(timed))
    week = []
    for group in groups:
        starts = zip(group.schedule.minutes, group.schedule.plans, strict=True)
        called = {minute: next(numbers) if plan.timed else mib.FREE for minute, plan in starts}
        week.append(ScheduledDays(group.weekdays, called))
    installer.add_week(week)
    installer.add_backup_time()
    return installer.steps


def weekly_patterns(stored: Stored) -> list[Pattern]:
    """Those that the weekly schedule calls, in order of their numbers."""
    weekly = _Usage(stored, (row for row in stored.schedule().values() if row.weekly))
    return [stored.pattern(number) for number in sorted(weekly.patterns)]


def plain_pattern(stored: Stored, coordinated_phases: Iterable[int]) -> Pattern:
    """A pattern with no timing yet, for a controller that has none to copy."""
    settings: dict[Setting, Value] = {(column, phase): _PLAIN.get(column, 0) for column, phase in stored.settings()}
    for phase in coordinated_phases:
        settings[mib.splitCoordPhase, phase] = 1
    return Pattern(settings)


class _Usage:
    """What some schedule rows lead to."""

    def __init__(self, stored: Stored, rows: Iterable[ScheduleRow]) -> None:
        self.day_plans = {row.day_plan for row in rows}
        self.actions = {event.action for plan in self.day_plans for event in stored.events(plan).values()}
        self.patterns = set(map(stored.called_pattern, self.actions)).intersection(stored.rows(mib.maxPatterns))


class Installer:
    """Gathers `steps`, a table at a time. `old` is what the weekly schedule uses, and `kept` what holidays do."""

    def __init__(self, stored: Stored, spares: Spares, running: int) -> None:
        self._stored, self._spares, self._running = stored, spares, running
        self._rows = spares.agency_schedule(stored)
        self.old = _Usage(stored, [row for row in self._rows.values() if row.weekly])
        self.kept = _Usage(stored, [row for row in self._rows.values() if not row.weekly])
        self._timed = {n for n in stored.rows(mib.maxPatterns) if stored[mib.patternCycleTime[n]]}
        self.steps: list[Step] = []

    def add(self, step: Step) -> None:
        """Plans that share a row ask for the same step, which is made once."""
        if step not in self.steps:
            self.steps.append(step)

    def check_spares(self) -> None:
        stored, cure = self._stored, "Name two unused ones in controller.spares.patterns."
        rows = stored.rows(mib.maxPatterns)
        in_use = {*self._timed, *self.kept.patterns, *self._spares.patterns}.intersection(rows)
        for spare in self._spares.patterns:
            if spare not in rows or spare in self.kept.patterns:
                raise InputError(f"Spare pattern {spare} is not there, or a holiday runs it. {cure}")
            for other in sorted(in_use - {spare}):
                if stored.slot(other).split_table == stored.slot(spare).split_table:
                    raise InputError(f"Spare pattern {spare} shares its split table with pattern {other}. {cure}")

    def add_patterns(self, wanted: Sequence[Pattern], held_already: Iterable[int] = ()) -> list[int]:
        """Returns the number of each pattern. The rows `held_already` have other plans of the new schedule."""
        stored, staying = self._stored, sorted(held_already)
        kept = self.kept.patterns | {self._running, *staying}
        held = {number: stored.pattern(number) for number in self._patterns_on_offer(kept)}
        numbers = RowAllocator("patterns", held, kept, self.old.patterns, self._timed).place(wanted)
        for number, pattern in zip(numbers, wanted, strict=True):
            self.add(pattern.at(stored.slot(number)))
        for spare in self._spares.patterns:
            if spare not in self._timed and (wanted or staying):  # An empty one would run free if it were called.
                self.add((wanted[0] if wanted else stored.pattern(staying[0])).at(stored.slot(spare)))
        return numbers

    def add_week(self, week: Sequence[ScheduledDays]) -> None:
        """After `add_patterns`. Each table points into the one before it, so they are filled in this order."""
        actions = iter(self._add_actions([pattern for days in week for pattern in days.patterns.values()]))
        day_plans = self._add_day_plans([{minute: next(actions) for minute in days.patterns} for days in week])
        self._add_schedule(week, day_plans)

    def add_backup_time(self) -> None:
        if not self._stored[mib.unitBackupTime[0]]:
            self.add({mib.unitBackupTime[0]: BACKUP_S})

    def _add_actions(self, patterns: Sequence[int]) -> list[int]:
        """Returns the action that calls each pattern, and switches no output."""
        stored = self._stored
        rows = [n for n in stored.rows(mib.maxTimebaseAscActions) if n not in self._spares.actions]
        held = {n: tuple(stored[column[n]] for column in ACTION_COLUMNS) for n in rows}
        programmed = {n for n in rows if stored.called_pattern(n)}
        running = {n for n in programmed if stored.called_pattern(n) == self._running}
        wanted = [(pattern, 0, 0) for pattern in patterns]
        actions = RowAllocator("actions", held, self.kept.actions | running, self.old.actions, programmed).place(wanted)
        for action, values in zip(actions, wanted, strict=True):
            self.add({column[action]: value for column, value in zip(ACTION_COLUMNS, values, strict=True)})
        return actions

    def _add_day_plans(self, days: Sequence[dict[int, int]]) -> list[int]:
        """Returns the day plan for each day, which is given as the action that starts at each minute."""
        stored = self._stored
        needed, room = max(map(len, days)), len(stored.rows(mib.maxDayPlanEvents))
        if needed > room:
            raise too_small("events in a day plan", needed, room)
        held = {n: stored.day(n) for n in stored.rows(mib.maxDayPlans) if n != self._spares.day_plan}
        programmed = {n for n, day in held.items() if day}
        numbers = RowAllocator("day plans", held, self.kept.day_plans, self.old.day_plans, programmed).place(days)
        for number, day in zip(numbers, days, strict=True):
            if held[number] != day:
                self._add_events(number, day)
        return numbers

    def _add_schedule(self, week: Sequence[ScheduledDays], day_plans: Sequence[int]) -> None:
        """Select each group's day plan, and only then empty the old weekly rows."""
        rows = self._stored.rows(mib.maxTimeBaseScheduleEntries)
        held = {n: self._rows.get(n) for n in rows if n != self._spares.schedule_row}
        weekly = {number for number, row in self._rows.items() if row.weekly}
        wanted = [_weekly_row(days, day_plan) for days, day_plan in zip(week, day_plans, strict=True)]
        numbers = RowAllocator("schedule rows", held, self._rows.keys() - weekly, weekly).place(wanted)
        for number, row in zip(numbers, wanted, strict=True):
            self.add(row.at(number))
        for number in sorted(weekly - set(numbers)):
            self.add(ScheduleRow(0, 0, 0, 0).at(number))

    def _add_events(self, day_plan: int, day: dict[int, int]) -> None:
        for row, (minute, action) in enumerate(day.items(), 1):
            self.add(DayPlanEvent(minute, action).at(day_plan, row))
        for row in self._stored.events(day_plan):
            if row > len(day):
                self.add({mib.dayPlanActionNumberOID[day_plan, row]: mib.NULL_OID})

    def _patterns_on_offer(self, kept: set[int]) -> list[int]:
        """One pattern for each split table. Where several share one, it goes to the strongest claim."""
        rows = self._stored.rows(mib.maxPatterns)
        owners: dict[int, int] = {}
        for claimants in (self._spares.patterns, kept, self._timed, rows):
            for number in sorted(set(claimants).intersection(rows)):
                owners.setdefault(self._stored.slot(number).split_table, number)
        return sorted(set(owners.values()) - set(self._spares.patterns))


def _check_replaceable(config: Config, weekly: Sequence[Pattern]) -> None:
    """Raise if the weekly patterns hold something that the model's plans have no value for."""
    cure = "Adopt its schedule with model.adopt instead."
    if config.site.coordinated_phases or any(pattern.offset_s for pattern in weekly):
        raise InputError(
            "The signal is coordinated (it has offsets, or site.coordinated_phases), and install invents no offsets. "
            f"{cure}"
        )
    if len({pattern.enabled_lanes for pattern in weekly if pattern.cycle_s}) > 1:
        raise InputError(
            "The controller's patterns enable different lanes for connected vehicles, and install cannot tell which "
            f"a new plan should. {cure}"
        )


def _check_runs(stored: Stored, pattern: Pattern, group_name: str) -> None:
    if fault := unfit(stored.phases(), pattern):
        raise InputError(
            f"A {group_name} plan cannot run here: {fault}. Make the site file's phases and rings match "
            "`edge-agent controller show`, and train again."
        )
    if fault := maximums.cut_short(stored, pattern):
        raise InputError(f"A {group_name} plan would be cut short: {fault}. {maximums.CURE}.")


def _template(stored: Stored, config: Config, groups: Sequence[DayGroup], old: _Usage) -> Pattern:
    """Sequence, split modes and coordinated phases: the agency's if it has a full pattern, or else plain ones."""
    for pattern in map(stored.pattern, sorted(old.patterns)):
        if pattern.cycle_s and len(pattern.splits_s) == len(stored.enabled_phases()):
            return pattern
    return plain_pattern(stored, config.site.coordinated_phases or _main_street_phases(config, groups))


def _main_street_phases(config: Config, groups: Sequence[DayGroup]) -> list[int]:
    """A pattern needs a phase in each ring to time from: the longest, between the barriers that get the most time."""
    plans = [plan for group in groups for plan in group.schedule.plans]
    total_s = {phase: sum(plan.splits_s.get(phase, 0) for plan in plans) for phase in config.site.phases}

    def rings_then_time(runs: Sequence[Sequence[int]]) -> tuple[int, int]:
        return len(runs), sum(total_s[phase] for phase in runs[0])

    main_street = max(config.site.intersection.barrier_groups, key=rings_then_time)
    return [max(run, key=total_s.__getitem__) for run in main_street]


def _pattern(template: Pattern, plan: Plan) -> Pattern:
    omitted: dict[Setting, int] = {
        (mib.splitMode, n): mib.PHASE_OMITTED for n in template.splits_s if n not in plan.splits_s
    }
    pattern = replace(template, settings={**template.settings, **omitted})
    return pattern.with_timing(plan.cycle_s, plan.offset_s).with_splits(plan.splits_s)


def _weekly_row(days: ScheduledDays, day_plan: int) -> ScheduleRow:
    weekdays = sum(weekday_bit(WEEKDAYS.index(name)) for name in days.weekdays)
    return ScheduleRow(mib.ALL_MONTHS, mib.ALL_DATES, weekdays, day_plan)
