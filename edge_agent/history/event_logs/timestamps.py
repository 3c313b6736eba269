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

_SECONDS = re.compile(r"(.{1,60}?\d:\d\d):([0-5]\d(?:[.,]\d{1,9})?)(?!\d)(.{0,16})", re.ASCII)
_NUMBER = re.compile(r"(\d{5}[.,]\d{1,20})|(\d{10}(?:[.,]\d{1,9})?)|(\d{13})", re.ASCII)
_SERIAL_1970 = 25_569


class Stamp(NamedTuple):
    """The date is still text, as only the whole log can show how to read it. A local time's offset is NaN."""

    day: str
    second: float
    offset_s: float


def read_stamp(text: str) -> Stamp | None:
    if match := _SECONDS.fullmatch(text):
        minute = _minute(match[1] + match[3])
        return minute and Stamp(minute.day, minute.second + float(match[2].replace(",", ".")), minute.offset_s)
    if match := _NUMBER.fullmatch(text):  # a spreadsheet's count of days, or Unix time in seconds or thousandths
        number = float(text.replace(",", "."))
        days, second = divmod(
            (number - _SERIAL_1970) * DAY_S if match[1] else number / (1000 if match[3] else 1), DAY_S
        )
        return Stamp(str(date(1970, 1, 1) + timedelta(days=days)), round(second, 2), math.nan if match[1] else 0)
    return None


@lru_cache(maxsize=4096)
def _minute(text: str) -> Stamp | None:
    day, clock = timestamps.split_stamp(" ".join(text.strip("=\"'").split()))
    if ":" in day or not (time := timestamps.parse_time(clock)):
        return None
    return Stamp(day, time[0], math.nan if time[1] is None else time[1])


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
