"""A corridor's running simulation. SUMO runs on by itself until some signal has something to do."""

import heapq
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from edge_agent.corridor.timing import OffsetReference
from edge_agent.sim.sumo.corridor.controller import Calls, SumoController, Task
from edge_agent.sim.sumo.corridor.outcome import PASSAGES_FILE
from edge_agent.sim.sumo.corridor.scene import CorridorScene
from edge_agent.sim.sumo.corridor.traffic import Trip, write_traffic
from edge_agent.sim.sumo.programs import Connection, write_xml
from edge_agent.sim.sumo.simulation import OPTIONS


class CorridorSimulation:
    """Time is in whole seconds from midnight."""

    def __init__(self, traci: Connection, tasks: Sequence[Task], now_s: int) -> None:
        self.traci, self.now_s = traci, now_s
        self._waiting = [(now_s, n, task) for n, task in enumerate(tasks)]

    def advance(self, until_s: int) -> None:
        while self._waiting and self._waiting[0][0] < until_s:
            at_s, n, task = heapq.heappop(self._waiting)
            self._step(at_s)
            if (next_s := next(task, None)) is not None:
                heapq.heappush(self._waiting, (next_s, n, task))
        self._step(until_s)

    def _step(self, until_s: int) -> None:
        if until_s > self.now_s:
            self.traci.simulationStep(float(until_s))
            self.now_s = until_s


@contextmanager
def simulate_corridor(
    scene: CorridorScene,
    traffic: Sequence[Trip],
    calls: Calls,
    reference: OffsetReference,
    until_s: int,
    folder: Path,
    *,
    seed: int = 0,
    additional: Sequence[Element] = (),
) -> Iterator[CorridorSimulation]:
    """Start, in step, at the first call, which is also the traffic's time 0. Pedestrians come until `until_s`.

    `folder` is this run's own, and afterwards holds what `read_corridor_outcome` reads.
    """
    begin_s = calls[0][0]
    controllers = [SumoController(*each, calls, reference) for each in zip(scene.crossroads, scene.places, strict=True)]
    signals = [part for controller in controllers for part in controller.additional]
    options = {
        "net-file": scene.network,
        "route-files": write_traffic(scene, traffic, begin_s, folder / "day.rou.xml"),
        "additional-files": write_xml(folder / "signals.add.xml", "additional", [*signals, *additional]),
        "begin": begin_s,
        "seed": seed,
        **OPTIONS,
        "vehroute-output": PASSAGES_FILE,
        "vehroute-output.exit-times": "true",
        "vehroute-output.speedfactor": "true",
        "vehroute-output.write-unfinished": "true",
        "no-warnings": "true",
    }
    with scene.sumo.connected(folder, options) as traci:
        random = np.random.default_rng(seed)
        tasks = [task for controller in controllers for task in controller.tasks(traci, until_s, random)]
        yield CorridorSimulation(traci, tasks, begin_s)
