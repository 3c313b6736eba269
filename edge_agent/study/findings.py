"""What a study found, in the form that both the terminal and a report show."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

OnProgress = Callable[[str, float], None]
"""Told what is being worked on, and the share of the work that is done."""


@dataclass(frozen=True)
class Verdict:
    headline: str
    points: list[str]


@dataclass(frozen=True)
class Table:
    """`words` holds the columns that are text rather than figures."""

    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[object]]
    note: str = ""
    words: tuple[int, ...] = (0,)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def share(part: float, whole: float) -> float:
    """`part` over `whole`, and 0 of nothing."""
    return float(part / whole) if whole else 0.0
