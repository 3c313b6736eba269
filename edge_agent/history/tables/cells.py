"""From the cells under a header to a table of numbers."""

import math
import re
import sys
from array import array
from collections.abc import Hashable, Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import compress

import numpy as np

from edge_agent.arrays import Bools, Ints
from edge_agent.counts.records import MAX_COUNT
from edge_agent.errors import InputError, quoted
from edge_agent.history import timestamps
from edge_agent.history.layout.evidence import UNKNOWN_MARKS
from edge_agent.history.layout.labels import Label
from edge_agent.history.layout.layout import Layout, Role
from edge_agent.history.options import Choices, Findings
from edge_agent.history.sheets import Row, Sheet
from edge_agent.history.tables.body import Body
from edge_agent.history.tables.row_labels import row_label
from edge_agent.history.tables.row_times import times_s, with_cells_beside, with_zone_and_ranges
from edge_agent.history.tables.subtotals import unstamped_sums, without_spanning_rows
from edge_agent.history.tables.table import ABSENT, MAX_COUNTS, CountTable, bad_stamp, too_large


class _Counts(dict[str, float]):
    """Cell text to vehicles. A file has few distinct cells, so each is parsed once."""

    def __init__(self, english: bool, negative_is_unknown: bool) -> None:
        self._negative_is_unknown = negative_is_unknown
        self._english = english  # Elsewhere 1.234 and 1,234 can each mean either number.

    def __missing__(self, cell: str) -> float:
        text = cell.strip().lower()
        if not text:
            value = ABSENT
        elif text in UNKNOWN_MARKS or (self._negative_is_unknown and re.fullmatch(r"-[0-9]+", text)):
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


class _Codes(dict[Hashable, int]):
    """Numbers each different value as it first comes, so that a row's text is kept only once."""

    def __missing__(self, value: Hashable) -> int:
        self[value] = len(self)
        return self[value]

    def texts(self) -> list[str]:
        return list(map(str, self))


def read_table(
    sheet: Sheet, layout: Layout, columns: dict[int, Label], choices: Choices, findings: Findings
) -> list[CountTable]:
    """Read `columns`, as a table for each intersection that is wanted."""
    body, counts = Body(sheet, layout, choices, findings), _Counts(sheet.english_numbers, layout.negative_is_unknown)
    lines, vehicles = array("q"), array("d")
    dates, times, sites, keys = _Codes(), _Codes(), _Codes(), dict[tuple[str, ...], int]()
    date_codes, time_codes, site_codes, key_codes = array("i"), array("i"), array("i"), array("i")
    day, clock, key_columns = layout.find(Role.DATE), layout.clock, list(layout.keys)
    is_stamp = layout.columns[clock].role == Role.STAMP
    places = {role: n for role in (Role.END, Role.DURATION, Role.AM_PM) if (n := layout.find(role)) is not None}
    beside: dict[Role, list[str]] = {role: [] for role in places}
    split_stamp = lru_cache(maxsize=1)(timestamps.split_stamp)  # A long table has each stamp many times running.

    for line, row in _wanted_rows(body, choices, findings):
        try:
            vehicles.fromlist([counts[row[column]] for column in columns])
        except KeyError as error:
            name = next(layout.name(n) for n in columns if row[n] == error.args[0])
            raise InputError(
                f"{sheet.place}:{line}: {name} is {quoted(error.args[0])}. Give a plain number of vehicles from 0 to "
                f"{MAX_COUNT}, or leave it blank if it is unknown."
            ) from None
        if day is not None and row[day].strip():  # Reports print a date once for all its rows.
            body.date = row[day]
        date_text, time_text = split_stamp(row[clock].strip()) if is_stamp else (body.date, row[clock])
        lines.append(line)
        date_codes.append(dates[date_text])
        time_codes.append(times[time_text])
        site_codes.append(sites[body.site.casefold()])
        if key_columns:
            key_codes.append(keys.setdefault(tuple([row[column] for column in key_columns]), len(keys)))
        for role, column in places.items():
            beside[role].append(sys.intern(row[column]))
        if len(vehicles) > MAX_COUNTS:
            raise too_large(sheet)
    if not lines:
        if findings.intersections:
            return []
        raise InputError(f"{sheet.place}: there are no counts under the header. Add a row for each interval.")

    table = CountTable(
        sheet,
        layout,
        np.array(lines),
        dates=[text if is_stamp else timestamps.split_stamp(text.strip())[0] for text in dates.texts()],
        days=np.array(date_codes, dtype=np.int64),
        seconds=np.zeros(0, dtype=np.int64),
        offsets_s=np.zeros(0),
        labels=[[row_label(layout, key, x) for x in columns.values()] for key in keys] or [list(columns.values())],
        keys=np.array(key_codes, dtype=np.int64) if key_columns else np.zeros(len(lines), dtype=np.int64),
        vehicles=np.frombuffer(vehicles).reshape(len(lines), len(columns)),
        has_total_row=body.has_total_row,
        block_titles=tuple(body.block_titles),
    )
    table, is_kept = _with_times(table, times.texts(), np.array(time_codes), beside, findings)
    by_site = _by_site(table, sites.texts(), np.array(site_codes)[is_kept])
    return [without_spanning_rows(one, findings) for one in by_site]


def _wanted_rows(body: Body, choices: Choices, findings: Findings) -> Iterator[Row]:
    """Rows for the chosen intersection, for each one, or else for the first. The findings get every one's name."""
    is_wanted = {"": True}
    for row in body:
        if body.site not in is_wanted:
            findings.intersections[body.site] = None
            chosen = choices.intersection or next(iter(findings.intersections))
            is_wanted[body.site] = choices.each_site or body.site.casefold() == chosen.casefold()
        if is_wanted[body.site]:
            yield row


def _with_times(
    table: CountTable, times: list[str], codes: Ints, beside: dict[Role, list[str]], findings: Findings
) -> tuple[CountTable, Bools]:
    """The table with each row's time and length, and which rows it keeps: one with no time may be a sum of others."""
    is_stamp = table.layout.find(Role.STAMP) is not None
    texts = times if is_stamp else list(map(timestamps.clock_text, times))
    seconds, offsets_s = times_s(texts)[codes].T
    has_am_pm = any(re.search(r"(?i)[ap]\.?m", text) for text in times)
    table = replace(table, seconds=np.nan_to_num(seconds).astype(np.int64), offsets_s=offsets_s, has_am_pm=has_am_pm)
    is_kept = ~unstamped_sums(table, np.isnan(seconds), findings)
    if (untimed := np.isnan(seconds) & is_kept).any():
        problem = f"{quoted(texts[codes[untimed][0]])} is not a time of day"
        raise bad_stamp(table.sheet, table.lines[untimed][0], problem)
    table = with_zone_and_ranges(table, times, codes, findings)
    if not is_kept.all():
        table, beside = table.only(is_kept), {role: list(compress(cells, is_kept)) for role, cells in beside.items()}
    return with_cells_beside(table, beside), is_kept


def _by_site(table: CountTable, sites: list[str], codes: Ints) -> list[CountTable]:
    """Rows before the first that names a site are the only site's, if there is just one."""
    if len(set(sites) - {""}) <= 1:
        return [replace(table, site=sites[-1])]
    order = np.argsort(codes, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)
    return [replace(table.only(rows), site=sites[codes[rows[0]]]) for rows in groups]
