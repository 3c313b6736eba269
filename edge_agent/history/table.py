"""The rows under a header, as numbers. Dates stay text until every file has been seen."""

import math
import re
import sys
from array import array
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import accumulate, chain

import numpy as np

from edge_agent.arrays import Floats, Ints
from edge_agent.counts.calendar import DAY_S
from edge_agent.counts.records import MAX_COUNT
from edge_agent.errors import InputError, quoted
from edge_agent.history import stamps
from edge_agent.history.choices import Choices, Findings, flag
from edge_agent.history.labels import Label, approach_in, is_total
from edge_agent.history.layout import Layout
from edge_agent.history.sheets import Row, Sheet
from edge_agent.history.stamp_columns import duration_s

MAX_COUNTS = 120_000_000
"""In one table, rows times columns."""

ABSENT = -1.0
"""A blank cell or a missing row, which some programs write for zero. A mark such as `NA` is NaN."""

_UNKNOWN = frozenset({"-", "--", "*", "na", "n/a", "#n/a", "nan", "null", "none"})
_SITE_TITLES = tuple(rf"{place}( name| id| code)?" for place in ("intersection", "junction", "location", "site"))
_CLERICAL = re.compile(r"(?i)print|generat|export|creat")


@dataclass(frozen=True)
class Table:
    """N rows as written. `labels[keys[n]]` says what each of `vehicles[n]` counts, and `dates[days[n]]` when."""

    sheet: Sheet
    layout: Layout
    lines: Ints
    dates: list[str]
    days: Ints
    seconds: Ints
    offsets_s: Floats
    """NaN where a stamp is local time."""
    labels: list[list[Label]]
    keys: Ints
    vehicles: Floats
    has_total_row: bool
    has_am_pm: bool = False
    lengths_s: Floats | None = None
    """How long each row says that it was counted for."""
    bin_s: int | None = None


class _Counts(dict[str, float]):
    """Cell text to vehicles. A file has few distinct cells, so each is parsed once."""

    def __init__(self, english: bool) -> None:
        self._english = english  # Elsewhere 1.234 and 1,234 can each mean either number.

    def __missing__(self, cell: str) -> float:
        text = cell.strip().lower()
        if not text:
            value = ABSENT
        elif text in _UNKNOWN:
            value = math.nan
        elif not self._english and re.fullmatch(r"[1-9][0-9]?[.,][0-9]{3}", text):
            raise KeyError(cell)
        elif re.fullmatch(r"[1-9][0-9]?[, '][0-9]{3}", text):
            value = float(re.sub(r"\D", "", text))
        elif re.fullmatch(r"\+?[0-9]+([.,][0-9]*)?(e[-+]?[0-9]+)?", text):
            value = float(text.replace(",", "."))
        else:
            raise KeyError(cell)
        if value > MAX_COUNT:
            raise KeyError(cell)
        self[cell] = value
        return value


