"""False calls and fading detectors: what is flagged in real counts, and how many injected faults are found.

    python -m benchmarks.false_calls

The counts are read from the folder that EDGE_AGENT_DATA names, by default ../shared.
"""

import itertools
from dataclasses import replace

import numpy as np

from edge_agent.config.load import load_config
from edge_agent.counts.faults import find_faults
from edge_agent.history.read import read_history
from edge_agent.model.days import servable_vph
from tests.support.sites import shared

SITES = {f"ar102/{name.lower()}": f"ar102/counts/102_{name}" for name in ("Elm", "Been", "I", "Walton", "A", "C")}
SITES |= {name: name for name in ("udot_7241", "udot_7242")}
TRIALS, DAYS = 30, 28
EXCESS_BANDS_VPH = (0, 250, 500, np.inf)
SOUND_DAYS, FADING_DAYS, FADED_DAYS = 56, 56, 28


def inject(history, servable, random):
    """One movement reads 3 to 5 times its count for 4 to 7 daytime hours, on 1, 4 or 10 of 28 days.

    Returns each such day's mean excess in veh/h, and whether it was found.
    """
    dates = sorted(history.vehicles)
    dates = dates[random.integers(len(dates) - DAYS + 1) :][:DAYS]
    vehicles = {day: history.vehicles[day].copy() for day in dates}
    movement = random.choice(np.flatnonzero(np.nansum(list(map(history.flows_vph, dates)), axis=(0, 1))))
    factor, excess_vph = random.uniform(3, 5), {}
    for n in random.choice(DAYS, random.choice([1, 4, 10]), replace=False):
        start = random.integers(32, 56)
        spell = vehicles[dates[n]][start : start + random.integers(16, 29), movement]
        excess_vph[n] = 4 * (factor - 1) * np.nan_to_num(spell).mean()
        spell *= factor
    found = find_faults(replace(history, vehicles=vehicles), servable_vph=servable).false_calls
    return [(excess, found[n, :, movement].any()) for n, excess in excess_vph.items()]


def fade(history, movement, to, random):
    """After eight sound weeks the movement sinks evenly to `to` over eight more, and stays there for four.

    Returns the days from the start of the fade until it was plain, or NaN if it never was.
    """
    factors = np.r_[np.ones(SOUND_DAYS), np.linspace(1, to, FADING_DAYS), np.full(FADED_DAYS, to)]
    dates = sorted(history.vehicles)
    dates = dates[random.integers(len(dates) - len(factors) + 1) :][: len(factors)]
    vehicles = {day: history.vehicles[day].copy() for day in dates}
    for day, factor in zip(dates, factors, strict=True):
        vehicles[day][:, movement] = np.round(vehicles[day][:, movement] * factor)
    falls = find_faults(replace(history, vehicles=vehicles)).falls()
    began, name = dates[SOUND_DAYS], history.movements[movement]
    return next(((fall.first - began).days for fall in falls if fall.movement == name and fall.first > began), np.nan)


def show_fades(histories, random):
    for to in (0.3, 0.5, 0.7):
        movements = [(history, m) for history in histories for m in range(len(history.movements))] * 3
        days = np.array([fade(history, m, to, random) for history, m in movements])
        found = days[~np.isnan(days)]
        print(f"A fade to {to:.0%}: {len(found)} of {len(days)} found, typically after {np.median(found):.0f} days")


def main():
    random, outcomes, years = np.random.default_rng(1), [], []
    for site, file in SITES.items():
        config = load_config(shared(f"sites/{site}.yaml"))
        history = read_history([shared(f"data/{file}.csv")], config.calendar, config.site.intersection.movements, print)
        faults = find_faults(history, servable_vph=servable_vph(config))
        callers = faults.false_callers()
        print(site, {caller.movement: len(caller.days) for caller in callers}, f"of {len(history.vehicles)} days")
        for fall in faults.falls():
            print(f"  {fall.movement} at {fall.factor:.0%} from {fall.first} to {fall.last}")
        if len(history.vehicles) >= 365:
            years.append(history)
        if not callers:
            outcomes += [day for _ in range(TRIALS) for day in inject(history, servable_vph(config), random)]
    for low, high in itertools.pairwise(EXCESS_BANDS_VPH):
        found = [hit for excess, hit in outcomes if low <= excess < high]
        print(f"{low} to {high} false veh/h: {np.mean(found):.0%} of {len(found)} days found")
    show_fades(years, random)


if __name__ == "__main__":
    main()
