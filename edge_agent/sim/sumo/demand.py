"""A day's counts as vehicles: exactly those counted, at seeded random times within their intervals."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from edge_agent.arrays import Floats, Ints
from edge_agent.sim.sumo.junction import Junction, Route
from edge_agent.sim.sumo.network import route_edges
from edge_agent.sim.sumo.programs import element

_SPACING_S = {"T": 0.72, "L": 0.85, "R": 0.98, "U": 1.25}
"""By turn, how much longer a discharging queue's headway is than its drivers' time gap. Measured in SUMO."""
_LEAST_GAP_S = 1.0
"""Drivers who follow closer than one simulation step collide."""


@dataclass(frozen=True)
class Demand:
    """Vehicle n, whose id in SUMO is `str(n)`, is due to enter at `due_s[n]` on `junction.routes[route[n]]`."""

    due_s: Ints
    route: Ints


def draw_demand(junction: Junction, vehicles: Floats, interval_s: int, seed: int) -> Demand:
    """`vehicles` is (T, M), by interval from time 0 and in `intersection.movements` order. Unknown brings none.

    A movement that counts several turns together, such as EBTR, is divided evenly among them.
    """
    random = np.random.default_rng(seed)
    counts = np.rint(np.nan_to_num(vehicles)).astype(int)
    due_s, route = [], []
    for movement, column in zip(junction.site.intersection.movements, counts.T, strict=True):
        starts_s = np.repeat(np.arange(len(column)) * interval_s, column)
        due_s.append(starts_s + random.integers(interval_s, size=len(starts_s)))
        route.append(random.choice([n for n, r in enumerate(junction.routes) if r.movement == movement], len(starts_s)))
    order = np.argsort(np.concatenate(due_s), kind="stable")
    return Demand(np.concatenate(due_s)[order], np.concatenate(route)[order])


def write_demand(junction: Junction, demand: Demand, path: Path) -> str:
    with path.open("w") as stream:
        stream.write("<routes>\n")
        stream.writelines(ElementTree.tostring(each, "unicode") + "\n" for each in _types_and_routes(junction))
        stream.writelines(
            f'<vehicle id="{n}" type="t{route}" route="r{route}" depart="{due_s}"/>\n'
            for n, (due_s, route) in enumerate(zip(demand.due_s.tolist(), demand.route.tolist(), strict=True))
        )
        stream.write("</routes>\n")
    return path.name


def time_gap_s(junction: Junction, route: Route) -> float:
    """The following time at which a queue discharges at its lane group's saturation flow."""
    headway_s = 3600 / junction.site.lane_groups[route.group].saturation_flow
    return max(_LEAST_GAP_S, round(headway_s - _SPACING_S[route.turn], 3))


def _types_and_routes(junction: Junction) -> Iterator[ElementTree.Element]:
    driver = {"sigma": 0.3, "speedDev": 0, "lcKeepRight": 0, "lcSpeedGain": 0}
    for n, route in enumerate(junction.routes):
        yield element("vType", {"id": f"t{n}", "tau": time_gap_s(junction, route)} | driver)
        yield element("route", {"id": f"r{n}", "edges": " ".join(route_edges(junction, route))})
