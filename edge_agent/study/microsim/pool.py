"""Many runs across the cores. Each is a SUMO process, and a thread here waits for it."""

import os
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import FIRST_EXCEPTION, CancelledError, ThreadPoolExecutor, wait
from dataclasses import dataclass
from pathlib import Path
from typing import Generic

from edge_agent.study.findings import OnProgress, counted
from edge_agent.study.microsim.run import Kept, keep_outcome, kept_outcome

_REFRESH_S = 0.2


@dataclass(frozen=True)
class Job(Generic[Kept]):
    """`run` calls its argument as each of its `intervals` ends."""

    run: Callable[[Callable[[], None]], Kept]
    intervals: int


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_all(
    runs: Mapping[str, Job[Kept]],
    kind: type[Kept],
    jobs: int,
    cache: Path | None,
    on_progress: OnProgress,
    announce: Callable[[str], None],
) -> dict[str, Kept]:
    """By key. Runs that are in the cache are not made again."""
    done = {key: kept for key in runs if cache and (kept := kept_outcome(cache, key, kind))}
    if to_do := {key: run for key, run in runs.items() if key not in done}:
        announce(f"SUMO has {counted(len(to_do), 'run')} to make, {min(jobs, len(to_do))} at a time.")
    return done | _run_in_pool(to_do, jobs, cache, on_progress)


def _run_in_pool(
    runs: Mapping[str, Job[Kept]], jobs: int, cache: Path | None, on_progress: OnProgress
) -> dict[str, Kept]:
    """A failure or an interrupt stops every SUMO before it is passed on."""
    stopping, shares = threading.Event(), dict.fromkeys(runs, 0.0)

    def work(key: str) -> Kept:
        def on_interval() -> None:
            if stopping.is_set():
                raise CancelledError
            shares[key] += 1 / runs[key].intervals

        outcome = runs[key].run(on_interval)
        if cache:
            keep_outcome(cache, key, outcome)
        return outcome

    pool = ThreadPoolExecutor(jobs)
    try:
        futures = {key: pool.submit(work, key) for key in runs}
        waiting = set(futures.values())
        while waiting:
            on_progress(f"SUMO: {len(runs) - len(waiting):,} of {len(runs):,} runs", sum(shares.values()) / len(runs))
            finished, waiting = wait(waiting, _REFRESH_S, FIRST_EXCEPTION)
            for future in finished:
                future.result()
        return {key: future.result() for key, future in futures.items()}
    finally:
        stopping.set()
        pool.shutdown(cancel_futures=True)
