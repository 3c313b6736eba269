"""Rows that sum other rows, and do not say `Total`."""

import numpy as np

from edge_agent.arrays import Bools
from edge_agent.counts.calendar import DAY_S
from edge_agent.history import timestamps
from edge_agent.history.options import Findings
from edge_agent.history.tables.table import CountTable

_HALF_HOUR_S = 1800


def unstamped_sums(table: CountTable, untimed: Bools, findings: Findings) -> Bools:
    """The rows with no stamp in which each column is the sum of the same rows just above.

    A copy of one row counts only beside longer sums: the last hour may have had a single row.
    """
    undated = [not timestamps.is_date(text) for text in table.dates]
    unstamped: Bools = untimed | np.array(undated)[table.days]
    sums = np.zeros_like(unstamped)
    if not unstamped.any():
        return sums
    counts = np.nan_to_num(table.vehicles).clip(0)
    running = np.cumsum(np.insert(counts[~unstamped], 0, 0, axis=0), axis=0)
    ends = np.cumsum(~unstamped)[unstamped]
    before = running[ends] - counts[unstamped]
    starts = np.searchsorted(running.sum(axis=1), before.sum(axis=1) - 1e-6)
    is_sum = (np.abs(running[starts] - before) < 1e-6).all(axis=1)
    sums[unstamped] = is_sum & (is_sum & (ends - starts >= 2)).any()
    _note(table, sums, findings)
    return sums


def without_spanning_rows(table: CountTable, findings: Findings) -> CountTable:
    """Without rows such as `07:00-08:00`, where shorter rows with the same labels start inside them."""
    if table.lengths_s is None:
        return table
    lengths_s = np.nan_to_num(table.lengths_s)
    starts_s = table.groups() * 2 * DAY_S + table.seconds
    spanning = np.zeros(len(lengths_s), dtype=bool)
    for length_s in np.unique(lengths_s[lengths_s >= _HALF_HOUR_S - 60]):
        if -length_s % _HALF_HOUR_S <= 60:  # It may end at 07:59. Other lengths come of clock changes.
            rows, shorter = lengths_s == length_s, np.sort(starts_s[lengths_s <= length_s / 2 + 60])
            first = np.searchsorted(shorter, starts_s[rows])
            spanning[rows] = np.searchsorted(shorter, starts_s[rows] + length_s) - first >= 2
    _note(table, spanning, findings)
    return table.only(~spanning) if spanning.any() else table


def _note(table: CountTable, rows: Bools, findings: Findings) -> None:
    if rows.any():
        findings.note(f"Rows of subtotals, left out: {rows.sum():,}, from {table.sheet.place}:{table.lines[rows][0]}.")
