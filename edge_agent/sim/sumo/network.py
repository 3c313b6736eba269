"""The junction as a SUMO network. The edges are `NB_in`, `NB_out` and so on, and `NB_in1`... before turn bays."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element

from edge_agent.sim.sumo.geometry import HEADINGS, Junction, Lane, LaneLink, Route
from edge_agent.sim.sumo.programs import Sumo, element, write_xml

SIGNAL = "signal"
APPROACH_M = 250.0
"""Before the longest bay, if there is one. A longer queue waits to enter, and that wait is counted."""
EXIT_M = 60.0
SPEED_MPS = {"T": 15.0, "L": 10.0, "R": 8.0, "U": 6.0}

_DIRECTIONS = dict(zip(HEADINGS, ((0, 1), (1, 0), (0, -1), (-1, 0)), strict=True))
_CLEAR_M = 30.0


@dataclass(frozen=True)
class _Stretch:
    """Part of an approach, between two distances from the stop bar."""

    edge: str
    near_m: float
    far_m: float
    lanes: tuple[Lane, ...]


def write_network(sumo: Sumo, junction: Junction, folder: Path) -> Path:
    nodes = [element("node", {"id": SIGNAL, "x": 0, "y": 0, "type": "traffic_light"})]
    edges, connections = [], [element("connection", _ends(link) | _speed(link)) for link in junction.links]
    for approach in junction.approaches:
        stretches = _stretches(junction, approach)
        for near, stretch in zip((None, *stretches), stretches, strict=False):
            nodes.append(_node(stretch.edge, approach, -stretch.far_m))
            ends = stretch.edge, near.edge if near else SIGNAL
            length_m = stretch.far_m - stretch.near_m
            edges.append(_edge(stretch.edge, ends, len(stretch.lanes), length_m, weaving=len(stretches) > 1))
            connections += _feeds(stretch, near) if near else ()
    for heading, lanes in junction.exits.items():
        name = f"{heading}_out"
        nodes.append(_node(name, heading, EXIT_M))
        edges.append(_edge(name, (SIGNAL, name), lanes, EXIT_M, weaving=False))
    options = {
        "node-files": write_xml(folder / "site.nod.xml", "nodes", nodes),
        "edge-files": write_xml(folder / "site.edg.xml", "edges", edges),
        "connection-files": write_xml(folder / "site.con.xml", "connections", connections),
        "tllogic-files": write_xml(folder / "site.tll.xml", "tlLogics", _numbered_signals(junction)),
        "no-turnarounds": "true",
        "output-file": "site.net.xml",
    }
    sumo.netconvert(folder, options)
    return folder / "site.net.xml"


def route_edges(junction: Junction, route: Route) -> list[str]:
    return [*(stretch.edge for stretch in reversed(_stretches(junction, route.approach))), f"{route.exit}_out"]


def approach_m(junction: Junction, approach: str) -> float:
    return _stretches(junction, approach)[-1].far_m


def _stretches(junction: Junction, approach: str) -> list[_Stretch]:
    """From the stop bar back. Each bay's mouth starts another."""
    lanes = junction.approaches[approach]
    marks_m = [0.0, *sorted({lane.bay_m for lane in lanes if lane.bay_m})]
    return [
        _Stretch(f"{approach}_in{n or ''}", near_m, far_m, tuple(x for x in lanes if not x.bay_m or x.bay_m >= far_m))
        for n, (near_m, far_m) in enumerate(zip(marks_m, [*marks_m[1:], marks_m[-1] + APPROACH_M], strict=True))
    ]


def _feeds(far: _Stretch, near: _Stretch) -> Iterator[Element]:
    """A lane carries on, and a bay opens from the lane nearest to it."""
    for index, lane in enumerate(near.lanes):
        _, source = min((abs(other.index - lane.index), n) for n, other in enumerate(far.lanes))
        yield element("connection", {"from": far.edge, "to": near.edge, "fromLane": source, "toLane": index})


def _node(name: str, heading: str, along_m: float) -> Element:
    east, north = _DIRECTIONS[heading]
    along_m += _CLEAR_M if along_m > 0 else -_CLEAR_M
    return element("node", {"id": name, "x": east * along_m, "y": north * along_m})


def _edge(name: str, ends: tuple[str, str], lanes: int, length_m: float, *, weaving: bool) -> Element:
    """Vehicles enter in the emptiest lane that serves their turn, so only bays give them cause to change lanes."""
    solid = {} if weaving else {"changeLeft": "emergency", "changeRight": "emergency"}
    markings = (element("lane", {"index": index, **solid}) for index in range(lanes))
    size = {"numLanes": lanes, "length": length_m, "speed": SPEED_MPS["T"]}
    return element("edge", {"id": name, "from": ends[0], "to": ends[1]} | size, *markings)


def _ends(link: LaneLink) -> dict[str, object]:
    edges = {"from": f"{link.lane.approach}_in", "to": f"{link.exit}_out"}
    return {**edges, "fromLane": link.lane.index, "toLane": link.exit_index}


def _speed(link: LaneLink) -> dict[str, object]:
    return {"speed": SPEED_MPS[link.turn]}


def _numbered_signals(junction: Junction) -> list[Element]:
    """A stand-in program, which fixes the order of the links and lets any left turn wait inside the junction."""
    state = "".join("g" if link.turn in "LU" else "G" for link in junction.links)
    phases = [
        "".join(s if link.lane.approach in street else "r" for s, link in zip(state, junction.links, strict=True))
        for street in (HEADINGS[::2], HEADINGS[1::2])
    ]
    program = element(
        "tlLogic",
        {"id": SIGNAL, "programID": "0", "type": "static", "offset": 0},
        *(element("phase", {"duration": 30, "state": state}) for state in phases),
    )
    links = (_ends(link) | {"tl": SIGNAL, "linkIndex": n} for n, link in enumerate(junction.links))
    return [program, *(element("connection", link) for link in links)]
