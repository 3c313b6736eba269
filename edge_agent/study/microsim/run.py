"""One day under one set of plans in SUMO, and the folder in which such runs can be kept."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TypeVar

from pydantic import TypeAdapter, ValidationError

from edge_agent import __version__
from edge_agent.arrays import Floats
from edge_agent.errors import InputError
from edge_agent.files import MEGABYTE, open_text, replacing
from edge_agent.sim.sumo.demand import draw_demand
from edge_agent.sim.sumo.nema import SignalControl
from edge_agent.sim.sumo.outcome import Outcome, read_outcome
from edge_agent.sim.sumo.simulation import Scene, simulate
from edge_agent.timing.plans import Plan

MODEL_VERSION = 1
"""Raise it with any change that alters a run's outcome, so that kept runs are not taken for new ones."""
MOST_CLEARING_S = 3600
"""How long after the day's end its last vehicles have to leave."""
CLEARING_STEP_S = 120

Kept = TypeVar("Kept")


@dataclass(frozen=True)
class Run:
    """`vehicles` is (T, M). `calls` holds each plan with the second at which it is called, from 0."""

    vehicles: Floats
    interval_s: int
    calls: tuple[tuple[int, Plan], ...]
    control: SignalControl
    seed: int

    def key(self, scene: Scene) -> str:
        """The same for two runs only if they must have the same outcome."""
        calls = [(at_s, plan.cycle_s, plan.offset_s, sorted(plan.splits_s.items())) for at_s, plan in self.calls]
        model = (
            MODEL_VERSION,
            __version__,
            scene.sumo.version,
            scene.junction.site.model_dump_json(exclude_defaults=True),
        )
        return key_of(model, self.vehicles.tolist(), self.interval_s, calls, self.control, self.seed)


def key_of(*inputs: object) -> str:
    return hashlib.sha256(json.dumps(inputs).encode()).hexdigest()[:32]


def run_day(scene: Scene, run: Run, on_interval: Callable[[], None] = lambda: None) -> Outcome:
    """`on_interval` is called as each interval ends, and may raise to stop the run."""
    demand, intervals = draw_demand(scene.junction, run.vehicles, run.interval_s, run.seed), len(run.vehicles)
    with TemporaryDirectory(prefix="edge-agent-sumo-") as name:
        with simulate(scene, demand, run.calls[0][1], run.control, Path(name), seed=run.seed) as simulation:
            for at_s, plan in run.calls:
                simulation.call(plan, at_s)
            for interval in range(intervals):
                simulation.advance((interval + 1) * run.interval_s)
                on_interval()
            last_s = simulation.now_s + MOST_CLEARING_S
            while simulation.now_s < last_s and simulation.traci.simulation.getMinExpectedNumber():
                simulation.advance(simulation.now_s + CLEARING_STEP_S)
        return read_outcome(scene.junction, demand, Path(name), run.interval_s, intervals)


def kept_outcome(folder: Path, key: str, kind: type[Kept]) -> Kept | None:
    """None if the run is not there or is damaged, so that it is run again."""
    try:
        with open_text(folder / f"{key}.json", MEGABYTE) as stream:
            return TypeAdapter(kind).validate_json(stream.read())
    except (InputError, ValidationError, UnicodeError):
        return None


def keep_outcome(folder: Path, key: str, outcome: object) -> None:
    with replacing(folder / f"{key}.json") as stream:
        stream.write(TypeAdapter(type(outcome)).dump_json(outcome))
