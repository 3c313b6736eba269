"""The road between Synchro's signals: their order, and the distance, speed and direction from each to the next."""

import heapq
from collections import defaultdict
from dataclasses import dataclass
from itertools import pairwise

from edge_agent.counts.movements import APPROACHES, facing
from edge_agent.errors import InputError
from edge_agent.site_draft.utdf import Network, Node, node_name


@dataclass(frozen=True)
class Road:
    """One way from a node to another. It `leaves` the first and `arrives` at the last as these approaches."""

    nodes: tuple[str, ...]
    leaves: str
    arrives: str
    distance_m: float
    travel_s: float

    @property
    def speed_kph(self) -> float:
        return 3.6 * self.distance_m / self.travel_s

    def then(self, other: "Road") -> "Road":
        distance_m, travel_s = self.distance_m + other.distance_m, self.travel_s + other.travel_s
        return Road(self.nodes + other.nodes[1:], self.leaves, other.arrives, distance_m, travel_s)


_Roads = dict[str, dict[str, Road]]
"""By the node that they leave, and then by the one that they reach."""


def route(network: Network, names: list[str]) -> list[Road]:
    """The roads that join these signals in a line. They keep the order given, unless the links show a shorter one."""
    links = _links(network)
    roads = {name: _roads_from(name, set(names), links) for name in names}
    orders = [names, *(_nearest_first(name, roads) for name in names)]
    whole = [order for order in orders if len(order) == len(names) and all(b in roads[a] for a, b in pairwise(order))]
    if not whole:
        joined = "; ".join(f"{name} leads to {', '.join(roads[name]) or 'none'}" for name in names)
        raise InputError(
            f"{network.path}: the links do not join these signals in one line: {joined}. List the signals of one "
            "street, and check that the file has Up ID or Up Node, Distance and Speed for each approach."
        )

    def length_m(order: list[str]) -> float:
        """The same both ways, so that the direction stays the user's."""
        return round(sum(roads[a][b].distance_m + roads[b][a].distance_m for a, b in pairwise(order)))

    best = min(whole, key=length_m)
    if best.index(names[0]) > best.index(names[-1]):
        best = best[::-1]
    return [roads[a][b] for a, b in pairwise(best)]


def _links(network: Network) -> _Roads:
    """Between neighbouring nodes, both ways. A way that the file does not give is the other one reversed."""
    given = {}
    for node in network.nodes.values():
        for approach in APPROACHES:
            if link := _link(network, node, approach):
                given[link.nodes] = link
    links: _Roads = defaultdict(dict)
    for (start, end), link in given.items():
        back = given.get((end, start))
        leaves = facing(back.arrives) if back else link.arrives
        links[start][end] = Road((start, end), leaves, link.arrives, link.distance_m, link.travel_s)
        if not back:
            links[end][start] = Road((end, start), facing(leaves), facing(leaves), link.distance_m, link.travel_s)
    return links


def _link(network: Network, node: Node, approach: str) -> Road | None:
    """From [Links], or else from the approach's columns in [Lanes]."""

    def first(*records: str) -> tuple[str, str]:
        places = ((record, approach + turn) for turn in ("", "T", "L", "R") for record in records)
        return next((place for place in places if node.text(*place)), (records[0], approach))

    start = node_name(node.text(*first("Up ID", "Up Node")))
    distance_m, speed_kph = network.metres * node.number(*first("Distance")), network.kph * node.number(*first("Speed"))
    if start in ("", "0") or distance_m <= 0 or speed_kph <= 0:
        return None
    return Road((start, node.name), approach, approach, distance_m, 3.6 * distance_m / speed_kph)


def _roads_from(start: str, listed: set[str], links: _Roads) -> dict[str, Road]:
    """The shortest road to each listed signal that can be reached without passing another, nearest first."""
    reached: dict[str, Road] = {}
    ahead = [(link.distance_m, link.nodes, link) for link in links[start].values()]
    heapq.heapify(ahead)
    while ahead:
        road = heapq.heappop(ahead)[-1]
        end = road.nodes[-1]
        if end == start or end in reached:
            continue
        reached[end] = road
        if end not in listed:
            for longer in map(road.then, links[end].values()):
                heapq.heappush(ahead, (longer.distance_m, longer.nodes, longer))
    return {end: road for end, road in reached.items() if end in listed}


def _nearest_first(start: str, roads: _Roads) -> list[str]:
    order = [start]
    while following := next((name for name in roads[order[-1]] if name not in order), None):
        order.append(following)
    return order
