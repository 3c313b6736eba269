"""What the vehicles of a finished simulation went through."""

import re
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from pydantic import ConfigDict, with_config

from edge_agent.arrays import Floats, Ints
from edge_agent.sim.sumo.demand import Demand
from edge_agent.sim.sumo.geometry import Junction
from edge_agent.sim.sumo.network import SPEED_MPS, approach_m
from edge_agent.sim.sumo.simulation import STATISTICS_FILE, TRIPS_FILE

_HELD_S = 3
"""A shorter wait to enter is only for a gap behind the vehicle ahead."""
_TRIP = re.compile(
    rb'<tripinfo id="(\d+)".*? departDelay="([^"]+)" arrival="([^"]+)".*? waitingCount="(\d+)".*? timeLoss="([^"]+)"'
)


@dataclass(frozen=True)
class Trips:
    """The arrays have a value for each vehicle. Delay includes the wait to enter."""

    number: Ints
    delay_s: Floats
    entry_s: Floats
    stops: Floats
    unfinished: int
    teleports: int


@with_config(ConfigDict(allow_inf_nan=False))
@dataclass(frozen=True)
class Outcome:
    """Delay is the time lost against driving through at the limit, and includes `entry_wait_veh_h`.

    A queue is the most vehicles delayed at once for each lane of a group, whether or not they could enter.
    `unfinished` vehicles had not left by the end, and count with their delay until then.
    """

    vehicles: int
    stops: int
    entry_wait_veh_h: float
    teleports: int
    unfinished: int
    group_delays_veh_h: dict[str, float]
    group_queues_veh: dict[str, float]
    interval_delays_veh_h: list[float]

    @property
    def delay_veh_h(self) -> float:
        return sum(self.group_delays_veh_h.values())

    @property
    def stops_per_vehicle(self) -> float:
        return self.stops / max(self.vehicles, 1)

    @property
    def longest_queue_veh(self) -> float:
        return max(self.group_queues_veh.values())


def read_outcome(junction: Junction, demand: Demand, folder: Path, interval_s: int, intervals: int) -> Outcome:
    """A vehicle's delay goes to the interval in which it was due."""
    trips = read_trips(folder)
    due_s, route, delay_s, stops = demand.due_s[trips.number], demand.route[trips.number], trips.delay_s, trips.stops
    at_bar_s = due_s + np.array([approach_m(junction, r.approach) for r in junction.routes])[route] / SPEED_MPS["T"]
    members = {name: np.array([r.group == name for r in junction.routes])[route] for name in junction.site.lane_groups}
    return Outcome(
        vehicles=len(trips.number),
        stops=int(stops.sum()),
        entry_wait_veh_h=float(trips.entry_s.sum() / 3600),
        teleports=trips.teleports,
        unfinished=trips.unfinished,
        group_delays_veh_h={name: float(delay_s[own].sum() / 3600) for name, own in members.items()},
        group_queues_veh={
            name: _most_at_once(at_bar_s[own], (delay_s * (stops > 0))[own]) / junction.site.lane_groups[name].lanes
            for name, own in members.items()
        },
        interval_delays_veh_h=np.bincount(due_s // interval_s, delay_s / 3600, intervals).tolist(),
    )


def read_trips(folder: Path) -> Trips:
    """A pattern reads SUMO's file several times faster than an XML parser does."""
    with (folder / TRIPS_FILE).open("rb") as lines:
        rows = [tuple(map(float, trip.groups())) for trip in map(_TRIP.search, lines) if trip]
    number, entry_s, arrival_s, halts, lost_s = np.array(rows).reshape(-1, _TRIP.groups).T
    teleports = next(ElementTree.parse(folder / STATISTICS_FILE).iter("teleports"))
    return Trips(
        number=number.astype(int),
        delay_s=lost_s + entry_s,
        entry_s=entry_s,
        stops=np.maximum(halts, entry_s >= _HELD_S),
        unfinished=int((arrival_s < 0).sum()),
        teleports=int(teleports.attrib["total"]),
    )


def _most_at_once(starts_s: Floats, lengths_s: Floats) -> int:
    begun = np.arange(1, len(starts_s) + 1)
    ended = np.searchsorted(np.sort(starts_s + lengths_s), np.sort(starts_s), side="right")
    return int((begun - ended).max(initial=0))
