"""The numbers behind a time-space diagram: when the main street is green at each signal, and the bands between.

Times are seconds after the system zero. A green is held as one flag for each tenth of a second of the cycle, so one
that runs past the end of the cycle, or is made of two phases, needs no special care.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from itertools import accumulate, pairwise

import numpy as np
from numpy.typing import NDArray

from edge_agent.arrays import Floats
from edge_agent.corridor.greens import average_greens
from edge_agent.corridor.steady import Flows, plan_rows
from edge_agent.corridor.street import Corridor, Signal
from edge_agent.corridor.timing import Timing, plans_by_interval, programmed_greens

_STEPS_PER_S = 10
"""Controllers time in tenths of a second."""

Flags = NDArray[np.bool_]


@dataclass(frozen=True)
class GreenWindow:
    """It starts within the cycle, and may run past its end."""

    start_s: float
    length_s: float


@dataclass(frozen=True)
class StopLine:
    """One signal, in one direction. `position_m` is from the corridor's first signal, whatever the direction.

    `reached_s` is the time to drive here from the first stop line of this direction. `programmed` is the green if
    every phase uses its whole split, and `average` the green that actuation leaves.
    """

    signal: str
    position_m: float
    reached_s: float
    programmed: list[GreenWindow]
    average: list[GreenWindow]


@dataclass(frozen=True)
class Progression:
    """One direction, with its stop lines in the order met. A band is the time to leave in, so as to meet no red.

    `link_bands` has the bands from each stop line to the next. They and `band` are on the average greens.
    """

    stop_lines: list[StopLine]
    link_bands: list[list[GreenWindow]]
    band: GreenWindow | None
    programmed_band: GreenWindow | None


def positions_m(corridor: Corridor) -> list[float]:
    return list(accumulate(signal.distance_m for signal in corridor.signals))


def mean_traffic(timing: Timing, name: str, days: Mapping[date, Flows]) -> list[Floats] | None:
    """Each signal's mean flows (M,) while that plan runs. None if it runs at no time that was counted."""
    by_day = []
    for day, flows_vph in days.items():
        runs = np.array(plans_by_interval(timing.on(day), len(flows_vph[0]))) == name
        counted = ~np.isnan(flows_vph[0]).any(axis=1)
        by_day.append([flows[runs & counted] for flows in flows_vph])
    by_signal = [np.concatenate(own) for own in zip(*by_day, strict=True)]
    return [flows.mean(axis=0) for flows in by_signal] if len(by_signal[0]) else None


def progression(corridor: Corridor, timing: Timing, name: str, flows_vph: Flows | None, forward: bool) -> Progression:
    """With no flows, the average greens are the programmed ones. A signal with no such approach is passed over."""
    plan = timing.plans[name]
    places = [place for place, signal in enumerate(corridor.signals) if main_street_phases(signal, forward)]
    places = places if forward else places[::-1]
    along_m, along_s = positions_m(corridor), list(accumulate(signal.travel_s for signal in corridor.signals))

    stop_lines, programmed, average = [], [], []
    for place in places:
        signal = corridor.signals[place]
        programmed_s = programmed_greens(signal, plan, timing.offset_reference)
        average_s = programmed_s if flows_vph is None else _average_greens_s(signal, timing, name, flows_vph[place])
        phases = main_street_phases(signal, forward)
        programmed.append(_flags((programmed_s[phase] for phase in phases), plan.cycle_s))
        average.append(_flags((average_s[phase] for phase in phases), plan.cycle_s))
        reached_s = abs(along_s[place] - along_s[places[0]])
        stop_lines.append(
            StopLine(signal.id, along_m[place], reached_s, _windows(programmed[-1]), _windows(average[-1]))
        )

    times_s = [line.reached_s for line in stop_lines]
    link_bands = [_bands(*link) for link in zip(pairwise(average), pairwise(times_s), strict=True)]
    return Progression(stop_lines, link_bands, _widest_band(average, times_s), _widest_band(programmed, times_s))


def main_street_phases(signal: Signal, forward: bool) -> set[int]:
    """The phases that move its through traffic, coordinated or not. Where the street ends, those of its turns."""
    places = list(np.flatnonzero(signal.layout.through[forward])) or list(signal.layout.arriving[forward])
    groups = [signal.intersection.lane_groups[place] for place in places]
    return {phase for group in groups for phase in (group.phase, group.permitted_phase) if phase}


def _average_greens_s(signal: Signal, timing: Timing, name: str, flows_vph: Floats) -> dict[int, tuple[float, float]]:
    rows = plan_rows(Corridor(signal.id, (signal,)), [timing.plans[name]], timing.offset_reference)
    greens = average_greens(signal.layout, flows_vph[None], rows.splits_s[0], crossing=np.zeros(1))
    starts_s = rows.zeros_s[0, 0] + greens.start_s[0]
    ends_s = starts_s + greens.green_s[0]
    return {phase: (starts_s[n], ends_s[n]) for n, phase in enumerate(signal.layout.numbers)}


def _flags(greens_s: Iterable[tuple[float, float]], cycle_s: int) -> Flags:
    is_green = np.zeros(cycle_s * _STEPS_PER_S, bool)
    for start_s, end_s in greens_s:
        is_green[np.arange(round(start_s * _STEPS_PER_S), round(end_s * _STEPS_PER_S)) % len(is_green)] = True
    return is_green


def _windows(flags: Flags) -> list[GreenWindow]:
    if flags.all():
        return [GreenWindow(0.0, len(flags) / _STEPS_PER_S)]
    starts = np.flatnonzero(flags & ~np.roll(flags, 1))
    return [GreenWindow(int(n) / _STEPS_PER_S, int(np.roll(flags, -n).argmin()) / _STEPS_PER_S) for n in starts]


def _bands(greens: Sequence[Flags], reached_s: Sequence[float]) -> list[GreenWindow]:
    """When to leave the first of these stop lines, so as to find green at them all."""
    later = [round((time_s - reached_s[0]) * _STEPS_PER_S) for time_s in reached_s]
    met = [np.roll(green, -steps) for green, steps in zip(greens, later, strict=True)]
    return _windows(np.logical_and.reduce(met))


def _widest_band(greens: Sequence[Flags], reached_s: Sequence[float]) -> GreenWindow | None:
    if len(greens) < 2:
        return None
    return max(_bands(greens, reached_s), key=lambda band: band.length_s, default=None)
