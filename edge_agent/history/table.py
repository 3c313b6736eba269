"""A table of counts as it was written. Dates stay text until every file has been seen."""

from dataclasses import dataclass

from edge_agent.arrays import Floats, Ints
from edge_agent.errors import InputError
from edge_agent.history.labels import Label
from edge_agent.history.layout import Layout
from edge_agent.history.sheets import Sheet

MAX_COUNTS = 120_000_000
"""In one table, rows times columns."""

ABSENT = -1.0
"""A blank cell or a missing row, which some programs write for zero. A mark such as `NA` is NaN."""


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


def too_large(sheet: Sheet) -> InputError:
    return InputError(
        f"{sheet.place}: the table is over the limit of {MAX_COUNTS:,} counts, gaps included. Check its dates, or "
        "split it into several files."
    )


def bad_stamp(sheet: Sheet, line: int, problem: str) -> InputError:
    return InputError(f"{sheet.place}:{line}: {problem}. Write the interval's start like 2024-05-14 07:15.")
