"""One interval's events to its counts: `(memory, events)` to `(result, memory)`."""

import math
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from edge_agent.counts.records import Count
from edge_agent.fusion.detector_map import DetectorMap
from edge_agent.fusion.events import Edge, Kind
from edge_agent.fusion.gaps import StopBarPace, flowing, is_outage, judge_lull
from edge_agent.fusion.health import Doubt, HeardEvents, Record, Window, chatters, judge
from edge_agent.fusion.matching import match
from edge_agent.fusion.passages import passages, pulses

LEAD_S = 120
"""Events from this long before an interval are read too: its first departures belong to earlier arrivals."""
MAX_UNMATCHED_SHARE = 0.25
FEW_UNMATCHED = 5
NOTABLE_MERGED_SHARE = 0.1
"""A sound detector echoes a few pulses in a hundred. Far more suggests vehicles side by side, in lanes wired as one."""
FEW_MERGED = 5


@dataclass(frozen=True)
class Events:
    """From LEAD_S before an interval to its horizon, in order. `signs` are the seconds with any event at all.

    `lost` has the detectors with an unreadable event in the interval, and "" for one that could be of any.
    """

    detectors: Mapping[str, list[Edge]]
    phases: Mapping[str, list[Edge]]
    signs: list[float]
    lost: Collection[str] = ()


@dataclass(frozen=True)
class Carryover:
    records: Mapping[str, Record] = field(default_factory=dict)
    last_sign: float = -math.inf
    traffic_vps: float = 0.0
    pace: StopBarPace = field(default_factory=StopBarPace)


@dataclass(frozen=True)
class Fused:
    """An interval as it was counted, and the reasons not to believe parts of it.

    `seen` has each detector's vehicles. `unmatched` has each shared lane's that were not seen to leave.
    `merged` has each detector's pulses that were taken for the vehicle before.
    """

    start: int
    vehicles: Mapping[str, int]
    seen: Mapping[str, int]
    unmatched: Mapping[str, int]
    doubts: Mapping[str, Doubt]
    outage: bool
    merged: Mapping[str, int]
    has_unread_events: bool

    def merging_lanes(self) -> list[str]:
        """Detectors with so many merged pulses that their counts may be low."""
        return [
            name
            for name, merged in self.merged.items()
            if merged > max(FEW_MERGED, NOTABLE_MERGED_SHARE * (merged + self.seen[name]))
        ]

    def lost_lanes(self) -> list[str]:
        """Shared lanes with too many unmatched vehicles for the rest to speak for them."""
        return [
            lane
            for lane, vehicles in self.unmatched.items()
            if vehicles > max(FEW_UNMATCHED, MAX_UNMATCHED_SHARE * self.seen[lane])
        ]

    def problems(self) -> list[str]:
        if self.has_unread_events:
            return ["Some of the interval's events could not be read."]
        if self.outage:
            return ["Events do not cover the whole interval."]
        is_lull = Doubt.ALL_SILENT in self.doubts.values()
        return [
            *(["Every stop-bar detector is silent. Check what connects them."] if is_lull else []),
            *(f"Detector {name} is {doubt}." for name, doubt in self.doubts.items() if doubt is not Doubt.ALL_SILENT),
            *(f"Too few of detector {lane}'s vehicles were seen to leave." for lane in self.lost_lanes()),
            *(
                f"Over {NOTABLE_MERGED_SHARE:.0%} of detector {name}'s pulses were merged, so it may count low. If it "
                "covers several lanes, lower sensors.min_headway_seconds and min_gap_seconds."
                for name in self.merging_lanes()
                if name not in self.doubts
            ),
        ]

    def count(self, layout: DetectorMap) -> Count:
        unknown = set(layout.movements if self.outage or self.has_unread_events else layout.undetected)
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
        is_lull, pace = False, StopBarPace(window.end, memory.pace.vps / 2)
    else:
        is_lull, pace = judge_lull(memory.pace, traffic, len(layout.stop_bar), window)
    doubts = dict.fromkeys(layout.stop_bar if is_lull else (), Doubt.ALL_SILENT)
    for name in layout.detectors:
        others = [instant for instant, lane in arrivals if lane != name]
        doubt, records[name] = judge(records[name], heard[name], others, window)
        if doubt:
            doubts[name] = doubt
        if name in events.lost:
            doubts[name] = Doubt.UNREAD
        if outage and (last := records[name].last):  # Its off may have been in the hole.
            records[name] = replace(records[name], last=(last[0], Kind.OFF))

    matched = match(layout, passed, events.phases, doubts.keys())
    made = Counter((each.lane, each.movement) for each in matched if window.start <= each.instant < window.end)
    fused = Fused(
        start=window.start,
        vehicles=_totals(layout, made),
        seen=seen,
        unmatched={lane: made[lane, None] for lane in layout.shared},
        doubts=doubts,
        outage=outage,
        merged={name: _merged(each, window) for name, each in heard.items()},
        has_unread_events="" in events.lost,
    )
    traffic_vps = memory.traffic_vps / 2 if outage else window.count(traffic) / (window.end - window.start)
    return fused, Carryover(records, max(sign for sign in signs if sign < window.end), traffic_vps, pace)


def _merged(heard: HeardEvents, window: Window) -> int:
    return sum(pulse.merged for pulse in heard.pulses if pulse.merged and window.start <= pulse.passed < window.end)


def _heard(edges: list[Edge], record: Record, layout: DetectorMap) -> HeardEvents:
    found = pulses(edges, layout)
    sends_offs = record.sends_offs or any(kind is Kind.OFF for _, kind in edges)
    return HeardEvents(edges, found, passages(found, sends_offs), sends_offs)


def _totals(layout: DetectorMap, made: Counter[tuple[str, str | None]]) -> dict[str, int]:
    """Vehicles that were not seen to leave are shared out as their lane's others went."""
    totals = dict.fromkeys(layout.movements, 0)
    for lane, movements in layout.stop_bar.items():
        matched = {movement: made[lane, movement] for movement in movements}
        extra = _apportioned(made[lane, None], matched)
        for movement in movements:
            totals[movement] += matched[movement] + extra[movement]
    return totals


def _apportioned(vehicles: int, weights: Mapping[str, int]) -> dict[str, int]:
    """By Sainte-Laguë's method, which favours neither large nor small. A tie goes to the first."""
    given = dict.fromkeys(weights, 0)
    for _ in range(vehicles):
        claims = {movement: weight / (2 * given[movement] + 1) for movement, weight in weights.items()}
        given[max(claims, key=claims.__getitem__)] += 1
    return given
