"""Which movement each vehicle made: its arrival at the stop bar is matched to a departure.

A pairing costs minus the log of how likely it is, given the time between the two and the signal's phase.
The matching with the least total cost is taken. Exclusive lanes take part too, so that their vehicles'
departures are not free for a shared lane to claim.
"""

import math
from bisect import bisect_left
from collections.abc import Iterator, Mapping, Set
from functools import cache
from typing import NamedTuple

from edge_agent.fusion.assignment import assign
from edge_agent.fusion.detector_map import DetectorMap, Rules
from edge_agent.fusion.events import Edge
from edge_agent.fusion.phase_states import Greens

USUAL_S = {"R": 2.0, "T": 2.3, "L": 3.3}
"""By turn, from leaving the stop bar to leaving the departure detector."""
SPREAD = 0.4
"""Of the log of that time plus a second."""
SOONEST_S, LATEST_S = -0.4, 15.0
"""An echo can put the stop bar's off after the departure's."""
LONGEST_WAIT_S = 90.0

# What it costs to suppose that a vehicle...
WAITED_FOR_A_GAP = 3.0
WAITED_FOR_PEDESTRIANS = 6.0
TURNED_ON_RED = 1.0
RAN_THE_RED = 5.0
STOOD_PAST_THE_DETECTOR = 2.5
LEFT_AMONG_THE_UNSEEN = 3.0
NOT_SEEN_TO_LEAVE = 8.0
LEFT_UNWATCHED = 3.0


class Vehicle(NamedTuple):
    """`movement` is None where nothing tells it."""

    instant: float
    lane: str
    movement: str | None


class _Lane(NamedTuple):
    """`movements` is by the departure detector that a vehicle is matched to, if any."""

    movements: dict[str | None, str | None]
    surcharges: dict[str, float]
    cost_alone: float


class _Exit(NamedTuple):
    """A movement's departures in order of time, and the column of each in the matching."""

    instants: list[float]
    columns: list[int]


def match(
    layout: DetectorMap,
    passed: Mapping[str, list[float]],
    phases: Mapping[str, list[Edge]],
    doubted: Set[str] = frozenset(),
) -> list[Vehicle]:
    """A vehicle for each passage over a stop-bar detector.

    Around a `doubted` detector, vehicles may leave without having arrived, or arrive and never leave.
    """
    arrivals = sorted((instant, lane) for lane in layout.stop_bar for instant in passed[lane])
    if not layout.shared:
        return [Vehicle(instant, lane, layout.stop_bar[lane][0]) for instant, lane in arrivals]
    departures = sorted((instant, name) for name in layout.departure for instant in passed[name])
    ways = {
        m: (layout.rules[m], Greens(layout.rules[m].phases, phases), _exit(departures, layout.exits[m]))
        for m in layout.movements
    }
    lanes = {lane: _lane(layout, lane, doubted) for lane in layout.stop_bar}
    rows = [
        [each for m, extra in lanes[lane].surcharges.items() for each in _pairings(instant, *ways[m], extra)]
        for instant, lane in arrivals
    ]
    columns = assign(rows, [lanes[lane].cost_alone for _, lane in arrivals], len(departures))
    return [
        Vehicle(instant, lane, lanes[lane].movements.get(None if column is None else departures[column][1]))
        for (instant, lane), column in zip(arrivals, columns, strict=True)
    ]


def _lane(layout: DetectorMap, name: str, doubted: Set[str]) -> _Lane:
    own, unwatched = layout.stop_bar[name], layout.unwatched(name)
    unseen = [*layout.undetected, *(movement for lane in doubted for movement in layout.stop_bar.get(lane, ()))]
    crowded = set() if unwatched else {detector for movement in unseen for detector in layout.exits[movement]}
    surcharges = {m: 0.0 if crowded.isdisjoint(layout.exits[m]) else LEFT_AMONG_THE_UNSEEN for m in own}
    is_blind = unwatched or any(not doubted.isdisjoint(layout.exits[movement]) for movement in own)
    return _Lane(
        movements={None: own[0] if len(own) == 1 else unwatched, **{to: m for m in own for to in layout.exits[m]}},
        surcharges=surcharges,
        cost_alone=(LEFT_UNWATCHED if is_blind else NOT_SEEN_TO_LEAVE) + max(surcharges.values()),
    )


def _exit(departures: list[tuple[float, str]], names: tuple[str, ...]) -> _Exit:
    columns = [column for column, (_, name) in enumerate(departures) if name in names]
    return _Exit([departures[column][0] for column in columns], columns)


def _pairings(
    arrived: float, rules: Rules, greens: Greens, leaving: _Exit, extra: float
) -> Iterator[tuple[int, float]]:
    """The departures that a vehicle could have made by one movement, with their costs."""
    costs = _crossing_costs(rules.turns, rules.yields)
    green, red = greens.around(arrived)
    if green <= arrived:
        entries = [(arrived, 0.0, red)]
    else:
        entries = [(arrived, TURNED_ON_RED if rules.on_red else RAN_THE_RED, arrived)]
        entries += [(green + 1, STOOD_PAST_THE_DETECTOR, red)] if green < math.inf else []
    for entered, surcharge, cleared in entries:
        soonest = entered + SOONEST_S
        latest = min(cleared + LATEST_S, soonest + (len(costs) - 1) / 10)
        for n in range(bisect_left(leaving.instants, soonest), bisect_left(leaving.instants, latest)):
            if (cost := surcharge + costs[int(10 * (leaving.instants[n] - soonest) + 0.5)]) < NOT_SEEN_TO_LEAVE:
                yield leaving.columns[n], cost + extra


@cache
def _crossing_costs(turns: str, yields: bool) -> list[float]:
    """By tenths of a second from SOONEST_S."""

    def cost(took_s: float) -> float:
        driven = min(0.5 * (math.log((took_s + 1) / (USUAL_S[turn] + 1)) / SPREAD) ** 2 for turn in turns)
        waited = WAITED_FOR_A_GAP if yields else WAITED_FOR_PEDESTRIANS if "R" in turns else math.inf
        return min(driven, waited + took_s / 30) if took_s > USUAL_S["L"] else driven

    longest_s = LONGEST_WAIT_S if yields else LATEST_S
    return [cost(SOONEST_S + tenths / 10) for tenths in range(round(10 * (longest_s - SOONEST_S)))]
