"""What the cells in a table's first rows show about a column, whatever its heading says."""

import re
from collections import Counter
from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from edge_agent.counts.records import MAX_COUNT
from edge_agent.history import timestamps
from edge_agent.history.layout.layout import ROW_NUMBERS

NUMBER = re.compile(r'(=")?[-+]?[0-9][0-9.,]*([eE][-+][0-9]+)?"?')
UNKNOWN_MARKS = frozenset({"-", "--", "*", "na", "n/a", "#n/a", "nan", "null", "none"})
YES = frozenset({"true", "t", "yes", "y", "1", "oui", "vrai", "ja", "wahr", "si"})
_NO = frozenset({"false", "f", "no", "n", "0", "non", "faux", "nein", "falsch"})
_WHOLE_NUMBER = re.compile(r"[0-9]{1,9}([.,]00?)?|[0-9]{1,2}[,.' ][0-9]{3}")
_FEWEST_ROWS = 4
"""In fewer rows than this, counts may well stay level or climb by one."""


class Sample:
    """The first rows of a table, by column."""

    def __init__(self, rows: list[list[str]], width: int) -> None:
        self.size = len(rows)
        self.cells = [[row[n].strip() if n < len(row) else "" for row in rows] for n in range(width)]
        self.values = [
            [c for c in dict.fromkeys(cells) if c and c.lower() not in UNKNOWN_MARKS] for cells in self.cells
        ]

    def is_text(self, n: int) -> bool:
        return bool(self.values[n]) and not any(map(NUMBER.fullmatch, self.values[n]))

    def is_yes_or_no(self, n: int) -> bool:
        return bool(self.values[n]) and {cell.lower() for cell in self.values[n]} <= YES | _NO

    def numbers(self, n: int) -> list[int]:
        """Zero where a cell is no whole number."""
        whole = {c: int(re.sub(r"[.,]00?$|\D", "", c)) for c in self.values[n] if _WHOLE_NUMBER.fullmatch(c)}
        return [whole.get(cell, 0) for cell in self.cells[n]]

    def groups(self, columns: Iterable[int]) -> int:
        """How many different rows these columns make."""
        return len(set(zip(*(self.cells[n] for n in columns), strict=True))) or 1

    def explains_repeats(self, n: int, known: list[int]) -> bool:
        """Whether rows that are alike in the `known` columns are told apart by this one, as by a key."""
        return self.groups([*known, n]) >= 1.5 * self.groups(known)

    def is_sum(self, n: int, parts: list[int]) -> bool:
        if len(parts) < 2 or not any(total := self.numbers(n)):
            return False
        return bool((np.sum([self.numbers(part) for part in parts], axis=0) == total).all())

    def why_not_traffic(self, n: int, keys: list[int], clock: int | None) -> str:
        """Empty if the column's numbers could be vehicles."""
        numbers, written = self.numbers(n), list(filter(NUMBER.fullmatch, self.values[n]))
        if not all(map(_WHOLE_NUMBER.fullmatch, written)) or max(numbers, default=0) > MAX_COUNT:
            return "not numbers of vehicles"
        if self.size < _FEWEST_ROWS or not any(numbers):
            return ROW_NUMBERS if n == 0 and self.size > 1 and numbers == [*range(1, self.size + 1)] else ""
        step, times = Counter(later - earlier for earlier, later in pairwise(numbers)).most_common(1)[0]
        if step and times >= 0.75 * (self.size - 1):  # Numbering may start again each day.
            return ROW_NUMBERS if abs(step) == 1 else "it changes in even steps"
        if self.groups([*keys, n]) == self.groups(keys) <= self.size / 2:
            return "it does not change with time"
        if clock is not None and numbers in self._hours_and_minutes(clock):
            return "part of the time"
        return ""

    def _hours_and_minutes(self, clock: int) -> list[list[int]]:
        texts = (timestamps.split_stamp(c)[1] if len(c) > 11 else timestamps.clock_text(c) for c in self.cells[clock])
        minutes = [(timestamps.parse_time(text) or (0,))[0] // 60 for text in texts]
        return [[minute // 60 for minute in minutes], [minute % 60 for minute in minutes]]

    def may_be_occupancy(self, n: int, count: int) -> bool:
        """A percentage, which is zero just when its detector counts nothing."""
        own, other = np.array(self.numbers(n)), np.array(self.numbers(count))
        return bool(0 < own.max(initial=0) <= 100 and (own == 0).any() and ((own == 0) == (other == 0)).all())
