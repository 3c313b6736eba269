"""One interval's events to its counts: `(memory, events)` to `(result, memory)`."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from edge_agent.counts.records import Count
from edge_agent.fusion.detector_map import DetectorMap
from edge_agent.fusion.events import Edge, Kind
from edge_agent.fusion.gaps import Pace, flowing, is_outage, judge_lull
from edge_agent.fusion.health import Doubt, Heard, Record, Window, chatters, judge
from edge_agent.fusion.matching import match
from edge_agent.fusion.passages import passages, pulses

LEAD_S = 120
"""Events from this long before an interval are read too: its first departures belong to earlier arrivals."""
MAX_UNMATCHED_SHARE = 0.25
FEW_UNMATCHED = 5


@dataclass(frozen=True)
class Events:
    """From LEAD_S before an interval to its horizon, in order. `signs` are the seconds with any event at all."""

    detectors: Mapping[str, list[Edge]]
    phases: Mapping[str, list[Edge]]
    signs: list[float]


@dataclass(frozen=True)
class Carryover:
    records: Mapping[str, Record] = field(default_factory=dict)
    last_sign: float = -math.inf
    traffic_vps: float = 0.0
    pace: Pace = field(default_factory=Pace)


@dataclass(frozen=True)
class Fused:
    """An interval as it was counted, and the reasons not to believe parts of it.

    `seen` has each detector's vehicles. `unmatched` has each shared lane's that were not seen to leave.
    """

    start: int
    vehicles: Mapping[str, int]
    seen: Mapping[str, int]
    unmatched: Mapping[str, int]
    doubts: Mapping[str, Doubt]
    outage: bool

    def lost_lanes(self) -> list[str]:
        """Shared lanes with too many unmatched vehicles for the rest to speak for them."""
        return [
            lane
            for lane, vehicles in self.unmatched.items()
            if vehicles > max(FEW_UNMATCHED, MAX_UNMATCHED_SHARE * self.seen[lane])
        ]

    def problems(self) -> list[str]:
        if self.outage:
            return ["Events do not cover the whole interval."]
        is_lull = Doubt.ALL_SILENT in self.doubts.values()
        return [
            *(["Every stop-bar detector is silent. Check what connects them."] if is_lull else []),
            *(f"Detector {name} is {doubt}." for name, doubt in self.doubts.items() if doubt is not Doubt.ALL_SILENT),
            *(f"Too few of detector {lane}'s vehicles were seen to leave." for lane in self.lost_lanes()),
        ]

    def count(self, layout: DetectorMap) -> Count:
        unknown = set(layout.movements if self.outage else layout.undetected)
        for detector, doubt in self.doubts.items():
            if detector in layout.stop_bar or doubt is not Doubt.UNHEARD or self._may_have_used(detector, layout):
                unknown |= layout.dependents(detector)
        unknown.update(movement for lane in self.lost_lanes() for movement in layout.stop_bar[lane])
        vehicles = [math.nan if movement in unknown else self.vehicles[movement] for movement in layout.movements]
        return Count(self.start, np.array(vehicles, dtype=float))

    def _may_have_used(self, departure: str, layout: DetectorMap) -> bool:
        """A departure lane that nobody has used yet is no loss while every vehicle is seen to leave by another."""
        return any(
            self.unmatched[lane] or (layout.unwatched(lane) and self.seen[lane])
            for lane, movements in layout.shared.items()
            if set(movements) & set(layout.departure[departure])
        )


def fuse_interval(layout: DetectorMap, memory: Carryover, events: Events, window: Window) -> tuple[Fused, Carryover]:
    records = {name: memory.records.get(name, Record()) for name in layout.detectors}
    heard = {name: _heard(events.detectors.get(name, []), records[name], layout) for name in layout.detectors}
    seen = {name: window.count(each.passed) for name, each in heard.items()}
    passed = {name: [] if chatters(each, window) else each.passed for name, each in heard.items()}
    arrivals = sorted((instant, lane) for lane in layout.stop_bar for instant in passed[lane])
    traffic = [instant for instant, _ in arrivals]

    signs = [memory.last_sign, *(sign for sign in events.signs if sign >= window.start)]
    share = flowing(layout, seen, events.phases)
    outage = is_outage(signs, window.count(traffic), share, window, memory.traffic_vps, layout.max_silence_s)
    if outage:  # Nobody knows what passed in the hole, so a lull starts again after it.
        is_lull, pace = False, Pace(window.end, memory.pace.vps / 2)
    else:
        is_lull, pace = judge_lull(memory.pace, traffic, len(layout.stop_bar), window)
    doubts = dict.fromkeys(layout.stop_bar if is_lull else (), Doubt.ALL_SILENT)
    for name in layout.detectors:
        others = [instant for instant, lane in arrivals if lane != name]
        doubt, records[name] = judge(records[name], heard[name], others, window)
        if doubt:
            doubts[name] = doubt
        if outage and (last := records[name].last):  # Its off may have been in the hole.
            records[name] = replace(records[name], last=(last[0], Kind.OFF))

    vehicles = [
        v for v in match(layout, passed, events.phases, doubts.keys()) if window.start <= v.instant < window.end
    ]
    made = Counter((vehicle.lane, vehicle.movement) for vehicle in vehicles)
    unmatched = {lane: made[lane, None] for lane in layout.shared}
    fused = Fused(window.start, _totals(layout, made), seen, unmatched, doubts, outage)
    traffic_vps = memory.traffic_vps / 2 if outage else window.count(traffic) / (window.end - window.start)
    return fused, Carryover(records, max(sign for sign in signs if sign < window.end), traffic_vps, pace)


def _heard(edges: list[Edge], record: Record, layout: DetectorMap) -> Heard:
    found = pulses(edges, layout)
    sends_offs = record.sends_offs or any(kind is Kind.OFF for _, kind in edges)
    return Heard(edges, found, passages(found, sends_offs), sends_offs)


def _totals(layout: DetectorMap, made: Counter[tuple[str, str | None]]) -> dict[str, int]:
    """Vehicles that were not seen to leave are shared out as their lane's others went."""
    totals = dict.fromkeys(layout.movements, 0)
    for lane, movements in layout.stop_bar.items():
        matched = {movement: made[lane, movement] for movement in movements}
        extra = dict.fromkeys(movements, 0)
        for _ in range(made[lane, None]):  # Sainte-Laguë's method, which favours neither large nor small
            extra[max((matched[m] / (2 * extra[m] + 1), -n, m) for n, m in enumerate(movements))[2]] += 1
        for movement in movements:
            totals[movement] += matched[movement] + extra[movement]
    return totals
