"""Speed of training, PLS, decisions and reading, on Utah DOT signal 7241. Exits 1 if a target is missed.

Times are processor time on one thread, which other programs disturb least. The counts are read from
the folder that EDGE_AGENT_DATA names, by default ../shared.
"""

import os
import statistics
import sys
import tempfile
import time
from datetime import date, timedelta
from pathlib import Path

import numpy as np
from sklearn.cross_decomposition import PLSRegression
from threadpoolctl import threadpool_limits

from edge_agent.config.load import load_config
from edge_agent.control.core import next_wake, step
from edge_agent.control.state import Forecast
from edge_agent.forecast.pls_fit import fit_spans
from edge_agent.history.read import read_history
from edge_agent.model.file import save_model
from edge_agent.model.model import make_setup
from edge_agent.model.training import train

DATA = Path(os.environ.get("EDGE_AGENT_DATA", Path(__file__).parents[2] / "shared"))
COUNTS, SITE = DATA / "data/udot_7241.csv", DATA / "sites/udot_7241.yaml"
UNTIL = date(2023, 9, 17)


def seconds(work, runs=5):
    """The median of several runs."""
    times = []
    for _ in range(runs):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return statistics.median(times)


def compare(one, other, rounds=5):
    """The median time of each, taken in turns so that a change in the machine's load falls on both."""
    return np.median([(seconds(one, 1), seconds(other, 1)) for _ in range(rounds)], axis=0)


def read(config, path):
    return read_history([path], config.calendar, config.site.intersection.movements)


def pls_seconds(config, training):
    """Ours and scikit-learn's, for every fit of every group."""
    jobs = [
        (np.array(list(days.flows_vph.values())), [(t, group.schedule.end(period)) for period, t in group.fits])
        for group, days in zip(training.model.groups, training.selections, strict=True)
    ]
    matrices = [
        (days[:, :t].reshape(len(days), -1), days[:, t:end].reshape(len(days), -1))
        for days, spans in jobs
        for t, end in spans
    ]
    components = config.model.components

    def theirs():
        for past, future in matrices:
            PLSRegression(components, scale=False).fit(past, future)

    def ours():
        for days, spans in jobs:
            fit_spans(days, spans, components)

    return len(matrices), *compare(ours, theirs)


def decision_seconds(setup, history):
    """Each step of the core that forecast and decided, over the four weeks after training."""
    times = []
    for day in (setup.calendar.day(UNTIL + timedelta(days=n)) for n in range(1, 29)):
        state, now = None, day.start
        for count in history.counts(day)[:-1]:
            while now < count.start + day.interval_s:
                state, _ = step(setup, state, None, now)
                now = min(next_wake(setup, state, now), count.start + day.interval_s)
            start = time.process_time()
            state, commands = step(setup, state, count, now)
            if any(isinstance(command, Forecast) for command in commands):
                times.append(time.process_time() - start)
    return np.array(times)


def ten_years(path):
    """The year's rows again under each of ten years' dates."""
    header, *rows = COUNTS.read_text().splitlines(keepends=True)
    path.write_text(header + "".join(f"{year}{row[4:]}" for year in range(2014, 2024) for row in rows))
    return path


def main():
    if not COUNTS.exists():
        sys.exit(f"{COUNTS} is not distributed with the project. Set EDGE_AGENT_DATA to the folder that has it.")
    config = load_config(SITE)
    history = read(config, COUNTS)
    training = train(config, history, UNTIL)
    with tempfile.TemporaryDirectory() as name:
        train_s = seconds(lambda: save_model(train(config, read(config, COUNTS)).model, Path(name, "model.npz")))
        decade = ten_years(Path(name, "decade.csv"))
        ten_reads_s, decade_s = compare(lambda: [read(config, COUNTS) for _ in range(10)], lambda: read(config, decade))
        year_s = ten_reads_s / 10
    fits, ours_s, theirs_s = pls_seconds(config, training)
    decisions_ms = 1000 * decision_seconds(make_setup(config, training.model), history)
    slow_ms = np.percentile(decisions_ms, 99)
    by_delay = {}
    for name, refresh in (("with", True), ("without", False)):
        control = config.control.model_copy(update={"strategy": "delay", "refresh": refresh})
        setup = make_setup(config.model_copy(update={"control": control}), training.model)
        by_delay[name] = np.percentile(1000 * decision_seconds(setup, history), [50, 99])

    results = [
        (f"Read a year, train four groups and save: {train_s:.2f} s", "3 s or less", train_s <= 3),
        (
            f"{fits} PLS fits: {ours_s:.3f} s, scikit-learn {theirs_s:.3f} s: {theirs_s / ours_s:.1f} times as fast",
            "1.5 times or more",
            theirs_s / ours_s >= 1.5,
        ),
        (
            f"{len(decisions_ms)} decisions: median {np.median(decisions_ms):.1f} ms, 99th percentile {slow_ms:.1f} ms",
            "5 ms or less",
            slow_ms <= 5,
        ),
        *(
            (
                f"Strategy delay {name} split updates: median {median:.1f} ms, 99th percentile {slow:.1f} ms",
                "20 ms or less",
                slow <= 20,
            )
            for name, (median, slow) in by_delay.items()
        ),
        (
            f"Read ten years: {decade_s:.2f} s, against {year_s:.2f} s for one: {decade_s / year_s:.1f} times as long",
            "about 10 times; 12 at most",
            decade_s / year_s <= 12,
        ),
    ]
    for figure, target, met in results:
        print(f"{'ok    ' if met else 'MISSED'} {figure} (target: {target})")
    sys.exit(not all(met for _, _, met in results))


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
