"""A small trained site, and synthetic weeks after its training."""

from dataclasses import replace
from datetime import date, timedelta
from functools import cache

import numpy as np

from edge_agent.model.training import train
from edge_agent.service.store.rows import Interval
from edge_agent.service.store.store import Store
from edge_agent.sim.traffic import synthetic_history
from tests.support.sites import config_with

SMALL = {"interval_minutes": 60, "day_groups": [["mon", "tue", "wed", "thu", "fri"], ["sat", "sun"]], "periods": 4}
TRAINED_UNTIL, SATURDAY, SUNDAY = date(2025, 11, 8), date(2025, 11, 29), date(2025, 11, 30)


def small_config(**sections):
    return config_with(**sections | {"model": SMALL | sections.get("model", {})})


def counts(last, days, seed):
    config = small_config()
    return synthetic_history(config.calendar, config.site.intersection.movements, last, days, seed=seed)


@cache
def small_model():
    """Its history takes in the end of summer time."""
    return train(small_config(), counts(TRAINED_UNTIL, 49, seed=1)).model


def weeks_after(diverted=lambda day: True, days=21):
    """On `diverted` days the side street has much more traffic than the model knows, and the main street less."""
    history = counts(TRAINED_UNTIL + timedelta(days=days), days, seed=2)
    factors = np.array([1.6 if name[0] in "NS" else 0.6 for name in history.movements])
    vehicles = {day: np.round(each * factors) if diverted(day) else each for day, each in history.vehicles.items()}
    return replace(history, vehicles=vehicles)


def fill_store(config, history):
    store = Store(config.state_dir)
    for day in map(history.calendar.day, history.vehicles):
        for count in history.counts(day):
            known = {m: n for m, n in zip(history.movements, count.vehicles.tolist(), strict=True) if not np.isnan(n)}
            store.add_interval(Interval(count.start, day.interval_s, True, known))
        store.save()
    store.close()
