"""A controller's settings as an engineer reads them."""

from collections.abc import Callable, Mapping, Sequence

from edge_agent.cli import output
from edge_agent.corridor.timing import Timing
from edge_agent.counts.calendar import WEEKDAYS, hh_mm
from edge_agent.ntcip import mib
from edge_agent.ntcip.commissioning import apply
from edge_agent.ntcip.commissioning.install import Step
from edge_agent.ntcip.mib import Control
from edge_agent.ntcip.readers.settings import IDENTITY
from edge_agent.ntcip.readers.status import Status
from edge_agent.ntcip.tables.columns import V3_PHASE_COLUMNS
from edge_agent.ntcip.tables.database import ScheduleRow, Stored, weekday_bit
from edge_agent.ntcip.tables.day_plan import Survey
from edge_agent.ntcip.tables.patterns import free_reason
from edge_agent.ntcip.tables.week import pattern_run_by, weekly_schedule
from edge_agent.ntcip.writers.preflight import MANUAL_ADVANCE, backup_time_s

_SOURCES: dict[int, str] = {Control.SYSTEM: "on a system command", Control.MANUAL: "in manual mode"}


def running(status: Status, offset_error_s: int) -> str:
    if status.running == mib.FLASH or status.flash != mib.NOT_FLASH:
        return "It is in flash."
    if place := MANUAL_ADVANCE.get(status.control):
        return f"It is being advanced by hand, {place}."
    if status.free == mib.Free.TRANSITION and status.running != mib.FREE:
        return f"It is leaving free operation for pattern {status.running}."
    if status.running == mib.FREE or status.free != mib.Free.NOT_FREE:
        return f"It is running free ({free_reason(status.free)})."
    source = _SOURCES.get(status.control, "from its schedule")
    if status.action_plan != mib.RELEASE:
        source += f", while another system commands action {status.action_plan}"
    if offset_error_s:
        return f"It is in transition to pattern {status.running} {source}, {offset_error_s} s out of step."
    return f"It is running pattern {status.running} {source}."


def behind_its_schedule(stored: Stored, status: Status) -> str | None:
    """A sentence, if the controller has yet to take up what its schedule, just rewritten, has for this minute."""
    events = stored.day(status.day_plan)
    past = [action for minute, action in events.items() if minute <= status.minute]
    if not past or status.control not in (Control.TIME_BASE, Control.BACKUP) or status.flash != mib.NOT_FLASH:
        return None
    if (due := pattern_run_by(stored, past[-1])) == status.running:
        return None
    if pattern_run_by(stored, status.action) == due:
        return f"Its schedule is calling {_pattern_name(due)}, which it has not yet taken up."
    upcoming = next((f", at {hh_mm(minute)}" for minute in events if minute > status.minute), "")
    return f"It will follow its schedule only from the next event{upcoming}, and until then may be out of step."


def plans_held(timing: Timing, numbers: Mapping[str, int]) -> None:
    where = (f"{name} is {f'pattern {numbers[name]}' if name in numbers else 'in no pattern'}" for name in timing.plans)
    output.say(f"Plans of the timing file: {', '.join(where) or 'none'}.")


def week_difference(before: Stored, after: Stored) -> None:
    """What the weekly schedule will run and what it runs now, for each set of days that changes alike."""
    days: dict[tuple[str, str], list[str]] = {}
    old_week, new_week = weekly_schedule(before), weekly_schedule(after)
    for weekday in WEEKDAYS:
        if (old := _day(before, old_week[weekday])) != (new := _day(after, new_week[weekday])):
            days.setdefault((old, new), []).append(weekday.title())
    for (old, new), weekdays in days.items():
        output.say(f"{', '.join(weekdays)}: {new}\n    was: {old}")


def _day(stored: Stored, starts: Mapping[int, int]) -> str:
    def runs(number: int) -> str:
        if number in (mib.FREE, mib.FLASH):
            return _pattern_name(number)
        pattern = stored.pattern(number)
        return f"pattern {number} ({pattern.cycle_s} s, offset {pattern.offset_s})"

    return ", ".join(f"{hh_mm(minute)} {runs(number)}" for minute, number in starts.items())


def _pattern_name(number: int) -> str:
    return {mib.FREE: "free", mib.FLASH: "flash"}.get(number, f"pattern {number}")


