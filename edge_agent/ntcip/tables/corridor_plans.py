"""Whether a controller holds its signal's part of a timing file: the plans, and today's schedule.

`assumed` is the site file's controller.offset_reference, for a controller that does not say what it measures to.
"""

from collections.abc import Collection, Mapping
from datetime import timedelta

from edge_agent.corridor.street import Signal
from edge_agent.corridor.timing import FREE, CorridorPlan, DaySchedule, OffsetReference, Timing
from edge_agent.counts.calendar import hh_mm
from edge_agent.ntcip import mib
from edge_agent.ntcip.tables.database import Stored
from edge_agent.ntcip.tables.day_plan import Survey
from edge_agent.ntcip.tables.offsets import offset_shift_s, sync_minute
from edge_agent.ntcip.tables.patterns import Pattern
from edge_agent.ntcip.tables.week import pattern_run_by


def pattern_numbers(
    stored: Stored,
    signal: Signal,
    timing: Timing,
    assumed: OffsetReference | None = None,
    spares: Collection[int] = (),
) -> dict[str, int]:
    """By plan, the pattern that holds it exactly. A plan that none holds is absent, and the `spares` hold none.

    `free` is there if the timing's schedule uses it. Patterns that were not read from the controller are passed over.
    """
    patterns = {number: pattern for number, pattern in stored.known_patterns().items() if number not in spares}
    numbers = {}
    for name, plan in timing.plans.items():
        holders = [
            number
            for number, pattern in patterns.items()
            if not plan_difference(stored, pattern, signal, plan, timing.offset_reference, assumed)
        ]
        if len(holders) > 1:
            # Twins may differ in recalls or sequence, so the one that the agency runs at this plan's hours is best.
            scheduled = _called_when_due(stored, timing, name)
            holders.sort(key=lambda number: number not in scheduled)
        if holders:
            numbers[name] = holders[0]
    if timing.uses_free:
        numbers[FREE] = mib.FREE
    return numbers


def plan_difference(
    stored: Stored,
    pattern: Pattern,
    signal: Signal,
    plan: CorridorPlan,
    reference: OffsetReference,
    assumed: OffsetReference | None = None,
) -> str | None:
    """What the pattern has that the plan does not, as in "a cycle of 90 s, not 120". None if it holds the plan."""
    own = plan.signals[signal.id]
    if pattern.cycle_s != plan.cycle_s:
        return f"a cycle of {pattern.cycle_s} s, not {plan.cycle_s}"
    for phase in sorted({*pattern.splits_s, *own.splits_s}):
        theirs_s, ours_s = pattern.splits_s.get(phase, 0), own.splits_s.get(phase, 0)
        if theirs_s != ours_s:
            return f"a split of {theirs_s} s for phase {phase}, not {ours_s}"
    if sync_minute(stored) is None:
        return "an offset from each event's time (timebaseAscPatternSync is 65535), not from a fixed time of day"
    offset_s = (own.offset_s + offset_shift_s(stored, pattern, signal, reference, assumed)) % plan.cycle_s
    if pattern.offset_s != offset_s:
        return f"an offset of {pattern.offset_s} s, not {offset_s}"
    return None


def schedule_difference(
    survey: Survey, signal: Signal, timing: Timing, assumed: OffsetReference | None = None
) -> str | None:
    """A sentence, unless what the controller runs by itself on the survey's day is the timing file's schedule."""
    fault = day_difference(survey.stored, _patterns_called(survey), signal, timing, timing.on(survey.date), assumed)
    return fault and (
        f"{survey.date:%A}'s schedule is not the timing file's: {fault}. That is expected on a holiday day plan; "
        "otherwise run `edge-agent controller install` with the corridor file."
    )


def day_difference(
    stored: Stored,
    called: Mapping[int, int],
    signal: Signal,
    timing: Timing,
    schedule: DaySchedule,
    assumed: OffsetReference | None = None,
) -> str | None:
    """The first time at which the patterns `called`, by their starting minutes from 0, depart from `schedule`."""
    starts = dict(schedule)
    for minute in sorted(starts.keys() | called.keys()):
        name, number = starts[_latest(starts, minute)], called[_latest(called, minute)]
        if fault := _fault(stored, number, signal, timing, name, assumed):
            return f"at {hh_mm(minute)} the file runs {name}, and the controller {fault}"
    return None


def _patterns_called(survey: Survey) -> dict[int, int]:
    """The pattern that starts at each minute, from 0. Until the day's first event, yesterday's last runs on."""
    stored = survey.stored
    yesterday = stored.day(survey.spares.agency_day_plan(stored, survey.date - timedelta(days=1)))
    overnight = yesterday[max(yesterday)] if yesterday else 0
    return {minute: pattern_run_by(stored, action) for minute, action in {0: overnight, **survey.events}.items()}


def _fault(
    stored: Stored, number: int, signal: Signal, timing: Timing, name: str, assumed: OffsetReference | None
) -> str | None:
    """What the controller does in place of the plan `name` when it calls that pattern, or None."""
    if number == mib.FLASH:
        return "flashes"
    if number == mib.FREE:
        return None if name == FREE else "runs free"
    if name == FREE:
        return f"runs pattern {number}"
    pattern, plan = stored.pattern(number), timing.plans[name]
    difference = plan_difference(stored, pattern, signal, plan, timing.offset_reference, assumed)
    return difference and f"runs pattern {number}, which has {difference}"


def _called_when_due(stored: Stored, timing: Timing, name: str) -> set[int]:
    """The patterns that any day plan starts at a minute at which the timing file starts that plan."""
    minutes = {minute for day in timing.schedule.values() for minute in _starts_of(day, name)}
    days = (stored.day(number) for number in stored.rows(mib.maxDayPlans))
    return {stored.called_pattern(day[minute]) for day in days for minute in minutes & day.keys()}


def _starts_of(day: DaySchedule, name: str) -> list[int]:
    return [minute for minute, started in day if started == name]


def _latest(starts: Mapping[int, object], minute: int) -> int:
    return max(start for start in starts if start <= minute)
