"""Each row's time of day and length, from its stamp and the cells beside it."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from edge_agent.arrays import Floats, Ints
from edge_agent.counts.calendar import DAY_S
from edge_agent.errors import quoted
from edge_agent.history import timestamps
from edge_agent.history.layout.layout import Role
from edge_agent.history.options import Findings
from edge_agent.history.tables.table import CountTable, bad_stamp
from edge_agent.history.tables.titles import titles_say_utc


def times_s(texts: list[str]) -> Floats:
    """Each time's seconds after midnight and UTC offset (N, 2). Both are NaN where it is no time."""
    return np.array([timestamps.parse_time(text) or (None, None) for text in texts], dtype=float)


def with_zone_and_ranges(table: CountTable, times: list[str], clocks: Ints, findings: Findings) -> CountTable:
    if table.layout.is_utc or titles_say_utc(table.layout):
        findings.note("The file says that the stamps are in UTC, and they are read so.")
        table = replace(table, offsets_s=np.nan_to_num(table.offsets_s))
    ranges = [timestamps.time_range(text) for text in times] if table.layout.find(Role.TIME) is not None else []
    if any(ranges):
        table = replace(table, lengths_s=np.array([span[1] if span else np.nan for span in ranges])[clocks])
    return table


def with_cells_beside(table: CountTable, beside: dict[Role, list[str]]) -> CountTable:
    """What the columns of ends, durations and AM or PM add to the stamps."""
    half_day_s = DAY_S // 2
    is_twelve_hour = table.seconds.min() >= 3600 and table.seconds.max() < 13 * 3600 and not table.has_am_pm
    if Role.END in beside:
        ends_s, offsets_s = np.array([_end_s(cell) for cell in beside[Role.END]]).T
        lengths_s = ends_s - table.seconds - np.nan_to_num(offsets_s - table.offsets_s)
        table = replace(table, lengths_s=lengths_s % (half_day_s if is_twelve_hour else DAY_S))
    elif Role.DURATION in beside:
        heading = table.layout.header[table.layout.find(Role.DURATION) or 0]
        lengths = {cell: timestamps.duration_s(cell, heading) for cell in set(beside[Role.DURATION])}
        table = replace(table, lengths_s=np.array([lengths[cell] for cell in beside[Role.DURATION]], dtype=float))
    if Role.AM_PM in beside and is_twelve_hour:
        written = [timestamps.half_of_day(cell) for cell in beside[Role.AM_PM]]
        halves = np.array(written)[np.maximum.accumulate([n if cell else 0 for n, cell in enumerate(written)])]
        if (odd := ~np.isin(halves, ("AM", "PM"))).any():
            raise bad_stamp(table.sheet, table.lines[odd][0], f"{quoted(str(halves[odd][0]))} is neither AM nor PM")
        table = replace(table, seconds=table.seconds % half_day_s + half_day_s * (halves == "PM"), has_am_pm=True)
    return table


@lru_cache(maxsize=4096)
def _end_s(cell: str) -> tuple[float, float]:
    """An end's time of day and UTC offset, each NaN if it has none."""
    end = timestamps.parse_time(timestamps.clock_text(cell))
    if end is None:
        day, time = timestamps.split_stamp(cell.strip())
        end = timestamps.parse_time(time) if timestamps.is_date(day) else None
    return (math.nan, math.nan) if end is None else (end[0], math.nan if end[1] is None else end[1])
