"""What to write so that a controller is as a backup has it."""

from edge_agent.errors import InputError
from edge_agent.ntcip import objects as mib
from edge_agent.ntcip.gate import ACTION_COLUMNS
from edge_agent.ntcip.install import Step
from edge_agent.ntcip.objects import Ref
from edge_agent.ntcip.patterns import unfit
from edge_agent.ntcip.stored import Event, ScheduleRow, Stored
from edge_agent.ntcip.survey import Spares

_SHAPE = (
    mib.maxPatterns,
    mib.maxTimebaseAscActions,
    mib.maxDayPlans,
    mib.maxDayPlanEvents,
    mib.maxTimeBaseScheduleEntries,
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
    if backup.settings() != stored.settings():
        raise InputError("The backup is for other phases or another firmware. Use a backup of this controller.")

    if spares.agency_schedule(backup) != backup.schedule():  # It was taken while the daemon's own row was set.
        backup = Stored(backup | ScheduleRow(0, 0, 0, 0).at(spares.schedule_row))

    day_plans = {row.day_plan for row in backup.schedule().values()}
    actions = {event.action for plan in day_plans for event in backup.events(plan).values()}
    patterns = set(map(backup.called_pattern, actions))
    for number in sorted(patterns.intersection(backup.rows(mib.maxPatterns))):
        _check_still_fits(stored, backup, number)

    # (used, the values of one row)
    rows: list[tuple[bool, list[Ref]]] = []
    rows += [(n in patterns, list(backup.pattern(n).at(stored.slot(n)))) for n in stored.rows(mib.maxPatterns)]
    rows += [(n in actions, [column[n] for column in ACTION_COLUMNS]) for n in stored.rows(mib.maxTimebaseAscActions)]
    for plan in stored.rows(mib.maxDayPlans):
        rows += [(plan in day_plans, list(Event(0, 0).at(plan, n))) for n in stored.rows(mib.maxDayPlanEvents)]
    selecting, empty = backup.schedule(), ScheduleRow(0, 0, 0, 0)
    rows += [
        (True, list(empty.at(n)))
        for n in sorted(stored.rows(mib.maxTimeBaseScheduleEntries), key=lambda n: n not in selecting)
    ]
    rows.append((False, [mib.unitBackupTime[0]]))
    used = [refs for needed, refs in rows if needed]
    unused = [refs for needed, refs in reversed(rows) if not needed]
    return [{ref: backup[ref] for ref in refs} for refs in (*used, *unused)]


def _check_still_fits(stored: Stored, backup: Stored, number: int) -> None:
    """Phase timing is never restored, so a pattern that was valid may not be any more."""
    pattern = backup.pattern(number)
    if (
        pattern.cycle_s
        and not unfit(backup.phases(), pattern, pattern)
        and (fault := unfit(stored.phases(), pattern, pattern))
    ):
        raise InputError(
            f"Pattern {number} of the backup would run free: {fault}. The phase timing has changed since the backup; "
            "put that back at the controller first."
        )
