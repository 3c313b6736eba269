"""A corridor laid out for SUMO: its junctions in a line, each turned so that forward traffic heads east."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path
from statistics import fmean

from edge_agent.config.site import SiteSection
from edge_agent.corridor.street import Corridor, Signal
from edge_agent.errors import InputError, quoted
from edge_agent.sim.sumo.corridor.drivers import Drivers
from edge_agent.sim.sumo.geometry import HEADINGS, Junction, UnrepresentableError, build_junction, exit_of, heading_of
from edge_agent.sim.sumo.nema import Rings, fit_rings, with_every_lane_detected
from edge_agent.sim.sumo.network import SIGNAL, SPEED_MPS, Block, Place, write_network
from edge_agent.sim.sumo.programs import Sumo, find_sumo

SHORTEST_BLOCK_M = 90
"""Two junctions and a turn bay need this much."""


@dataclass(frozen=True)
class Crossroads:
    """One signal of the scene. `forward` is the heading that the corridor's forward traffic has at its junction."""

    signal: Signal
    junction: Junction
    rings: Rings
    forward: str

    def heading(self, forward: bool) -> str:
        return self.forward if forward else exit_of(self.forward, "U")


@dataclass(frozen=True)
class CorridorScene:
    """What every simulation of a corridor shares. `crossroads` and `places` are in the corridor's order."""

    sumo: Sumo
    crossroads: tuple[Crossroads, ...]
    places: tuple[Place, ...]
    drivers: Drivers
    network: Path


def build_corridor_scene(corridor: Corridor, sites: Sequence[SiteSection], folder: Path) -> CorridorScene:
    crossroads = tuple(_crossroads(signal, site) for signal, site in zip(corridor.signals, sites, strict=True))
    sumo, drivers = find_sumo(), _drivers(crossroads)
    easts_m = accumulate(signal.distance_m for signal in corridor.signals)
    places = tuple(_place(crossroads, n, east_m, drivers) for n, east_m in enumerate(easts_m))
    return CorridorScene(sumo, crossroads, places, drivers, write_network(sumo, places, folder).absolute())


def _crossroads(signal: Signal, site: SiteSection) -> Crossroads:
    try:
        if 0 < signal.distance_m < SHORTEST_BLOCK_M:
            raise UnrepresentableError(
                f"it is {signal.distance_m:g} m from the signal before, and two junctions need {SHORTEST_BLOCK_M} m"
            )
        junction = with_every_lane_detected(build_junction(site))
        return Crossroads(signal, junction, fit_rings(site), heading_of(junction, signal.direction) or "EB")
    except UnrepresentableError as error:
        raise InputError(f"Signal {quoted(signal.id)}: {error}") from None


def _drivers(crossroads: Sequence[Crossroads]) -> Drivers:
    def flows_vph(main_through_only: bool) -> list[float]:
        return [
            each.junction.site.lane_groups[route.group].saturation_flow
            for each in crossroads
            for route in each.junction.routes
            if not main_through_only or (route.turn == "T" and route.approach in map(each.heading, (True, False)))
        ]

    speeds_mps = [each.signal.speed_kph / 3.6 for each in crossroads[1:]] or [SPEED_MPS["T"]]
    return Drivers(fmean(flows_vph(True) or flows_vph(False)), round(fmean(speeds_mps), 2))


def _prefix(n: int) -> str:
    return f"s{n}_"


def _block(crossroads: Sequence[Crossroads], source: int, target: int) -> Block | None:
    """None past the corridor's ends, or where no traffic goes from the one signal to the other."""
    if not (0 <= source < len(crossroads) and 0 <= target < len(crossroads)):
        return None
    start, end = crossroads[source], crossroads[target]
    leaving, arriving = start.heading(target > source), end.heading(target > source)
    if leaving not in start.junction.exits or arriving not in end.junction.approaches:
        return None
    link, prefix = crossroads[max(source, target)].signal, _prefix(source)
    lanes = start.junction.exits[leaving]
    return Block(prefix + SIGNAL, f"{prefix}{leaving}_out", lanes, link.distance_m, round(link.speed_kph / 3.6, 2))


def _place(crossroads: Sequence[Crossroads], n: int, east_m: float, drivers: Drivers) -> Place:
    own = crossroads[n]
    steps = {own.heading(True): 1, own.heading(False): -1}
    arriving = {heading: block for heading, step in steps.items() if (block := _block(crossroads, n - step, n))}
    leaving = {heading: block for heading, step in steps.items() if (block := _block(crossroads, n, n + step))}
    link_mps = {}
    for link in own.junction.links:
        if link.turn == "T" and (block := leaving.get(link.exit) or arriving.get(link.exit)):
            link_mps[link] = block.speed_mps  # Anything slower would hold up the platoons.
        else:
            link_mps[link] = drivers.speed_for(own.junction.site.lane_groups[link.lane.group].saturation_flow)
    quarters = HEADINGS.index("EB") - HEADINGS.index(own.forward)
    return Place(own.junction, _prefix(n), east_m, quarters, drivers.speed_mps, link_mps, arriving, frozenset(leaving))
