"""Which columns say when a row was counted."""

import re
from collections import Counter
from dataclasses import dataclass, replace

from edge_agent.counts.movements import words
from edge_agent.history import timestamps
from edge_agent.history.sheets import Row, Sheet

_TIME_HEADING = re.compile(
    r"time|date|stamp|start|begin|\b(end|ending|from|to|interval|period|bin|hour|day|ts|dt)\b|zeit|datum|fecha|hora|heure"
)
_CELLS_JUDGED = 20
_PARTS = {part: part for part in ("year", "month", "day", "hour", "minute")}
_PARTS |= {"yr": "year", "mo": "month", "hr": "hour", "hh": "hour", "min": "minute", "mm": "minute"}
_END_HEADING = re.compile(r"\b(end|ending|endtime|to|until)\b")
_UTC_HEADING = re.compile(r"\b(utc|gmt|zulu)\b")
_CLERICAL_HEADING = re.compile(r"export|print|creat|generat|upload|download|modif|updat|process")
_DURATION_HEADING = re.compile(
    r"(?=.*(duration|length|min|sec|^interval$))"
    r"((bin|interval|period|count|duration|length|in|min(ute)?s|min|sec(ond)?s?|s) ?)+"
)


@dataclass(frozen=True)
class StampColumns:
    """With no `time`, `date` holds whole stamps. With no `date`, the date stands outside the table.

    `columns` also has those that are not needed. `end` stands beside a start, and `half` says AM or PM.
    """

    date: int | None
    time: int | None
    columns: tuple[int, ...]
    is_named: bool
    marks_end: bool
    is_utc: bool = False
    end: int | None = None
    duration: int | None = None
    half: int | None = None

    @property
    def first(self) -> int:
        """The column that every row of counts fills."""
        return next(n for n in (self.time, self.date) if n is not None)


def with_parts_joined(sheet: Sheet) -> Sheet:
    """Columns of year, month and day become one of dates, and those of hour and minute one of times."""
    for line, header in sheet.head:
        found = {_PARTS[cell]: n for n, cell in enumerate(map(str.casefold, header)) if cell in _PARTS}
        day = [found[part] for part in ("year", "month", "day")] if {"year", "month", "day"} <= set(found) else []
        clock = [found[part] for part in ("hour", "minute") if part in found and "hour" in found]
        if (day or clock) and not any(re.search(r"(?i)time.*stamp|date.*time|^\d+$", cell) for cell in header):
            clock = [] if any("time" in cell.casefold() for cell in header) else clock
            return _joined(sheet, line, day, clock)
    return sheet


def _joined(sheet: Sheet, header_line: int, day: list[int], clock: list[int]) -> Sheet:
    def join(numbered: Row) -> Row:
        line, row = numbered[0], list(numbered[1])
        for columns, heading, pattern in ((day, "date", "{}-{}-{}"), (clock, "time", "{}:{:0>2}")):
            cells = [row[n].strip() for n in columns if n < len(row)]
            cells[:1] = [f"20{cell}" if columns is day and len(cell) == 2 else cell for cell in cells[:1]]
            is_whole = (
                line > header_line and len(cells) == len(columns) and re.fullmatch("[0-9]{1,4}", "".join(cells[:1]))
            )
            if columns and (line == header_line or is_whole):
                for n in columns:
                    row[n] = ""
                row[columns[0]] = pattern.format(*cells, "0") if is_whole else heading
        return line, row

    return replace(sheet, head=list(map(join, sheet.head)), rest=map(join, sheet.rest))


