"""One signal of a corridor through its schedule: plans, free operation, the changes between them, and pedestrians.

SUMO's NEMA controller is either coordinated or free for good. So a signal has a program of each kind, both always
timing on the same detectors, and it goes over from one to the other at a moment when they show the same greens.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from xml.etree.ElementTree import Element

import numpy as np

from edge_agent.corridor.street import PhaseSettings
from edge_agent.corridor.timing import CorridorPlan, OffsetReference
from edge_agent.sim.sumo.corridor.scene import Crossroads
from edge_agent.sim.sumo.nema import DETECTOR_M, Green, Rings, coordinated_greens, logic, signal_states
from edge_agent.sim.sumo.network import Place
from edge_agent.sim.sumo.programs import Connection, element
from edge_agent.sim.sumo.transition import first_timing, timing_changes
from edge_agent.timing.plans import Plan

Calls = Sequence[tuple[int, CorridorPlan | None]]
"""Each plan, or None for free, with the second after midnight at which it is called. The first starts the run."""

Task = Iterator[int]
"""Acts on the simulation, and yields the second at which it next has to."""

_COORDINATED, _FREE = "coordinated", "free"
_STAGING_S = 600
"""By this long after a call to run free, the coordinated program is surely not the one shown."""


class SumoController:
    def __init__(self, crossroads: Crossroads, place: Place, calls: Calls, reference: OffsetReference) -> None:
        self._signal, self._junction, self._place = crossroads.signal, crossroads.junction, place
        self._rings = _with_min_splits(crossroads, [plan for _, plan in calls if plan])
        self._states = signal_states(self._junction)
        self._begin_s = calls[0][0]
        self._modes = [(at_s, _COORDINATED if plan else _FREE) for at_s, plan in calls]
        self._shown = self._modes[0][1]
        self._plans = list(self._plan_calls(calls, reference))
        self._first = first_timing(self._rings, self._plans[0][1], self._begin_s) if self._plans else None

    @property
    def additional(self) -> list[Element]:
        """Its detectors and programs. SUMO starts with the last program that it reads."""
        lanes = [self._place.prefix + lane.id for lane in self._junction.lanes]
        zone = {"pos": -DETECTOR_M, "length": DETECTOR_M, "friendlyPos": "true", "period": 10**6, "file": "NUL"}
        parts = [element("laneAreaDetector", {"id": lane, "lane": lane, **zone}) for lane in lanes]
        for mode in sorted({mode for _, mode in self._modes}, key=lambda mode: mode == self._shown):
            timing = self._first if mode == _COORDINATED else None
            greens = coordinated_greens(self._rings, timing) if timing else self._free_greens()
            greens = {phase: _as_set(green, self._signal.phases[phase]) for phase, green in greens.items()}
            names = self._place.signal, mode
            parts.append(logic(self._junction, self._rings, names, greens, timing, {lane: lane for lane in lanes}))
        return parts

    def tasks(self, traci: Connection, until_s: int, random: np.random.Generator) -> list[Task]:
        tasks = [self._change_timings(traci, until_s), self._change_modes(traci)]
        for phase, settings in self._signal.phases.items():
            if settings.recall != "pedestrian" and settings.crossing_s and "G" in self._states[phase]:
                count = random.poisson(settings.pedestrians_per_hour * (until_s - self._begin_s) / 3600)
                arrivals_s = np.sort(random.integers(self._begin_s, until_s, count)).tolist()
                tasks.append(self._serve_pedestrians(traci, phase, arrivals_s))
        return tasks

    def _plan_calls(self, calls: Calls, reference: OffsetReference) -> Iterator[tuple[int, Plan]]:
        """Coming from free, a controller starts its cycle where it is, and then has to get into step.

        So while the signal is free, the unseen program is set to start the main street's green at the call.
        """
        for (before_s, before), (at_s, called) in zip([calls[0], *calls], calls, strict=False):
            if not called:
                continue
            plan = self._own_plan(called, reference)
            if not before:
                main_s = sum(plan.splits_s[phase] for phase in self._rings.main[0])
                yield min(before_s + _STAGING_S, at_s), replace(plan, offset_s=(at_s + main_s) % plan.cycle_s)
            yield at_s, plan

    def _own_plan(self, plan: CorridorPlan, reference: OffsetReference) -> Plan:
        """With its offset to the end of the main street's clearance, by the clearances that SUMO really times."""
        own, rings = plan.signals[self._signal.id], self._rings
        points_s, barrier_s = [], 0
        for side in (rings.cross, rings.main):
            for run in side:
                end_s = barrier_s
                for phase in run:
                    start_s, end_s = end_s, end_s + own.splits_s[phase]
                    if phase in self._signal.coordinated_phases:
                        points_s.append(end_s - rings.clearances_s[phase] if reference == "end-of-green" else start_s)
            barrier_s = end_s
        return Plan(plan.cycle_s, own.splits_s, (), offset_s=(own.offset_s - min(points_s)) % plan.cycle_s)

    def _free_greens(self) -> dict[int, Green]:
        """A pedestrian's crossing outlasts the maximum, as on a real controller."""
        greens = {}
        for phase, settings in self._signal.phases.items():
            least_s = self._rings.min_splits_s[phase] - self._rings.clearances_s[phase]
            crossing_s = settings.crossing_s if settings.pedestrians_per_hour else 0
            greens[phase] = Green(least_s, max(least_s, settings.max_green_s, crossing_s))
        return greens

    def _change_timings(self, traci: Connection, until_s: int) -> Task:
        """TraCI reaches only the program that is shown, so the other is put up between two steps."""
        lights, name = traci.trafficlight, self._place.signal
        for at_s, settings in timing_changes(self._rings, self._first, self._plans, until_s) if self._first else ():
            yield at_s
            if self._shown == _FREE:
                lights.setProgram(name, _COORDINATED)
            for key, value in settings.items():
                lights.setParameter(name, key, value)
            if self._shown == _FREE:
                lights.setProgram(name, _FREE)

    def _change_modes(self, traci: Connection) -> Task:
        """Only greens that have had their minimum are handed over, since the other program may end them at once."""
        least_s, now_s = max(phase.min_green_s for phase in self._signal.phases.values()), self._begin_s
        for (at_s, mode), (next_s, _) in zip(self._modes, [*self._modes[1:], (math.inf, "")], strict=True):
            now_s = since_s = max(now_s, at_s)
            display = None
            while self._shown != mode and now_s < next_s:
                yield now_s
                if (latest := self._display(traci)) != display:
                    display, since_s = latest, now_s
                if now_s - since_s >= least_s - 1 and "y" not in latest[1]:
                    traci.trafficlight.setProgram(self._place.signal, mode)
                    if self._display(traci) == display:
                        self._shown = mode
                    else:
                        traci.trafficlight.setProgram(self._place.signal, self._shown)
                now_s += 1

    def _serve_pedestrians(self, traci: Connection, phase: int, arrivals_s: list[int]) -> Task:
        """SUMO's controller has no push buttons. One of the phase's detectors is held on through the crossing."""
        settings, now_s, walk_s = self._signal.phases[phase], self._begin_s, -math.inf
        detector = self._place.prefix + self._junction.links[self._own_link(phase)].lane.id
        for arrival_s in arrivals_s:
            if arrival_s < walk_s + settings.walk_s:
                continue  # They crossed with the one before.
            yield (now_s := max(now_s, arrival_s))
            while phase not in self._signal.coordinated_phases and self._is_green(traci, phase):
                yield (now_s := now_s + 1)
            traci.lanearea.overrideVehicleNumber(detector, 1)
            while not self._is_green(traci, phase):
                yield (now_s := now_s + 1)
            walk_s = now_s
            yield (now_s := now_s + max(1, math.ceil(settings.crossing_s - settings.passage_s)))
            traci.lanearea.overrideVehicleNumber(detector, -1)

    def _own_link(self, phase: int) -> int:
        """Of the links to which the phase gives right of way, one that the fewest other phases serve."""
        links = [n for n, letter in enumerate(self._states[phase]) if letter == "G"]
        return min(links, key=lambda n: sum(state[n] == "G" for state in self._states.values()))

    def _is_green(self, traci: Connection, phase: int) -> bool:
        timing, state = self._display(traci)
        return str(self._rings.numbers[phase]) in timing.split("+") and state[self._own_link(phase)] == "G"

    def _display(self, traci: Connection) -> tuple[str, str]:
        """The phases that are timing, and each link's colour."""
        lights = traci.trafficlight
        return lights.getPhaseName(self._place.signal), lights.getRedYellowGreenState(self._place.signal)


def _as_set(green: Green, settings: PhaseSettings) -> Green:
    held = green.held or settings.recall == "max"
    return replace(green, passage_s=settings.passage_s, held=held, recalled=settings.recall != "none")


def _with_min_splits(crossroads: Crossroads, plans: Sequence[CorridorPlan]) -> Rings:
    """A pedestrian recall makes the crossing the minimum green. No minimum may be over a plan's split."""
    rings, signal, least_s = crossroads.rings, crossroads.signal, {}
    for phase, settings in signal.phases.items():
        crossing_s = math.ceil(settings.crossing_s) if settings.recall == "pedestrian" else 0
        wanted_s = max(rings.min_splits_s[phase], crossing_s + rings.clearances_s[phase])
        least_s[phase] = min([wanted_s, *(plan.signals[signal.id].splits_s[phase] for plan in plans)])
    return replace(rings, own_min_splits_s=least_s)
