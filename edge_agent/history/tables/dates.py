"""From the stamps in tables to instants: the order of day and month, the time zone and clock changes."""

import re
from collections.abc import Iterator
from datetime import UTC, date, datetime, timedelta, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from edge_agent.arrays import Bools, Floats, Ints
from edge_agent.counts.calendar import DAY_S, Calendar
from edge_agent.errors import InputError, quoted
from edge_agent.history import timestamps
from edge_agent.history.options import Choices, Findings, flag
from edge_agent.history.tables.table import CountTable, bad_stamp

_COMMON_ZONES = (
    *("America/New_York", "America/Chicago", "America/Denver", "America/Los_Angeles", "America/Phoenix"),
    *("Europe/London", "Europe/Berlin", "Australia/Sydney"),
)


def wall_times_s(tables: list[CountTable], choices: Choices, findings: Findings) -> list[Ints]:
    """Each table's stamps on the wall clock. A daily file's date may only be clear beside the other files'."""

    @cache
    def together() -> list[dict[str, date | None]]:
        texts = list({text for table in tables for text in table.dates})
        return [dict(zip(texts, days, strict=True)) for days in timestamps.date_readings(texts)]

    walls_s = []
    for table in tables:
        _require_am_or_pm(table)
        readings = timestamps.date_readings(table.dates, choices.dates)
        if len(readings) > 1:
            readings = _narrowed(table, [[days[text] for text in table.dates] for days in together()], findings)
        days_on = np.maximum(_days_run_on(table), _ends_at_midnight(table, choices))
        walls_s.append(_midnights_s(table, readings) + table.seconds + DAY_S * days_on)
    if not choices.dates:
        _require_clear_year(tables)
    return walls_s


def _require_clear_year(tables: list[CountTable]) -> None:
    """24/05/14 may be year first, unless that is in the future, spreads the dates wider, or a file's name denies it."""
    texts = [text for table in tables for text in table.dates]
    pairs = [(timestamps.parse_date(text, True), timestamps.parse_year_first(text)) for text in texts]
    last, first = [a for a, b in pairs if a and b], [b for a, b in pairs if a and b]
    if len(first) < len(texts) or first == last or any(timestamps.parse_date(text, False) for text in texts):
        return
    if all("." in text for text in texts):  # Where dates have dots, a short year comes last.
        return
    is_named = any(_dates_in_name(table) & set(last) for table in tables)
    if not is_named and max(first) <= datetime.now(UTC).date() and max(first) - min(first) <= max(last) - min(last):
        raise InputError(
            f"{tables[0].sheet.place}:{tables[0].lines[0]}: {quoted(texts[0])} could be {last[0]} or {first[0]}. Say "
            f"which with {flag('--dates day-first')} or `year-first`."
        )


def _dates_in_name(table: CountTable) -> set[date | None]:
    """Those that the file's name gives with the year first, and so beyond doubt."""
    return {timestamps.parse_date(text, False) for text in timestamps.dates_in(table.sheet.stem) if text[:4].isdigit()}


def _neighbours(table: CountTable) -> tuple[Ints, Ints]:
    """Pairs of rows that follow one another in the file, among those with the same labels and date."""
    groups = table.groups()
    order = np.argsort(groups, kind="stable")
    same = np.diff(groups[order]) == 0
    return order[:-1][same], order[1:][same]


