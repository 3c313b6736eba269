"""The conditions for acting on a controller. Each unmet one is a sentence or two that end with its cure."""

from collections.abc import Iterator
from datetime import datetime

from edge_agent.control.schedule import Schedule
from edge_agent.counts.calendar import hh_mm
from edge_agent.ntcip import mib
from edge_agent.ntcip.readers.status import Status
from edge_agent.ntcip.tables.database import Stored
from edge_agent.ntcip.tables.day_plan import Survey

CLOCK_TOLERANCE_S = 60
"""Events are timed to the minute, so past this the controller and the daemon disagree on which plan is due."""
MIN_BACKUP_S = 10
"""With less, one slow reply between renewals would let a command lapse."""
MAX_BACKUP_S = 900
"""The longest that a dead daemon's command may go on running."""
EXTRA_EVENTS = 2
"""Rows that the spare day plan needs beyond a copy of the agency's."""
MANUAL_ADVANCE: dict[int, str] = {
    mib.Control.REMOTE_ADVANCE: "from a central system",
    mib.Control.LOCAL_ADVANCE: "at the cabinet",
}


def backup_time_s(stored: Stored, status: Status) -> int:
    """A user-defined backup time, if there is one, replaces the unit's."""
    return stored.number(mib.unitUserDefinedBackupTime[0], 0) or status.backup_s


def unmet_now(status: Status, ours: bool, interrupted: bool = False) -> Iterator[str]:
    """Whether anyone else has the controller. `ours` says that the command in it, if any, is the daemon's.

    `interrupted` says that preemption or stop time is on, which a controller may show as a free input.
    """
    if status.command != mib.RELEASE and not ours:
        yield f"Another system is commanding pattern {status.command}. Control resumes when that command ends."
    if status.action_plan != mib.RELEASE:
        yield f"Another system is commanding action {status.action_plan}. Control resumes when that command ends."
    if place := MANUAL_ADVANCE.get(status.control):
        yield f"Someone is advancing the signal by hand, {place}. Control resumes when they hand it back."
    if status.free == mib.Free.INPUT and not interrupted:
        yield "A cabinet input, such as the free switch, holds the signal in free. Control resumes when it is off."
    if status.manual:
        yield f"The controller is in manual mode {status.manual}. Control resumes when that is set back to 0."
    if status.flash not in (mib.NOT_FLASH, mib.PREEMPT_FLASH):
        yield "The signal is in flash. Control resumes when it ends."
    if status.transaction != mib.Transaction.NORMAL:
        yield (
            "There is a database transaction open. Control resumes when it is closed; if nobody is editing the "
            "controller, cancel it at the keypad."
        )


def unmet_clock(status: Status, asked: datetime, answered: datetime) -> Iterator[str]:
    """`asked` and `answered` are our own local times on either side of reading the status."""
    nearest_s = min(abs((status.local_time - ours.replace(tzinfo=None)).total_seconds()) for ours in (asked, answered))
    if nearest_s > CLOCK_TOLERANCE_S + answered.timestamp() - asked.timestamp():
        yield (
            f"The controller's clock is more than {CLOCK_TOLERANCE_S} s from this computer's. Set whichever is "
            "wrong, and check site.timezone."
        )


def unmet_backup(stored: Stored, status: Status, speed: float, least_s: int = MIN_BACKUP_S) -> Iterator[str]:
    """Whether the controller would go back to its schedule, soon, if the daemon died while commanding."""
    backup_s = backup_time_s(stored, status)
    if not backup_s:
        yield "The backup time is 0, so a command would never expire. Set it to between 60 and 300 s."
    elif backup_s < least_s or backup_s > MAX_BACKUP_S * max(speed, 1):
        yield f"The backup time is {backup_s} s. Set it to between 60 and 300 s."
    if stored.get(mib.unitUserDefinedBackupTime[0]):
        rows = stored.rows(mib.maxUserDefinedBackupTimeContent)
        watched = (stored[mib.unitUserDefinedBackupTimeContentOID[row]] for row in rows)
        if mib.systemPatternControl[0].oid not in watched:
            yield "The user-defined backup timer ignores systemPatternControl. Add that to its content table."


def unmet_spare_patterns(survey: Survey) -> Iterator[str]:
    stored, spares = survey.stored, survey.spares.patterns
    cure = "Name two unused patterns in controller.spares.patterns."
    rows = stored.rows(mib.maxPatterns)
    if len(spares) < 2 or not set(spares) <= set(rows):
        yield f"The controller has {len(rows)} patterns, so {list(spares)} cannot be the spares. {cure}"
        return
    taken = {*survey.callers.values(), *spares}
    for spare in spares:
        if callers := [action for action, pattern in survey.callers.items() if pattern == spare]:
            yield f"Spare pattern {spare} is called by action {callers[0]}. {cure}"
        if others := [n for n in survey.sharing[spare] if n in taken or stored[mib.patternCycleTime[n]]]:
            yield f"Spare pattern {spare} shares its split table with pattern {others[0]}. {cure}"


