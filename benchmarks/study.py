"""Time and memory of `backtest` and `analyze`, on one year and on ten. Exits 1 if a target is missed.

Each is the whole command, in a process of its own. The year is Utah DOT signal 7241, from the folder that
EDGE_AGENT_DATA names. The ten years are synthetic: that year's weeks over again, with new Poisson noise.
"""

import os
import subprocess
import sys
import tempfile
import time
from datetime import date, timedelta
from pathlib import Path

import numpy as np

DATA = Path(os.environ.get("EDGE_AGENT_DATA", Path(__file__).parents[2] / "shared"))
COUNTS, SITE = DATA / "data/udot_7241.csv", DATA / "sites/udot_7241.yaml"
MAX_MEGABYTES = 500
YEAR_STARTS = date(2023, 1, 1)


def measure(*arguments):
    """Seconds on the wall clock, and peak resident megabytes."""
    start = time.perf_counter()
    process = subprocess.Popen([sys.executable, "-m", "edge_agent", *map(str, arguments)], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{arguments[0]} failed")
    return time.perf_counter() - start, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def ten_years(path):
    """Copies 52 weeks apart, so that weekdays match. The noise keeps any day from being another's twin."""
    header, *rows = COUNTS.read_text().splitlines()
    cells = [row.split(",") for row in rows[: 364 * 96]]
    vehicles, random = np.array([row[1:] for row in cells], dtype=float), np.random.default_rng(0)
    with path.open("w") as stream:
        print(header, file=stream)
        for back in reversed(range(10)):
            for n, (row, counts) in enumerate(zip(cells, random.poisson(vehicles).tolist(), strict=True)):
                day = YEAR_STARTS + timedelta(days=n // 96 - 364 * back)
                print(f"{day}{row[0][10:]}", *counts, sep=",", file=stream)
    return path


def main():
    if not COUNTS.exists():
        sys.exit(f"{COUNTS} is not distributed with the project. Set EDGE_AGENT_DATA to the folder that has it.")
    missed = False
    with tempfile.TemporaryDirectory() as folder:
        decade, report = ten_years(Path(folder, "decade.csv")), ("--report", Path(folder, "report.html"))
        backtest, published = ("backtest", "--days", "mon-thu", "--from"), ("--policies", "paper-times,paper")
        for name, arguments, target_s in [
            ("backtest as published, one year", (*backtest, "2023-05-01", COUNTS, *published), 20),
            ("backtest of every policy, one year", (*backtest, "2023-05-01", COUNTS), None),
            ("the same, with a report", (*backtest, "2023-05-01", COUNTS, *report), None),
            ("analyze, one year", ("analyze", COUNTS), 10),
            ("the same, with a report", ("analyze", COUNTS, *report), None),
            ("backtest as published, ten years", (*backtest, "2014-05-12", decade, *published), None),
            ("analyze, ten years", ("analyze", decade), None),
        ]:
            seconds, megabytes = measure(*arguments, "-c", SITE)
            figure = f"{name}: {seconds:.1f} s, {megabytes:.0f} MB"
            if target_s:
                met = seconds <= target_s and megabytes < MAX_MEGABYTES
                missed |= not met
                print(
                    f"{'ok    ' if met else 'MISSED'} {figure} (target: {target_s} s, {MAX_MEGABYTES} MB)", flush=True
                )
            else:
                print(f"       {figure}", flush=True)
    sys.exit(missed)


if __name__ == "__main__":
    main()
