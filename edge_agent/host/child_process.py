"""An `edge-agent` command as a child that gets only what the daemon leaves, and that the daemon never waits for."""

import contextlib
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import structlog

KEPT_ERROR_BYTES = 2000

log = structlog.get_logger()


class Background:
    """Raises OSError if it cannot be started. The command has to call `end_with_parent`."""

    def __init__(self, *arguments: str) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-m", "edge_agent", *arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            bufsize=0,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"},
        )
        assert self._process.stdin
        assert self._process.stderr
        self._lifeline, self._errors, self._said = self._process.stdin, self._process.stderr, b""
        os.set_blocking(self._errors.fileno(), False)
        self.pid, self._started = self._process.pid, time.monotonic()
        _put_last(self.pid)

    @property
    def age_s(self) -> float:
        return time.monotonic() - self._started

    def ended(self) -> bool:
        ended = self._process.poll() is not None
        self._said = (self._said + (self._errors.read(1 << 16) or b""))[-KEPT_ERROR_BYTES:]
        return ended

    @property
    def failure(self) -> str | None:
        """Once it has ended: why, unless it succeeded."""
        if (status := self._process.returncode) < 0:
            hint = " The computer may be short of memory." if status == -signal.SIGKILL else ""
            return f"It was ended by signal {-status}.{hint}"
        lines = self._said.decode(errors="replace").strip().splitlines() or [f"It exited with status {status}."]
        return lines[-1].removeprefix("error: ") if status else None

    def close(self) -> None:
        """Kill it if it still runs. On a busy computer it may be slow to die, so a thread collects it."""
        self._process.kill()
        self._lifeline.close()
        self._errors.close()
        threading.Thread(target=self._process.wait, daemon=True).start()


def end_with_parent() -> None:
    """In the child. Standard input is a pipe that closes when the daemon ends, even by `kill -9`."""

    def watch() -> None:
        while os.read(0, 1):
            pass
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _put_last(pid: int) -> None:
    """Last for the processor and the disk, whose idle class follows from SCHED_IDLE; first to go if memory runs out."""
    with contextlib.suppress(OSError):
        Path(f"/proc/{pid}/oom_score_adj").write_text("1000")
    try:
        os.setpriority(os.PRIO_PROCESS, pid, 19)
        if sys.platform == "linux":
            os.sched_setscheduler(pid, os.SCHED_IDLE, os.sched_param(0))
    except OSError as error:
        detail = f"{error.strerror}. Allow setpriority and sched_setscheduler, as the supplied systemd unit does."
        log.warning("priority_not_lowered", detail=detail)
