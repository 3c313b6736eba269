"""Silences of the whole junction: of the feed, or of all its detectors while the signal goes on reporting.

There is no other lane to compare with, so these are weighed at the rate of the traffic just before.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

from edge_agent.fusion.detector_map import DetectorMap
from edge_agent.fusion.events import Edge
from edge_agent.fusion.health import EDGE_S, FORGIVEN_VPH, LONGEST_RED_S, MISSED_VEHICLES, Window, at_least
from edge_agent.fusion.phase_states import Greens

SHORTEST_OUTAGE_S = 30
LONGEST_IDLE_GREEN_S = 90
"""Nothing at all may happen for so long, while a street with no traffic or no detectors has the green."""
LONGEST_LULL_S = 7200
MANY_LANES = 4
"""So many are never all empty for the longest lull, however light their traffic was."""

Flowing = Callable[[float, float], float]
"""The share of the traffic that had a green between two instants."""


@dataclass(frozen=True)
class StopBarPace:
    """When a vehicle last passed any stop bar, and the least rate at which they were passing then."""

    last: float = -math.inf
    vps: float = 0.0


def flowing(layout: DetectorMap, seen: Mapping[str, int], phases: Mapping[str, list[Edge]]) -> Flowing:
    def share(start: float, end: float) -> float:
        vehicles = sum(seen[lane] for lane in layout.stop_bar)
        if not vehicles or end - start > LONGEST_IDLE_GREEN_S:
            return 1.0
        served = 0.0
        for lane, movements in layout.stop_bar.items():
            greens = Greens({phase for movement in movements for phase in layout.rules[movement].phases}, phases)
            served += seen[lane] * greens.seconds_between(start, end)
        return served / vehicles / (end - start)

    return share


def is_outage(
    signs: Sequence[float], vehicles: int, share: Flowing, window: Window, usual_vps: float, max_s: float
) -> bool:
    """Whether the feed had a hole in the interval. `signs` of life start before it, at minus infinity if none did."""
    for before, after, rest_s in _gaps(signs, window, SHORTEST_OUTAGE_S):
        due = max(usual_vps, vehicles / rest_s) * (after - before)
        if after - before > max_s or (due >= MISSED_VEHICLES and due * share(before, after) >= MISSED_VEHICLES):
            return True
    return False


def judge_lull(pace: StopBarPace, traffic: Sequence[float], lanes: int, window: Window) -> tuple[bool, StopBarPace]:
    """Whether every stop bar was silent for too long, as when their rack or radio fails, and the pace afterwards."""
    arrivals, vehicles = [instant for instant in traffic if instant >= window.start], window.count(traffic)
    last = arrivals[vehicles - 1] if vehicles else pace.last
    for before, after, rest_s in _gaps([pace.last, *arrivals], window, LONGEST_RED_S):
        vps = max(pace.vps, at_least(vehicles) / rest_s)
        if before > -math.inf and (
            (vps - FORGIVEN_VPH / 3600) * (after - before) >= MISSED_VEHICLES
            or (lanes >= MANY_LANES and after - before > LONGEST_LULL_S)
        ):
            return True, StopBarPace(last, vps if after >= window.end else vps / 2)
    if not vehicles:
        return False, pace
    return False, StopBarPace(last, at_least(vehicles) / max(last - window.start, LONGEST_RED_S))


def _gaps(instants: Sequence[float], window: Window, shortest_s: float) -> Iterator[tuple[float, float, float]]:
    """The ends of each long gap that reaches into the interval, and the seconds of the interval that it leaves."""
    for before, after in pairwise((*instants, window.horizon)):
        if after - before > shortest_s and (inside_s := min(after, window.end) - max(before, window.start)) > EDGE_S:
            yield before, after, max(window.end - window.start - inside_s, LONGEST_RED_S / 4)
