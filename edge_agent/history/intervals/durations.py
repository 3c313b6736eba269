"""How long each row was counted for, where a table says: by an end, a duration or a range of times."""

import re
from dataclasses import replace

import numpy as np

from edge_agent.arrays import Floats, Ints
from edge_agent.counts.calendar import DAY_S
from edge_agent.errors import InputError
from edge_agent.history.layout.labels import RATE
from edge_agent.history.options import Findings
from edge_agent.history.tables.table import CountTable

_HOUR_S = 3600


def with_whole_bins(table: CountTable, wall_s: Ints, findings: Findings) -> tuple[CountTable, Ints]:
    """The table with its `bin_s`, and with rows that were counted for less than that unknown."""
    if (wall_s % 60 == 59).all():  # 07:14:59 is the last second of a bin.
        layout = replace(table.layout, marks_end=True)
        table, wall_s = replace(table, layout=layout), wall_s + 1
    elif table.layout.marks_end and (wall_s % 300 == 240).all():  # And 07:14 is its last minute.
        wall_s = wall_s + 60
    if table.lengths_s is None or not (table.lengths_s > 0).any():
        return table, wall_s
    lengths_s = np.ceil(table.lengths_s / 60 - 0.1) * 60
    if (bin_s := _commonest(lengths_s)) % 300 == 240 and not (wall_s % 300).all():  # 07:00 to 07:14
        lengths_s, bin_s = lengths_s + 60, bin_s + 60
    # Clocks change early on a Sunday, which puts a local end an hour out.
    may_change = (wall_s // DAY_S % 7 == 3) & (wall_s % DAY_S <= 3 * _HOUR_S)
    lengths_s[may_change & ((lengths_s - bin_s) % _HOUR_S == 0)] = bin_s
    if (long := lengths_s > bin_s).any():
        raise InputError(
            f"{table.sheet.place}:{table.lines[long][0]}: this row covers {lengths_s[long][0] / 60:g} minutes, and "
            f"most cover {bin_s // 60}. Remove the longer rows, or keep each length in a file of its own."
        )
    if (short := lengths_s < bin_s).any():
        findings.note(
            f"Rows that cover less than {bin_s // 60} minutes, left out as unknown: {short.sum():,}, from "
            f"{table.sheet.place}:{table.lines[short][0]}."
        )
        table = replace(table, vehicles=np.where(short[:, None], np.nan, table.vehicles))
        to_edge_s = -wall_s % bin_s if table.layout.marks_end else -(wall_s % bin_s)
        wall_s = wall_s + short * to_edge_s
    return replace(table, bin_s=bin_s or None), wall_s


def _commonest(lengths_s: Floats) -> int:
    """The longer wins a tie, since the shorter may be cut off."""
    values, times = np.unique(lengths_s[lengths_s > 0], return_counts=True)
    return int(values[times == times.max()][-1]) if len(values) else 0


def require_counts(table: CountTable, bin_s: int) -> None:
    """Hourly rates are not counts, unless the bins are hours. A title with figures is a summary, not a unit."""
    layout, read = table.layout, {label.text for label in table.labels[0]}
    columns = [n for n, label in layout.counts.items() if layout.keys or label.text in read]
    units = [row for line, row in table.sheet.head if layout.line <= line < table.lines[0]]
    cells = [row[n] for row in units for n in columns if n < len(row)]
    cells += [title for title in map(" ".join, layout.titles) if not re.search(r"\d", title)]
    if bin_s != _HOUR_S and (rate := RATE.search("\n".join(cells))):
        raise InputError(
            f"{table.sheet.place}:{layout.line}: `{rate[0]}` says that these are hourly rates, not counts. Export the "
            f"vehicles in each {bin_s // 60}-minute bin, or remove those words if that is what these are."
        )
