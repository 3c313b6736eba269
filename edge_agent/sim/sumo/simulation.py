"""A running simulation: call plans, advance the clock, and read the signal."""

from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element

from edge_agent.config.site import SiteSection
from edge_agent.sim.sumo.demand import Demand, write_demand
from edge_agent.sim.sumo.geometry import Junction, build_junction
from edge_agent.sim.sumo.nema import Rings, RunningCycle, SignalControl, fit_rings, program, signal_states
from edge_agent.sim.sumo.network import SIGNAL, Place, write_network
from edge_agent.sim.sumo.programs import Connection, Sumo, find_sumo, write_xml
from edge_agent.sim.sumo.transition import first_timing, next_timing
from edge_agent.timing.plans import Plan

TRIPS_FILE = "trips.xml"
STATISTICS_FILE = "statistics.xml"
BLOCKING_S = 15
"""Others drive round a vehicle that has stood in their way inside the junction for this long."""
TELEPORT_AFTER_S = 600
"""A vehicle that has stood this long at the head of its lane is stuck, and SUMO moves it on."""
OPTIONS = {
    "default.departlane": "best",
    "default.departspeed": "max",
    "extrapolate-departpos": "true",
    "ignore-junction-blocker": BLOCKING_S,
    "time-to-teleport": TELEPORT_AFTER_S,
    "tripinfo-output": TRIPS_FILE,
    "tripinfo-output.write-unfinished": "true",
    "tripinfo-output.write-undeparted": "true",
    "statistic-output": STATISTICS_FILE,
    "no-step-log": "true",
}


@dataclass(frozen=True)
class Scene:
    """What every simulation of a site shares."""

    sumo: Sumo
    junction: Junction
    rings: Rings
    network: Path


def build_scene(site: SiteSection, folder: Path) -> Scene:
    junction, rings, sumo = build_junction(site), fit_rings(site), find_sumo()
    return Scene(sumo, junction, rings, write_network(sumo, [Place(junction)], folder).absolute())


class Simulation:
    """Time is in whole seconds. `traci` is the connection, for anything that is not here."""

    def __init__(self, scene: Scene, traci: Connection, plan: Plan, timing: RunningCycle, now_s: int) -> None:
        self.traci, self.now_s = traci, now_s
        self.transition_cycles = 0
        self._rings, self._plan, self._timing = scene.rings, plan, timing
        self._states = signal_states(scene.junction)
        self._settings = scene.rings.settings(timing)
        self._calls: deque[tuple[int, Plan]] = deque()

    def call(self, plan: Plan, at_s: int | None = None) -> None:
        """Run `plan` from the first cycle that starts at or after `at_s`. Calls go in order of time.

        SUMO needs a cycle's notice, so a plan called for now starts with the cycle after next.
        """
        self._calls.append((self.now_s if at_s is None else at_s, plan))

    def advance(self, until_s: int) -> None:
        while self._timing.start_s < until_s:
            self._prepare_next_cycle()
        self._step(until_s)

    def colours(self) -> dict[int, str]:
        """G, y or r for each of the site's phases."""
        shown = self.traci.trafficlight.getRedYellowGreenState(SIGNAL)
        timing = self.traci.trafficlight.getPhaseName(SIGNAL).split("+")
        colours = dict.fromkeys(self._states, "r")
        for phase, state in self._states.items():
            link = state.find("G" if "G" in state else "g")
            if link >= 0 and str(self._rings.numbers[phase]) in timing:
                colours[phase] = shown[link].replace("g", "G")
        return colours

    def _prepare_next_cycle(self) -> None:
        running = self._timing
        while self._calls and self._calls[0][0] <= running.start_s + running.cycle_s:
            self._plan = self._calls.popleft()[1]
        self._timing = next_timing(self._rings, running, self._plan)
        self.transition_cycles += self._timing.cycle_s != self._plan.cycle_s
        if (settings := self._rings.settings(self._timing)) != self._settings:
            self._step(running.start_s)
            for key, value in settings.items():
                self.traci.trafficlight.setParameter(SIGNAL, key, value)
            self._settings = settings

    def _step(self, until_s: int) -> None:
        if until_s > self.now_s:
            self.traci.simulationStep(float(until_s))
            self.now_s = until_s


@contextmanager
def simulate(
    scene: Scene,
    demand: Demand,
    plan: Plan,
    control: SignalControl,
    folder: Path,
    *,
    seed: int = 0,
    begin_s: int = 0,
    additional: Sequence[Element] = (),
) -> Iterator[Simulation]:
    """Start under `plan`. `folder` is this run's own, and afterwards holds TRIPS_FILE and STATISTICS_FILE.

    `additional` is for SUMO's detectors and outputs. Vehicles due before `begin_s` are left out.
    """
    timing = first_timing(scene.rings, plan, begin_s)
    signal = program(scene.junction, scene.rings, control, timing)
    options = {
        "net-file": scene.network,
        "route-files": write_demand(scene.junction, demand, folder / "day.rou.xml"),
        "additional-files": write_xml(folder / "signal.add.xml", "additional", [signal, *additional]),
        "begin": begin_s,
        "seed": seed,
        **OPTIONS,
    }
    with scene.sumo.connected(folder, options) as traci:
        yield Simulation(scene, traci, plan, timing, begin_s)
