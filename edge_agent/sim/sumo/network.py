"""Junctions as a SUMO network. The edges are `NB_in`, `NB_out` and so on, and `NB_in1`... before turn bays."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from xml.etree.ElementTree import Element

from edge_agent.sim.sumo.geometry import HEADINGS, Junction, Lane, LaneLink, Route
from edge_agent.sim.sumo.programs import Sumo, element, write_xml

SIGNAL = "signal"
APPROACH_M = 250.0
"""Before the longest bay, if there is one. A longer queue waits to enter, and that wait is counted."""
EXIT_M = 60.0
SPEED_MPS = {"T": 15.0, "L": 10.0, "R": 8.0, "U": 6.0}
TURN_LANE_M = 190.0
"""Between signals, a turn lane of no stated length. SUMO's drivers use one of over 200 m to jump the queue."""
MOST_BAY_SHARE = 0.6
"""Of a block. The rest is for the junctions, and for drivers to reach the lane that they need."""

_DIRECTIONS = ((0, 1), (1, 0), (0, -1), (-1, 0))
_CLEAR_M = 30.0


@dataclass(frozen=True)
class Block:
    """One direction of the street from a signal to the next. It starts as the edge `edge`, from the node `start`."""

    start: str
    edge: str
    exit_lanes: int
    length_m: float
    speed_mps: float


@dataclass(frozen=True)
class Stretch:
    """Part of an approach, between two distances from the stop bar."""

    edge: str
    near_m: float
    far_m: float
    lanes: tuple[Lane, ...]


@dataclass(frozen=True)
class Place:
    """A junction in a network. Its names start with `prefix`, and it is turned clockwise by `quarters`.

    `blocks` has the approaches that come from another signal, and `joined_exits` the exits that lead to one.
    The other legs have the speed `leg_mps`. A link that is not in `link_mps` has its turn's usual speed.
    """

    junction: Junction
    prefix: str = ""
    east_m: float = 0.0
    quarters: int = 0
    leg_mps: float = SPEED_MPS["T"]
    link_mps: Mapping[LaneLink, float] = field(default_factory=dict)
    blocks: Mapping[str, Block] = field(default_factory=dict)
    joined_exits: frozenset[str] = frozenset()

    @property
    def signal(self) -> str:
        return self.prefix + SIGNAL

    @cached_property
    def stretches(self) -> Mapping[str, list[Stretch]]:
        """By approach, from the stop bar back. Each bay's mouth starts another."""
        return {approach: self._stretches(approach) for approach in self.junction.approaches}

    def exit_edge(self, heading: str) -> str:
        return f"{self.prefix}{heading}_out"

    def route_edges(self, route: Route) -> list[str]:
        return [*(stretch.edge for stretch in reversed(self.stretches[route.approach])), self.exit_edge(route.exit)]

    def _stretches(self, approach: str) -> list[Stretch]:
        lanes = self.junction.approaches[approach]
        if block := self.blocks.get(approach):
            room_m, general = MOST_BAY_SHARE * block.length_m, _general_lanes(lanes)
            bays_m = {lane: min(lane.bay_m or TURN_LANE_M, room_m) for lane in lanes if lane not in general}
            marks_m = sorted(set(bays_m.values())) or [min(TURN_LANE_M, room_m)]
        else:
            bays_m = {lane: lane.bay_m for lane in lanes if lane.bay_m}
            marks_m = [*sorted(set(bays_m.values())), max(bays_m.values(), default=0) + APPROACH_M]
        stretches = []
        for n, (near_m, far_m) in enumerate(zip([0.0, *marks_m], marks_m, strict=False)):
            present = tuple(lane for lane in lanes if bays_m.get(lane, far_m) >= far_m)
            stretches.append(Stretch(f"{self.prefix}{approach}_in{n or ''}", near_m, far_m, present))
        return stretches


def write_network(sumo: Sumo, places: Sequence[Place], folder: Path) -> Path:
    parts = [part for place in places for part in _parts(place)]
    signals = [part for place in places for part in _numbered_signals(place)]
    options = {
        f"{tag}-files": write_xml(folder / f"site.{tag[:3]}.xml", f"{tag}s", [p for p in parts if p.tag == tag])
        for tag in ("node", "edge", "connection")
    }
    options["tllogic-files"] = write_xml(folder / "site.tll.xml", "tlLogics", signals)
    sumo.netconvert(folder, options | {"no-turnarounds": "true", "output-file": "site.net.xml"})
    return folder / "site.net.xml"


def approach_m(junction: Junction, approach: str) -> float:
    return Place(junction).stretches[approach][-1].far_m


