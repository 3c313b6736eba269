"""What to write so that a controller is as a backup has it."""

from typing import NamedTuple

from edge_agent.errors import InputError
from edge_agent.ntcip import mib
from edge_agent.ntcip.commissioning.install import Step
from edge_agent.ntcip.mib import Ref
from edge_agent.ntcip.tables.columns import ACTION_COLUMNS
from edge_agent.ntcip.tables.database import DayPlanEvent, ScheduleRow, Stored
from edge_agent.ntcip.tables.day_plan import Spares
from edge_agent.ntcip.tables.patterns import unfit

_SHAPE = (
    mib.maxPatterns,
    mib.maxTimebaseAscActions,
    mib.maxDayPlans,
    mib.maxDayPlanEvents,
    mib.maxTimeBaseScheduleEntries,
)
_NOT_IN_EVERY_BACKUP = (
    mib.patternSpatEnabledLanes,
    mib.phaseYellowandRedChangeTimeBeforeEndPedClear,
    mib.phasePedAlternateWalk,
    mib.phasePedAlternateClearance,
)


def plan_restore(stored: Stored, backup: Stored, spares: Spares) -> list[Step]:
    """The writes, in order: what the backup's schedule needs, then that schedule, then what it leaves unused.

    So a pattern that is running now and empty in the backup is emptied only once nothing selects it.
    """
    for size in _SHAPE:
        if backup.get(size[0]) != stored[size[0]]:
            raise InputError(
                f"{size.name} is {backup.get(size[0])!r} in the backup and {stored[size[0]]!r} here. "
                "Use a backup of this controller."
            )
    backup = _completed(backup, stored)
    if backup.settings() != stored.settings():
        raise InputError("The backup is for other phases or another firmware. Use a backup of this controller.")

    if spares.agency_schedule(backup) != backup.schedule():  # It was taken while the daemon's own row was set.
        backup = Stored(backup | ScheduleRow(0, 0, 0, 0).at(spares.schedule_row))

    day_plans = {row.day_plan for row in backup.schedule().values()}
    actions = {event.action for plan in day_plans for event in backup.events(plan).values()}
    patterns = set(map(backup.called_pattern, actions))
    for number in sorted(patterns.intersection(backup.rows(mib.maxPatterns))):
        _check_still_fits(stored, backup, number)

    rows = _rows_in_order(stored, backup, day_plans, actions, patterns)
    used = [row.refs for row in rows if row.used]
    unused = [row.refs for row in reversed(rows) if not row.used]
    return [{ref: backup[ref] for ref in refs} for refs in (*used, *unused)]


class _RestoredRow(NamedTuple):
    """`used` says that the backup's schedule depends on it."""

    used: bool
    refs: list[Ref]


def _rows_in_order(
    stored: Stored, backup: Stored, day_plans: set[int], actions: set[int], patterns: set[int]
) -> list[_RestoredRow]:
    """Every row, each table before the one that points into it. The sets hold what the backup's schedule uses."""
    rows = []
    for pattern in stored.rows(mib.maxPatterns):
        rows.append(_RestoredRow(pattern in patterns, list(backup.pattern(pattern).at(stored.slot(pattern)))))
    for action in stored.rows(mib.maxTimebaseAscActions):
        rows.append(_RestoredRow(action in actions, [column[action] for column in ACTION_COLUMNS]))
    for day_plan in stored.rows(mib.maxDayPlans):
        for event in stored.rows(mib.maxDayPlanEvents):
            rows.append(_RestoredRow(day_plan in day_plans, list(DayPlanEvent(0, 0).at(day_plan, event))))
    # Schedule rows are filled before any is emptied, so that every day has a day plan throughout.
    selecting = backup.schedule()
    for number in sorted(stored.rows(mib.maxTimeBaseScheduleEntries), key=lambda number: number not in selecting):
        rows.append(_RestoredRow(True, list(ScheduleRow(0, 0, 0, 0).at(number))))
    rows.append(_RestoredRow(False, [mib.unitBackupTime[0]]))
    return rows


def _completed(backup: Stored, stored: Stored) -> Stored:
    """A setting that the backup did not record stays as the controller has it."""
    unrecorded = {ref: value for ref, value in stored.items() if ref.object in _NOT_IN_EVERY_BACKUP}
    return Stored(unrecorded | backup)


def _check_still_fits(stored: Stored, backup: Stored, number: int) -> None:
    """Phase timing is never restored, so a pattern that was valid may not be any more."""
    pattern, then, now = backup.pattern(number), backup.phases(), stored.phases()
    if not pattern.cycle_s or unfit(then, pattern, pattern):
        return
    cure = "The phase timing has changed since the backup; put that back at the controller first."
    if fault := unfit(now, pattern, pattern):
        raise InputError(f"Pattern {number} of the backup would run free: {fault}. {cure}")

    # The backup's splits were the agency's choice for the crossings as they were, and not for longer ones.
    held = stored.pattern(number)
    held_s = held.splits_s if held.cycle_s else {}
    for phase, split_s in pattern.splits_s.items():
        lengthened = now[phase].min_split_s(pedestrians=True) > then[phase].min_split_s(pedestrians=True)
        least_s = now[phase].least_split_s(held_s.get(phase))
        if lengthened and split_s < least_s:
            raise InputError(
                f"Pattern {number} of the backup gives phase {phase} {split_s} s, and its crossing needs {least_s}. "
                f"{cure}"
            )
