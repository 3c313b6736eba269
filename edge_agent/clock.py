"""The one place that reads the time: the real clock, or a fast one that several processes share."""

import math
import time
from dataclasses import dataclass
from datetime import datetime, tzinfo

from edge_agent.errors import InputError, quoted

MAX_SPEED = 100_000


@dataclass(frozen=True)
class Clock:
    """At Unix time `real` this clock showed Unix time `shown`, and it runs `speed` times as fast.

    One that `waits` stops while a process is busy, so that no allowance for a fast clock is needed in a corridor.
    """

    shown: float = 0.0
    real: float = 0.0
    speed: float = 1.0
    simulated: bool = False
    waits: bool = False

    @classmethod
    def parse(cls, text: str | None, zone: tzinfo) -> "Clock":
        """Read `--clock`. A time with no offset is local to `zone`. No text gives the real clock."""
        if text is None:
            return cls()
        try:
            stamp, real, speed = (part.strip() for part in text.split(","))
            moment = datetime.fromisoformat(stamp)
            shown = moment.replace(tzinfo=moment.tzinfo or zone).timestamp()
            clock = cls(shown, float(real), float(speed), simulated=True)
        except (ValueError, OverflowError):
            raise InputError(
                f"--clock: {quoted(text)} is not SIMULATED_ISO_TIME,UNIX_TIME,SPEED. "
                'Write it like "2024-05-14T00:00,$(date +%s),600".'
            ) from None
        if not 0 < clock.speed <= MAX_SPEED:
            raise InputError(f"--clock: the speed is {speed}. Give one above 0 and up to {MAX_SPEED:,}.")
        if not (math.isfinite(clock.real) and 0 <= clock.now() < 2**32):
            raise InputError(
                f"--clock: {quoted(text)} puts the present outside the years 1970 to 2105. "
                "For UNIX_TIME give a moment near now, such as $(date +%s)."
            )
        return clock

    def now(self) -> float:
        return self.shown + (time.time() - self.real) * self.speed

    def real_seconds_until(self, instant: float) -> float:
        return max(0.0, (instant - self.now()) / self.speed)
