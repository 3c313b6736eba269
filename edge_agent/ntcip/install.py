"""What to write so that a controller runs a model's nominal schedule.

The weekly schedule is replaced, and rows for holidays and seasons stay with all that they call. New plans
go into unused rows where there are any, and are selected last, so that nothing running is ever half written.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import TypeVar

from edge_agent.config.schema import Config
from edge_agent.control.schedule import DayGroup
from edge_agent.counts.calendar import WEEKDAYS
from edge_agent.errors import InputError
from edge_agent.ntcip import objects as mib
from edge_agent.ntcip.gate import ACTION_COLUMNS
from edge_agent.ntcip.objects import Ref, Value
from edge_agent.ntcip.patterns import Pattern, Setting, unfit
from edge_agent.ntcip.stored import Event, ScheduleRow, Stored, weekday_bit
from edge_agent.ntcip.survey import Spares
from edge_agent.timing.plans import Plan

BACKUP_S = 300

Step = dict[Ref, Value]
"""Values that belong in one PDU: a pattern, an action, an event or a schedule row."""
Content = TypeVar("Content")


def is_weekly(row: ScheduleRow) -> bool:
    return row.breadth[:2] == (12, 31)


def check_installable(stored: Stored, config: Config, groups: Sequence[DayGroup]) -> None:
    """Raise unless the signal is isolated and every plan can run on the controller's own phase timing."""
    if any(group.schedule.adopted for group in groups):
        raise InputError(
            f"{config.model.path}: this model adopts the controller's schedule, so there is none to install."
        )
    weekly = _Usage(stored, [row for row in stored.schedule().values() if is_weekly(row)])
    if config.site.coordinated_phases or any(stored.pattern(number).offset_s for number in weekly.patterns):
        raise InputError(
            "The signal is coordinated (it has offsets, or site.coordinated_phases), and install invents no offsets. "
            "Adopt its schedule with model.adopt instead."
        )
    if (theirs := stored.enabled_phases()) != (ours := sorted(config.site.phases)):
        raise InputError(
            f"The controller has phases {theirs}, and the site file {ours}. Correct site.phases, and train."
        )
    template = _template(stored, config, groups, weekly)
    for group in groups:
        for plan in group.schedule.plans:
            if fault := unfit(stored.phases(), _pattern(template, plan)):
                raise InputError(
                    f"A {group.name} plan cannot run here: {fault}. Make the site file's phases and rings match "
                    "`edge-agent controller show`, and train again."
                )


