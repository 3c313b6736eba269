"""What a count file cannot say for itself, and what a reader has to say about a file."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from enum import StrEnum
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # `--help` loads this module, and should not wait for the readers.
    from edge_agent.history.layout.layout import Layout


class DateOrder(StrEnum):
    MONTH_FIRST = "month-first"
    DAY_FIRST = "day-first"
    YEAR_FIRST = "year-first"


class Blank(StrEnum):
    ZERO = "zero"
    UNKNOWN = "unknown"


class Duplicates(StrEnum):
    FIRST = "first"
    LAST = "last"
    SUM = "sum"
    UNKNOWN = "unknown"


class Stamps(StrEnum):
    START = "start"
    END = "end"


@dataclass(frozen=True)
class Choices:
    """The flags of `import`. None leaves the matter to the file."""

    intersection: str | None = None
    columns: tuple[str, ...] | None = None
    dates: DateOrder | None = None
    day: date | None = None
    blank: Blank | None = None
    duplicates: Duplicates | None = None
    stamps: Stamps | None = None
    layouts: tuple["Layout", ...] = ()
    mapping: Mapping[str, str] = field(default_factory=dict)
    """From detectors or other names to movements."""
    each_site: bool = False

    def marks_end(self, layout: "Layout") -> bool:
        return self.stamps == Stamps.END if self.stamps else layout.marks_end


@dataclass
class Findings:
    """Gathered over all files. `notes` is an ordered set, and `left_out` tallies counts by their label."""

    intersections: dict[str, None] = field(default_factory=dict)
    layouts: dict["Layout", dict[str, None]] = field(default_factory=dict)
    bins_minutes: set[int] = field(default_factory=set)
    unused_columns: set[str] = field(default_factory=set)
    left_out: Counter[str] = field(default_factory=Counter)
    text_lines: list[str] = field(default_factory=list)
    notes: dict[str, None] = field(default_factory=dict)
    vehicles_in_partial_intervals: float = 0

    def remarks(self) -> list[str]:
        if not self.text_lines:
            return list(self.notes)
        return [f"Lines with no time, left out: {len(self.text_lines):,}, from {self.text_lines[0]}.", *self.notes]

    def note(self, text: str) -> None:
        self.notes[text] = None


def flag(text: str) -> str:
    """Other commands read the same files but take none of these flags, so messages name the command too."""
    return f"`edge-agent import {text}`"


STATE_IT = f"save the layout with {flag('--save-layout layout.yaml')}, correct it, and give it back with `--layout`"
