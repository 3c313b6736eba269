"""A synthetic day through many `kill -9`s and broker restarts: python -m benchmarks.kills [ROUNDS]"""

import sys
import tempfile
from pathlib import Path

from tests.support.kills import live_through_kills
from tests.support.processes import Processes
from tests.support.sites import Site

if __name__ == "__main__":
    rounds = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    with tempfile.TemporaryDirectory() as folder, Processes(Path(folder)) as processes:
        counts, decisions = live_through_kills(Site(Path(folder)), processes, rounds)
    print(f"{rounds} kills: all {counts} counts are stored, and all {decisions} decisions match an undisturbed day.")
