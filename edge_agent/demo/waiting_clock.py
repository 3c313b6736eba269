"""A fast clock for several processes, which stops when the demo has not lately seen all of them at work.

A corridor's orders last a minute, which on a fast clock is a hiccup of a busy computer. So the demo lets this clock
run only a few seconds past its last look at every process, and the times that it measures are those of the street.
"""

import mmap
import time
from array import array
from pathlib import Path
from typing import Self

from edge_agent.clock import Clock

_SPEED, _ORIGIN, _LIMIT = range(3)
_HELD_SLEEP_REAL_S = 0.02


class WaitingClock(Clock):
    """It shows `origin + speed * time.monotonic()`, but no later than `limit`. The three are shared through a file."""

    _cells: "memoryview[float]"

    def __init__(self, path: Path) -> None:
        with path.open("r+b") as stream:
            cells = memoryview(mmap.mmap(stream.fileno(), 0)).cast("d")
        super().__init__(speed=cells[_SPEED], simulated=True, waits=True)
        self._cells = cells

    @classmethod
    def create(cls, path: Path, now: float, speed: float) -> Self:
        """It stands at `now` until it is let run."""
        path.write_bytes(array("d", [speed, now - speed * time.monotonic(), now]).tobytes())
        return cls(path)

    def now(self) -> float:
        limit = self._cells[_LIMIT]  # Read first, as it is written last, so that the time never goes back.
        return min(self._unheld(), limit)

    def real_seconds_until(self, instant: float) -> float:
        real_s = super().real_seconds_until(instant)
        return max(real_s, _HELD_SLEEP_REAL_S) if instant > self._cells[_LIMIT] else real_s

    def let_run(self, seconds: float) -> None:
        """For that long from the time that it shows. If it had stopped, it goes on from there."""
        now = self.now()
        self._cells[_ORIGIN] -= max(self._unheld() - self._cells[_LIMIT], 0)
        self._cells[_LIMIT] = now + seconds

    def _unheld(self) -> float:
        return self._cells[_ORIGIN] + self.speed * time.monotonic()
