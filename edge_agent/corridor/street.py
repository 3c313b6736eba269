"""A corridor's signals in order, and which movements pass from one to the next. A lone signal is a corridor of one.

*Forward* is the corridor's direction, in which its signals are listed.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Literal

import numpy as np

from edge_agent.arrays import Floats
from edge_agent.corridor.layout import SignalArrays
from edge_agent.counts.movements import Movement, facing, parse_movement
from edge_agent.timing.intersection import Intersection

Recall = Literal["none", "min", "max", "pedestrian"]

_BEARINGS = {"NB": 0, "NE": 45, "EB": 90, "SE": 135, "SB": 180, "SW": 225, "WB": 270, "NW": 315}


@dataclass(frozen=True)
class PhaseSettings:
    """A phase as the controller has it. `max_green_s` limits it in free operation."""

    min_green_s: float
    yellow_s: float
    red_clear_s: float
    walk_s: float
    ped_clear_s: float
    passage_s: float
    max_green_s: float
    recall: Recall
    pedestrians_per_hour: float

    @property
    def clearance_s(self) -> float:
        return self.yellow_s + self.red_clear_s

    @property
    def crossing_s(self) -> float:
        """The green that a pedestrian's call takes."""
        return self.walk_s + self.ped_clear_s


@dataclass(frozen=True)
class Signal:
    """`direction` is the name that forward traffic has here. Distance and speed are from the signal before.

    `group_names` and `bays_m` are in the order of the intersection's lane groups. A group with no bay has infinity.
    """

    id: str
    intersection: Intersection
    phases: Mapping[int, PhaseSettings]
    coordinated_phases: tuple[int, ...]
    direction: str
    distance_m: float = 0.0
    speed_kph: float = 0.0
    group_names: tuple[str, ...] = ()
    bays_m: tuple[float, ...] = ()

    @cached_property
    def layout(self) -> SignalArrays:
        return SignalArrays(self)

    @property
    def travel_s(self) -> float:
        return 3.6 * self.distance_m / self.speed_kph if self.distance_m else 0.0

    @property
    def coordinates_main_street(self) -> bool:
        """False where the signal is timed to the crossing street."""
        groups = np.concatenate(list(self.layout.arriving.values()))
        return bool(np.isin(self.layout.own_phase[groups], self.layout.coordinated).any())

    def approach(self, forward: bool) -> str:
        return self.direction if forward else facing(self.direction)

    def arriving(self, forward: bool) -> Floats:
        """(M,): 1 for each movement that comes along the main street in that direction, and 0 for the rest."""
        return arriving_along(self.intersection.movements, self.approach(forward))

    def leaving(self, forward: bool) -> Floats:
        """(M,): the share of each movement that leaves along the main street in that direction."""
        return leaving_along(self.intersection.movements, self.approach(forward))


@dataclass(frozen=True)
class Corridor:
    id: str
    signals: tuple[Signal, ...]

    @property
    def ways(self) -> dict[int, str]:
        """The directions that have through traffic, by their place in a pair of forward and back."""
        return {
            place: self.signals[0].approach(forward)
            for place, forward in enumerate((True, False))
            if any(signal.layout.through[forward].any() for signal in self.signals)
        }


def arriving_along(movements: tuple[str, ...], heading: str) -> Floats:
    """(M,): 1 for each movement that arrives with that heading, and 0 for the rest."""
    return np.array([float(movement.approach == heading) for movement in _parsed(movements)])


def leaving_along(movements: tuple[str, ...], heading: str) -> Floats:
    """(M,): the share of each movement that leaves with that heading.

    A movement that is counted with several turns together is shared evenly among them.
    """
    shares = []
    for movement in _parsed(movements):
        turns, joining = movement.turns or "T", _turn_onto(movement.approach, heading)
        shares.append(turns.count(joining) / len(turns) if joining else 0.0)
    return np.array(shares)


@lru_cache(maxsize=64)
def _parsed(movements: tuple[str, ...]) -> tuple[Movement, ...]:
    return tuple(parse_movement(name) or Movement() for name in movements)


def _turn_onto(approach: str, heading: str) -> str | None:
    """The turn that takes traffic from that approach to that heading. None if the approach has no direction."""
    if approach not in _BEARINGS:
        return None
    clockwise = (_BEARINGS[heading] - _BEARINGS[approach]) % 360
    if clockwise in (0, 180):
        return "T" if clockwise == 0 else "U"
    return "R" if clockwise < 180 else "L"
