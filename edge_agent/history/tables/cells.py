"""From the cells under a header to a table of numbers."""

import math
import re
import sys
from array import array
from collections.abc import Iterator
from itertools import compress

import numpy as np

from edge_agent.arrays import Bools
from edge_agent.counts.records import MAX_COUNT
from edge_agent.errors import InputError, quoted
from edge_agent.history import timestamps
from edge_agent.history.options import Choices, Findings
from edge_agent.history.sheets import Row, Sheet
from edge_agent.history.tables.body import Body, at_one_site
from edge_agent.history.tables.columns import Layout
from edge_agent.history.tables.labels import Label
from edge_agent.history.tables.row_times import times_s, with_cells_beside, with_zone_and_ranges
from edge_agent.history.tables.subtotals import unstamped_sums, without_spanning_rows
from edge_agent.history.tables.table import ABSENT, MAX_COUNTS, CountTable, bad_stamp, too_large

_UNKNOWN = frozenset({"-", "--", "*", "na", "n/a", "#n/a", "nan", "null", "none"})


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
        elif re.fullmatch(r"[1-9][0-9]?[,\s'][0-9]{3}", text):
            value = float(re.sub(r"\D", "", text))
        elif re.fullmatch(r"\+?[0-9]+([.,][0-9]*)?(e[-+]?[0-9]+)?", text):
            value = float(text.replace(",", "."))
        else:
            raise KeyError(cell)
        if value > MAX_COUNT:
            raise KeyError(cell)
        self[cell] = value
        return value


def read_table(
    sheet: Sheet, layout: Layout, columns: dict[int, Label], choices: Choices, findings: Findings
) -> CountTable | None:
    """Read `columns`. None if every row is for another intersection."""
    lines, vehicles, days, clocks, key_codes = array("q"), array("d"), array("q"), array("q"), array("q")
    dates: dict[str, int] = {}
    times: dict[str, int] = {}
    keys: dict[tuple[str, ...], int] = {}
    counts, body = _Counts(sheet.english_numbers), Body(sheet, layout, choices, findings)
    day_column, time_column, key_columns = layout.stamp.date, layout.stamp.time, list(layout.keys)
    stamp_column = layout.stamp.first
    beside: dict[int, list[str]] = {
        n: [] for n in (layout.stamp.end, layout.stamp.duration, layout.stamp.half) if n is not None
    }
    rows = at_one_site(body, layout, choices, findings)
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
            date_text, time_text = timestamps.split_stamp(row[stamp_column].strip())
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

    apart, codes = time_column is not None, np.array(clocks)
    time_texts = [timestamps.clock_text(text) if apart else text for text in times]
    seconds, offsets_s = times_s(time_texts)[codes].T
    texts = [timestamps.split_stamp(text.strip())[0] if apart else text for text in dates]
    labels = [[layout.label(key, label) for label in columns.values()] for key in keys] or [list(columns.values())]
    by_row = np.frombuffer(vehicles).reshape(len(lines), len(columns))
    table = CountTable(
        *(sheet, layout, np.array(lines), texts, np.array(days), np.nan_to_num(seconds).astype(np.int64), offsets_s),
        *(labels, np.array(key_codes), by_row, body.has_total_row),
        has_am_pm=any(re.search(r"(?i)[ap]\.?m", text) for text in times),
        block_titles=tuple(body.block_titles),
    )
    sums = unstamped_sums(table, np.isnan(seconds), findings)
    if (untimed := np.isnan(seconds) & ~sums).any():
        problem = f"{quoted(time_texts[codes[untimed][0]])} is not a time of day"
        raise bad_stamp(sheet, table.lines[untimed][0], problem)
    table = with_zone_and_ranges(table, list(times), codes, findings)
    return without_spanning_rows(with_cells_beside(*_without(sums, table, beside)), findings)


def _without(rows: Bools, table: CountTable, beside: dict[int, list[str]]) -> tuple[CountTable, dict[int, list[str]]]:
    if not rows.any():
        return table, beside
    return table.only(~rows), {n: list(compress(cells, ~rows)) for n, cells in beside.items()}


def _keeping(rows: Iterator[Row], beside: dict[int, list[str]]) -> Iterator[Row]:
    """The same rows, with their cells in the columns of `beside` kept there."""
    for line, row in rows:
        for column, cells in beside.items():
            cells.append(sys.intern(row[column]))
        yield line, row
