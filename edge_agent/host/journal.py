"""Writing to standard error so that systemd's journal files each line under its priority."""

import contextlib
import os
import sys

_SYSLOG_PRIORITIES = {"critical": 2, "error": 3, "warning": 4, "info": 6, "debug": 7}


def write_line(level: str, text: str) -> None:
    """Text that cannot be written is dropped: a full disk or a closed terminal must not stop control."""
    prefix = f"<{_SYSLOG_PRIORITIES[level]}>" if _stderr_is_journal() else ""
    with contextlib.suppress(OSError):
        sys.stderr.write("".join(f"{prefix}{line}\n" for line in text.split("\n")))
        sys.stderr.flush()


def _stderr_is_journal() -> bool:
    """systemd names the stream by device and inode, since a child with its output redirected inherits the variable."""
    try:
        stream = os.fstat(sys.stderr.fileno())
    except (OSError, ValueError):
        return False
    return os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"
