"""A table of counts as it was written. Dates stay text until every file has been seen."""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from edge_agent.arrays import Bools, Floats, Ints
from edge_agent.errors import InputError
from edge_agent.history.layout.labels import Label
from edge_agent.history.layout.layout import Layout
from edge_agent.history.sheets import Sheet

MAX_COUNTS = 120_000_000
"""In one table, rows times columns."""

ABSENT = -1.0
"""A blank cell or a missing row, which some programs write for zero. A mark such as `NA` is NaN."""


@dataclass(frozen=True)
class CountTable:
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
    block_titles: tuple[tuple[int, str], ...] = ()
    """Each line among the rows that names a class or an approach. One that names a date or a site is blank."""
    class_title: str = ""
    site: str = ""
    written: Layout | None = None
    written_at: str = ""
    """The layout and the place of the sheet, before it was recast or split into blocks."""

    @property
    def subject(self) -> str:
        """The words that may say which class this is a table of."""
        return self.class_title or self.sheet.name

    def groups(self) -> Ints:
        """For each row, a number that those with its labels and date share."""
        return self.days + self.keys * len(self.dates)

    def label_sums(self) -> dict[Label, float]:
        sums: dict[Label, float] = defaultdict(float)
        for n, column in enumerate(self.vehicles.T):
            for labels, total in zip(self.labels, np.bincount(self.keys, np.nan_to_num(column).clip(0)), strict=True):
                sums[labels[n]] += total
        return sums

    def only(self, rows: Bools | Ints) -> "CountTable":
        """These rows, with just the dates and labels that they use."""
        dates, days = np.unique(self.days[rows], return_inverse=True)
        used, keys = np.unique(self.keys[rows], return_inverse=True)
        return replace(
            self,
            lines=self.lines[rows],
            dates=[self.dates[n] for n in dates],
            days=days,
            seconds=self.seconds[rows],
            offsets_s=self.offsets_s[rows],
            labels=[self.labels[n] for n in used],
            keys=keys,
            vehicles=self.vehicles[rows],
            lengths_s=None if self.lengths_s is None else self.lengths_s[rows],
        )


def too_large(sheet: Sheet) -> InputError:
    return InputError(
        f"{sheet.place}: the table is over the limit of {MAX_COUNTS:,} counts, gaps included. Check its dates, or "
        "split it into several files."
    )


def bad_stamp(sheet: Sheet, line: int, problem: str) -> InputError:
    return InputError(f"{sheet.place}:{line}: {problem}. Write the interval's start like 2024-05-14 07:15.")
