"""Every signal's counts as vehicles that drive along the corridor.

Each signal gets exactly its counted turns in each interval, going by when a vehicle would arrive with no delay.
Neighbours' counts never balance. Where more leave one signal than the next counted, some turn off mid-block, and
where fewer do, others join there. The vehicles depend on the counts and the seed alone, never on the timing.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from edge_agent.arrays import Floats
from edge_agent.sim.sumo.corridor.scene import CorridorScene
from edge_agent.sim.sumo.demand import Demand, draw_demand
from edge_agent.sim.sumo.geometry import Route
from edge_agent.sim.sumo.network import APPROACH_M, Block
from edge_agent.sim.sumo.programs import element

DRIVEWAY_SHARE = 0.15
"""How far along a block vehicles join and leave: clear of the junction behind, and of most queues ahead."""

Crossing = tuple[int, int]
"""A signal's place in the corridor, and a route's place in its junction."""


@dataclass
class Trip:
    """`due_s` is when it is to enter. `clock_s` is when it would enter the approach to its last crossing so far."""

    due_s: int
    clock_s: float
    crossings: list[Crossing] = field(default_factory=list)


def draw_traffic(scene: CorridorScene, vehicles: Sequence[Floats], interval_s: int, seed: int) -> list[Trip]:
    """`vehicles` is (T, M) for each signal, from time 0. The trips are in order of `due_s`, which is their number."""
    random = np.random.default_rng(seed)
    counted = [
        draw_demand(place.junction, own, interval_s, int(random.integers(2**32)))
        for place, own in zip(scene.places, vehicles, strict=True)
    ]
    trips: list[Trip] = []
    for n, demand in enumerate(counted):
        place = scene.places[n]
        for due_s, route in zip(demand.due_s.tolist(), demand.route.tolist(), strict=True):
            if place.junction.routes[route].approach not in place.blocks:
                trips.append(Trip(due_s, due_s, [(n, route)]))
    for step in (1, -1):
        for n in range(len(counted))[::step]:
            if block := scene.places[n].blocks.get(heading := scene.crossroads[n].heading(step > 0)):
                coming = [trip for trip in trips if _leaves_for(scene, trip.crossings[-1], n, step)]
                wanted = _by_interval(scene, n, heading, counted[n], interval_s)
                trips += _carry_on(scene, coming, wanted, n, block, interval_s, random)
    return sorted(trips, key=lambda trip: trip.due_s)


def route_of(scene: CorridorScene, crossing: Crossing) -> Route:
    return scene.places[crossing[0]].junction.routes[crossing[1]]


def _leaves_for(scene: CorridorScene, crossing: Crossing, n: int, step: int) -> bool:
    """A U-turn ends mid-block, so that no trip meets a signal twice."""
    if crossing[0] != n - step:
        return False
    route = route_of(scene, crossing)
    return route.turn != "U" and route.exit == scene.crossroads[n - step].heading(step > 0)


def _by_interval(
    scene: CorridorScene, n: int, approach: str, demand: Demand, interval_s: int
) -> dict[int, list[tuple[int, int]]]:
    """The time and route of each vehicle counted on that approach."""
    wanted = defaultdict(list)
    for due_s, route in zip(demand.due_s.tolist(), demand.route.tolist(), strict=True):
        if route_of(scene, (n, route)).approach == approach:
            wanted[due_s // interval_s].append((due_s, route))
    return wanted


def _carry_on(
    scene: CorridorScene,
    coming: list[Trip],
    wanted: dict[int, list[tuple[int, int]]],
    n: int,
    block: Block,
    interval_s: int,
    random: np.random.Generator,
) -> list[Trip]:
    """Gives signal n's counted turns to the trips that come along the block. Returns those that have to join it."""
    travel_s, arriving = block.length_m / block.speed_mps, defaultdict(list)
    lead_s = (1 - DRIVEWAY_SHARE) * travel_s - APPROACH_M / scene.drivers.speed_mps
    for trip in coming:
        arriving[int(trip.clock_s + travel_s) // interval_s].append(trip)
    joining = []
    for interval, turns in wanted.items():
        there = [arriving[interval][pick] for pick in random.permutation(len(arriving[interval]))]
        for pick in random.permutation(len(turns)):
            clock_s, route = turns[pick]
            if there:
                trip = there.pop()
                trip.clock_s += travel_s
                trip.crossings.append((n, route))
            else:
                joining.append(Trip(max(0, round(clock_s - lead_s)), clock_s, [(n, route)]))
    return joining


def entry_block(scene: CorridorScene, crossing: Crossing) -> Block | None:
    """The block that leads to the crossing. A trip that starts with that crossing joins there."""
    return scene.places[crossing[0]].blocks.get(route_of(scene, crossing).approach)


def trip_edges(scene: CorridorScene, crossings: Sequence[Crossing]) -> list[str]:
    block = entry_block(scene, crossings[0])
    edges = [edge for n, route in crossings for edge in scene.places[n].route_edges(route_of(scene, (n, route)))]
    return [block.edge, *edges] if block else edges


def write_traffic(scene: CorridorScene, trips: Sequence[Trip], start_s: int, path: Path) -> str:
    """The counts' time 0 is `start_s` on SUMO's clock."""
    paths = {path: n for n, path in enumerate(dict.fromkeys(tuple(trip.crossings) for trip in trips))}
    ends = {path: f'route="r{n}" {" ".join(_ends(scene, path))}' for path, n in paths.items()}
    definitions = [element("vType", {"id": "DEFAULT_VEHTYPE", **scene.drivers.attributes})]
    definitions += [
        element("route", {"id": f"r{n}", "edges": " ".join(trip_edges(scene, p))}) for p, n in paths.items()
    ]
    with path.open("w") as stream:
        stream.write("<routes>\n")
        stream.writelines(ElementTree.tostring(each, "unicode") + "\n" for each in definitions)
        stream.writelines(
            f'<vehicle id="{n}" depart="{start_s + trip.due_s}" {ends[tuple(trip.crossings)]}/>\n'
            for n, trip in enumerate(trips)
        )
        stream.write("</routes>\n")
    return path.name


def _ends(scene: CorridorScene, crossings: Sequence[Crossing]) -> Iterator[str]:
    """Where a trip enters and leaves. On a leg, SUMO's "best" lane would look to turns far ahead, and crowd one."""
    if block := entry_block(scene, crossings[0]):
        yield f'departPos="{_driveway_m(block)}"'
    else:
        yield 'departLane="allowed"'
    last_edge = trip_edges(scene, crossings)[-1]
    for place in scene.places:
        yield from (f'arrivalPos="{_driveway_m(b)}"' for b in place.blocks.values() if b.edge == last_edge)


def _driveway_m(block: Block) -> int:
    """From the start of the block's first edge, which is past the junction."""
    return max(0, round(DRIVEWAY_SHARE * block.length_m) - 10)
