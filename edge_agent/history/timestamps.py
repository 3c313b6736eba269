"""Timestamps, as programs write them and as spreadsheets write them back."""

import re
from collections.abc import Iterable
from datetime import date, datetime, timedelta
from functools import lru_cache, reduce

from edge_agent.counts.calendar import DAY_S
from edge_agent.history.options import DateOrder

FIRST_YEAR, LAST_YEAR = 1971, 2104

WHOLE = re.compile(r"([0-9]{1,9})(?:[.,]0+)?")
"""A whole number, which some programs write as 7.0."""

_SERIAL_ZERO = datetime(1899, 12, 30)
_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_STAMP = re.compile(r"(?P<date>.{6,40}?)(?:[T_]|,?\s+)(?P<time>\d{1,2}:\d\d.{0,30})", re.IGNORECASE)
_ZONE_NAME = re.compile(r"\b([ECMP])([SD])T$")
_FILLER = re.compile(r"\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=[0-9])(st|nd|rd|th)\b")
_DATE_IN_TEXT = re.compile(
    r"(?<![0-9])(?:\d{4}[-/._]\d\d?[-/._]\d\d?|\d\d?[-/._ ](?:\d\d?|[a-z]{3,9})[-/._ ](?:\d{4}|\d\d)|"
    r"[a-z]{3,9}\.? \d\d?(?:st|nd|rd|th)?,? \d{4}|(?:19|20)\d{6})(?![0-9:])",
    re.IGNORECASE | re.ASCII,
)
_TIME = re.compile(
    r"(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,]0+)?)?\s*(?:([ap])\.?m\.?)?\s*(?:(z|utc)|([-+])(\d\d):?(\d\d)?)?",
    re.IGNORECASE | re.ASCII,
)


def split_stamp(text: str) -> tuple[str, str]:
    """The date and the time, still as text. A spreadsheet leaves the time off at midnight."""
    if text[4:5] == "-" and text[10:11] in " T" and text[13:14] == ":":  # ISO, which is nearly every stamp read
        return text[:10], text[11:]
    if match := _STAMP.fullmatch(text):
        return match["date"], match["time"]
    if re.fullmatch(r"[0-9]{5}([.,][0-9]+)?", text):  # a spreadsheet's own count of days
        moment = _SERIAL_ZERO + timedelta(minutes=round(float(text.replace(",", ".")) * 1440))
        return f"{moment:%Y-%m-%d}", f"{moment:%H:%M}"
    if match := re.fullmatch(r"((?:19|20)[0-9]{6})[T _]?([0-9]{2})([0-9]{2})([0-9]{2})?(Z?)", text):
        return match[1], f"{match[2]}:{match[3]}:{match[4] or '00'}{match[5]}"
    if re.fullmatch(r"[0-9]{10}(000)?", text):  # Unix time
        moment = datetime(1970, 1, 1) + timedelta(seconds=int(text[:10]))
        return f"{moment:%Y-%m-%d}", f"{moment:%H:%M:%S}Z"
    return text, "0:00"


