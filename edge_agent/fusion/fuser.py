"""Events in any order, to intervals in order. It is handed the time, and keeps only the last hour."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from edge_agent.counts.calendar import Calendar
from edge_agent.fusion.detector_map import DetectorMap
from edge_agent.fusion.events import Edge, Event, Kind
from edge_agent.fusion.health import EDGE_S, Window
from edge_agent.fusion.interval import LEAD_S, Carryover, Events, Fused, fuse_interval

REVISABLE_S = 3600
"""An interval is fused again if more of its events come within this long of its end."""
REVISION_PAUSE_S = 30
MAX_EDGES_PER_S = 5
"""Of one source, over an interval. No lane gives half of that, so those kept are enough to show the chatter."""

Sources = defaultdict[str, set[Edge]]


@dataclass
class _Bucket:
    detectors: Sources = field(default_factory=lambda: defaultdict(set))
    phases: Sources = field(default_factory=lambda: defaultdict(set))
    signs: set[int] = field(default_factory=set)
    lost: set[str] = field(default_factory=set)


class Fuser:
    """A repeated event changes nothing. One of a source that the layout lacks only shows that the feed is alive."""

    def __init__(self, layout: DetectorMap, calendar: Calendar) -> None:
        self._layout, self._calendar, self._interval_s = layout, calendar, calendar.interval_s
        self._detectors = set(layout.detectors)
        self._phases = {str(phase) for rules in layout.rules.values() for phase in rules.phases}
        self._buckets: dict[int, _Bucket] = {}
        self._done: dict[int, tuple[Carryover, Fused]] = {}
        """Each revisable interval, with the memory that it started from."""
        self._memory = Carryover()
        self._day = range(0)
        self._fused_until = self._revised_at = -math.inf
        self._stale_from = math.inf
        self.latest = -math.inf

    def add(self, event: Event) -> bool:
        """False if it is too late to be used."""
        instant = event.instant
        if instant < self._fused_until - REVISABLE_S:
            return False
        start = self._start_of(instant)
        bucket = self._buckets.get(start) or self._buckets.setdefault(start, _Bucket())
        is_news = self._note_loss(bucket, event) if event.kind is Kind.LOST else self._note_event(bucket, event)
        if is_news and start < self._fused_until:
            self._stale_from = min(self._stale_from, start)
        if instant > self.latest:
            self.latest = instant
        return True

    def _note_event(self, bucket: _Bucket, event: Event) -> bool:
        """Whether it tells anything new."""
        instant, kind, source = event
        is_new_sign = int(instant) not in bucket.signs
        bucket.signs.add(int(instant))
        sources, known = (bucket.detectors, self._detectors) if kind >= Kind.OFF else (bucket.phases, self._phases)
        if kind is Kind.ALIVE or source not in known:
            return is_new_sign
        edges, edge = sources[source], (round(instant, 3), kind)
        if len(edges) >= MAX_EDGES_PER_S * self._interval_s:
            return is_new_sign
        is_new_edge = edge not in edges
        edges.add(edge)
        return is_new_edge

    def _note_loss(self, bucket: _Bucket, event: Event) -> bool:
        is_of_another_detector = event.source and event.source not in self._detectors
        if is_of_another_detector or event.source in bucket.lost:
            return False
        bucket.lost.add(event.source)
        return True

    def advance(self, now: float) -> list[Fused]:
        """The intervals that have settled by `now`, on the feed's clock, after any that late events have changed."""
        due = self._next_start() + self._interval_s + self._layout.settle_s <= now
        revised = self._revise(now) if due or now >= self._revised_at + REVISION_PAUSE_S else []
        return revised + self._fuse_until(now - self._layout.settle_s)

    def finish(self) -> list[Fused]:
        """The feed has ended: all that is left, with its last interval judged as cut short unless it is whole."""
        if not self._buckets:
            return []
        made = self._revise(self.latest) + self._fuse_until(self._start_of(self.latest - EDGE_S) + self._interval_s)
        if made and made[-1].start + self._interval_s - self.latest > EDGE_S:
            made[-1] = replace(made[-1], outage=True)
        return made

    def _start_of(self, instant: float) -> int:
        if not self._day.start <= instant < self._day.stop:
            day = self._calendar.day_at(instant)
            self._day = range(day.start, day.end)
        return int(instant) - (int(instant) - self._day.start) % self._interval_s

    def _next_start(self) -> float:
        """A hole of over an hour is passed over, not reported interval by interval."""
        if self._fused_until > self.latest - REVISABLE_S or not self._buckets:
            return self._fused_until if self._done else math.inf
        return min(start for start in self._buckets if start >= self._fused_until)

    def _fuse_until(self, end: float) -> list[Fused]:
        made = []
        while (start := self._next_start()) + self._interval_s <= end:
            made.append(self._fuse(int(start)))
            self._fused_until = start + self._interval_s
            oldest = self._fused_until - REVISABLE_S
            self._done = {start: done for start, done in self._done.items() if start >= oldest}
            self._buckets = {s: b for s, b in self._buckets.items() if s + self._interval_s > oldest - LEAD_S}
        return made

    def _revise(self, now: float) -> list[Fused]:
        if self._stale_from == math.inf:
            return []
        first, self._stale_from, self._revised_at = int(self._stale_from), math.inf, now
        before = {start: fused for start, (_, fused) in self._done.items()}
        self._memory = self._done[min(start for start in self._done if start >= first)][0]
        again = [self._fuse(start) for start in range(first, int(self._fused_until), self._interval_s)]
        return [fused for fused in again if fused != before.get(fused.start)]

    def _fuse(self, start: int) -> Fused:
        end = start + self._interval_s
        window = Window(start, end, end + self._layout.settle_s)
        near = [b for s, b in self._buckets.items() if start - LEAD_S - self._interval_s < s <= window.horizon]
        events = Events(
            _merged((bucket.detectors for bucket in near), window),
            _merged((bucket.phases for bucket in near), window),
            sorted(sign for bucket in near for sign in bucket.signs if sign < window.horizon),
            self._buckets[start].lost if start in self._buckets else set(),
        )
        fused, after = fuse_interval(self._layout, self._memory, events, window)
        self._done[start], self._memory = (self._memory, fused), after
        return fused


def _merged(parts: Iterable[Sources], window: Window) -> dict[str, list[Edge]]:
    merged = defaultdict[str, list[Edge]](list)
    first, horizon = window.start - LEAD_S, window.horizon
    for sources in parts:
        for source, edges in sources.items():
            merged[source] += [edge for edge in edges if first <= edge[0] < horizon]
    return {source: sorted(edges) for source, edges in merged.items()}
