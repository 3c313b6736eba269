"""Synthetic heavy traffic, made by adding vehicles to a history."""

from dataclasses import replace
from datetime import timedelta

import numpy as np


def with_heavy_spells(history, first, scale, seed):
    """The counts times `scale`, and the days of the spells in which each movement is a further 25% to 45% up.

    A spell starts overnight and lasts two to four weeks. Four to six pass before the next, so a model is trained
    before some spells, during some, and just after others.
    """
    random, factors, day = np.random.default_rng(seed), {}, first + timedelta(days=seed % 28)
    while day <= max(history.vehicles):
        length, factor = int(random.integers(14, 29)), random.uniform(1.25, 1.45, len(history.movements))
        factors |= {day + timedelta(days=n): factor for n in range(length)}
        day += timedelta(days=length + int(random.integers(28, 43)))
    vehicles = {day: heavier(counts, scale * factors.get(day, 1), random) for day, counts in history.vehicles.items()}
    return replace(history, vehicles=vehicles), set(factors)


def heavier(vehicles, scale, random):
    """More vehicles arrive at random, at a rate that follows the counts around. A zero may be a dropout, and stays."""
    padded = np.pad(np.nan_to_num(vehicles), ((1, 1), (0, 0)), mode="edge")
    rates = (padded[:-2] + padded[1:-1] + padded[2:]) / 3
    return vehicles + (vehicles > 0) * random.poisson((scale - 1) * rates)