def unmet_spare_actions(survey: Survey) -> Iterator[str]:
    actions, rows = survey.spares.actions, survey.stored.rows(mib.maxTimebaseAscActions)
    cure = "Name two unused actions in controller.spares.actions."
    if len(actions) < 2 or not set(actions) <= set(rows):
        yield f"The controller has {len(rows)} actions, so {list(actions)} cannot be the spares. {cure}"
    for action in actions:
        if action in survey.agency_actions or action in survey.callers:
            yield f"Spare action {action} is programmed, or is in one of the agency's day plans. {cure}"


def unmet_spare_day(survey: Survey) -> Iterator[str]:
    """Whether the spare day plan and schedule row are the daemon's alone."""
    stored, spares = survey.stored, survey.spares
    theirs = spares.agency_schedule(stored)
    if spares.schedule_row in theirs or spares.schedule_row not in stored.rows(mib.maxTimeBaseScheduleEntries):
        yield f"Schedule row {spares.schedule_row} is not free. Name an empty one in controller.spares.schedule_row."
    selected = {row.day_plan for row in theirs.values()}
    if spares.day_plan in selected or spares.day_plan not in stored.rows(mib.maxDayPlans):
        yield f"Day plan {spares.day_plan} is not free. Name one that no row selects in controller.spares.day_plan."


def unmet_room(survey: Survey) -> Iterator[str]:
    if (room := len(survey.stored.rows(mib.maxDayPlanEvents))) < len(survey.events) + EXTRA_EVENTS:
        yield (
            f"A day plan holds {room} events, and the spare one needs {len(survey.events) + EXTRA_EVENTS}. "
            "Use fewer periods, or controller.method: command."
        )


def unmet_outputs(survey: Survey) -> Iterator[str]:
    """An action can also switch signs and beacons, which must keep their times."""
    stored = survey.stored
    outputs = {
        (stored.get(mib.timebaseAscAuxiliaryFunction[action]), stored.get(mib.timebaseAscSpecialFunction[action]))
        for action in survey.events.values()
    }
    if len(outputs) > 1:
        yield (
            "Today's actions switch auxiliary or special outputs, which would move with the plans. "
            "Use controller.method: command."
        )


def unmet_sync(stored: Stored) -> Iterator[str]:
    if stored[mib.timebaseAscPatternSync[0]] == mib.SYNC_TO_EVENT:
        yield (
            "Cycles are referred to each event's time (timebaseAscPatternSync is 65535), so a moved change "
            "would move the offset. Refer them to a fixed time of day."
        )


def unmet_schedule(survey: Survey, schedule: Schedule, keeps_offsets: bool) -> Iterator[str]:
    """Whether what the controller runs by itself that day is the model's nominal schedule.

    With `keeps_offsets`, no change that the daemon might move may be a change of offset.
    """
    if difference := _schedule_difference(survey, schedule):
        yield (
            f"{survey.date:%A}'s schedule is not the model's: {difference}. That is expected on a holiday day plan; "
            "otherwise run `edge-agent controller install`, or adopt the controller's schedule with model.adopt."
        )
    elif keeps_offsets and (minute := _movable_offset_change(survey, schedule)) is not None:
        yield (
            f"The offset changes at {hh_mm(minute)} on {survey.date:%A}, which the model "
            "does not know. Adopt the controller's schedule with model.adopt, and train again."
        )


def _movable_offset_change(survey: Survey, schedule: Schedule) -> int | None:
    """The minute of the first plan change that the daemon might move, and at which the controller changes offset."""
    for period in range(1, len(schedule.minutes)):
        if schedule.keeps_its_time(period, coordinated=True):
            continue
        before = survey.patterns[survey.pattern_at(schedule.minutes[period - 1])]
        after = survey.patterns[survey.pattern_at(schedule.minutes[period])]
        if before.offset_s != after.offset_s:
            return schedule.minutes[period]
    return None


def _schedule_difference(survey: Survey, schedule: Schedule) -> str | None:
    plans = dict(zip(schedule.minutes, schedule.plans, strict=True))
    for minute in sorted(plans.keys() | survey.events.keys()):
        start = max(start for start in plans if start <= minute)
        plan, number = plans[start], survey.pattern_at(minute)
        if (pattern := survey.patterns.get(number)) is None:
            if plan.timed:
                return f"at {hh_mm(minute)} the controller's day plan runs no timed pattern"
        elif (pattern.cycle_s, pattern.splits_s) != (plan.cycle_s, plan.splits_s):
            return (
                f"at {hh_mm(minute)} pattern {number} has cycle {pattern.cycle_s} and splits {pattern.splits_s}, "
                f"against {plan.cycle_s} and {dict(plan.splits_s)}"
            )
        elif number != survey.pattern_at(start):
            return f"the controller changes pattern at {hh_mm(minute)}, and the model does not"
    return None
