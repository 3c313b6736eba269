"""Which columns say when a row was counted."""

import re
from collections import Counter
from dataclasses import dataclass, replace

from edge_agent.counts.movements import words
from edge_agent.history import stamps
from edge_agent.history.sheets import Row, Sheet

_TIME_HEADING = re.compile(
    r"time|date|stamp|start|begin|\b(end|ending|from|to|interval|period|bin|hour|day|ts|dt)\b|zeit|datum|fecha|hora|heure"
)
_CELLS_JUDGED = 20
_PARTS = {part: part for part in ("year", "month", "day", "hour", "minute")}
_PARTS |= {"yr": "year", "mo": "month", "hr": "hour", "hh": "hour", "min": "minute", "mm": "minute"}
_END_HEADING = re.compile(r"\b(end|ending|endtime|to|until)\b")


@dataclass(frozen=True)
class StampColumns:
    """With no `time`, `date` holds whole stamps. With no `date`, the date stands outside the table.

    `columns` also has those that are not needed, such as an end beside a start.
    """

    date: int | None
    time: int | None
    columns: tuple[int, ...]
    is_named: bool
    marks_end: bool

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
        if (day or clock) and not any(re.search(r"(?i)time.*stamp|date.*time", cell) for cell in header):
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
    kinds = {}
    for n, heading in enumerate(headings):
        cells = (row[n] for row in sample if n < len(row) and row[n])
        if (not heading or _TIME_HEADING.search(heading)) and (kind := _kind(heading, list(cells))):
            kinds[n] = kind
    ranked = sorted(kinds, key=lambda n: (bool(_END_HEADING.search(headings[n])), headings[n] != "timestamp"))
    day = next((n for n in ranked if kinds[n] != "time"), None)
    clock = next(
        (n for n in ranked if kinds[n] != "date"), day if day is not None and "time" in headings[day] else None
    )
    if clock is None:
        return None
    day, time = (day, clock) if kinds[clock] == "time" else (clock, None)
    return StampColumns(day, time, tuple(kinds), bool(headings[clock]), bool(_END_HEADING.search(headings[clock])))


def _kind(heading: str, cells: list[str]) -> str | None:
    """`stamp`, `date` or `time`. Bare numbers count only under a heading that says what they are."""
    cells = list(dict.fromkeys(cells))[:_CELLS_JUDGED]
    found = Counter(stamps.kind(cell) or (_numeric_kind(heading, cell) if heading else None) for cell in cells)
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
    return (
        "time"
        if re.search(r"time|start|begin|zeit|hora|heure", heading) and stamps.parse_time(stamps.clock_text(cell))
        else None
    )