class _Body:
    """The rows of counts, past blank rows, units, comments, totals and repeats of the header."""

    def __init__(self, sheet: Sheet, layout: Layout, choices: Choices, findings: Findings) -> None:
        self._sheet, self._layout, self._findings = sheet, layout, findings
        self._other_header: InputError | None = None
        self.has_total_row = False
        self._site_title = next((label for label in _SITE_TITLES if _titled(layout.titles, label)), "")
        self.site = _titled(layout.titles, self._site_title) if self._site_title else ""
        self.date = "" if layout.stamp.date is not None else _date_outside(sheet, layout, choices)

    def __iter__(self) -> Iterator[Row]:
        layout, column = self._layout, self._layout.stamp.first
        width = max(column + 1, *(n for n, name in enumerate(layout.header, 1) if name))
        is_undated = layout.stamp.date is None
        for line, row in chain((row for row in self._sheet.head if row[0] > layout.line), self._sheet.rest):
            stamp = row[column] if len(row) > column else ""
            is_odd = not stamp[:1].isdigit() or "ot" in stamp or "OT" in stamp  # as in `7:00 - 8:00 Total`
            if is_odd and self._is_not_data(line, row, stamp.strip()):
                continue
            if self._other_header:
                raise self._other_header
            if is_undated and ":" not in stamp and stamps.kind(stamp) == "date":
                self.date = stamp
                continue
            if len(row) != width and (len(row) < width or "".join(row[width:]).strip()):
                raise InputError(
                    f"{self._sheet.place}:{line}: {len(row)} fields, under a header of {width}. Give every column "
                    "a field, blank if it is unknown; if the file was cut off, remove this line."
                )
            yield line, row

    def _is_not_data(self, line: int, row: list[str], stamp: str) -> bool:
        if stamp.startswith('="'):
            return False
        cells = [cell.strip().strip("\ufeff") for cell in row]
        text, layout = " ".join(cells).strip(), self._layout
        if self._site_title and layout.site_column is None and (site := _titled([cells], self._site_title)):
            if cells != layout.header:
                self.site = site
                self._follow_date(text)
            return True
        if not re.search(r"\d", text) or "timestamp" in text.casefold():
            self._check_header(line, cells)
            return True
        if stamps.kind(stamp) in ("stamp", "time") or stamp.startswith("##"):  # a spreadsheet's too-narrow date
            return False
        if any(map(is_total, cells)):
            self.has_total_row = True
            return True
        if layout.stamp.date is None and re.match(r"(?i)\W*((start|count|study) )?(date|day)|\w+day", text):
            self.date = next(iter(stamps.dates_in(text)), self.date)
            return True
        if text.startswith("#") or self._follow_date(text) or cells in layout.titles:
            return True
        if layout.is_standard or not re.match(r"[^\W\d]|%", stamp or text):
            return False
        self._findings.text_lines.append(f"{self._sheet.place}:{line}, {quoted(stamp or text)}")
        return True

    def _follow_date(self, title: str) -> bool:
        """A title between blocks of times dates the block below it."""
        found = set(stamps.dates_in(title))
        if self._layout.stamp.date is not None or len(found) != 1 or _CLERICAL.search(title):
            return False
        self.date = found.pop()
        return True

    def _check_header(self, line: int, cells: list[str]) -> None:
        """Columns in another order would be misread. A summary's own header, with no counts after it, is harmless."""
        layout, folded = self._layout, [cell.casefold() for cell in cells if cell]
        if "timestamp" not in folded and sum(bool(approach_in(cell)) for cell in cells) < 2:
            return
        if all(folded != [cell.casefold() for cell in row if cell] for row in (layout.header, *layout.titles)):
            self._other_header = InputError(
                f"{self._sheet.place}:{line}: a second header differs from the first. Keep each in a file of its own."
            )
            if layout.is_standard:
                raise self._other_header