def _parts(place: Place) -> Iterator[Element]:
    """Its nodes, edges and connections."""
    junction = place.junction
    yield element("node", {"id": place.signal, "x": place.east_m, "y": 0, "type": "traffic_light"})
    for link in junction.links:
        barred = {"allow": "emergency"} if link in junction.unused_links else {}
        speed = {"speed": place.link_mps.get(link, SPEED_MPS[link.turn])}
        yield element("connection", {**_ends(place, link), **speed, **barred})
    for approach in junction.approaches:
        yield from _approach(place, approach)
    for heading, lanes in junction.exits.items():
        if heading not in place.joined_exits:
            name = place.exit_edge(heading)
            yield _node(place, name, heading, EXIT_M + _CLEAR_M)
            yield _edge(name, (place.signal, name), lanes, place.leg_mps, EXIT_M, weaving=False)


def _approach(place: Place, approach: str) -> Iterator[Element]:
    """On a block, lengths are left to the geometry, so that the stop bars are as far apart as the signals."""
    stretches, block = place.stretches[approach], place.blocks.get(approach)
    for near, stretch in zip((None, *stretches), stretches, strict=False):
        ends, lanes = (stretch.edge, near.edge if near else place.signal), len(stretch.lanes)
        if block:
            yield _node(place, stretch.edge, approach, -stretch.far_m - _CLEAR_M / 2)
            yield _edge(stretch.edge, ends, lanes, block.speed_mps, None, weaving=True)
        else:
            yield _node(place, stretch.edge, approach, -stretch.far_m - _CLEAR_M)
            length_m = stretch.far_m - stretch.near_m
            yield _edge(stretch.edge, ends, lanes, place.leg_mps, length_m, weaving=len(stretches) > 1)
        if near:
            yield from _feeds(stretch.edge, [lane.index for lane in stretch.lanes], near)
    if block:
        general = _general_lanes(place.junction.approaches[approach])
        lanes = max(block.exit_lanes, len(general))
        yield _edge(block.edge, (block.start, stretches[-1].edge), lanes, block.speed_mps, None, weaving=True)
        yield from _feeds(block.edge, [general[0].index + n for n in range(lanes)], stretches[-1])


def _general_lanes(lanes: Sequence[Lane]) -> list[Lane]:
    """Those that run the whole block: the through lanes, or where the street ends, all but the bays."""
    whole = [lane for lane in lanes if not lane.bay_m]
    return [lane for lane in whole if "T" in lane.turns] or whole


def _feeds(edge: str, indexes: Sequence[int], near: Stretch) -> Iterator[Element]:
    """A lane carries on, and a bay opens from the lane nearest to it. `indexes` places `edge`'s lanes at the bar."""
    for index, lane in enumerate(near.lanes):
        _, source = min((abs(other - lane.index), n) for n, other in enumerate(indexes))
        yield element("connection", {"from": edge, "to": near.edge, "fromLane": source, "toLane": index})


def _node(place: Place, name: str, heading: str, along_m: float) -> Element:
    east, north = _DIRECTIONS[(HEADINGS.index(heading) + place.quarters) % 4]
    return element("node", {"id": name, "x": place.east_m + east * along_m, "y": north * along_m})


def _edge(
    name: str, ends: tuple[str, str], lanes: int, speed_mps: float, length_m: float | None, *, weaving: bool
) -> Element:
    """Vehicles enter in the emptiest lane that serves their turn, so only bays and blocks need lane changes."""
    solid = {} if weaving else {"changeLeft": "emergency", "changeRight": "emergency"}
    markings = (element("lane", {"index": index, **solid}) for index in range(lanes))
    size = {"numLanes": lanes, "speed": speed_mps} | ({"length": length_m} if length_m else {})
    return element("edge", {"id": name, "from": ends[0], "to": ends[1]} | size, *markings)


def _ends(place: Place, link: LaneLink) -> dict[str, object]:
    edges = {"from": place.stretches[link.lane.approach][0].edge, "to": place.exit_edge(link.exit)}
    return {**edges, "fromLane": link.lane.index, "toLane": link.exit_index}


def _numbered_signals(place: Place) -> list[Element]:
    """A stand-in program, which fixes the order of the links and lets any left turn wait inside the junction."""
    junction = place.junction
    state = "".join("g" if link.turn in "LU" else "G" for link in junction.links)
    phases = [
        "".join(s if link.lane.approach in street else "r" for s, link in zip(state, junction.links, strict=True))
        for street in (HEADINGS[::2], HEADINGS[1::2])
    ]
    program = element(
        "tlLogic",
        {"id": place.signal, "programID": "0", "type": "static", "offset": 0},
        *(element("phase", {"duration": 30, "state": state}) for state in phases),
    )
    links = (_ends(place, link) | {"tl": place.signal, "linkIndex": n} for n, link in enumerate(junction.links))
    return [program, *(element("connection", link) for link in links)]
