"""Many runs across the cores. Each is a SUMO process, and a thread here waits for it."""

import os
import threading
from collections.abc import Mapping
from concurrent.futures import FIRST_EXCEPTION, CancelledError, ThreadPoolExecutor, wait
from pathlib import Path

from edge_agent.sim.sumo.outcome import Outcome
from edge_agent.sim.sumo.simulation import Scene
from edge_agent.study.findings import OnProgress
from edge_agent.study.microsim.run import Run, keep_outcome, run_day

_REFRESH_S = 0.2


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_all(
    scene: Scene, runs: Mapping[str, Run], jobs: int, cache: Path | None, on_progress: OnProgress
) -> dict[str, Outcome]:
    """By key. A failure or an interrupt stops every SUMO before it is passed on."""
    stopping, shares = threading.Event(), dict.fromkeys(runs, 0.0)

    def work(key: str) -> Outcome:
        def on_interval() -> None:
            if stopping.is_set():
                raise CancelledError
            shares[key] += 1 / len(runs[key].vehicles)

        outcome = run_day(scene, runs[key], on_interval)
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