def read_table(
    sheet: Sheet, layout: Layout, columns: dict[int, Label], choices: Choices, findings: Findings
) -> Table | None:
    """Read `columns`. None if every row is for another intersection."""
    lines, vehicles, days, clocks, key_codes = array("q"), array("d"), array("q"), array("q"), array("q")
    dates: dict[str, int] = {}
    times: dict[str, int] = {}
    keys: dict[tuple[str, ...], int] = {}
    counts, body = _Counts(sheet.english_numbers), _Body(sheet, layout, choices, findings)
    day_column, time_column, key_columns = layout.stamp.date, layout.stamp.time, list(layout.keys)
    stamp_column = layout.stamp.first
    beside: dict[int, list[str]] = {
        n: [] for n in (layout.stamp.end, layout.stamp.duration, layout.stamp.half) if n is not None
    }
    rows = _at_one_site(body, layout, choices, findings)
    for line, row in _keeping(rows, beside) if beside else rows:
        try:
            vehicles.fromlist([counts[row[column]] for column in columns])
        except KeyError as error:
            name = next(label.text or layout.header[n] for n, label in columns.items() if row[n] == error.args[0])
            raise InputError(
                f"{sheet.place}:{line}: {name} is {quoted(error.args[0])}. Give a plain number of vehicles from 0 to "
                f"{MAX_COUNT}, or leave it blank if it is unknown."
            ) from None
        if time_column is None:
            date_text, time_text = stamps.split_stamp(row[stamp_column].strip())
        else:
            if day_column is not None and row[day_column].strip():  # Reports print a date once for all its rows.
                body.date = row[day_column]
            date_text, time_text = body.date, row[time_column]
        days.append(dates.setdefault(date_text, len(dates)))
        clocks.append(times.setdefault(time_text, len(times)))
        if key_columns:
            key_codes.append(keys.setdefault(tuple([row[column] for column in key_columns]), len(keys)))
        lines.append(line)
        if len(vehicles) > MAX_COUNTS:
            raise too_large(sheet)
    if not lines:
        if findings.intersections:
            return None
        raise InputError(f"{sheet.place}: there are no counts under the header. Add a row for each interval.")

    numbers, apart = np.array(lines), time_column is not None
    seconds, offsets_s = _times_s(sheet, [stamps.clock_text(t) if apart else t for t in times], numbers, clocks)
    texts = [stamps.split_stamp(text.strip())[0] if apart else text for text in dates]
    labels = [[layout.label(key, label) for label in columns.values()] for key in keys] or [list(columns.values())]
    by_row = np.frombuffer(vehicles).reshape(len(lines), len(columns))
    table = Table(
        *(sheet, layout, numbers, texts, np.array(days), seconds, offsets_s),
        *(labels, np.array(key_codes), by_row, body.has_total_row),
        has_am_pm=any(re.search(r"(?i)[ap]\.?m", text) for text in times),
    )
    return _with_cells_beside(_with_zone_and_ranges(table, list(times), np.array(clocks), findings), beside)


def _keeping(rows: Iterator[Row], beside: dict[int, list[str]]) -> Iterator[Row]:
    """The same rows, with their cells in the columns of `beside` kept there."""
    for line, row in rows:
        for column, cells in beside.items():
            cells.append(sys.intern(row[column]))
        yield line, row


def _with_zone_and_ranges(table: Table, times: list[str], clocks: Ints, findings: Findings) -> Table:
    if table.layout.stamp.is_utc:
        findings.note("The heading says that the stamps are in UTC, and they are read so.")
        table = replace(table, offsets_s=np.nan_to_num(table.offsets_s))
    ranges = [stamps.time_range(text) for text in times] if table.layout.stamp.time is not None else []
    if any(ranges):
        table = replace(table, lengths_s=np.array([span[1] if span else np.nan for span in ranges])[clocks])
    return table


def _with_cells_beside(table: Table, beside: dict[int, list[str]]) -> Table:
    """What the columns of ends, durations and AM or PM add to the stamps."""
    stamp, half_day_s = table.layout.stamp, DAY_S // 2
    is_twelve_hour = table.seconds.min() >= 3600 and table.seconds.max() < 13 * 3600 and not table.has_am_pm
    if stamp.end is not None:
        ends_s, offsets_s = np.array([_end_s(cell) for cell in beside[stamp.end]]).T
        lengths_s = ends_s - table.seconds - np.nan_to_num(offsets_s - table.offsets_s)
        table = replace(table, lengths_s=lengths_s % (half_day_s if is_twelve_hour else DAY_S))
    elif stamp.duration is not None:
        lengths = {cell: duration_s(cell, table.layout.header[stamp.duration]) for cell in set(beside[stamp.duration])}
        table = replace(table, lengths_s=np.array([lengths[cell] for cell in beside[stamp.duration]], dtype=float))
    if stamp.half is not None and is_twelve_hour:
        written = [cell.strip().upper() for cell in beside[stamp.half]]
        filled = list(accumulate(written, lambda above, cell: cell or above))
        halves = np.array(filled)
        if (odd := ~np.isin(halves, ("AM", "PM"))).any():
            raise bad_stamp(table.sheet, table.lines[odd][0], f"{quoted(str(halves[odd][0]))} is neither AM nor PM")
        table = replace(table, seconds=table.seconds % half_day_s + half_day_s * (halves == "PM"), has_am_pm=True)
    return table


