"""Both writers through 1,000 simulated days of random faults and crashes. Any unsafe moment fails it.

Run it from the project's root as `python -m benchmarks.controller_soak [FIRST_SEED [SEEDS]]`.
"""

import sys

from tests.support.days import UnsafeError, soak

DAYS_PER_SEED = 5


def main(first=0, seeds=200):
    writes, failures = 0, 0
    for seed in range(first, first + seeds):
        try:
            writes += soak(seed, DAYS_PER_SEED)
        except UnsafeError as error:
            failures += 1
            print(f"seed {seed}: {error}", flush=True)
    print(f"{seeds * DAYS_PER_SEED} days, {writes} SET requests, {failures} unsafe runs")
    sys.exit(failures > 0)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
