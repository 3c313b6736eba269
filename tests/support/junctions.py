"""Made-up junctions of the shapes that SUMO has to represent, and a record of what its signal showed."""

from collections import defaultdict
from xml.etree import ElementTree

import numpy as np

from edge_agent.config.site import SiteSection
from edge_agent.sim.sumo.demand import draw_demand
from edge_agent.sim.sumo.nema import SignalControl, signal_states
from edge_agent.sim.sumo.network import SIGNAL
from edge_agent.sim.sumo.programs import element
from edge_agent.sim.sumo.simulation import build_scene, simulate
from edge_agent.timing.plans import Plan

SIGNAL_LOG = element("timedEvent", {"type": "SaveTLSSwitchStates", "source": SIGNAL, "dest": "signal.xml"})


def group(movements, phase=None, lanes=1, **keys):
    phases = {"phase": phase} if phase else {}
    return {"movements": movements.split(), "lanes": lanes, "saturation_flow": 1800, **phases, **keys}


def site_of(rings, *groups, **keys):
    numbers = [phase for ring in rings for run in ring for phase in run]
    phases = {n: {"min_green": 4 if n % 2 else 8, "yellow": 3.5, "red_clear": 1.5} for n in numbers}
    lane_groups = {"+".join(each["movements"]): each for each in groups}
    return SiteSection(id="made-up", timezone="UTC", lane_groups=lane_groups, phases=phases, rings=rings, **keys)


_MAIN = group("WBL", 1), group("EBT EBR", 2, 2), group("EBL", 5), group("WBT WBR", 6, 2)
_CROSS = group("SBL", 3), group("NBT NBR", 4, 2), group("NBL", 7), group("SBT SBR", 8, 2)
SITES = {
    "eight phases": site_of([[[1, 2], [3, 4]], [[5, 6], [7, 8]]], *_MAIN, *_CROSS),
    "lead-lag": site_of([[[1, 2], [4, 3]], [[6, 5], [7, 8]]], *_MAIN, *_CROSS),
    "split side street": site_of(
        [[[1, 2], [3], [4]], [[5, 6], [], []]], *_MAIN, group("NBL NBT NBR", 3, 2), group("SBLTR", 4)
    ),
    "permitted lefts and bays": site_of(
        [[[1, 2], [4]], [[6], [8]]],
        group("WBL", 1, permitted_phase=6, bay_length=40),
        group("EBL", permitted_phase=2, bay_length=60),
        group("EBT", 2, 2),
        group("EBR", 2, bay_length=30),
        group("WBT WBR", 6, 2),
        group("NBL NBT NBR", permitted_phase=4),
        group("SBL SBT SBR", permitted_phase=8),
    ),
    "tee with an overlap": site_of(
        [[[1, 2], []], [[6], [8]]],
        group("westbound_left WB_U-turn", 1, 2, bay_length=80),
        group("EBT EBR", 2, 2),
        group("WBT", 6, 2),
        group("NBL", 8),
        group("NBR", 1, permitted_phase=8),
    ),
    "one ring, on a diagonal": site_of(
        [[[9, 10, 11]]], group("NET NER", 9), group("SWT", 9), group("NWL NWR", 10), coordinated_phases=[9]
    ),
}


def discharge(site, green_s, cycles, folder):
    """With a queue that never ends on phase 2: by lane group, vehicles a green, and the flow from the fourth on."""
    scene, cycle_s = build_scene(site, folder), green_s + 50
    lanes = [lane for lane in scene.junction.lanes if site.lane_groups[lane.group].phase == 2]
    bars = [{"id": lane.group, "lane": lane.id, "pos": -0.1, "file": "bars.xml"} for lane in lanes]
    vehicles = np.full((cycles + 1, len(site.intersection.movements)), 0.6 * green_s + 2)
    vehicles[0] += 40
    demand, plan = draw_demand(scene.junction, vehicles, cycle_s, 1), Plan(cycle_s, {2: green_s + 5, 4: 45}, ())
    loops = [element("instantInductionLoop", bar) for bar in bars]
    with simulate(scene, demand, plan, SignalControl.PRETIMED, folder, additional=loops) as simulation:
        simulation.advance(cycle_s * (cycles + 1))
    passed = [e for e in ElementTree.parse(folder / "bars.xml").iter("instantOut") if e.get("state") == "leave"]
    measured = {}
    for lane in lanes:
        times_s = np.array([float(e.get("time")) for e in passed if e.get("id") == lane.group])
        by_cycle = [times_s[(times_s - 10) // cycle_s == n] for n in range(1, cycles + 1)]
        headways_s = np.concatenate([np.diff(each[3:]) for each in by_cycle])
        measured[lane.group] = np.mean(list(map(len, by_cycle))), 3600 / headways_s.mean()
    return measured


def one_lane_each(saturation_flow):
    turns = (group(name, 2, saturation_flow=saturation_flow) for name in ("EBL", "EBT", "EBR"))
    return site_of([[[2], [4]]], *turns)


def greens(scene, folder):
    """By phase, (start, length) of each green in SUMO's own log. A phase that serves no lane has none."""
    states, began, found = signal_states(scene.junction), {}, defaultdict(list)
    for change in ElementTree.parse(folder / "signal.xml").iter("tlsState"):
        now_s, shown, timing = round(float(change.get("time"))), change.get("state"), change.get("name").split("+")
        for phase, state in states.items():
            others = [other for n, other in states.items() if n != phase]
            own = [n for n, letter in enumerate(state) if letter == "G" and all(o[n] != "G" for o in others)]
            if own and str(scene.rings.numbers[phase]) in timing and shown[own[0]] == "G":
                began.setdefault(phase, now_s)
            elif phase in began:
                found[phase].append((began[phase], now_s - began.pop(phase)))
    return found
