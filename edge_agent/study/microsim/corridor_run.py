"""A corridor's day, or some hours of it, under one schedule in SUMO.

with TemporaryDirectory() as folder:
    scene = build_corridor_scene(config.corridor, [each.site for each in config.sites], Path(folder))
    run = corridor_run(timing, timing.on(day), [each.flows_vph(day) for each in histories], 900, seed=0)
    outcome = run_corridor(scene, run)
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from edge_agent import __version__
from edge_agent.arrays import Floats
from edge_agent.corridor.timing import FREE, DaySchedule, OffsetReference, SignalPlan, Timing
from edge_agent.sim.sumo.corridor.controller import Calls
from edge_agent.sim.sumo.corridor.outcome import CorridorOutcome, read_corridor_outcome
from edge_agent.sim.sumo.corridor.scene import CorridorScene
from edge_agent.sim.sumo.corridor.simulation import simulate_corridor
from edge_agent.sim.sumo.corridor.traffic import draw_traffic
from edge_agent.study.findings import OnProgress
from edge_agent.study.microsim.pool import Job, run_all
from edge_agent.study.microsim.run import CLEARING_STEP_S, MOST_CLEARING_S, key_of

MODEL_VERSION = 1
"""Raise it with any change that alters a run's outcome, so that kept runs are not taken for new ones."""


@dataclass(frozen=True)
class CorridorRun:
    """`vehicles` is (T, M) for each signal, from the first call. The first `warm_up` intervals are not scored."""

    vehicles: tuple[Floats, ...]
    interval_s: int
    calls: Calls
    reference: OffsetReference
    seed: int
    warm_up: int = 0

    @property
    def intervals(self) -> int:
        return len(self.vehicles[0])

    def key(self, scene: CorridorScene) -> str:
        """The same for two runs only if they must have the same outcome."""
        street = [
            (
                each.junction.site.model_dump_json(exclude_defaults=True),
                [asdict(phase) for phase in each.signal.phases.values()],
                (each.signal.direction, each.signal.distance_m, each.signal.speed_kph),
            )
            for each in scene.crossroads
        ]
        calls = [(at_s, plan and (plan.cycle_s, self.reference, _timings(plan.signals))) for at_s, plan in self.calls]
        vehicles = [own.tolist() for own in self.vehicles]
        model = "corridor", MODEL_VERSION, __version__, scene.sumo.version
        return key_of(model, street, vehicles, self.interval_s, calls, self.seed, self.warm_up)


def _timings(signals: Mapping[str, SignalPlan]) -> list[object]:
    return [
        (name, int(own.offset_s), sorted((n, int(s)) for n, s in own.splits_s.items()))
        for name, own in sorted(signals.items())
    ]


def corridor_run(
    timing: Timing,
    schedule: DaySchedule,
    flows_vph: Sequence[Floats],
    interval_s: int,
    seed: int,
    hours: tuple[float, float] = (0, 24),
) -> CorridorRun:
    """`flows_vph` is each signal's whole day, (T, M). Hours that start after midnight get an interval to warm up."""
    first, last = (round(3600 * hour) // interval_s for hour in hours)
    warm_up = min(first, 1)
    begin_s, end_s = (first - warm_up) * interval_s, last * interval_s
    starts = {max(60 * minute, begin_s): name for minute, name in schedule if 60 * minute < end_s}
    calls = [(at_s, None if name == FREE else timing.plans[name]) for at_s, name in starts.items()]
    vehicles = (np.rint(np.nan_to_num(own[first - warm_up : last]) * interval_s / 3600) for own in flows_vph)
    return CorridorRun(tuple(vehicles), interval_s, calls, timing.offset_reference, seed, warm_up)


def run_corridor(
    scene: CorridorScene, run: CorridorRun, on_interval: Callable[[], None] = lambda: None
) -> CorridorOutcome:
    """`on_interval` is called as each interval ends, and may raise to stop the run."""
    traffic = draw_traffic(scene, run.vehicles, run.interval_s, run.seed)
    begin_s = run.calls[0][0]
    last_s = begin_s + run.intervals * run.interval_s + MOST_CLEARING_S
    with TemporaryDirectory(prefix="edge-agent-sumo-") as name:
        folder = Path(name)
        with simulate_corridor(scene, traffic, run.calls, run.reference, last_s, folder, seed=run.seed) as simulation:
            for _ in range(run.intervals):
                simulation.advance(simulation.now_s + run.interval_s)
                on_interval()
            while simulation.now_s < last_s and simulation.traci.simulation.getMinExpectedNumber():
                simulation.advance(simulation.now_s + CLEARING_STEP_S)
        return read_corridor_outcome(scene, traffic, folder, begin_s, run.interval_s, range(run.warm_up, run.intervals))


def run_corridors(
    scene: CorridorScene,
    runs: Sequence[CorridorRun],
    jobs: int = 1,
    cache: Path | None = None,
    on_progress: OnProgress = lambda doing, done: None,
    announce: Callable[[str], None] = lambda text: None,
) -> list[CorridorOutcome]:
    """In the order of `runs`. Those that must come out the same are made once, and those in `cache` not at all."""
    keys = [run.key(scene) for run in runs]
    work = {key: Job(partial(run_corridor, scene, run), run.intervals) for key, run in zip(keys, runs, strict=True)}
    done = run_all(work, CorridorOutcome, jobs, cache, on_progress, announce)
    return [done[key] for key in keys]
