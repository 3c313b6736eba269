"""Made-up detector events for the example crossroads, with the counts that they should give."""

import random
import tempfile
from functools import cache
from pathlib import Path

from edge_agent.config.load import load_config
from edge_agent.fusion.events import Event, Kind
from edge_agent.fusion.from_log import fuse_whole
from edge_agent.fusion.fuser import Fuser
from tests.support.sites import EXAMPLE, ROOT, at

NOON = int(at("12:00"))
CYCLE_S = 90
GREENS = {1: (0, 9), 5: (0, 9), 2: (13, 42), 6: (13, 42), 3: (47, 56), 7: (47, 56), 4: (60, 85), 8: (60, 85)}


def write_example(folder):
    path = Path(folder) / "sensed.yaml"
    path.write_text(EXAMPLE.read_text() + (ROOT / "config/sensors.yaml").read_text())
    return path


@cache
def example():
    with tempfile.TemporaryDirectory() as folder:
        return load_config(write_example(folder))


def pulse(detector, off, length_s=0.4):
    return [Event(round(off - length_s, 1), Kind.ON, str(detector)), Event(round(off, 1), Kind.OFF, str(detector))]


def signal(start, end):
    return [
        Event(instant, kind, str(phase))
        for cycle in range(start, end, CYCLE_S)
        for phase, (green, yellow) in GREENS.items()
        for instant, kind in (
            (cycle + green, Kind.GREEN),
            (cycle + yellow, Kind.YELLOW),
            (cycle + yellow + 3, Kind.RED),
        )
        if instant <= end
    ]


def street(start, intervals, busy=lambda lane, interval: 0.4, seed=0):
    """Events in order, and each interval's counts. `busy` is the chance of a vehicle in each 2.2 s of green."""
    layout, chance, end = example().layout, random.Random(seed), start + 900 * intervals
    events = [*signal(start, end), Event(end, Kind.ALIVE)]
    truth = [dict.fromkeys(layout.movements, 0) for _ in range(intervals)]
    for cycle in range(start, end, CYCLE_S):
        interval = (cycle - start) // 900
        for lane, movements in layout.stop_bar.items():
            green, yellow = GREENS[layout.rules[movements[0]].phases[0]]
            for slot in range(int((yellow - green) / 2.2)):
                if chance.random() < busy(lane, interval):
                    movement, left = chance.choice(movements), cycle + green + 1 + 2.2 * slot
                    leaving = layout.exits[movement][len(movements) - 1]
                    events += pulse(lane, left) + pulse(leaving, left + chance.uniform(1.8, 2.8))
                    truth[interval][movement] += 1
    return sorted(events), truth


def named(fused, layout=None):
    layout = layout or example().layout
    return {m: None if n != n else n for m, n in zip(layout.movements, fused.count(layout).vehicles, strict=True)}


def whole(events, config=None):
    config = config or example()
    return [named(each, config.layout) for each in fuse_whole(sorted(events), config.layout, config.calendar)]


def live(events):
    """With no hindsight: each interval as it was last published."""
    fuser, made = Fuser(example().layout, example().calendar), {}
    for event in events:
        fuser.add(event)
        made |= {fused.start: fused for fused in fuser.advance(fuser.latest)}
    made |= {fused.start: fused for fused in fuser.finish()}
    return [named(made[start]) for start in sorted(made)]


def without(counts, *movements):
    return counts | dict.fromkeys(movements or counts)
