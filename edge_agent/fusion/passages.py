"""From one detector's ons and offs to the vehicles that passed over it.

A vehicle passes when it leaves the detector, since the first of a queue stands on it all through the red.
Either end of a pulse is enough: in field logs an on that follows an on is a second vehicle, not a repeat.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from edge_agent.fusion.detector_map import DetectorMap
from edge_agent.fusion.events import Edge, Kind


@dataclass(slots=True)
class Pulse:
    """An end that was not reported is NaN, which compares false with everything.

    `merged` counts the further pulses that were taken for the same vehicle.
    """

    on: float
    off: float
    merged: int = 0

    @property
    def passed(self) -> float:
        return self.on if self.is_open else self.off

    @property
    def is_open(self) -> bool:
        return math.isnan(self.off)


def pulses(edges: Iterable[Edge], layout: DetectorMap) -> list[Pulse]:
    """A pulse for each vehicle, with flickers and echoes joined to the one before."""
    found = [Pulse(-math.inf, -math.inf)]
    last_off = -math.inf
    for instant, kind in _in_order(edges):
        if kind is Kind.ON:
            _turn_on(found, instant, layout)
        else:
            _turn_off(found, instant, last_off, layout)
            last_off = instant
    return found[1:]


def _turn_on(found: list[Pulse], instant: float, layout: DetectorMap) -> None:
    last = found[-1]
    if instant - last.on < layout.min_headway_s or instant - last.off < layout.min_gap_s:
        last.off = math.nan
        last.merged += 1
    else:
        found.append(Pulse(instant, math.nan))


def _turn_off(found: list[Pulse], instant: float, last_off: float, layout: DetectorMap) -> None:
    last = found[-1]
    is_too_soon = instant - last_off < layout.min_headway_s
    if is_too_soon and last.on >= last_off:  # The whole pulse is an echo of the one before.
        found.pop()
        found[-1].merged += 1 + last.merged
    elif not is_too_soon and not last.is_open:  # Its on was lost.
        found.append(Pulse(math.nan, instant))
    found[-1].off = instant


def passages(found: list[Pulse], sends_offs: bool) -> list[float]:
    """When each vehicle passed. One that is still on the detector has not."""
    standing = sends_offs and bool(found) and found[-1].is_open
    return [pulse.passed for pulse in found[: len(found) - standing]]


def _in_order(edges: Iterable[Edge]) -> list[Edge]:
    """An on and an off with one stamp are a short pulse, unless the detector was on already."""
    ordered = sorted(edge for edge in edges if Kind.OFF <= edge[1] <= Kind.ON)
    for n in range(len(ordered) - 1):
        if ordered[n][0] == ordered[n + 1][0] and (n == 0 or ordered[n - 1][1] is Kind.OFF):
            ordered[n], ordered[n + 1] = ordered[n + 1], ordered[n]
    return ordered