def _ends_at_midnight(table: CountTable, choices: Choices) -> Ints | int:
    """An end of 00:00 that follows the evening under the same date is that day's 24:00."""
    if not choices.marks_end(table.layout):
        return 0
    before, after = _neighbours(table)
    days_on = np.zeros_like(table.seconds)
    days_on[after[(table.seconds[after] == 0) & (table.seconds[before] >= DAY_S // 2)]] = 1
    return days_on


def _require_am_or_pm(table: CountTable) -> None:
    hours = table.seconds // 3600
    wraps = (hours[:-1] == 12) & (table.seconds[1:] == 3600) & (np.diff(table.days) == 0)
    if hours.min() >= 1 and hours.max() == 12 and wraps.any() and not table.has_am_pm:
        line = table.lines[wraps.argmax() + 1]
        raise bad_stamp(table.sheet, line, "1:00 follows the hour from 12:00, so the times seem to lack AM and PM")
    if hours.min() < 1 or hours.max() > 12 or table.has_am_pm or table.layout.is_standard:
        return
    before, after = _neighbours(table)
    steps_s = table.seconds[after] - table.seconds[before]
    # Rows in no order step back about as often as forward, and an overlap steps back to a time already seen.
    moments = table.days * DAY_S + table.seconds
    back = after[steps_s < -3600]
    earliest = np.unique(moments, return_index=True)[1]
    if len(back := back[np.isin(back, earliest)]) and (steps_s > 0).sum() >= 2 * (steps_s < 0).sum():
        problem = "the time steps back within a date and no hour is past 12, so the times seem to lack AM and PM"
        raise bad_stamp(table.sheet, table.lines[back.min()], problem)


def _narrowed(table: CountTable, readings: list[list[date | None]], findings: Findings) -> list[list[date | None]]:
    readings = [days for days in readings if _dates_in_name(table) & set(days)] or readings
    # Synchro and GRIDSMART give their exports this title, and write American dates.
    is_american = any(re.fullmatch(r"Turning Movement Counts?", cell) for row in table.layout.titles for cell in row)
    if len(readings) > 1 and is_american and all("/" in text for text in table.dates):
        findings.note(
            "Dates are read month first, as American programs write this layout. If that is wrong, use "
            f"{flag('--dates day-first')}."
        )
        return readings[:1]
    return readings


def _midnights_s(table: CountTable, readings: list[list[date | None]]) -> Ints:
    days, *rival = readings
    for code, (text, day) in enumerate(zip(table.dates, days, strict=True)):
        if day is None:
            raise bad_stamp(table.sheet, table.lines[table.days == code][0], f"{quoted(text)} is not a date")
        if rival and rival[0][code] not in (day, None):
            raise InputError(
                f"{table.sheet.place}:{table.lines[table.days == code][0]}: {quoted(text)} could be {day} or "
                f"{rival[0][code]}. Say which with {flag('--dates month-first')} or `day-first`."
            )
    return np.array([timestamps.wall_seconds(day) for day in days if day])[table.days]


def _days_run_on(table: CountTable) -> Ints | int:
    """A wide table of times under one date, in unbroken order, may run on past midnight."""
    if table.layout.is_dated or len(table.dates) > 1 or table.layout.keys:
        return 0
    steps = np.diff(table.seconds, prepend=table.seconds[0])
    is_one_study = table.seconds[0] > 0 and (steps % DAY_S <= 3600).all()
    return np.cumsum(steps < 0) if is_one_study else 0


def instants(wall_s: Ints, offsets_s: Floats, calendar: Calendar) -> Floats:
    """Each row's UTC start; NaN in the hour that a clock change skips.

    Local stamps cannot tell the two passes of a repeated hour apart, so the first row with such a stamp
    is the first pass, and another is the second.
    """
    local = np.isnan(offsets_s)
    ordinals, day_of_row = np.unique(wall_s // DAY_S, return_inverse=True)
    dates = [date(1970, 1, 1) + timedelta(days=int(ordinal)) for ordinal in ordinals]
    midnights = np.array([calendar.midnight(day) for day in dates])
    changes = np.array([calendar.midnight(day + timedelta(days=1)) for day in dates]) - midnights != DAY_S
    found = np.where(local, midnights[day_of_row] + wall_s % DAY_S, wall_s - offsets_s)

    seen = set()
    for n in np.flatnonzero(local & changes[day_of_row]):
        wall = _wall(wall_s[n])
        instant = wall.replace(tzinfo=calendar.zone, fold=int(wall in seen)).timestamp()
        found[n] = instant if calendar.local(instant).replace(tzinfo=None) == wall else np.nan
        seen.add(wall)
    return found


def may_come_twice(wall_s: Ints) -> Bools:
    """Where clocks go back, they do it from 01:00 to 03:00 on a Sunday in April, October or November."""
    months = wall_s.astype("datetime64[s]").astype("datetime64[M]").astype(int) % 12 + 1
    is_sunday = wall_s // DAY_S % 7 == 3
    return np.asarray(is_sunday & np.isin(months, (4, 10, 11)) & np.isin(wall_s % DAY_S // 3600, (1, 2)))


def stand_in_zone(stamped: list[tuple[Ints, Floats]]) -> tzinfo:
    """With no zone given: one that keeps every table's wall times and offsets as they are written."""
    if any(not np.isnan(offsets_s).all() for _, offsets_s in stamped):
        wall_s, offsets_s = (np.concatenate(column) for column in zip(*stamped, strict=True))
        given = ~np.isnan(offsets_s)
        return _zone_with_offsets(wall_s[given], offsets_s[given])
    counted = (np.unique(walls_s[may_come_twice(walls_s)], return_counts=True) for walls_s, _ in stamped)
    twice = {_wall(s) for walls_s, times in counted for s in walls_s[times > 1]}
    for zone in map(ZoneInfo, _COMMON_ZONES):
        if any(wall.replace(tzinfo=zone).timestamp() < wall.replace(tzinfo=zone, fold=1).timestamp() for wall in twice):
            return zone
    return UTC


def _zone_with_offsets(wall_s: Ints, offsets_s: Floats) -> tzinfo:
    if not offsets_s.any():
        return UTC
    _, hourly = np.unique((wall_s - offsets_s) // 3600, return_index=True)
    pairs = [(wall_s[n] - offsets_s[n], timedelta(seconds=offsets_s[n])) for n in hourly]
    for zone in _zones():
        if all(datetime.fromtimestamp(instant, zone).utcoffset() == offset for instant, offset in pairs):
            return zone
    return UTC


def _zones() -> Iterator[ZoneInfo]:
    yield from map(ZoneInfo, _COMMON_ZONES)
    yield from map(ZoneInfo, sorted(available_timezones()))


def _wall(wall_s: int) -> datetime:
    return datetime(1970, 1, 1) + timedelta(seconds=int(wall_s))