def plan_install(stored: Stored, config: Config, groups: Sequence[DayGroup], running: int = 0) -> list[Step]:
    """The writes, in order. Raises InputError if a table is too small. The pattern `running` is not rewritten."""
    spares = Spares.of(config.controller.spares, stored)
    rows = spares.agency_schedule(stored)
    old = _Usage(stored, [row for row in rows.values() if is_weekly(row)])
    kept = _Usage(stored, [row for row in rows.values() if not is_weekly(row)])
    _check_spares(stored, spares, kept)
    template = _template(stored, config, groups, old)

    wanted = [[_pattern(template, plan) if plan.timed else None for plan in g.schedule.plans] for g in groups]
    timed = _distinct(pattern for day in wanted for pattern in day if pattern)
    numbers = _place_patterns(stored, timed, spares, old, kept.patterns | {running})
    called = [[numbers[timed.index(pattern)] if pattern else mib.FREE for pattern in day] for day in wanted]
    calls = _distinct((number, 0, 0) for day in called for number in day)
    actions = _allocate(
        "actions",
        calls,
        [n for n in stored.rows(mib.maxTimebaseAscActions) if n not in spares.actions],
        lambda n: tuple(stored.number(column[n]) for column in ACTION_COLUMNS),
        lambda n: _rank(
            n, kept.actions, old.actions, bool(stored.called_pattern(n)), stored.called_pattern(n) == running > 0
        ),
    )
    days = [
        {minute: actions[calls.index((number, 0, 0))] for minute, number in zip(g.schedule.minutes, day, strict=True)}
        for g, day in zip(groups, called, strict=True)
    ]
    if (needed := max(map(len, days))) > len(stored.rows(mib.maxDayPlanEvents)):
        raise _too_small("events in a day plan", needed, len(stored.rows(mib.maxDayPlanEvents)))
    distinct_days = _distinct(days)
    day_plans = _allocate(
        "day plans",
        distinct_days,
        [n for n in stored.rows(mib.maxDayPlans) if n != spares.day_plan],
        stored.day,
        lambda n: _rank(n, kept.day_plans, old.day_plans, bool(stored.events(n))),
    )
    selections = [
        ScheduleRow(
            mib.ALL_MONTHS,
            mib.ALL_DATES,
            sum(weekday_bit(WEEKDAYS.index(d)) for d in group.weekdays),
            day_plans[distinct_days.index(day)],
        )
        for group, day in zip(groups, days, strict=True)
    ]

    steps = [pattern.at(stored.slot(number)) for number, pattern in zip(numbers, timed, strict=True)]
    steps += [timed[0].at(stored.slot(n)) for n in spares.patterns if not stored[mib.patternCycleTime[n]]]
    steps += [
        {c[n]: v for c, v in zip(ACTION_COLUMNS, call, strict=True)} for n, call in zip(actions, calls, strict=True)
    ]
    for number, day in zip(day_plans, distinct_days, strict=True):
        steps += _day_plan_steps(stored, number, day)
    steps += _schedule_steps(stored, selections, rows, spares)
    if not stored[mib.unitBackupTime[0]]:
        steps.append({mib.unitBackupTime[0]: BACKUP_S})
    return steps


class _Usage:
    """What some schedule rows lead to."""

    def __init__(self, stored: Stored, rows: Iterable[ScheduleRow]) -> None:
        self.day_plans = {row.day_plan for row in rows}
        self.actions = {event.action for plan in self.day_plans for event in stored.events(plan).values()}
        self.patterns = set(map(stored.called_pattern, self.actions)).intersection(stored.rows(mib.maxPatterns))


def _check_spares(stored: Stored, spares: Spares, kept: _Usage) -> None:
    rows = stored.rows(mib.maxPatterns)
    in_use = [n for n in rows if stored[mib.patternCycleTime[n]] or n in kept.patterns or n in spares.patterns]
    tables = {n: stored.slot(n).split_table for n in rows}
    for spare in spares.patterns:
        if spare not in rows or spare in kept.patterns:
            problem = "is not there, or a holiday runs it"
        elif sharing := [n for n in in_use if n != spare and tables[n] == tables[spare]]:
            problem = f"shares its split table with pattern {sharing[0]}"
        else:
            continue
        raise InputError(f"Spare pattern {spare} {problem}. Name two unused ones in controller.spares.patterns.")


def _template(stored: Stored, config: Config, groups: Sequence[DayGroup], old: _Usage) -> Pattern:
    """Sequence, split modes and coordinated phases: the agency's if it has a full pattern, or else plain ones."""
    for pattern in map(stored.pattern, sorted(old.patterns)):
        if pattern.cycle_s and len(pattern.splits_s) == len(stored.enabled_phases()):
            return pattern
    anchors = config.site.coordinated_phases
    if not anchors:  # A pattern needs a phase in each ring to time from: take the main street's.
        plans = [plan for group in groups for plan in group.schedule.plans]
        total_s = {phase: sum(plan.splits_s.get(phase, 0) for plan in plans) for phase in config.site.phases}
        main = max(
            config.site.intersection.barrier_groups, key=lambda runs: (len(runs), sum(total_s[n] for n in runs[0]))
        )
        anchors = [max(run, key=total_s.__getitem__) for run in main]
    plain = {mib.patternSequenceNumber: 1, mib.splitMode: 2, mib.patternCoordSyncPoint: 2, mib.patternOptions: 2}
    return Pattern(
        {
            (column, phase): int(phase in anchors) if column is mib.splitCoordPhase else plain.get(column, 0)
            for column, phase in stored.settings()
        }
    )


