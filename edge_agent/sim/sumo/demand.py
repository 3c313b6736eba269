"""A day's counts as vehicles: exactly those counted, at seeded random times within their intervals."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from edge_agent.arrays import Floats, Ints
from edge_agent.sim.sumo.geometry import Junction
from edge_agent.sim.sumo.network import Place
from edge_agent.sim.sumo.programs import element

_HEADWAY = {"T": (0.84, 0.83), "L": (0.915, 1.0), "R": (0.965, 1.15), "U": (1.0, 1.48)}
"""By turn, a discharging queue's headway is the first times the drivers' time gap, plus the second in seconds.

They are fitted to SUMO's output, and `benchmarks/sumo.py` checks them.
"""
_LEAST_TIME_GAP_S = 1.0
"""Drivers who follow closer than one simulation step collide."""
_LENGTH_M, _STANDING_GAP_M, _LEAST_STANDING_GAP_M = 5.0, 2.5, 0.5
DRIVER = {"sigma": 0.3, "speedDev": 0, "lcKeepRight": 0, "jmDriveAfterYellowTime": 1}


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


def following(saturation_flow_vph: float, slope: float, spacing_s: float) -> dict[str, float]:
    """The gaps at which a queue discharges at this flow. Where the time gap can shrink no more, cars close up."""
    headway_s = 3600 / saturation_flow_vph
    time_gap_s = max(_LEAST_TIME_GAP_S, (headway_s - spacing_s) / slope)
    spacing_m = (_LENGTH_M + _STANDING_GAP_M) * (headway_s - slope * time_gap_s) / spacing_s
    standing_gap_m = max(_LEAST_STANDING_GAP_M, spacing_m - _LENGTH_M)
    return {"length": _LENGTH_M, "tau": round(time_gap_s, 3), "minGap": round(standing_gap_m, 2)}


def _types_and_routes(junction: Junction) -> Iterator[ElementTree.Element]:
    for n, route in enumerate(junction.routes):
        gaps = following(junction.site.lane_groups[route.group].saturation_flow, *_HEADWAY[route.turn])
        yield element("vType", {"id": f"t{n}", **gaps, **DRIVER})
        yield element("route", {"id": f"r{n}", "edges": " ".join(Place(junction).route_edges(route))})
