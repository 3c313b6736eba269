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
    """An end that was not reported is NaN, which compares false with everything."""

    on: float
    off: float

    @property
    def is_open(self) -> bool:
        return math.isnan(self.off)


def pulses(edges: Iterable[Edge], layout: DetectorMap) -> list[Pulse]:
    """A pulse for each vehicle, with flickers and echoes joined to the one before."""
    found = [last := Pulse(-math.inf, -math.inf)]
    left = -math.inf
    for instant, kind in _in_order(edges):
        if kind is Kind.ON:
            if instant - last.on < layout.min_headway_s or instant - last.off < layout.min_gap_s:
                last.off = math.nan
            else:
                found.append(last := Pulse(instant, math.nan))
            continue
        if instant - left < layout.min_headway_s:
            if last.on >= left:
                found.pop()
                last = found[-1]
        elif not last.is_open:
            found.append(last := Pulse(math.nan, instant))
        last.off = left = instant
    return found[1:]


def passages(found: list[Pulse], sends_offs: bool) -> list[float]:
    """When each vehicle passed. One that is still on the detector has not."""
    standing = sends_offs and bool(found) and found[-1].is_open
    return [pulse.on if pulse.is_open else pulse.off for pulse in found[: len(found) - standing]]


def _in_order(edges: Iterable[Edge]) -> list[Edge]:
    """An on and an off with one stamp are a short pulse, unless the detector was on already."""
    ordered = sorted(edge for edge in edges if Kind.OFF <= edge[1] <= Kind.ON)
    for n in range(len(ordered) - 1):
        if ordered[n][0] == ordered[n + 1][0] and (n == 0 or ordered[n - 1][1] is Kind.OFF):
            ordered[n], ordered[n + 1] = ordered[n + 1], ordered[n]
    return ordered
