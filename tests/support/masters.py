"""The synthetic corridor's master, and days to give it."""

import tempfile
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import cache
from pathlib import Path

import numpy as np

from edge_agent.config.corridor import load_corridor
from edge_agent.config.timing_file import load_timing
from edge_agent.corridor.live.expectation import expect
from edge_agent.demo.corridor_site import EARLY_PEAK_DAY, write_corridor_site
from edge_agent.model.corridor_file import load_corridor_model, master_setup
from edge_agent.study.corridor.counts import read_counts
from edge_agent.study.corridor.replay import priced_in_advance

ORDINARY_DAY = EARLY_PEAK_DAY - timedelta(days=7)
_FOLDER = tempfile.TemporaryDirectory()


@cache
def street():
    """The corridor file's settings, the master's setup, and the counts."""
    config = load_corridor(write_corridor_site(Path(_FOLDER.name)))
    timing, model = load_timing(config.timing, config.corridor), load_corridor_model(config.model_path)
    return config, master_setup(config, timing, model), read_counts(config)


@cache
def early_peak_setup():
    return priced_in_advance(*street()[1:], EARLY_PEAK_DAY)


def at(clock, day=EARLY_PEAK_DAY, seconds=0):
    local = datetime.fromisoformat(f"{day}T{clock}").replace(tzinfo=street()[1].calendar.zone)
    return local.astimezone(UTC) + timedelta(seconds=seconds)


def counts_until(clock):
    """Of the day with the early peak."""
    _, setup, histories = street()
    day, end = setup.calendar.day(EARLY_PEAK_DAY), at(clock).timestamp()
    every = [(name, count) for name, h in zip(setup.columns, histories, strict=True) for count in h.counts(day)]
    return [(name, count) for name, count in every if count.start < end]


def vehicles_on(day=ORDINARY_DAY):
    return np.hstack([history.vehicles[day] for history in street()[2]])


def as_histories(vehicles, day=ORDINARY_DAY):
    _, setup, histories = street()
    return [replace(h, vehicles={day: own}) for h, own in zip(histories, setup.by_signal(vehicles), strict=True)]


def expected(vehicles, hour, day=ORDINARY_DAY, **settings):
    setup = replace(street()[1], **settings)
    return expect(setup, setup.calendar.day(day), vehicles[: round(4 * hour)])
