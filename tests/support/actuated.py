"""Made-up actuated signals and their flows, for the corridor's delay model."""

import numpy as np

from edge_agent.config.corridor import signal_of
from edge_agent.corridor.street import Corridor
from edge_agent.corridor.timing import CorridorPlan, SignalPlan, Timing
from edge_agent.counts.calendar import WEEKDAYS
from tests.support.junctions import group, site_of
from tests.support.streets import changed

TWO_PHASES = site_of([[[2], [4]]], group("EBT", 2), group("WBT", 2), group("NBT", 4), coordinated_phases=[2])
PRETIMED = changed(TWO_PHASES, {n: {"recall": "max"} for n in (2, 4)})


def street(*sites, distance_m=300, speed_kph=54):
    signals = []
    for n, site in enumerate(sites):
        direction = "NE" if "NET" in site.intersection.movements else "EB"
        signals.append(signal_of(changed(site, id=f"s{n}"), direction, distance_m * (n > 0), speed_kph * (n > 0)))
    return Corridor("made-up", tuple(signals))


def flows(corridor, rest=0, **by_name):
    """Each signal's flows, (T, M). A flow is a number, or a list with one for each interval."""
    shape = np.broadcast_shapes((1,), *map(np.shape, [rest, *by_name.values()]))
    return [
        np.column_stack([np.broadcast_to(by_name.get(name, rest), shape) for name in signal.intersection.movements])
        * 1.0
        for signal in corridor.signals
    ]


def plan(cycle_s, splits_s, *offsets_s):
    return CorridorPlan(cycle_s, {f"s{n}": SignalPlan(offset_s, splits_s) for n, offset_s in enumerate(offsets_s)})


def all_day(one_plan, reference="end-of-green"):
    return Timing(reference, {"day": one_plan}, dict.fromkeys(WEEKDAYS, ((0, "day"),)))
