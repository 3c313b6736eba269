"""Logging to standard error: for people on a terminal, and as JSON lines anywhere else."""

import functools
import sys
import time
from collections.abc import Callable

import structlog

from edge_agent.host.journal import write_line


class _Lines:
    """structlog calls the method that is named for the line's level."""

    def __getattr__(self, level: str) -> Callable[[str], None]:
        return functools.partial(write_line, level)


def configure_logging() -> None:
    renderers: list[structlog.typing.Processor] = (
        [structlog.dev.ConsoleRenderer(sort_keys=False, pad_event_to=12)]
        if sys.stderr.isatty()
        else [structlog.processors.format_exc_info, structlog.processors.JSONRenderer()]
    )
    structlog.configure(
        processors=[structlog.processors.add_log_level, structlog.processors.TimeStamper("iso"), *renderers],
        logger_factory=lambda *_: _Lines(),
    )


class Throttle:
    """Lets a burst of lines through in each minute, so that a broken sender cannot fill the disk."""

    def __init__(self, per_minute: int) -> None:
        self._per_minute = per_minute
        self._minute, self._used = 0, 0

    def allows(self) -> bool:
        if (minute := int(time.monotonic() // 60)) != self._minute:
            self._minute, self._used = minute, 0
        self._used += 1
        return self._used <= self._per_minute