@lru_cache(maxsize=4096)
def _end_s(cell: str) -> tuple[float, float]:
    """An end's time of day and UTC offset, each NaN if it has none."""
    end = stamps.parse_time(stamps.clock_text(cell))
    if end is None:
        day, time = stamps.split_stamp(cell.strip())
        end = stamps.parse_time(time) if stamps.parse_date(day, False) or stamps.parse_date(day, True) else None
    return (math.nan, math.nan) if end is None else (end[0], math.nan if end[1] is None else end[1])


def too_large(sheet: Sheet) -> InputError:
    return InputError(
        f"{sheet.place}: the table is over the limit of {MAX_COUNTS:,} counts, gaps included. Check its dates, or "
        "split it into several files."
    )


def bad_stamp(sheet: Sheet, line: int, problem: str) -> InputError:
    return InputError(f"{sheet.place}:{line}: {problem}. Write the interval's start like 2024-05-14 07:15.")


def _at_one_site(body: _Body, layout: Layout, choices: Choices, findings: Findings) -> Iterator[Row]:
    """Rows for the chosen intersection, or else for the first. The findings get every one's name."""

    def is_wanted(name: str) -> bool:
        findings.intersections[name] = None
        return name.casefold() == (choices.intersection or next(iter(findings.intersections))).casefold()

    def chosen_rows(column: int | None) -> Iterator[Row]:
        wanted: dict[str, bool] = {}
        cell = ""
        for line, row in body:
            cell = body.site if column is None else row[column].strip() or cell
            if cell not in wanted:
                wanted[cell] = not cell or is_wanted(cell)
            if wanted[cell]:
                yield line, row

    return chosen_rows(layout.site_column) if body.site or layout.site_column is not None else iter(body)


def _titled(titles: list[list[str]], label: str) -> str:
    """The value after a label above the table, in the same cell or the next that is not blank."""
    for row in titles:
        cells = [cell for cell in row if cell]
        for n, cell in enumerate(cells):
            if match := re.fullmatch(rf"{label}\s*(?::\s*(?P<value>.*))?", cell, re.IGNORECASE):
                return match["value"] or " ".join(cells[n + 1 : n + 2])
    return ""


def _date_outside(sheet: Sheet, layout: Layout, choices: Choices) -> str:
    """For a table of times alone. The date on which a report was printed is no use."""
    if choices.day:
        return str(choices.day)
    titles = (" ".join(row) for row in layout.titles)
    others = " ".join(title for title in titles if not _CLERICAL.search(title))
    for text in (_titled(layout.titles, r"((start|count|study) )?date"), sheet.name, others, sheet.path.stem):
        if len(found := set(stamps.dates_in(text))) == 1:
            return found.pop()
    raise InputError(
        f"{sheet.place}:{layout.line}: the rows have times but no date, and neither the titles nor the file's name "
        f"give one. Give it with {flag('--date 2024-05-14')}."
    )


def _times_s(sheet: Sheet, texts: list[str], lines: Ints, clocks: "array[int]") -> tuple[Ints, Floats]:
    times, codes = [], np.array(clocks)
    for code, text in enumerate(texts):
        if (parsed := stamps.parse_time(text)) is None:
            raise bad_stamp(sheet, lines[codes == code][0], f"{quoted(text)} is not a time of day")
        times.append(parsed)
    seconds, offsets_s = np.array(times, dtype=float)[codes].T
    return seconds.astype(np.int64), offsets_s
