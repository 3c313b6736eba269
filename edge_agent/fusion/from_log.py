"""A whole log of events to counts.

It shows what a live feed cannot: when a detector died, and that one not yet heard from was only idle.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import groupby

from edge_agent.counts.calendar import Calendar
from edge_agent.fusion.detector_map import DetectorMap
from edge_agent.fusion.events import Event
from edge_agent.fusion.fuser import Fuser
from edge_agent.fusion.health import FORGIVEN_VPH, MISSED_VEHICLES, REMEMBERED_VEHICLES, Doubt, least_share
from edge_agent.fusion.interval import Fused

_FAILURES = (Doubt.STUCK, Doubt.SILENT, Doubt.ALL_SILENT)


def fuse_whole(events: Iterable[Event], layout: DetectorMap, calendar: Calendar) -> list[Fused]:
    """The events are in order of time, or nearly."""
    fuser, intervals, due = Fuser(layout, calendar), [], 0.0
    for event in events:
        fuser.add(event)
        if event.instant > due:
            intervals += fuser.advance(event.instant)
            due = event.instant + layout.settle_s
    latest = {fused.start: fused for fused in (*intervals, *fuser.finish())}
    return _with_hindsight([latest[start] for start in sorted(latest)], layout, calendar.interval_s)


def _with_hindsight(intervals: Sequence[Fused], layout: DetectorMap, interval_s: int) -> list[Fused]:
    doubts = [dict(fused.doubts) for fused in intervals]
    traffic = [sum(fused.seen[lane] for lane in layout.stop_bar) for fused in intervals]
    for name in layout.detectors:
        seen = [fused.seen[name] for fused in intervals]
        for run in _empty_runs(seen):
            found = {doubts[n].get(name) for n in run}
            if failure := next((doubt for doubt in _FAILURES if doubt in found), None):
                for n in (max(run[0] - 1, 0), *run):  # It failed somewhere in the interval before.
                    doubts[n].setdefault(name, failure)
            elif Doubt.UNHEARD in found and _was_idle(seen, traffic, run, interval_s):
                for n in run:
                    if doubts[n].get(name) is Doubt.UNHEARD:
                        del doubts[n][name]
    return [replace(fused, doubts=revised) for fused, revised in zip(intervals, doubts, strict=True)]


def _empty_runs(seen: list[int]) -> list[list[int]]:
    """The places of each run of intervals in which a detector saw nothing."""
    runs = groupby(range(len(seen)), key=lambda n: seen[n] == 0)
    return [list(places) for is_empty, places in runs if is_empty]


def _was_idle(seen: list[int], traffic: list[int], run: list[int], interval_s: int) -> bool:
    """Whether the detector works afterwards, with a share of the traffic that explains its silence before."""
    own = others = 0
    for n in range(run[-1] + 1, len(seen)):
        own, others = own + seen[n], others + traffic[n] - seen[n]
        if own >= REMEMBERED_VEHICLES / 4:
            break
    share, forgiven = least_share(own, others), FORGIVEN_VPH * interval_s / 3600
    return own > 0 and sum(max(share * traffic[n] - forgiven, 0) for n in run) < MISSED_VEHICLES
