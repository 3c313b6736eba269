"""Messages that were rejected as from the future, kept in case it was this computer's clock that was behind."""

import time
from collections import deque
from collections.abc import Callable

from edge_agent.clock import Clock
from edge_agent.errors import InputError
from edge_agent.files import MEGABYTE
from edge_agent.service.messages import NotEndedError
from edge_agent.service.mqtt import Message
from edge_agent.service.today import CLOCK_STEP_S

MAX_MESSAGES = 5000
MAX_BYTES = 4 * MEGABYTE


class Early:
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

    def judge_again(self, take: Callable[[Message, float], None]) -> int:
        """If the clock has stepped forward, offer each with its corrected arrival. Returns how many were taken."""
        last_s, self._offset_s = self._offset_s, time.time() - time.monotonic()
        if self._offset_s - last_s <= CLOCK_STEP_S:
            return 0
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
