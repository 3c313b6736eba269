"""Taking the nominal schedule from a backup of the controller, for an agency that keeps its own."""

from datetime import timedelta

from edge_agent.config.schema import Config
from edge_agent.control.schedule import Schedule
from edge_agent.counts.calendar import WEEKDAYS, hh_mm
from edge_agent.errors import InputError
from edge_agent.ntcip.errors import SnmpError
from edge_agent.ntcip.tables.backup import Backup, load_backup
from edge_agent.ntcip.tables.day_plan import Spares, Survey
from edge_agent.timing.plans import Plan

_UNTIMED = Plan(0, {}, ())


def adopt_schedules(config: Config) -> dict[tuple[str, ...], Schedule]:
    """The site's day groups, split where their days' schedules differ. The plans have no design flows yet."""
    path = config.model.adopt
    assert path is not None
    backup = load_backup(path)
    try:
        if (theirs := backup.stored.enabled_phases()) != (ours := sorted(config.site.phases)):
            raise ValueError(f"the controller has phases {theirs}, and the site file {ours}. Make site.phases match")
        by_weekday = {weekday: _schedule(config, backup, weekday) for weekday in WEEKDAYS}
        if not any(plan.timed for schedule in by_weekday.values() for plan in schedule.plans):
            raise ValueError("no day plan runs a timed pattern, so there is no schedule to adopt. Remove model.adopt")
    except (ValueError, SnmpError) as error:
        raise InputError(f"{path}: {error}.") from None
    schedules = {}
    for group in config.model.groups:
        for weekday in group:
            alike = tuple(day for day in group if by_weekday[day] == by_weekday[weekday])
            schedules[alike] = by_weekday[weekday]
    return schedules


def _schedule(config: Config, backup: Backup, weekday: str) -> Schedule:
    """For that weekday in the month of the backup, holidays apart."""
    stored, first = backup.stored, backup.taken.date().replace(day=1)
    day = first + timedelta(days=(WEEKDAYS.index(weekday) - first.weekday()) % 7)
    survey = Survey(stored, Spares.of(config.controller.spares, stored), day, stored.usual_day_plan(day))

    # Until the day's first event the controller runs on from the day before, and that is left alone too.
    periods: dict[int, int | None] = {}
    for minute in (0, *survey.events):
        number = survey.pattern_at(minute) if survey.pattern_at(minute) in survey.patterns else None
        if not periods or number != periods[max(periods)]:
            periods[minute] = number

    interval = config.model.interval_minutes
    starts, extra_minutes = zip(*(divmod(minute, interval) for minute in periods), strict=True)
    for minute, start, before in zip(list(periods)[1:], starts[1:], starts, strict=False):
        if start == before:
            raise ValueError(
                f"on {day:%A} the pattern changes at {hh_mm(minute)}, in the same {interval}-minute interval as the "
                "start of the period before. Use a shorter model.interval_minutes, or move that event"
            )
    patterns = (survey.patterns[number] if number else None for number in periods.values())
    plans = tuple(Plan(p.cycle_s, p.splits_s, (), p.offset_s) if p else _UNTIMED for p in patterns)
    return Schedule(starts, plans, 1440 // interval, extra_minutes, adopted=True)
