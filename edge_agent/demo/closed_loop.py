"""The whole chain: SUMO's detectors, MQTT, `fuse`, the daemon, SNMP, the simulated controller, SUMO's signal."""

import asyncio
import tempfile
from bisect import bisect_right
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from edge_agent.arrays import Floats
from edge_agent.config.schema import Config
from edge_agent.control.schedule import Schedule, group_on
from edge_agent.counts.calendar import Day, minute_of
from edge_agent.demo.cabinet import STEP_S, cabinet
from edge_agent.demo.isolated_site import private_copy
from edge_agent.demo.watching import Observed
from edge_agent.model.model import Model
from edge_agent.sim.sumo.demand import Demand, draw_demand
from edge_agent.sim.sumo.nema import SignalControl
from edge_agent.sim.sumo.outcome import Outcome, read_outcome
from edge_agent.sim.sumo.sensors import Sensors, sensors_section, true_counts
from edge_agent.sim.sumo.simulation import Scene, build_scene, simulate
from edge_agent.sim.sumo.transition import whole_splits
from edge_agent.study.microsim.run import MOST_CLEARING_S
from edge_agent.timing.plans import Plan

SEED = 0

Signal = Callable[[int], Awaitable[Plan]]
"""The plan that is in force at a second of the day."""


@dataclass(frozen=True)
class ClosedLoop:
    """`fused` and `true` are vehicles (T, M) in the intervals that `fuse` published."""

    sumo_version: str
    observed: Observed
    fused: Floats
    true: Floats
    live: Outcome
    nominal: Outcome


@dataclass(frozen=True)
class _Street:
    """The vehicles that both runs share."""

    scene: Scene
    demand: Demand
    control: SignalControl
    interval_s: int
    intervals: int

    async def drive(self, signal: Signal, folder: Path, additional: Sequence[Element] = ()) -> Outcome:
        """Under whatever `signal` says each minute. Its last plan stays on while the last vehicles leave."""
        folder.mkdir()
        end_s, plan = self.intervals * self.interval_s, await signal(0)
        with simulate(self.scene, self.demand, plan, self.control, folder, seed=SEED, additional=additional) as sumo:
            for second in range(STEP_S, end_s, STEP_S):
                sumo.advance(second)
                if (called := await signal(second)) != plan:
                    sumo.call(plan := called)
            while sumo.now_s < end_s + MOST_CLEARING_S and sumo.traci.simulation.getMinExpectedNumber():
                sumo.advance(sumo.now_s + STEP_S)
        return read_outcome(self.scene.junction, self.demand, folder, self.interval_s, self.intervals)


async def close_the_loop(
    config: Config,
    model: Model,
    vehicles: Floats,
    day: Day,
    control: SignalControl,
    embedded: bool,
    on_progress: Callable[[float], None],
) -> ClosedLoop:
    """`vehicles` is (T, M), for as much of the day as is to run. `on_progress` is given the share that is done."""
    schedule, end_s = group_on(model.groups, day.date).schedule, len(vehicles) * day.interval_s
    with tempfile.TemporaryDirectory(prefix="edge-agent-demo-") as name:
        folder = Path(name)
        scene = build_scene(config.site, folder)
        for plan in schedule.plans:
            whole_splits(scene.rings, plan)  # A plan that SUMO cannot run is refused now, not at its hour.
        demand = draw_demand(scene.junction, vehicles, day.interval_s, SEED)
        street = _Street(scene, demand, control, day.interval_s, len(vehicles))
        layout = sensors_section(scene.junction) | {"settle_seconds": STEP_S}
        config = private_copy(config, model, site := folder / "site.yaml", grace_s=3 * STEP_S, sensors=layout)

        with Sensors(scene, day.start) as sensors:
            async with cabinet(config, site, day, embedded) as running:

                async def by_the_controller(second: int) -> Plan:
                    on_progress(0.75 * second / end_s)
                    return await running.step(day.start + second, list(sensors.events(second)))

                live = await street.drive(by_the_controller, folder / "live", sensors.additional)
                await running.finish()

        async def by_the_schedule(second: int) -> Plan:
            on_progress(0.75 + 0.25 * second / end_s)
            await asyncio.sleep(0)  # Ctrl-C is heard here.
            return _nominal_plan(schedule, config, day.start + second)

        nominal = await street.drive(by_the_schedule, folder / "nominal")
    movements, counts = config.site.intersection.movements, running.observed.counts
    fused = np.array([[count[m] for m in movements] for count in counts.values()], float).reshape(-1, len(movements))
    true = true_counts(scene.junction, demand, sensors.crossed, day)[: len(fused)]
    return ClosedLoop(scene.sumo.version, running.observed, fused, true, live, nominal)


def _nominal_plan(schedule: Schedule, config: Config, instant: int) -> Plan:
    wall = config.calendar.local(instant)
    return schedule.plans[bisect_right(schedule.minutes, minute_of(wall)) - 1]
