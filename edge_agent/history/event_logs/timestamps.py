"""The stamps of an event log, which unlike those of counts have fractions of a second."""

import math
import re
from datetime import date, datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from edge_agent.arrays import Floats, Ints
from edge_agent.counts.calendar import DAY_S, Calendar
from edge_agent.history import timestamps

_DATE_AND_CLOCK = re.compile(
    r"""(?P<day>[^:]{6,40}?) (?:[T_:-]|,?\s+)
    (?P<hour>\d\d?) (?P<mark>[:.]) \ ?(?P<minute>\d\d?) (?P=mark) \ ?(?P<second>\d\d?)  # Oracle writes 07.15.02
    (?:[.,:](?P<fraction>\d{1,9}))? (?!\d) (?P<rest>.{0,16})""",
    re.ASCII | re.VERBOSE | re.IGNORECASE,
)
_RUN_TOGETHER = re.compile(
    r"""(?P<day>(?:19|20)\d\d[01]\d[0-3]\d) [T_\ -]? (?P<hour>\d\d) (?P<minute>\d\d) (?P<second>\d\d)
    (?:(?:[.,]|(?=\d{3}$))(?P<fraction>\d{1,9}))? (?P<rest>Z?)""",
    re.ASCII | re.VERBOSE,
)
_PLAIN_SECONDS = re.compile(r"[0-5]?\d(?:\.\d{1,9})?", re.ASCII)
_NUMBER = re.compile(r"(\d{5,19})(?:[.,](\d{1,20}))?", re.ASCII)
_DATE_AND_MINUTE = re.compile(r"20\d\d(0[1-9]|1[0-2])[0-3]\d[0-2]\d[0-5]\d", re.ASCII)
_TICKS_PER_S = {10: 1, 11: 10, 12: 100, 13: 10**3, 16: 10**6, 19: 10**9}
"""By its digits, the unit of a time since 1970. Any date from 2001 on has ten digits of seconds."""
_SERIAL_1970 = 25_569
"""A spreadsheet counts days, and this is its number for the start of 1970."""


class Stamp(NamedTuple):
    """The date is still text, as only the whole log can show how to read it. A local time's offset is NaN."""

    day: str
    second: float
    offset_s: float


def read_stamp(text: str) -> Stamp | None:
    """None unless it has a date and seconds. No field need be padded."""
    # Nearly every stamp ends in its seconds and shares its minute with hundreds of others, so that is read once.
    start, _, seconds = text.rpartition(":")
    if start.count(":") == 1 and _PLAIN_SECONDS.fullmatch(seconds) and (minute := _read_minute(start)):
        return Stamp(minute.day, minute.second + float(seconds), minute.offset_s)
    return _read_whole(text)


@lru_cache(maxsize=4096)
def _read_minute(date_hour_and_minute: str) -> Stamp | None:
    return _read_whole(f"{date_hour_and_minute}:00")


def _read_whole(text: str) -> Stamp | None:
    text = text.strip("=\"' ")
    if match := _DATE_AND_CLOCK.fullmatch(text) or _RUN_TOGETHER.fullmatch(text):
        minute = _minute(*match.group("day", "hour", "minute", "rest"))
        second = float(f"{match['second']}.{match['fraction'] or 0}")
        if minute is None or second > 60:  # 59.96 may have been rounded to 60.0.
            return None
        return Stamp(minute.day, minute.second + second, minute.offset_s)
    if match := _NUMBER.fullmatch(text):
        return _from_number(match[1], match[2])
    return None


@lru_cache(maxsize=4096)
def _minute(day: str, hour: str, minute: str, rest: str) -> Stamp | None:
    """`rest` may hold AM or PM, and a zone."""
    time = timestamps.parse_time(f"{hour}:{minute:0>2}{rest}")
    if time is None:
        return None
    second, offset_s = time
    return Stamp(" ".join(day.split()), second, math.nan if offset_s is None else offset_s)


def _from_number(whole: str, fraction: str | None) -> Stamp | None:
    """A spreadsheet's days are local, and time since 1970 is UTC."""
    number = float(f"{whole}.{fraction or 0}")
    if len(whole) == 5 and fraction:
        since_1970_s, offset_s = (number - _SERIAL_1970) * DAY_S, math.nan
    elif len(whole) in _TICKS_PER_S and not _DATE_AND_MINUTE.fullmatch(whole):
        since_1970_s, offset_s = number / _TICKS_PER_S[len(whole)], 0
    else:
        return None
    days, second = divmod(since_1970_s, DAY_S)
    return Stamp(str(date(1970, 1, 1) + timedelta(days=days)), round(second, 2), offset_s)


def instants(day: date, seconds: Floats, offsets_s: Floats, files: Ints, calendar: Calendar) -> Floats:
    """The instants of one date's rows, which are in the order of their files. NaN where there is no telling."""
    minutes = np.minimum(seconds // 60, 24 * 60 - 1).astype(int)
    walls = [
        datetime(day.year, day.month, day.day, *divmod(minute, 60), tzinfo=calendar.zone) for minute in range(1440)
    ]
    first, second = (np.array([wall.replace(fold=fold).timestamp() for wall in walls])[minutes] for fold in (0, 1))
    local = np.where(first == second, first, np.nan)
    for file in np.unique(files[first < second]):
        rows = np.flatnonzero((first < second) & (files == file))
        if (turn := _clock_goes_back(seconds[rows])) is not None:
            local[rows[:turn]], local[rows[turn:]] = first[rows[:turn]], second[rows[turn:]]
    return np.where(
        np.isnan(offsets_s), local + seconds - 60 * minutes, timestamps.wall_seconds(day) + seconds - offsets_s
    )


def _clock_goes_back(seconds: Floats) -> int | None:
    """Where the repeated hour starts again. Rows that were sorted by their stamps no longer show it."""
    steps_s = np.diff(seconds)
    back = np.flatnonzero(steps_s < -15 * 60)
    return int(back[0]) + 1 if len(back) == 1 and (steps_s > 0).sum() > (steps_s < 0).sum() else None
