"""The conditions for commanding a controller. Each unmet one is a sentence that ends with its cure."""

from collections.abc import Iterator
from datetime import datetime

from edge_agent.control.schedule import Schedule
from edge_agent.counts.calendar import hh_mm
from edge_agent.ntcip import objects as mib
from edge_agent.ntcip.status import Status
from edge_agent.ntcip.survey import Survey

CLOCK_TOLERANCE_S = 60
MIN_BACKUP_S = 10
MAX_BACKUP_S = 900


def start_minutes(schedule: Schedule) -> list[int]:
    return [start * 1440 // schedule.slot_count for start in schedule.starts]


def backup_time_s(survey: Survey, status: Status) -> int:
    return survey.user_backup_s or status.backup_s


def unmet_now(status: Status, ours: bool) -> Iterator[str]:
    """Whether anyone else has the controller. `ours` says that the command in it, if any, is the daemon's."""
    if status.command != mib.RELEASE and not ours:
        yield (
            f"Another system is commanding pattern {status.command}, or the daemon was before a restart. "
            "Control resumes when that command ends."
        )
    if status.manual:
        yield f"The controller is in manual mode {status.manual}. Control resumes when that is set back to 0."
    if status.flash != mib.NOT_FLASH:
        yield "The signal is in flash. Control resumes when it ends."
    if status.transaction != mib.Transaction.NORMAL:
        yield "Someone has a database transaction open. Control resumes when they close it."


def unmet_clock(status: Status, asked: datetime, answered: datetime) -> Iterator[str]:
    """`asked` and `answered` are our own local times on either side of reading the status."""
    shown = status.local_time
    error_s = min(abs((shown - ours.replace(tzinfo=None)).total_seconds()) for ours in (asked, answered)) - (
        answered.timestamp() - asked.timestamp()
    )
    if error_s > CLOCK_TOLERANCE_S:
        yield (
            f"The controller's clock is more than {CLOCK_TOLERANCE_S} s from this computer's. Set whichever is "
            "wrong, and check site.timezone."
        )


def unmet_backup(survey: Survey, status: Status, speed: float) -> Iterator[str]:
    """Whether the controller would go back to its schedule, soon, if the daemon died."""
    backup_s = backup_time_s(survey, status)
    if not backup_s:
        yield "The backup time is 0, so a command would never expire. Set it to between 60 and 300 s."
    elif backup_s < MIN_BACKUP_S or backup_s > MAX_BACKUP_S * max(speed, 1):
        yield f"The backup time is {backup_s} s. Set it to between 60 and 300 s."
    if not survey.command_restarts_backup:
        yield "The user-defined backup timer ignores systemPatternControl. Add that to its content table."


def unmet_spares(survey: Survey) -> Iterator[str]:
    cure = "Name two unused patterns in controller.spares.patterns."
    if len(survey.spares) < 2 or not set(survey.spares) <= survey.split_tables.keys():
        yield f"The controller has {len(survey.split_tables)} patterns, not {list(survey.spares)}. {cure}"
        return
    in_use = {*survey.actions.values(), *survey.programmed, *survey.spares} & survey.split_tables.keys()
    for spare in survey.spares:
        if callers := [action for action, pattern in survey.actions.items() if pattern == spare]:
            yield f"Spare pattern {spare} is called by action {callers[0]}. {cure}"
        if others := [n for n in in_use - {spare} if survey.split_tables[n] == survey.split_tables[spare]]:
            yield f"Spare pattern {spare} shares its split table with pattern {min(others)}. {cure}"


def unmet_schedule(survey: Survey, schedule: Schedule, coordinated: bool) -> Iterator[str]:
    """Whether what the controller runs by itself today is the model's nominal schedule."""
    if difference := _schedule_difference(survey, schedule):
        yield (
            f"Today's schedule is not the model's: {difference}. That is expected on a holiday day plan; "
            "otherwise program the schedule that `edge-agent check` prints."
        )
    elif coordinated and len({(p.cycle_s, p.offset_s) for p in survey.patterns.values()}) > len(
        {pattern.cycle_s for pattern in survey.patterns.values()}
    ):
        yield (
            "Today's patterns differ in offset, so moving a change would break coordination. "
            "Set control.window_minutes to 0 to change splits alone."
        )
    if survey.pattern_sync == mib.SYNC_TO_EVENT:
        yield (
            "Cycles are referred to each event's time (timebaseAscPatternSync is 65535), so a moved change "
            "would move the offset. Refer them to a fixed time of day."
        )


def _schedule_difference(survey: Survey, schedule: Schedule) -> str | None:
    plans = dict(zip(start_minutes(schedule), schedule.plans, strict=True))
    for minute in sorted(plans.keys() | survey.events.keys()):
        start = max(start for start in plans if start <= minute)
        plan, number = plans[start], survey.scheduled(minute)
        if number is None or number not in survey.patterns:
            return f"at {hh_mm(minute)} the controller's day plan runs no timed pattern"
        if number != survey.scheduled(start):
            return f"the controller changes pattern at {hh_mm(minute)}, and the model does not"
        pattern = survey.patterns[number]
        if (pattern.cycle_s, pattern.splits_s) != (plan.cycle_s, plan.splits_s):
            return (
                f"at {hh_mm(minute)} pattern {number} has cycle {pattern.cycle_s} and splits {pattern.splits_s}, "
                f"against {plan.cycle_s} and {dict(plan.splits_s)}"
            )
    return None
