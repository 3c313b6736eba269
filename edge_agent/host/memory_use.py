"""Returning freed memory to the system."""

import contextlib
import ctypes

AFTER_REAL_S = 5.0
"""Long enough for every task to have let go of a model that was replaced."""


def give_back() -> None:
    """glibc keeps what a replaced model leaves between live blocks, unless asked. Other C libraries lack the call."""
    with contextlib.suppress(AttributeError, OSError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)
