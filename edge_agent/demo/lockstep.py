"""A clock that the demo moves by hand, shared with its children through a file.

A clock that ran by itself would leave SUMO, or the daemon, behind on a busy computer. This one waits for both.
"""

import mmap
from array import array
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from edge_agent.clock import Clock

_NOW, _WAKE = range(2)
_GLANCE_REAL_S = 0.02
_USUAL_SPEED = 1000.0


class Dial:
    """The time, and the instant that the daemon is waiting for."""

    def __init__(self, path: Path) -> None:
        with path.open("r+b") as stream:
            self._cells = memoryview(mmap.mmap(stream.fileno(), 0)).cast("d")

    @classmethod
    def create(cls, path: Path, now: float) -> Self:
        path.write_bytes(array("d", [now, now]).tobytes())
        return cls(path)

    @property
    def now(self) -> float:
        return self._cells[_NOW]

    @now.setter
    def now(self, instant: float) -> None:
        self._cells[_NOW] = instant

    @property
    def wake(self) -> float:
        return self._cells[_WAKE]

    @wake.setter
    def wake(self, instant: float) -> None:
        self._cells[_WAKE] = instant


@dataclass(frozen=True)
class SteppedClock(Clock):
    """By asking how long to sleep, the daemon tells the demo that it has nothing to do before then."""

    speed: float = _USUAL_SPEED
    simulated: bool = True
    dial: Dial = field(kw_only=True)

    def now(self) -> float:
        return self.dial.now

    def real_seconds_until(self, instant: float) -> float:
        self.dial.wake = instant
        return _GLANCE_REAL_S if instant > self.dial.now else 0.0
