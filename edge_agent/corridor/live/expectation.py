"""From today's counts to the traffic that plans are costed on: the forecast, as far as the guards believe it."""

import math
from dataclasses import dataclass, replace
from statistics import median_low

import numpy as np

from edge_agent.arrays import Floats, Ints
from edge_agent.control.state import Note
from edge_agent.corridor.live import guards, today
from edge_agent.corridor.live.state import MasterSetup
from edge_agent.counts.calendar import Day
from edge_agent.forecast.quantiles import MEDIAN, PERCENTILES, look_ahead

LOOK_AHEAD_MINUTES = 85
"""From the first minute that can be changed: time for a plan to repay its transition, and for the next to follow."""
QUEUE_MEMORY_H = 2
"""Queues are worked out from counts, so an overcounting detector's phantom queue has to be forgotten."""
NOTABLE_VPH = 50
"""A guard that moves a forecast by less than this is not mentioned."""
_TENTH, _NINETIETH, _HEAVY = PERCENTILES.index(10), PERCENTILES.index(90), PERCENTILES.index(97)
_SIGMAS_BETWEEN = 2.563


@dataclass(frozen=True)
class Expectation:
    """The h intervals after a boundary, each (h, M): the flows, their standard deviation, and what to compare them to.

    `heavy_vph` is what each movement might reach by itself, whether or not the guards believe it: its 97th percentile,
    or its worst surge of late. `before_vph` is the hours before the boundary, for the queues that they left.
    """

    flows_vph: Floats
    spread_vph: Floats
    heavy_vph: Floats
    corroborated_vph: Floats
    usual_vph: Floats
    before_vph: Floats
    late_minutes: int
    notes: tuple[Note, ...]


def expect(setup: MasterSetup, day: Day, vehicles: Floats) -> Expectation | str:
    """From the counts of the real intervals before a boundary, (n, M). Or why no forecast can be made."""
    group, per_hour = setup.forecast.group_on(day.date), setup.intervals_per_hour
    if group.forecaster is None:
        return f"the model has too few days of counts for a {day.date:%A}"
    ahead, before = _slots_ahead(setup, day, len(vehicles)), list(day.slots[: len(vehicles)])
    now, before, last_hour = ahead[0], before[-QUEUE_MEMORY_H * per_hour :], before[-per_hour:]
    still_to_come = np.full((len(day.slots) - len(vehicles), vehicles.shape[1]), np.nan)
    seen_vph = day.flows_vph(np.vstack([vehicles, still_to_come]))

    # 1. The counts that can be believed, given the usual day at today's times.
    usual_vph = group.usual_vph(day.date)
    late = _lateness(setup, seen_vph[:now], usual_vph)
    due_vph = today.delayed(usual_vph, late)
    notes = []
    if setup.guards:
        seen_vph[:now] = guards.detector_check(setup, seen_vph[:now], due_vph[:now])
        for name in guards.signal_check(setup, seen_vph[last_hour], due_vph[last_hour]):
            seen_vph[:, setup.columns[name]] = np.nan
            notes.append(Note("signal_check", f"Signal {name} has risen or fallen alone, so it is not believed."))
    uncounted = np.asarray(np.isnan(seen_vph[last_hour]).all(axis=0))
    silent = guards.silent_signals(setup, uncounted)
    if guards.too_few_counts(setup, silent):
        return f"no usable counts have come from signal{'s' * (len(silent) > 1)} {', '.join(silent)} in the last hour"
    notes += [
        Note("silent_signals", f"Signal {name} has no usable counts, so the others' stand in.") for name in silent
    ]

    # 2. The forecast. Growth is divided out for it, and then put back.
    growth = today.lasting_growth(seen_vph[:now], due_vph[:now], per_hour)
    forecaster = replace(group.forecaster, usual=today.delayed(group.forecaster.usual, late))
    outlook = look_ahead(forecaster, group.place_of(day.date), seen_vph[:now] / growth, max(ahead) + 1 - now)
    quantiles_vph = growth * outlook.flows_vph[np.maximum(np.array(ahead) - now, 0)]
    flows_vph = today.from_neighbours(setup.links, quantiles_vph[:, MEDIAN], due_vph[ahead], uncounted)
    spread_vph = (quantiles_vph[:, _NINETIETH] - quantiles_vph[:, _TENTH]) / _SIGMAS_BETWEEN
    # A count's own chance variation does not last, and the delay model allows for it already.
    spread_vph = np.sqrt(np.maximum(spread_vph**2 - per_hour * flows_vph, 0))

    # 3. No movement is believed to stray far from the others by itself.
    shared_vph = due_vph[ahead] * guards.shared_level(flows_vph, due_vph[ahead])
    shared_before_vph = due_vph[before] * guards.shared_level(seen_vph[before], due_vph[before])
    before_vph = np.where(np.isnan(seen_vph[before]), shared_before_vph, seen_vph[before])
    heavy_vph = np.maximum(quantiles_vph[:, _HEAVY], shared_vph + (before_vph - shared_before_vph).max(axis=0))
    corroborated_vph = guards.corroborated(flows_vph, shared_vph)
    if setup.guards:
        half_hour = max(per_hour // 2, 1)
        witnessed_vph = guards.witnessed(before_vph[-half_hour:], shared_before_vph[-half_hour:], per_hour)
        before_vph = guards.no_lone_surge(before_vph, shared_before_vph, witnessed_vph)
        raised_vph = guards.no_lone_fall(flows_vph, shared_vph)
        capped_vph = guards.no_lone_surge(raised_vph, shared_vph, witnessed_vph)
        notes += _notes(setup, "no_lone_fall", "fallen", flows_vph[0], raised_vph[0])
        notes += _notes(setup, "no_lone_surge", "risen", raised_vph[0], capped_vph[0])
        flows_vph = capped_vph
    late_minutes = round(np.median(late)) * setup.calendar.interval_minutes
    return Expectation(
        flows_vph, spread_vph, heavy_vph, corroborated_vph, usual_vph[ahead], before_vph, late_minutes, tuple(notes)
    )


def _lateness(setup: MasterSetup, so_far_vph: Floats, usual_vph: Floats) -> Ints:
    """(M,): each signal's own, since each has its own counter's clock. One with no counts goes with the rest."""
    pairs = zip(setup.by_signal(so_far_vph), setup.by_signal(usual_vph), strict=True)
    found = [today.lateness(own_vph, own_usual_vph, setup.intervals_per_hour) for own_vph, own_usual_vph in pairs]
    shared = median_low([each for each in found if each is not None] or [0])
    widths = [columns.stop - columns.start for columns in setup.columns.values()]
    return np.repeat([shared if each is None else each for each in found], widths)


def _slots_ahead(setup: MasterSetup, day: Day, boundary: int) -> list[int]:
    """Far enough to see a scheduled change as its window opens, and no further than midnight."""
    minutes = setup.lead_minutes + max(LOOK_AHEAD_MINUTES, setup.window_minutes + 30)
    return list(day.slots[boundary : boundary + math.ceil(minutes / setup.calendar.interval_minutes)])


def _notes(setup: MasterSetup, guard: str, moved: str, forecast_vph: Floats, believed_vph: Floats) -> list[Note]:
    return [
        Note(
            guard,
            f"{setup.movements[m]} has {moved} alone, so it is taken to carry {believed_vph[m]:,.0f} veh/h and not "
            f"{forecast_vph[m]:,.0f}.",
        )
        for m in np.flatnonzero(np.abs(believed_vph - forecast_vph) >= NOTABLE_VPH)
    ]
