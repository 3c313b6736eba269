"""A layout says what each column of a table is. It is guessed or stated, and the reader needs nothing else.

A *wide* table has a count column for each movement or detector. In a *long* one, key columns say what each row counts.
Where the times run *across*, each count column has its own time.
"""

from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property

from edge_agent.errors import InputError
from edge_agent.history.layout.labels import Label


class Role(StrEnum):
    STAMP = "stamp"
    DATE = "date"
    TIME = "time"
    END = "end"
    DURATION = "duration"
    AM_PM = "am_pm"
    YEAR = "year"
    MONTH = "month"
    DAY = "day"
    HOUR = "hour"
    MINUTE = "minute"
    SITE = "site"
    LEG = "leg"
    DIRECTION = "direction"
    EXIT = "exit"
    MOVEMENT = "movement"
    DETECTOR = "detector"
    CLASS = "class"
    COUNT = "count"
    IGNORE = "ignore"
    UNCLEAR = "unclear"


DATE_PARTS = (Role.YEAR, Role.MONTH, Role.DAY)
PLACING = (Role.LEG, Role.DIRECTION, Role.MOVEMENT)
"""The keys that put a row on a movement."""
KEYS = (*PLACING, Role.EXIT, Role.DETECTOR, Role.CLASS)

# Reasons for ignoring a column that later steps tell apart.
A_TOTAL, ANOTHER_TIME, TEXT, ROW_NUMBERS = "a total", "another time", "text", "it numbers the rows"


class NoTableError(InputError):
    """This sheet is not a table of counts, though another in its workbook may be."""


@dataclass(frozen=True)
class Column:
    """`label` says what a count column counts, and `at` when, if times run across. `why` explains leaving one out."""

    heading: str
    role: Role
    label: Label = Label("")  # noqa: RUF009 - frozen
    at: str = ""
    why: str = ""


@dataclass(frozen=True)
class Layout:
    """`under` holds the header's upper rows, where they name approaches or classes.

    The last three fields belong to one sheet: counts start after `line`, `titles` are the rows above that one, and
    `approach` is set where the table is of one approach or one of its turns.
    """

    columns: tuple[Column, ...]
    under: tuple[str, ...] = ()
    marks_end: bool = False
    is_utc: bool = False
    negative_is_unknown: bool = False
    line: int = 0
    titles: tuple[list[str], ...] = ()
    approach: str = ""

    def find(self, *roles: Role) -> int | None:
        """The column that has the first of these roles that any has."""
        return next((n for role in roles for n, column in enumerate(self.columns) if column.role == role), None)

    @cached_property
    def header(self) -> list[str]:
        return [column.heading for column in self.columns]

    @cached_property
    def counts(self) -> dict[int, Label]:
        return {n: column.label for n, column in enumerate(self.columns) if column.role == Role.COUNT}

    @cached_property
    def keys(self) -> dict[int, Role]:
        return {n: column.role for n, column in enumerate(self.columns) if column.role in KEYS}

    @cached_property
    def clock(self) -> int:
        """The column that every row of counts fills."""
        return self.find(Role.TIME, Role.STAMP, Role.HOUR) or 0

    @cached_property
    def is_dated(self) -> bool:
        """Otherwise the date stands outside the table."""
        return self.find(Role.STAMP, Role.DATE) is not None

    @property
    def is_standard(self) -> bool:
        return not self.keys and self.header[self.clock].casefold() == "timestamp"

    @property
    def shape(self) -> "Layout":
        """Without what belongs to one sheet."""
        return replace(self, line=0, titles=(), approach="")

    def name(self, n: int) -> str:
        return self.columns[n].label.text or self.header[n] or f"column {n + 1}"

    def changed(self, columns: dict[int, Column]) -> "Layout":
        return replace(self, columns=tuple(columns.get(n, column) for n, column in enumerate(self.columns)))

    def relabelled(self, labels: dict[int, Label]) -> "Layout":
        return self.changed({n: replace(self.columns[n], label=label) for n, label in labels.items()})
