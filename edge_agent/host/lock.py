"""One daemon to a state folder. Two would take each other's messages and command the same controller."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from edge_agent.errors import RunError


@contextmanager
def sole_user(folder: Path) -> Iterator[None]:
    """The lock is on the folder itself, so it needs no free space. A folder that cannot be had is not locked."""
    with ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            descriptor = os.open(folder, os.O_RDONLY)
            stack.callback(os.close, descriptor)
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise RunError(
                f"A daemon is running with {folder}. Stop it, or give this site its own state_dir."
            ) from None
        except OSError:
            pass  # The store reports it, and control goes on.
        yield