def show(survey: Survey, status: Status, offset_error_s: int, address: str) -> None:
    stored, spares = survey.stored, survey.spares
    output.say(f"{' '.join(filter(None, map(stored.text, IDENTITY))) or 'The controller'}, at {address}.")
    output.say(f"Its clock reads {status.local_time:%A %Y-%m-%d %H:%M:%S}. {running(status, offset_error_s)}")
    output.say(f"The backup time is {backup_time_s(stored, status)} s. All times below are in seconds.")

    output.say("\nPhases" + (f", in timing plan {status.timing_plan}" if status.timing_plan else ""))
    timing = stored.in_force()
    output.table(
        ["Phase", "Ring", "Runs with", "Min green", "Walk", "Ped clear", "Yellow", "Red", "Min split"],
        (
            [
                *(number, phase.ring, ", ".join(map(str, sorted(phase.concurrent))) or "-", phase.min_green_s),
                *(f"{seconds:g}" for seconds in (phase.walk_s, phase.ped_clear_s)),
                *(timing.number(column[number]) / 10 for column in (mib.phaseYellowChange, mib.phaseRedClear)),
                phase.min_split_s(pedestrians=True),
            ]
            for number, phase in survey.phases.items()
        ),
    )

    if any(timing.get(column[number]) for column in V3_PHASE_COLUMNS for number in survey.phases):
        output.say(
            "Walk and ped clear are the green that the crossing takes: the longer of the usual and alternate times, "
            "with any lead or delay, and less what runs on into yellow and red."
        )

    output.say("\nPatterns in the schedule, and the daemon's spares (* marks a coordinated phase)")
    numbers = sorted({*map(stored.called_pattern, survey.agency_actions), *spares.patterns, *survey.patterns})
    output.table(
        ["Pattern", "Cycle", "Offset", *output.phase_headings(survey.phases), ""],
        (
            [n, *_pattern_cells(stored, n), "spare" * (n in spares.patterns)]
            for n in numbers
            if n in stored.rows(mib.maxPatterns)
        ),
    )

    output.say("\nSchedule")
    for number, row in stored.schedule().items():
        output.say(f"Row {number}: {_row(row)}" + " (the daemon's)" * spares.is_ours(number, row))
    output.say(f"\nToday: day plan {status.day_plan}" if status.day_plan else "\nToday: no day plan is selected.")
    if events := stored.day(status.day_plan):
        output.table(["Start", "Action", "Pattern"], ([hh_mm(m), a, _called(stored, a)] for m, a in events.items()))


def difference(stored: Stored, steps: Sequence[Step]) -> None:
    """Each row that the steps change, before and after."""
    after = apply.after(stored, steps)
    tables: list[tuple[str, range, Callable[[Stored, int], str]]] = [
        ("Pattern", stored.rows(mib.maxPatterns), _pattern),
        ("Action", stored.rows(mib.maxTimebaseAscActions), _action),
        ("Day plan", stored.rows(mib.maxDayPlans), _day_plan),
        ("Schedule row", stored.rows(mib.maxTimeBaseScheduleEntries), lambda s, n: _row(s.schedule_row(n))),
    ]
    output.say(f"Splits are for phases {', '.join(map(str, stored.enabled_phases()))}; * marks a coordinated phase.")
    for name, rows, describe in tables:
        for number in rows:
            if (old := describe(stored, number)) != (new := describe(after, number)):
                output.say(f"{name} {number}: {new}" + (" (was empty)" if old == "empty" else f"\n    was: {old}"))
    if (old_s := stored[mib.unitBackupTime[0]]) != (new_s := after[mib.unitBackupTime[0]]):
        output.say(f"Backup time: {new_s!r} s (was {old_s!r})")
    for number, row in after.schedule().items():
        if not row.weekly and stored.schedule().get(number) == row:
            output.say(f"Schedule row {number} is kept, and outranks the weekly rows: {_row(row)}")


def _pattern_cells(stored: Stored, number: int) -> list[object]:
    pattern = stored.pattern(number)
    marks = dict.fromkeys(pattern.coordinated_phases, "*")
    splits = (f"{marks.get(n, '')}{pattern.splits_s.get(n, 'omit')}" for n in stored.enabled_phases())
    return [pattern.cycle_s, pattern.offset_s, *splits]


def _pattern(stored: Stored, number: int) -> str:
    cycle_s, offset_s, *splits = _pattern_cells(stored, number)
    if not cycle_s:
        return "empty"
    settings = stored.pattern(number).settings
    modes = [value for (column, _), value in settings.items() if column is mib.splitMode]
    recalls = f", split modes {' '.join(map(str, modes))}" if set(modes) - {2, mib.PHASE_OMITTED} else ""
    sequence = settings[mib.patternSequenceNumber, None]
    words = f"cycle {cycle_s}, offset {offset_s}, sequence {sequence!r}, splits {' '.join(map(str, splits))}{recalls}"
    if lanes := stored.pattern(number).enabled_lanes:
        words += f", enabled lanes {list(lanes)}"
    return words


def _called(stored: Stored, action: int) -> str:
    number = stored.called_pattern(action)
    return {0: "none", mib.FREE: "free", mib.FLASH: "flash"}.get(number, str(number))


def _action(stored: Stored, number: int) -> str:
    outputs = [stored[column[number]] for column in (mib.timebaseAscAuxiliaryFunction, mib.timebaseAscSpecialFunction)]
    if any(outputs):
        return f"pattern {_called(stored, number)}, auxiliary and special outputs {outputs}"
    return f"pattern {_called(stored, number)}" if stored.called_pattern(number) else "empty"


def _day_plan(stored: Stored, number: int) -> str:
    return ", ".join(f"{hh_mm(minute)} action {action}" for minute, action in stored.day(number).items()) or "empty"


def _row(row: ScheduleRow | None) -> str:
    if row is None:
        return "empty"
    weekdays = ", ".join(name.title() for n, name in enumerate(WEEKDAYS) if row.weekdays & weekday_bit(n))
    limits = [
        f"{label} {', '.join(str(bit) for bit in range(1, size + 1) if mask >> bit & 1)}"
        for label, mask, size, breadth in (
            ("month", row.months, 12, row.breadth[0]),
            ("date", row.dates, 31, row.breadth[1]),
        )
        if breadth < size
    ]
    return f"day plan {row.day_plan} on {'; '.join([weekdays, *limits])}"
