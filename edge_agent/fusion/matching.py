"""Which movement each vehicle made: its arrival at the stop bar is matched to a departure.

A pairing costs minus the log of how likely it is, given the time between the two and the signal's phase.
The matching with the least total cost is taken. Exclusive lanes take part too, so that their vehicles'
departures are not free for a shared lane to claim.
"""

import math
from bisect import bisect_left
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from edge_agent.fusion.assignment import assign
from edge_agent.fusion.events import Edge
from edge_agent.fusion.layout import Layout, Rules
from edge_agent.fusion.signal import Greens

SOONEST_S, USUAL_S, LATEST_S = -0.4, 2.5, 12.0
"""From leaving the stop bar to leaving the departure detector. An echo can put the first after the second."""
SPREAD = 0.4
"""Of the log of that time plus a second."""

WAITED = 4.5
TURNED_ON_RED = 1.0
RAN_THE_RED = 5.0
STOOD_PAST_THE_DETECTOR = 2.5
NOT_SEEN_TO_LEAVE = 8.0
LEFT_UNWATCHED = 3.0

_CROSSING = [
    0.5 * (math.log((SOONEST_S + tenths / 10 + 1) / (USUAL_S + 1)) / SPREAD) ** 2
    for tenths in range(round(10 * (LATEST_S - SOONEST_S)) + 2)
]


class Vehicle(NamedTuple):
    """`movement` is None where nothing tells it."""

    instant: float
    lane: str
    movement: str | None


class _Exit(NamedTuple):
    """A movement's departures in order of time, and the column of each in the matching."""

    instants: list[float]
    columns: list[int]


def match(layout: Layout, passed: Mapping[str, list[float]], phases: Mapping[str, list[Edge]]) -> list[Vehicle]:
    """A vehicle for each passage over a stop-bar detector."""
    arrivals = sorted((instant, lane) for lane in layout.stop_bar for instant in passed[lane])
    if not layout.shared:
        return [Vehicle(instant, lane, layout.stop_bar[lane][0]) for instant, lane in arrivals]
    departures = sorted((instant, name) for name in layout.departure for instant in passed[name])
    exits = {movement: _exit(departures, names) for movement, names in layout.exits.items()}
    greens = {movement: Greens(rules.phases, phases) for movement, rules in layout.rules.items()}
    rows = [
        [
            pairing
            for movement in layout.stop_bar[lane]
            for pairing in _pairings(instant, layout.rules[movement], greens[movement], exits[movement])
        ]
        for instant, lane in arrivals
    ]
    unwatched = {lane: layout.unwatched(lane) for lane in layout.stop_bar}
    alone = [LEFT_UNWATCHED if unwatched[lane] else NOT_SEEN_TO_LEAVE for _, lane in arrivals]
    vehicles = []
    for (instant, lane), column in zip(arrivals, assign(rows, alone, len(departures)), strict=True):
        possible = layout.stop_bar[lane]
        if column is not None:
            possible = tuple(m for m in possible if m in layout.departure[departures[column][1]])
        vehicles.append(Vehicle(instant, lane, possible[0] if len(possible) == 1 else unwatched[lane]))
    return vehicles


def _exit(departures: list[tuple[float, str]], names: tuple[str, ...]) -> _Exit:
    columns = [column for column, (_, name) in enumerate(departures) if name in names]
    return _Exit([departures[column][0] for column in columns], columns)


def _pairings(arrived: float, rules: Rules, greens: Greens, leaving: _Exit) -> Iterator[tuple[int, float]]:
    """The departures that a vehicle could have made by one movement, with their costs."""
    green, red = greens.around(arrived)
    if green <= arrived:
        yield from _crossings(arrived, 0.0, min(rules.longest_wait_s, red - arrived), leaving)
        return
    if rules.on_red:
        yield from _crossings(arrived, TURNED_ON_RED, rules.longest_wait_s, leaving)
    else:
        yield from _crossings(arrived, RAN_THE_RED, 0.0, leaving)
    if green < math.inf:
        yield from _crossings(green + 1, STOOD_PAST_THE_DETECTOR, min(rules.longest_wait_s, red - green), leaving)


def _crossings(entered: float, surcharge: float, wait_s: float, leaving: _Exit) -> Iterator[tuple[int, float]]:
    instants = leaving.instants
    for n in range(bisect_left(instants, entered + SOONEST_S), bisect_left(instants, entered + LATEST_S + wait_s)):
        took_s = instants[n] - entered
        cost = _CROSSING[int(10 * (took_s - SOONEST_S) + 0.5)] if took_s < LATEST_S else math.inf
        if wait_s and took_s > USUAL_S:
            cost = min(cost, WAITED + took_s / 60)
        if surcharge + cost < NOT_SEEN_TO_LEAVE:
            yield leaving.columns[n], surcharge + cost
