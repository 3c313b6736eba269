"""When each movement had the right of way."""

import math
from bisect import bisect_right
from collections.abc import Iterable, Mapping

from edge_agent.fusion.events import Edge, Kind

CLEARING_S = 3.0
"""A vehicle that enters on the yellow is still over the stop bar for a moment of the red."""
YELLOW_AND_CLEARING_S = 7.0


class Greens:
    """The spans in which any of some phases let traffic go. If one has reported nothing, that is always."""

    def __init__(self, phases: Iterable[int], edges: Mapping[str, list[Edge]]) -> None:
        self._starts: list[float] = []
        self._ends: list[float] = []
        for start, end in sorted(span for phase in phases for span in _spans(edges.get(str(phase), []))):
            if self._ends and start <= self._ends[-1]:
                self._ends[-1] = max(self._ends[-1], end)
            else:
                self._starts.append(start)
                self._ends.append(end)

    def around(self, instant: float) -> tuple[float, float]:
        """The span that holds the instant, or else the next. Both ends are infinite if there is none."""
        n = bisect_right(self._ends, instant)
        return (self._starts[n], self._ends[n]) if n < len(self._ends) else (math.inf, math.inf)

    def seconds_between(self, start: float, end: float) -> float:
        spans = zip(self._starts, self._ends, strict=True)
        return sum(max(min(red, end) - max(green, start), 0) for green, red in spans)


def _spans(edges: list[Edge]) -> Iterable[tuple[float, float]]:
    """A lost event lengthens a green rather than a red, so that it rules out no vehicle's true movement."""
    start: float | None = -math.inf
    red_since, before = -math.inf, None
    for instant, kind in sorted(edges):
        if kind is Kind.GREEN:
            start = instant if start is None or before is None else start
        elif kind is Kind.YELLOW or before is Kind.GREEN:
            end = instant + (YELLOW_AND_CLEARING_S if kind is Kind.YELLOW else CLEARING_S)
            yield red_since if start is None else start, end
            start, red_since = None, instant
        elif before is None:
            start = None
        before = kind
    if start is not None:
        yield start, math.inf
