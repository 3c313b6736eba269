"""What detectors and the signal report."""

from enum import IntEnum
from typing import NamedTuple


class Kind(IntEnum):
    """The numbers are those of the Indiana high-resolution log. ALIVE stands for all its other codes.

    LOST is ours: an event of its source, or of any if it has none, could not be read.
    """

    LOST = -1
    ALIVE = 0
    GREEN = 1
    YELLOW = 8
    RED = 10
    OFF = 81
    ON = 82
    RESTORED = 83
    FAULT = 84

    @property
    def is_phase(self) -> bool:
        return Kind.GREEN <= self <= Kind.RED


class Event(NamedTuple):
    """`source` is a detector's name, or a phase's number as text."""

    instant: float
    kind: Kind
    source: str = ""


Edge = tuple[float, Kind]
"""An event of a source that is already known."""
