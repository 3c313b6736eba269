"""What the vehicles of a corridor's finished simulation went through, in all and at each signal."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path
from statistics import fmean

import numpy as np
from pydantic import ConfigDict, with_config

from edge_agent.corridor.steady import STOP_S
from edge_agent.sim.sumo.corridor.scene import CorridorScene
from edge_agent.sim.sumo.corridor.traffic import DRIVEWAY_SHARE, Crossing, Trip, entry_block, route_of
from edge_agent.sim.sumo.outcome import read_trips

PASSAGES_FILE = "passages.xml"

_PASSAGE = re.compile(rb'<vehicle id="(\d+)"[^>]*? speedFactor="([^"]+)"[^>]*>\s*<route [^>]*?exitTimes="([^"]*)"')


@with_config(ConfigDict(allow_inf_nan=False))
@dataclass(frozen=True)
class GroupOutcome:
    vehicles: int
    delay_veh_h: float


@with_config(ConfigDict(allow_inf_nan=False))
@dataclass(frozen=True)
class CorridorOutcome:
    """Delay is the time lost against each driver's own speed, and includes `entry_wait_veh_h`.

    A vehicle's delay and stops go to the interval in which it was due to enter. `groups` is by signal and lane
    group. A travel time is the mean for through traffic, from its arrival at the first signal to the last stop bar,
    and is None where there was none. `unfinished` vehicles count with their delay until the run ended.
    """

    vehicles: int
    entry_wait_veh_h: float
    teleports: int
    unfinished: int
    forward_travel_s: float | None
    backward_travel_s: float | None
    groups: dict[str, dict[str, GroupOutcome]]
    interval_delays_veh_h: list[float]
    interval_stops: list[int]

    @property
    def delay_veh_h(self) -> float:
        return sum(self.interval_delays_veh_h)

    @property
    def stops(self) -> int:
        return sum(self.interval_stops)

    @property
    def cost_veh_h(self) -> float:
        """Delay plus stops, which is what `retime` minimises."""
        return self.delay_veh_h + STOP_S * self.stops / 3600


def joined(parts: Sequence[CorridorOutcome]) -> CorridorOutcome:
    """Several runs of one corridor as one. Their travel times are weighted by their vehicles."""

    def travel_s(times_s: list[float | None]) -> float | None:
        timed = [(time_s, part.vehicles) for time_s, part in zip(times_s, parts, strict=True) if time_s is not None]
        return fmean([time_s for time_s, _ in timed], [vehicles for _, vehicles in timed]) if timed else None

    def group(signal_id: str, name: str) -> GroupOutcome:
        own = [part.groups[signal_id][name] for part in parts]
        return GroupOutcome(sum(each.vehicles for each in own), sum(each.delay_veh_h for each in own))

    return CorridorOutcome(
        vehicles=sum(part.vehicles for part in parts),
        entry_wait_veh_h=sum(part.entry_wait_veh_h for part in parts),
        teleports=sum(part.teleports for part in parts),
        unfinished=sum(part.unfinished for part in parts),
        forward_travel_s=travel_s([part.forward_travel_s for part in parts]),
        backward_travel_s=travel_s([part.backward_travel_s for part in parts]),
        groups={signal: {name: group(signal, name) for name in names} for signal, names in parts[0].groups.items()},
        interval_delays_veh_h=[each for part in parts for each in part.interval_delays_veh_h],
        interval_stops=[each for part in parts for each in part.interval_stops],
    )


def read_corridor_outcome(
    scene: CorridorScene, traffic: Sequence[Trip], folder: Path, start_s: int, interval_s: int, scored: range
) -> CorridorOutcome:
    """Of the vehicles that were due in the `scored` intervals, counted from `start_s`."""
    trips = read_trips(folder)
    interval = np.array([trip.due_s for trip in traffic], dtype=int)[trips.number] // interval_s
    interval = np.minimum(interval, scored.stop - 1) - scored.start
    kept = interval >= 0
    delays_s = dict(zip(trips.number[kept].tolist(), trips.delay_s[kept].tolist(), strict=True))
    tally = _TripTally(scene)
    passages = dict(_passages(folder / PASSAGES_FILE))
    for number, delay_s in delays_s.items():
        trip = traffic[number]
        tally.add(tuple(trip.crossings), start_s + trip.due_s, delay_s, *passages.get(number, (1.0, b"")))
    return CorridorOutcome(
        vehicles=len(delays_s),
        entry_wait_veh_h=float(trips.entry_s[kept].sum() / 3600),
        teleports=trips.teleports,
        unfinished=trips.unfinished,
        forward_travel_s=tally.travel_s(True),
        backward_travel_s=tally.travel_s(False),
        groups=tally.groups(),
        interval_delays_veh_h=np.bincount(interval[kept], trips.delay_s[kept] / 3600, len(scored)).tolist(),
        interval_stops=np.bincount(interval[kept], trips.stops[kept], len(scored)).astype(int).tolist(),
    )


def _passages(path: Path) -> Iterator[tuple[int, tuple[float, bytes]]]:
    """For each vehicle, its speed as a share of the limit, and when it left each edge."""
    for found in _PASSAGE.finditer(path.read_bytes()):
        yield int(found[1]), (float(found[2]), found[3])


class _TripTally:
    """Shares each vehicle's delay among its signals, by how late it was from one stop bar to the next."""

    def __init__(self, scene: CorridorScene) -> None:
        self._scene = scene
        self._legs: dict[tuple[Crossing, ...], list[tuple[int, float]]] = {}
        self._delays_s: dict[Crossing, list[float]] = defaultdict(list)
        self._times_s: dict[tuple[Crossing | None, Crossing], list[float]] = defaultdict(list)

    def add(self, crossings: tuple[Crossing, ...], due_s: float, delay_s: float, pace: float, exits: bytes) -> None:
        if crossings not in self._legs:
            self._legs[crossings] = self._legs_of(crossings)
        exits_s, left_s = exits.split(), due_s
        lates_s: list[float] = []
        for before, crossing, (bar, free_s) in zip((None, *crossings), crossings, self._legs[crossings], strict=False):
            if bar >= len(exits_s) or (at_bar_s := float(exits_s[bar])) < 0:
                lates_s.append(max(0.0, delay_s - sum(lates_s)))  # It was still on its way when the run ended.
                break
            lates_s.append(max(0.0, at_bar_s - left_s - free_s / pace))
            self._times_s[before, crossing].append(at_bar_s - left_s if before else lates_s[-1])
            left_s = at_bar_s
        late_s = sum(lates_s)
        for crossing, own_s in zip(crossings, lates_s, strict=False):
            self._delays_s[crossing].append(delay_s * (own_s / late_s if late_s else 1 / len(lates_s)))

    def groups(self) -> dict[str, dict[str, GroupOutcome]]:
        groups: dict[str, dict[str, GroupOutcome]] = {}
        for n, each in enumerate(self._scene.crossroads):
            groups[each.signal.id] = {}
            for name in each.junction.site.lane_groups:
                own = [self._delays_s[n, r] for r, route in enumerate(each.junction.routes) if route.group == name]
                groups[each.signal.id][name] = GroupOutcome(sum(map(len, own)), sum(map(sum, own)) / 3600)
        return groups

    def travel_s(self, forward: bool) -> float | None:
        """Summed block by block, since on a long corridor few vehicles go the whole way."""

        def is_through(crossing: Crossing) -> bool:
            route = route_of(self._scene, crossing)
            return route.turn == "T" and route.approach == self._scene.crossroads[crossing[0]].heading(forward)

        by_signal: dict[int, list[float]] = defaultdict(list)
        for (before, crossing), times_s in self._times_s.items():
            if is_through(crossing) and (is_through(before) if before else not entry_block(self._scene, crossing)):
                by_signal[crossing[0]] += times_s
        return sum(map(fmean, by_signal.values())) if len(by_signal) == len(self._scene.places) else None

    def _legs_of(self, crossings: Sequence[Crossing]) -> list[tuple[int, float]]:
        """For each crossing, which of the trip's edges ends at its stop bar, and the time to there at the limit."""
        edges: list[int] = []
        frees_s = []
        for crossing in crossings:
            place = self._scene.places[crossing[0]]
            stretches = place.stretches[route_of(self._scene, crossing).approach]
            if block := entry_block(self._scene, crossing):
                frees_s.append((1 if edges else 1 - DRIVEWAY_SHARE) * block.length_m / block.speed_mps)
            else:
                frees_s.append(stretches[-1].far_m / place.leg_mps)
            edges.append(len(stretches) + bool(block))
        return [(count - 1, free_s) for count, free_s in zip(accumulate(edges), frees_s, strict=True)]
