"""A corridor's timing as SUMO's own tools design it: tlsCycleAdaptation, and then tlsCoordinator.

They take fixed stages and an hour of vehicles. So the rings are written as stages, each period of today's schedule
gets its busiest hour of the mean day, and the result is turned back into splits and offsets for the same actuated
controllers. The tools know nothing of pedestrians: their cycle is bounded below, and a short stage is lengthened.
"""

import subprocess
import sys
from collections import defaultdict
from pathlib import Path
from tempfile import TemporaryDirectory
from xml.etree import ElementTree

import numpy as np

from edge_agent.corridor.timing import FREE, CorridorPlan, SignalPlan, Timing, reference_point_s
from edge_agent.counts.calendar import WEEKDAYS
from edge_agent.sim.sumo.corridor.traffic import draw_traffic, route_of, trip_edges
from edge_agent.sim.sumo.nema import signal_states
from edge_agent.sim.sumo.programs import element, write_xml

CLEARANCE_S, MAX_CYCLE_S = 5, 180


def designed_by_sumo(scene, today, flows_by_day):
    """Today's hours, free ones included, with a plan for each period of weekdays and of weekends."""
    periods, schedule = defaultdict(list), {}
    for name, starts in today.schedule.items():
        kind = "weekend" if name in WEEKDAYS[5:] else "weekday"
        schedule[name] = tuple((minute, plan if plan == FREE else f"{kind}-{minute}") for minute, plan in starts)
    for day, flows_vph in flows_by_day.items():
        starts = schedule[WEEKDAYS[day.weekday()]]
        for (minute, plan), (until, _) in zip(starts, [*starts[1:], (1440, FREE)], strict=True):
            if plan != FREE:
                periods[plan].append([own[minute // 15 : until // 15] for own in flows_vph])
    plans = {name: _plan(scene, _busiest_hour(days), today.offset_reference) for name, days in sorted(periods.items())}
    return Timing(today.offset_reference, plans, schedule)


def _busiest_hour(days):
    """Each signal's vehicles, (1, M)."""
    means_vph = [np.mean(own, axis=0) for own in zip(*days, strict=True)]
    totals = sum(own.sum(axis=1) for own in means_vph)
    first = int(np.convolve(totals, np.ones(min(4, len(totals))), "valid").argmax())
    return [own[first : first + 4].mean(axis=0, keepdims=True) for own in means_vph]


def _stages(signal):
    """The phases that are green together, in order. A ring with fewer phases stays in its last."""
    return [
        {run[min(n, len(run) - 1)] for run in runs}
        for runs in signal.intersection.barrier_groups
        for n in range(max(map(len, runs)))
    ]


def _least_s(signal):
    """For each stage. A phase that spans several stages has its minimum made up in its last."""
    stages, least_s = _stages(signal), []
    for n, stage in enumerate(stages):
        ending = [phase for phase in stage if not any(phase in later for later in stages[n + 1 :])]
        had_s = {
            phase: sum(s for s, before in zip(least_s, stages, strict=False) if phase in before) for phase in ending
        }
        least_s.append(max(signal.intersection.phases[phase].min_split_s - had_s[phase] for phase in ending))
    return least_s


def _plan(scene, vehicles, reference):
    signals = [each.signal for each in scene.crossroads]
    with TemporaryDirectory() as name:
        folder = Path(name)
        _write_routes(scene, vehicles, folder)
        _write_network(scene, [[20] * len(_stages(signal)) for signal in signals], folder)
        least_s = max(sum(_least_s(signal)) for signal in signals)
        bounds = ["--unified-cycle", "--min-cycle", least_s, "--max-cycle", MAX_CYCLE_S, "--min-green", 5]
        losses = ["--yellow-time", CLEARANCE_S, "--lost-time", CLEARANCE_S, "--begin", 0]
        found = _tool(scene, "tlsCycleAdaptation", folder, *bounds, *losses)
        stages_s = []
        for place, signal in zip(scene.places, signals, strict=True):
            greens_s = [int(phase.get("duration")) for phase in found[place.signal]][::2]
            stages_s.append(_lengthened([green_s + CLEARANCE_S for green_s in greens_s], _least_s(signal)))
        _write_network(scene, stages_s, folder)
        found = _tool(scene, "tlsCoordinator", folder)
    (cycle_s,), own = set(map(sum, stages_s)), {}
    for place, signal, lengths_s in zip(scene.places, signals, stages_s, strict=True):
        timed = list(zip(_stages(signal), lengths_s, strict=True))
        splits_s = {phase: sum(s for stage, s in timed if phase in stage) for phase in signal.phases}
        assert signal.intersection.timing_fault(cycle_s, splits_s) is None
        offset_s = float(found[place.signal].get("offset")) + reference_point_s(signal, splits_s, reference)
        own[signal.id] = SignalPlan(round(offset_s) % cycle_s, splits_s)
    return CorridorPlan(cycle_s, own)


def _lengthened(stages_s, least_s):
    """Each second that a short stage needs comes from the stage that has so far given least for its size."""
    lengths_s = np.maximum(stages_s, least_s)
    while lengths_s.sum() > sum(stages_s):
        lengths_s[np.where(lengths_s > least_s, lengths_s / stages_s, 0).argmax()] -= 1
    return lengths_s.tolist()


def _tool(scene, name, folder, *flags):
    script = scene.sumo.folder.parent / "tools" / f"{name}.py"
    command = [sys.executable, script, "-n", "stages.net.xml", "-r", "hour.rou.xml", "-o", "found.xml", *flags]
    subprocess.run(list(map(str, command)), cwd=folder, check=True, stdout=subprocess.DEVNULL)
    return {program.get("id"): program for program in ElementTree.parse(folder / "found.xml").iter("tlLogic")}


def _write_routes(scene, vehicles, folder):
    """tlsCoordinator times a link for the last vehicle that it reads there, so through traffic is written last."""
    trips = draw_traffic(scene, vehicles, 3600, 0)
    trips.sort(key=lambda trip: all(route_of(scene, crossing).turn == "T" for crossing in trip.crossings))
    routes = (element("route", {"edges": " ".join(trip_edges(scene, trip.crossings))}) for trip in trips)
    departs_s = np.linspace(0, 3599, len(trips)).round(2)
    tree = element("routes", {})
    tree.extend(element("vehicle", {"id": n, "depart": departs_s[n]}, route) for n, route in enumerate(routes))
    ElementTree.indent(tree)
    write_xml(folder / "hour.rou.xml", "routes", list(tree))


def _write_network(scene, stages_s, folder):
    network = ElementTree.parse(scene.network)
    programs = {program.get("id"): program for program in network.iter("tlLogic")}
    for each, place, lengths_s in zip(scene.crossroads, scene.places, stages_s, strict=True):
        states, program = signal_states(each.junction), programs[place.signal]
        used = len(each.junction.links) - len(each.junction.unused_links)
        program[:] = []
        for stage, length_s in zip(_stages(each.signal), lengths_s, strict=True):
            letters = [min(link) for link in zip(*(states[phase] for phase in stage), strict=True)]
            green = "".join(letters[:used]).ljust(len(letters), "r")
            program.append(element("phase", {"duration": length_s - CLEARANCE_S, "state": green}))
            program.append(element("phase", {"duration": CLEARANCE_S, "state": green.lower().replace("g", "y")}))
    network.write(folder / "stages.net.xml")