def clock_text(cell: str) -> str:
    """A cell that holds only a time, for `parse_time`: `="0715"`, `715`, `7 AM`, `07:15-07:30` or 0.302083."""
    text = re.sub(r"(?i) uhr$", "", cell.strip().strip("=\"'"))
    if re.fullmatch(r"[0-9]{1,4}", text):
        return f"{int(text) // 100}:{int(text) % 100:02}"
    if re.fullmatch(r"[0-9]{2}\.(00|15|30|45)|[0-9]{1,2}h[0-9]{2}", text):
        return f"{text[:-3]}:{text[-2:]}"
    if re.fullmatch(r"0[.,][0-9]{1,20}", text):
        return "{}:{:02}".format(*divmod(round(float(text.replace(",", ".")) * 1440), 60))
    if span := time_range(text):
        return "{}:{:02}".format(*divmod(span[0] // 60, 60))
    return re.sub(r"(?i)^(\d\d?)(?=\s*[ap]m$)", r"\1:00", text)


def time_range(cell: str) -> tuple[int, int] | None:
    """The start and the length in seconds of `07:15-07:30` or `0715-0730`."""
    text = re.sub(r"^(\d\d?)(\d\d) ?[-\u2013] ?(\d\d?)(\d\d)$", r"\1:\2-\3:\4", cell.strip().strip("=\"'"))
    match = re.fullmatch(r"(.{4,11}?)\s*(?:[-\u2013]|to)\s*(\d\d?:\d\d.{0,6})", text)
    if match and (start := parse_time(match[1])) and (end := parse_time(match[2])):
        for shift_s in (0, DAY_S // 2):  # In 1:00-1:15 PM, the PM is for both.
            if 0 < (length_s := (end[0] - start[0] - shift_s) % DAY_S) <= 3600:
                return (start[0] + shift_s) % DAY_S, length_s
    return None


def half_of_day(cell: str) -> str:
    """`p.m.` becomes `PM`."""
    return cell.strip().upper().replace(".", "")


def duration_s(cell: str, heading: str) -> float:
    """Minutes, unless the heading says seconds. NaN if the cell is no duration."""
    if match := re.fullmatch(r"([0-9]{1,5}(?:\.[0-9]+)?) ?(min[a-z]*)?", cell.strip()):
        return float(match[1]) * (1 if re.search(r"(?i)se[ck]|[\W_]s\b", heading) else 60)
    clock = parse_time(cell.strip())
    return clock[0] if clock else float("nan")


def kind(cell: str) -> str | None:
    """`stamp`, `date` or `time`, where the cell plainly is one and not a number."""
    if len(cell) > 80 or re.fullmatch(r"[0-9]*[.,]?[0-9]*", cell):
        return None
    if parse_time(clock_text(cell)):
        return "time"
    day, time = split_stamp(cell)
    if not is_date(day):
        return None
    return "date" if parse_time(time) == (0, None) else "stamp"


def dates_in(text: str) -> list[str]:
    """The dates in a title or a file name."""
    return [day for day in _DATE_IN_TEXT.findall(text[:500]) if is_date(day)]


def undated(text: str) -> str:
    return reduce(lambda rest, day: rest.replace(day, ""), dates_in(text), text)


def is_date(text: str) -> bool:
    return bool(parse_date(text, False) or parse_date(text, True))


@lru_cache(maxsize=4096)
def parse_time(text: str) -> tuple[int, int | None] | None:
    """Seconds after midnight, and the UTC offset in seconds if there is one. None if it is no time."""
    text = _ZONE_NAME.sub(lambda name: f"-0{5 + 'ECMP'.index(name[1]) - (name[2] == 'D')}", " ".join(text.split()))
    if not (match := _TIME.fullmatch(text)):
        return None
    hours, minutes, seconds, half, utc, sign, offset_h, offset_m = match.groups()
    hour = int(hours)
    if half:
        if not 1 <= hour <= 12:
            return None
        hour = hour % 12 + (12 if half.lower() == "p" else 0)
    if (hour > 23 and (hour, minutes) != (24, "00")) or int(minutes) > 59 or int(seconds or 0) > 59:
        return None
    offset_s = 0 if utc else None
    if sign:
        offset_s = int(sign + "1") * (int(offset_h) * 3600 + int(offset_m or 0) * 60)
    return hour * 3600 + int(minutes) * 60 + int(seconds or 0), offset_s


@lru_cache(maxsize=4096)
def parse_date(text: str, day_first: bool) -> date | None:
    """Year first, a named month, or two numbers in the given order and then the year."""
    parts = re.findall(r"[0-9]+|[a-z]+", _FILLER.sub("", text.lower()))
    if len(parts) == 1 and len(parts[0]) == 8:
        parts = [parts[0][:4], parts[0][4:6], parts[0][6:]]
    if len(parts) != 3:
        return None
    if len(parts[0]) == 4 and parts[0].isdigit():
        year, month, day = parts
    elif parts[1].isalpha() or (day_first and parts[0].isdigit()):
        day, month, year = parts
    else:
        month, day, year = parts
    named = [n for n, name in enumerate(_MONTHS, 1) if len(month) >= 3 and name.startswith(month)]
    try:
        found = date(int(year) + (2000 if len(year) == 2 else 0), named[0] if named else int(month), int(day))
    except (ValueError, OverflowError):
        return None
    return found if FIRST_YEAR <= found.year <= LAST_YEAR else None


def parse_year_first(text: str) -> date | None:
    """As `parse_date`, but 24/05/14 is in 2024."""
    return parse_date(re.sub(r"^\s*(?=\d\d[-/.]\d\d?[-/.]\d\d?\s*$)", "20", text, count=1), False)


def date_readings(texts: Iterable[str], order: DateOrder | None = None) -> list[list[date | None]]:
    """The dates read month first and day first; just one list if `order` is given, or only one can be right.

    A reading is ruled out when it fails on more dates than the other does, or when the other is a run of
    consecutive days and it is not: 03/01, 03/02, 03/03 are three days in March.
    """
    texts = list(texts)
    if order == DateOrder.YEAR_FIRST:
        return [list(map(parse_year_first, texts))]
    if order:
        return [[parse_date(text, order == DateOrder.DAY_FIRST) for text in texts]]
    one, other = ([parse_date(text, day_first) for text in texts] for day_first in (False, True))
    if one == other:
        return [one]
    faults = [(days.count(None), not _consecutive(days)) for days in (one, other)]
    return [days for days, fault in zip((one, other), faults, strict=True) if fault == min(faults)]


def wall_seconds(day: date) -> int:
    """Midnight on a wall clock that counts seconds from 1970 and knows no zone."""
    return (day - date(1970, 1, 1)).days * DAY_S


def _consecutive(days: list[date | None]) -> bool:
    known = {day for day in days if day}
    return bool(known) and (max(known) - min(known)).days == len(known) - 1
