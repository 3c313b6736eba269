"""Junctions with shared lanes, their detectors' events from SUMO, and the ways in which pulses go wrong."""

import csv
import random
import tempfile
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np

from edge_agent.config.schema import Config
from edge_agent.fusion.events import Event, Kind
from edge_agent.fusion.from_log import fuse_whole
from edge_agent.sim.sumo.demand import draw_demand
from edge_agent.sim.sumo.geometry import build_junction
from edge_agent.sim.sumo.nema import SignalControl
from edge_agent.sim.sumo.sensors import Sensors, sensors_section, true_counts
from edge_agent.sim.sumo.simulation import build_scene, simulate
from edge_agent.sim.traffic import synthetic_history
from edge_agent.timing.plans import Designer

DAY = date(2025, 10, 15)


def site(rings, **groups):
    """Each group is its movements, phase and lanes, and perhaps a permitted phase."""
    keys = ("movements", "phase", "lanes", "permitted_phase")
    return {
        "id": "shared",
        "timezone": "America/Denver",
        "lane_groups": {
            name: dict(zip(keys, (movements.split(), *rest), strict=False), saturation_flow=1800)
            for name, (movements, *rest) in groups.items()
        },
        "phases": {n: {"min_green": 6, "yellow": 4, "red_clear": 1} for ring in rings for run in ring for n in run},
        "rings": rings,
    }


JUNCTIONS = {
    # name: the site, its controller, and its traffic as a share of the synthetic crossroads'
    "side street": (
        site(
            [[[1, 2], [4]], [[5, 6], [8]]],
            EBL=("EBL", 5, 1, 2),
            EB=("EBT EBR", 2, 2),
            WBL=("WBL", 1, 1, 6),
            WB=("WBT WBR", 6, 2),
            NB=("NBL NBT NBR", 4, 1, 4),
            SB=("SBL SBT SBR", 8, 1, 8),
        ),
        SignalControl.PRETIMED,
        0.7,
    ),
    "all shared": (
        site(
            [[[2], [4]], [[6], [8]]],
            EB=("EBL EBT EBR", 2, 2, 2),
            WB=("WBL WBT WBR", 6, 2, 6),
            NB=("NBL NBT NBR", 4, 2, 4),
            SB=("SBL SBT SBR", 8, 2, 8),
        ),
        SignalControl.ACTUATED,
        0.8,
    ),
    "tee": (
        site([[[2], [8]], [[6], []]], EB=("EBT EBR", 2, 2), WB=("WBL WBT", 6, 2, 6), NB=("NBL NBR", 8, 1)),
        SignalControl.ACTUATED,
        1.0,
    ),
    "eight phases": (
        site(
            [[[1, 2], [3, 4]], [[5, 6], [7, 8]]],
            **{f"{a}L": (f"{a}L", phase, 1) for a, phase in (("WB", 1), ("SB", 3), ("EB", 5), ("NB", 7))},
            **{a: (f"{a}T {a}R", phase, 3) for a, phase in (("EB", 2), ("NB", 4), ("WB", 6), ("SB", 8))},
        ),
        SignalControl.PRETIMED,
        1.4,
    ),
}


def config_of(site, sensors):
    return Config.model_validate({"version": 1, "site": site, "sensors": sensors})


@dataclass
class Recording:
    """`truth` is (T, M), for the whole day. Only the intervals in `span` were simulated."""

    config: Config
    events: list
    truth: np.ndarray
    span: slice

    def fused(self, events):
        day, layout = self.config.calendar.day(DAY), self.config.layout
        counts = np.full_like(self.truth, np.nan)
        for fused in fuse_whole(sorted(events), layout, self.config.calendar):
            if day.start <= fused.start < day.end:
                counts[(fused.start - day.start) // day.interval_s] = fused.count(layout).vehicles
        return counts

    def error(self, counts):
        """Summed absolute error as a share of vehicles. An unknown count is wrong by all of its vehicles."""
        return np.abs(np.nan_to_num(counts) - self.truth)[self.span].sum() / self.truth[self.span].sum()


def record(name, seed, first_h=0, last_h=24):
    """Synthetic traffic through a junction in SUMO, under one plan."""
    keys, control, scale = JUNCTIONS[name]
    config = config_of(keys, sensors_section(build_junction(config_of(keys, None).site)))
    day, intersection, span = config.calendar.day(DAY), config.site.intersection, slice(4 * first_h, 4 * last_h)
    vehicles = scale * synthetic_history(config.calendar, intersection.movements, DAY, 1, seed=seed).vehicles[DAY]
    plan = Designer(intersection, 0.25, 1.0).plan(4 * np.percentile(vehicles, 90, axis=0), 90)
    with tempfile.TemporaryDirectory() as folder:
        scene = build_scene(config.site, Path(folder))
        demand = draw_demand(scene.junction, vehicles, day.interval_s, seed)
        with Sensors(scene, day.start) as sensors:
            options = {"seed": seed, "begin_s": 3600 * first_h, "additional": sensors.additional}
            with simulate(scene, demand, plan, control, Path(folder), **options) as simulation:
                simulation.advance(end_s := 3600 * last_h + 90)
                events = list(sensors.events(end_s))
    return Recording(config, events, true_counts(scene.junction, demand, sensors.crossed, day), span)


def spoiled(events, missed, doubled, seed):
    """Each detector's pulses, with a share lost whole and a share followed by a false one 0.1 to 0.6 s later."""
    chance, kept, lost = random.Random(seed), [], set()
    for event in sorted(events, key=lambda event: event.instant):
        if event.kind is Kind.ON and chance.random() < missed:
            lost.add(event.source)
        elif event.kind is Kind.OFF and event.source in lost:
            lost.remove(event.source)
        else:
            kept.append(event)
            if event.kind is Kind.OFF and chance.random() < doubled:
                on = round(event.instant + chance.uniform(0.1, 0.6), 1)
                kept += [Event(on, Kind.ON, event.source), Event(on + chance.randint(1, 5) / 10, *event[1:])]
    return kept


def write_log(path, events, calendar, channels=None, signal=7):
    """As a controller's log is exported. `channels` numbers detectors that have names."""
    with path.open("w", newline="") as stream:
        writer = csv.writer(stream)
        writer.writerow(["SignalID", "Timestamp", "EventCode", "EventParam"])
        for instant, kind, source in events:
            stamp = f"{calendar.local(instant + 0.05):%Y-%m-%d %H:%M:%S.%f}"[:21]
            writer.writerow([signal, stamp, int(kind), (channels or {}).get(source, source or 0)])
    return path
