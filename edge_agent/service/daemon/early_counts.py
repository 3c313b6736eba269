"""Messages that were rejected as from the future, kept until it is known which clock is wrong."""

import time
from collections import deque
from collections.abc import Callable

from edge_agent.clock import Clock
from edge_agent.errors import InputError
from edge_agent.files import MEGABYTE
from edge_agent.mqtt.connection import Message
from edge_agent.mqtt.count_message import NotEndedError
from edge_agent.service.daemon.decision_loop import CLOCK_STEP_S

MAX_MESSAGES = 5000
MAX_BYTES = 4 * MEGABYTE


class EarlyCounts:
    """Each is judged by when it arrived, so the mere passing of time lets none in. Past a limit the oldest go."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._kept: deque[tuple[Message, float]] = deque()
        self._bytes = 0
        self._offset_s = time.time() - time.monotonic()

    def keep(self, message: Message, arrived: float) -> None:
        """`arrived` is monotonic."""
        self._kept.append((message, arrived))
        self._bytes += len(message)
        while len(self._kept) > MAX_MESSAGES or self._bytes > MAX_BYTES:
            self._bytes -= len(self._kept.popleft()[0])

    def clock_stepped(self) -> bool:
        """Whether this computer's clock has stepped since the last call."""
        last_s, self._offset_s = self._offset_s, time.time() - time.monotonic()
        return abs(self._offset_s - last_s) > CLOCK_STEP_S

    def judge_again(self, take: Callable[[Message, float], None]) -> int:
        """Offer each with its arrival by the clock as it stands. Returns how many were taken."""
        kept, self._kept, self._bytes, taken = self._kept, deque(), 0, 0
        for message, arrived in kept:
            try:
                take(message, self._clock.now() - (time.monotonic() - arrived) * self._clock.speed)
            except NotEndedError:
                self.keep(message, arrived)
            except InputError:
                continue  # It was counted as rejected when it came.
            else:
                taken += 1
        return taken