def _pattern(template: Pattern, plan: Plan) -> Pattern:
    omitted: dict[Setting, int] = {
        (mib.splitMode, n): mib.PHASE_OMITTED for n in template.splits_s if n not in plan.splits_s
    }
    pattern = replace(template, settings={**template.settings, **omitted})
    return pattern.with_timing(plan.cycle_s, plan.offset_s).with_splits(plan.splits_s)


def _place_patterns(stored: Stored, wanted: list[Pattern], spares: Spares, old: _Usage, kept: set[int]) -> list[int]:
    """One pattern for each split table is on offer: the one in use, if several share it."""
    rows = stored.rows(mib.maxPatterns)
    offered: dict[int, int] = {}
    for number in sorted(
        rows, key=lambda n: (n not in spares.patterns, n not in kept, not stored[mib.patternCycleTime[n]])
    ):
        offered.setdefault(stored.slot(number).split_table, number)
    return _allocate(
        "patterns",
        wanted,
        sorted(set(offered.values()) - set(spares.patterns)),
        stored.pattern,
        lambda n: _rank(n, kept, old.patterns, bool(stored[mib.patternCycleTime[n]])),
    )


def _rank(row: int, kept: set[int], old: set[int], programmed: bool, running: bool = False) -> int | None:
    """Empty rows go first, then the old schedule's, then those that nothing selects. None is never."""
    if row in kept or running:
        return None
    return 1 if row in old else 2 if programmed else 0


def _allocate(
    kind: str,
    wanted: Sequence[Content],
    rows: Sequence[int],
    content: Callable[[int], object],
    rank: Callable[[int], int | None],
) -> list[int]:
    """A row for each of `wanted`: one that holds it already, or else the best that may be overwritten."""
    held = {row: content(row) for row in rows}
    found = [next((row for row in rows if held[row] == item), 0) for item in wanted]
    ranks = {row: place for row in rows if row not in found and (place := rank(row)) is not None}
    free = sorted(ranks, key=ranks.__getitem__)
    if found.count(0) > len(free):
        raise _too_small(kind, len(wanted), len(wanted) - found.count(0) + len(free))
    return [row or free.pop(0) for row in found]


def _day_plan_steps(stored: Stored, number: int, day: dict[int, int]) -> list[Step]:
    if stored.day(number) == day:
        return []
    steps = [Event(*event).at(number, row) for row, event in enumerate(day.items(), 1)]
    return steps + [
        {mib.dayPlanActionNumberOID[number, row]: mib.NULL_OID} for row in stored.events(number) if row > len(day)
    ]


def _schedule_steps(
    stored: Stored, wanted: list[ScheduleRow], rows: dict[int, ScheduleRow], spares: Spares
) -> list[Step]:
    weekly = {number for number, row in rows.items() if is_weekly(row)}
    numbers = _allocate(
        "schedule rows",
        wanted,
        [n for n in stored.rows(mib.maxTimeBaseScheduleEntries) if n != spares.schedule_row],
        rows.get,
        lambda n: _rank(n, rows.keys() - weekly, weekly, programmed=False),
    )
    steps = [row.at(number) for number, row in zip(numbers, wanted, strict=True)]
    return steps + [ScheduleRow(0, 0, 0, 0).at(number) for number in sorted(weekly - set(numbers))]


def _distinct(items: Iterable[Content]) -> list[Content]:
    distinct: list[Content] = []
    for item in items:
        if item not in distinct:
            distinct.append(item)
    return distinct


def _too_small(kind: str, needed: int, room: int) -> InputError:
    return InputError(
        f"The schedule needs {needed} {kind}, and the controller has room for {room} beside the spares and what "
        "holidays use. Nothing was written. Train with fewer model.periods or model.day_groups."
    )
