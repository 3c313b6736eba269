"""Long work spread over the machine's cores, with results in order."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from edge_agent.errors import RunError

MAX_WORKERS = 3
"""Each holds its own copy of the inputs."""
MIN_TASKS = 4
"""Fewer are done before workers would have started."""

Task = TypeVar("Task")
Result = TypeVar("Result")

_work: list[Callable[[Any], Any]] = []


@contextmanager
def in_parallel(
    work: Callable[[Task], Result], tasks: Sequence[Task], least: int = MIN_TASKS
) -> Iterator[Iterator[Result]]:
    """`map`, for a `work` that can be pickled. It is sent to each worker once. Under `least` tasks get none."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if cores == 1 or len(tasks) < least:
        with threadpool_limits(1):
            yield map(work, tasks)
        return
    pool = ProcessPoolExecutor(min(cores, MAX_WORKERS), multiprocessing.get_context("spawn"), _start, (work,))
    try:
        yield pool.map(_do, tasks)
    except BrokenProcessPool:
        raise RunError("A worker process was killed, perhaps for want of memory. Try fewer days.") from None
    finally:
        pool.shutdown(cancel_futures=True)


def _start(work: Callable[[Any], Any]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl-C reaches the workers too, and should end them in silence.
    threadpool_limits(1)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    _work.append(work)


def _do(task: Any) -> Any:
    return _work[0](task)


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