def find_stamp_columns(header: list[str], sample: list[list[str]]) -> StampColumns | None:
    """A column needs a heading about time, or none, and cells to match."""
    headings = [" ".join(words(cell)) for cell in header]
    cells = [[row[n] for row in sample if n < len(row) and row[n]] for n in range(len(header))]
    kinds = {}
    for n, heading in enumerate(headings):
        if (not heading or _TIME_HEADING.search(heading)) and (kind := _kind(heading, cells[n])):
            kinds[n] = kind
    ends = [n for n in kinds if _END_HEADING.search(headings[n])]
    utc = [n for n in kinds if _UTC_HEADING.search(headings[n]) and not re.search(r"[-+] ?\d", header[n])]
    counted = [n for n in kinds if not _CLERICAL_HEADING.search(headings[n])] or list(kinds)
    ranked = sorted(counted, key=lambda n: (n in utc, n in ends, "report" in headings[n], headings[n] != "timestamp"))
    day = next((n for n in ranked if kinds[n] != "time"), None)
    clock = next(
        (n for n in ranked if kinds[n] != "date"), day if day is not None and "time" in headings[day] else None
    )
    if clock is None:
        return None
    day, time = (day, clock) if kinds[clock] == "time" else (clock, None)
    # An end that never changes is the study's.
    beside = (n for n in ends if kinds[n] != "date" and len(set(cells[n])) >= min(len(set(cells[clock])), 2))
    end = next((n for n in beside if clock not in ends and (n in utc) == (clock in utc)), None)
    duration = next((n for n, name in enumerate(headings) if n != clock and _is_duration(name, cells[n])), None)
    halves = (n for n, column in enumerate(cells) if column and set(map(half_of_day, column)) <= {"AM", "PM"})
    half = next(halves, None)
    columns = (*kinds, *(n for n in (duration, half) if n is not None))
    is_utc = clock in utc or (day in utc and "local" not in headings[clock])
    return StampColumns(day, time, columns, bool(headings[clock]), clock in ends, is_utc, end, duration, half)


def half_of_day(cell: str) -> str:
    """`p.m.` becomes `PM`."""
    return cell.strip().upper().replace(".", "")


def _is_duration(heading: str, cells: list[str]) -> bool:
    """Most rows have the same one, unlike the minute of the hour or an interval's number."""
    if not cells or len(heading) > 40 or not _DURATION_HEADING.fullmatch(heading):
        return False
    usual, times = Counter(cells).most_common(1)[0]
    is_plain = 2 * times > len(cells) or bool(re.search("duration|length", heading))
    return is_plain and duration_s(usual, heading) >= 60


def duration_s(cell: str, heading: str) -> float:
    """Minutes, unless the heading says seconds. NaN if the cell is no duration."""
    if match := re.fullmatch(r"([0-9]{1,5}(?:\.[0-9]+)?) ?(min[a-z]*)?", cell.strip()):
        return float(match[1]) * (1 if re.search(r"(?i)sec|[\W_]s\b", heading) else 60)
    clock = timestamps.parse_time(cell.strip())
    return clock[0] if clock else float("nan")


def _kind(heading: str, cells: list[str]) -> str | None:
    """`stamp`, `date` or `time`. Bare numbers count only under a heading that says what they are."""
    cells = list(dict.fromkeys(cells))[:_CELLS_JUDGED]
    found = Counter(timestamps.kind(cell) or (_numeric_kind(heading, cell) if heading else None) for cell in cells)
    if found["stamp"] and found["stamp"] + found["date"] >= found["time"]:
        return "stamp"
    kind = max(("date", "time"), key=found.__getitem__)
    if found[kind] and 4 * found[kind] >= len(cells):
        return kind
    return "stamp" if heading == "timestamp" else None


def _numeric_kind(heading: str, cell: str) -> str | None:
    if re.fullmatch(r"[0-9]{5}[.,][0-9]+|[0-9]{10}([0-9]{2,4})?", cell):
        return "stamp"
    if re.fullmatch(r"[0-9]{5}|[0-9]{8}", cell):
        return "date"
    is_clock = re.search(r"time|start|begin|ending|zeit|hora|heure", heading) or (
        re.fullmatch(r"[0-9]{4}", cell) and re.search(r"\b(end|interval|period|from|to)\b", heading)
    )
    return "time" if is_clock and timestamps.parse_time(timestamps.clock_text(cell)) else None
