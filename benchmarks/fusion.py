"""`fuse` against SUMO's true routes, and its speed: python -m benchmarks.fusion [SEED]

Each junction gets a day of synthetic traffic. Its events are written as a controller's log, and the command itself
turns that into counts. The matcher's constants were settled on "side street" with seed 1, so the default is another.
"""

import json
import resource
import sys
import tempfile
from pathlib import Path

import numpy as np

from edge_agent.history.read import read_history
from tests.support.fusion import DAY, JUNCTIONS, record, spoiled, write_log
from tests.support.processes import edge_agent

CLEAN_ERROR, SPOILED_ERROR, DAY_CPU_S = 0.02, 0.06, 10


def fuse(recording, events, folder):
    """The day's counts, and the command's CPU seconds from start to exit."""
    config = recording.config
    channels = {name: n for n, name in enumerate(config.layout.detectors, 1)}
    document = config.model_dump(mode="json", include={"version", "site"}, exclude_none=True)
    document["sensors"] = {
        key: {channels[name]: movements for name, movements in getattr(config.sensors, key).items()}
        for key in ("stop_bar", "departure")
    }
    site, counts = folder / "site.yaml", folder / "counts.csv"
    site.write_text(json.dumps(document))
    log = write_log(folder / "log.csv", sorted(events), config.calendar, channels)
    before_s = children_cpu_s()
    edge_agent("fuse", log, "-c", site, "-o", counts, check=True)
    took_s = children_cpu_s() - before_s
    return read_history([counts], config.calendar, config.layout.movements, print).vehicles[DAY], took_s


def children_cpu_s():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def main(seed):
    print(
        f"{'junction':14}{'vehicles':>9}{'events':>9}{'error':>8}{'3% missed, 3% doubled':>23}{'unknown':>9}{'CPU':>8}"
    )
    met = True
    for name in JUNCTIONS:
        recording = record(name, seed)
        with tempfile.TemporaryDirectory() as folder:
            clean, clean_s = fuse(recording, recording.events, Path(folder))
            noisy, noisy_s = fuse(recording, spoiled(recording.events, 0.03, 0.03, seed), Path(folder))
        errors, took_s = (recording.error(clean), recording.error(noisy)), max(clean_s, noisy_s)
        print(
            f"{name:14}{recording.truth.sum():9,.0f}{len(recording.events):9,}{errors[0]:8.2%}{errors[1]:23.2%}"
            f"{np.isnan([clean, noisy]).mean():9.2%}{took_s:6.1f} s",
            flush=True,
        )
        met &= errors[0] <= CLEAN_ERROR and errors[1] <= SPOILED_ERROR and took_s <= DAY_CPU_S
    print(f"Targets: {CLEAN_ERROR:.0%}, {SPOILED_ERROR:.0%} and {DAY_CPU_S} s. {'Met' if met else 'NOT met'}.")
    return met


if __name__ == "__main__":
    sys.exit(not main(int(sys.argv[1]) if sys.argv[1:] else 4))
