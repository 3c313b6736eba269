"""Made-up junctions joined into corridors for SUMO, and a record of what each signal showed."""

from collections import defaultdict
from xml.etree import ElementTree

import numpy as np

from edge_agent.config.corridor import signal_of
from edge_agent.config.site import SiteSection
from edge_agent.corridor.street import Corridor
from edge_agent.corridor.timing import CorridorPlan, SignalPlan
from edge_agent.sim.sumo.corridor.outcome import read_corridor_outcome
from edge_agent.sim.sumo.corridor.scene import build_corridor_scene
from edge_agent.sim.sumo.corridor.simulation import simulate_corridor
from edge_agent.sim.sumo.corridor.traffic import draw_traffic
from edge_agent.sim.sumo.nema import signal_states
from edge_agent.sim.sumo.programs import element
from tests.support.junctions import group, site_of


def changed(site, phases=None, **keys):
    """The site with other keys, and with other settings for some phases."""
    values = site.model_dump(exclude_none=True) | keys
    for number, settings in (phases or {}).items():
        values["phases"][number] |= settings
    return SiteSection(**values)


def scene_of(sites, folder, distance_m=300, speed_kph=54, directions=None):
    sites = [changed(site, id=f"s{n}") for n, site in enumerate(sites)]
    signals = [
        signal_of(site, directions[n] if directions else "EB", distance_m * (n > 0), speed_kph * (n > 0))
        for n, site in enumerate(sites)
    ]
    return build_corridor_scene(Corridor("made-up", tuple(signals)), sites, folder)


def plan_of(cycle_s, *offsets_and_splits):
    return CorridorPlan(cycle_s, {f"s{n}": SignalPlan(*each) for n, each in enumerate(offsets_and_splits)})


def counts(scene, intervals, count):
    """`count` gives a movement's vehicles in each interval from its signal's place and its name."""
    return [
        np.array([[count(n, name) for name in each.signal.intersection.movements]] * intervals, dtype=float)
        for n, each in enumerate(scene.crossroads)
    ]


def simulated(scene, vehicles, calls, until_s, folder, reference="end-of-green", interval_s=900, additional=()):
    """The outcome, and for each signal and phase the (start, end) of each green in SUMO's own log."""
    logs = [{"type": "SaveTLSStates", "source": p.signal, "dest": f"{p.signal}.xml"} for p in scene.places]
    additional = [*additional, *(element("timedEvent", log) for log in logs)]
    traffic = draw_traffic(scene, vehicles, interval_s, 1)
    with simulate_corridor(scene, traffic, calls, reference, until_s, folder, additional=additional) as simulation:
        simulation.advance(until_s)
    outcome = read_corridor_outcome(scene, traffic, folder, calls[0][0], interval_s, range(len(vehicles[0])))
    return outcome, [_greens(each, folder / log["dest"]) for each, log in zip(scene.crossroads, logs, strict=True)]


def _greens(crossroads, path):
    states, began, found = signal_states(crossroads.junction), {}, defaultdict(list)
    own = {
        phase: min((sum(other[n] == "G" for other in states.values()), n) for n, c in enumerate(state) if c == "G")[1]
        for phase, state in states.items()
        if "G" in state
    }
    for step in ElementTree.parse(path).iter("tlsState"):
        now_s, shown, timing = round(float(step.get("time"))), step.get("state"), step.get("name").split("+")
        for phase, link in own.items():
            if str(crossroads.rings.numbers[phase]) in timing and shown[link] == "G":
                began.setdefault(phase, now_s)
            elif phase in began:
                found[phase].append((began.pop(phase), now_s))
    return found


def discharge_along_a_street(flows_vph, speed_kph, green_s, cycles, folder):
    """With queues that never end: by movement, vehicles a green, and the flow from the fourth on."""
    lanes = [group(name, 2, saturation_flow=flow_vph) for name, flow_vph in flows_vph.items()]
    first = changed(site_of([[[2], [4]]], *lanes), {4: {"recall": "max"}})
    second = site_of([[[2], [4]]], group("EBT", 2, 2, saturation_flow=flows_vph["EBT"]))
    scene, cycle_s = scene_of([first, second], folder, 900, speed_kph), green_s + 50
    vehicles = counts(scene, cycles + 1, lambda n, name: 0 if n else 0.6 * green_s + 2)
    vehicles[0][0] += 40
    bars = [
        {"id": x.group, "lane": f"s0_{x.id}", "pos": -0.1, "file": "bars.xml"} for x in scene.places[0].junction.lanes
    ]
    loops = [element("instantInductionLoop", bar) for bar in bars]
    calls = [(0, plan_of(cycle_s, *[(45, {2: green_s + 5, 4: 45})] * 2))]
    simulated(scene, vehicles, calls, cycle_s * (cycles + 1), folder, "start-of-green", cycle_s, loops)
    passed = [e for e in ElementTree.parse(folder / "bars.xml").iter("instantOut") if e.get("state") == "leave"]
    measured = {}
    for name in flows_vph:
        times_s = np.array([float(e.get("time")) for e in passed if e.get("id") == name])
        by_cycle = [times_s[(times_s - 10) // cycle_s == n] for n in range(1, cycles + 1)]
        headways_s = np.concatenate([np.diff(each[3:]) for each in by_cycle])
        measured[name] = np.mean(list(map(len, by_cycle))), 3600 / headways_s.mean()
    return measured
