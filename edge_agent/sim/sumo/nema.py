"""The site's rings on SUMO's NEMA controller.

That controller has two rings and two barriers, with at most two phases of a ring between barriers, and it
coordinates the phases that end at one of the barriers. Here the main street is the side that ends at that barrier.
Its phases are numbered by their place, so SUMO's numbers need not be the site's.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum
from functools import cached_property
from xml.etree.ElementTree import Element

from edge_agent.config.site import SiteSection
from edge_agent.sim.sumo.geometry import Junction, Lane, LaneLink, UnrepresentableError, concurrent, exit_of
from edge_agent.sim.sumo.network import SIGNAL
from edge_agent.sim.sumo.programs import element
from edge_agent.timing.intersection import Splits

DETECTOR_M = 12
PASSAGE_S = 2

Side = tuple[tuple[int, ...], ...]
"""The phases of each ring that has any between two barriers."""


class SignalControl(StrEnum):
    PRETIMED = "pretimed"
    ACTUATED = "actuated"


@dataclass(frozen=True)
class RunningCycle:
    """A cycle that starts at `start_s`, as the main street's clearance ends, and repeats."""

    cycle_s: int
    splits_s: Splits
    start_s: int


@dataclass(frozen=True)
class Rings:
    """`own_min_splits_s` is for phases whose least split is not simply their minimum green and clearance."""

    site: SiteSection
    main: Side
    cross: Side
    own_min_splits_s: Splits = field(default_factory=dict)

    @cached_property
    def numbers(self) -> Mapping[int, int]:
        """SUMO's number for each of the site's phases."""
        return {
            phase: 4 * ring + 2 * half + 2 - back
            for half, side in enumerate((self.main, self.cross))
            for ring, run in enumerate(side)
            for back, phase in enumerate(reversed(run))
        }

    @cached_property
    def clearances_s(self) -> Mapping[int, int]:
        """In whole simulation steps. SUMO ends both rings' greens together at a barrier, so there the longer holds."""
        own_s = {n: math.ceil(round(phase.clearance_s, 6)) for n, phase in self.site.intersection.phases.items()}
        sides = (self.main, self.cross)
        return own_s | {run[-1]: max(own_s[other[-1]] for other in side) for side in sides for run in side}

    @cached_property
    def min_splits_s(self) -> Mapping[int, int]:
        """With no pedestrians to serve."""
        return {
            n: max(math.ceil(round(phase.min_green + phase.yellow + phase.red_clear, 6)), self.clearances_s[n] + 1)
            for n, phase in self.site.phases.items()
        } | dict(self.own_min_splits_s)

    def settings(self, timing: RunningCycle) -> dict[str, str]:
        """The controller's parameters for a new timing."""
        splits_s = {number: timing.splits_s[phase] for phase, number in self.numbers.items()}
        return {
            "NEMA.splits": " ".join(str(splits_s.get(number, 0)) for number in range(1, 9)),
            "NEMA.cycleLength": str(timing.cycle_s),
            "NEMA.offset": str(self.offset_s(timing)),
        }

    def offset_s(self, timing: RunningCycle) -> int:
        """A TS2 controller's offset is to the first coordinated green."""
        return (timing.start_s - max(timing.splits_s[run[-1]] for run in self.main)) % timing.cycle_s


def fit_rings(site: SiteSection) -> Rings:
    sides = list(site.intersection.barrier_groups)
    wanted = [*site.coordinated_phases, 2, 6, sides[0][0][-1]]
    anchor = next(phase for phase in wanted if phase in site.phases)
    if all(len(side) == 1 for side in sides):
        order = [phase for side in sides for phase in side[0]]
        after = order.index(anchor) + 1
        order = order[after:] + order[:after]
        cut = (len(order) + 1) // 2
        sides = [(tuple(order[cut:]),), (tuple(order[:cut]),)]
    else:
        first = next(n for n, side in enumerate(sides) if any(anchor in run for run in side))
        sides = _merged(sides[first:] + sides[:first])
    if len(sides) != 2 or any(len(side) > 2 or not all(0 < len(run) <= 2 for run in side) for side in sides):
        raise UnrepresentableError(
            f"its NEMA controller has two rings and two barriers, with one or two phases of a ring between them, "
            f"and the rings {site.rings} do not fit. The backtest without --sumo has no such limit"
        )
    return Rings(site, main=sides[0], cross=sides[1])


def _merged(sides: list[Side]) -> list[Side]:
    """A barrier between two stretches with a single ring each separates nothing, and can go if there are too many."""
    for n in reversed(range(1, len(sides))):
        if len(sides) > 2 and len(sides[n - 1]) == len(sides[n]) == 1:
            sides[n - 1 : n + 1] = [(sides[n - 1][0] + sides[n][0],)]
    return sides


def signal_states(junction: Junction) -> dict[int, str]:
    """For each phase, a letter for each link: G has right of way, g yields, and r is not served."""
    return {phase: "".join(_letter(junction, link, phase) for link in junction.links) for phase in junction.site.phases}


def _letter(junction: Junction, link: LaneLink, phase: int) -> str:
    group = junction.site.lane_groups[link.lane.group]
    if phase not in (group.phase, group.permitted_phase):
        return "r"
    if link.turn not in "LU":
        return "G"
    oncoming = [o for o in junction.links if o.turn == "T" and o.lane.approach == exit_of(link.lane.approach, "U")]
    phases = {junction.site.lane_groups[other.lane.group].phase for other in oncoming}
    return "g" if any(concurrent(junction.site, phase, other) for other in phases) else "G"


@dataclass(frozen=True)
class Green:
    """The limits of one phase's green. A phase on maximum recall is `held`, and one on minimum recall `recalled`."""

    least_s: float
    most_s: float
    passage_s: float = PASSAGE_S
    held: bool = False
    recalled: bool = False


def program(junction: Junction, rings: Rings, control: SignalControl, timing: RunningCycle) -> Element:
    """Coordinated. Pretimed is the same with every phase on maximum recall."""
    greens = coordinated_greens(rings, timing)
    if control is SignalControl.PRETIMED:
        greens = {phase: replace(green, held=True) for phase, green in greens.items()}
    detectors = {"detector-length": DETECTOR_M, "detector-length-leftTurnLane": DETECTOR_M}
    return logic(junction, rings, (SIGNAL, "NEMA"), greens, timing, detectors)


def coordinated_greens(rings: Rings, timing: RunningCycle) -> dict[int, Green]:
    held = _coordinated(rings)
    return {
        phase: Green(rings.min_splits_s[phase] - clearance_s, timing.splits_s[phase] - clearance_s, held=phase in held)
        for phase, clearance_s in rings.clearances_s.items()
    }


def logic(
    junction: Junction,
    rings: Rings,
    names: tuple[str, str],
    greens: Mapping[int, Green],
    timing: RunningCycle | None,
    detectors: Mapping[str, object],
) -> Element:
    """A program with fixed force-offs, or with no `timing` a free one. `names` are the signal's and the program's."""
    states = signal_states(junction)

    def listed(phases: list[int]) -> str:
        return ",".join(str(rings.numbers.get(phase, 0)) for phase in phases)

    def ring(n: int) -> list[int]:
        """A ring with no phase on one side repeats the other ring's."""
        return [phase for side in (rings.main, rings.cross) for phase in (0, *side[n % len(side)])[-2:]]

    recalled = {phase for phase, green in greens.items() if green.held or green.recalled}
    coordination = {"fixForceOff": "true", "total-cycle-length": timing.cycle_s} if timing else {}
    parameters = {
        "controllerType": "TS2",
        "coordinate-mode": "true" if timing else "false",
        **coordination,
        "ring1": listed(ring(0)),
        "ring2": listed(ring(1)),
        "coordinatePhases": listed([ring(0)[1], ring(1)[1]]),
        "barrierPhases": listed([ring(0)[3], ring(1)[3]]),
        "maxRecall": listed([phase for phase in states if greens[phase].held]),
        "minRecall": listed(sorted(recalled | _undetected(junction, states))),
        **detectors,
    }
    return element(
        "tlLogic",
        {"id": names[0], "programID": names[1], "type": "NEMA", "offset": rings.offset_s(timing) if timing else 0},
        *(element("param", {"key": key, "value": value}) for key, value in parameters.items()),
        *(_phase(rings, phase, state, greens[phase]) for phase, state in states.items()),
    )


def with_every_lane_detected(junction: Junction) -> Junction:
    """Gives each lane that only ever yields an unused link with right of way, so that its phase needs no recall."""
    unused = []
    for lane in _unwired(junction, signal_states(junction)):
        turns = [turn for turn in "RT" if exit_of(lane.approach, turn) in junction.exits]
        unused += [LaneLink(lane, turn, 0) for turn in turns[:1]]
    return replace(junction, unused_links=tuple(unused))


def _coordinated(rings: Rings) -> list[int]:
    """The phases that never gap out: the last of each ring on the main street, and a through before a lagging left."""
    return [phase for run in rings.main for phase in run if phase == run[-1] or phase in rings.site.main_phases]


def _unwired(junction: Junction, states: Mapping[int, str]) -> list[Lane]:
    """SUMO wires a lane's detector only to phases that give it right of way."""
    letters = (zip(junction.links, state, strict=True) for state in states.values())
    wired = {link.lane for pairs in letters for link, letter in pairs if letter == "G"}
    return [lane for lane in junction.lanes if lane not in wired]


def _undetected(junction: Junction, states: Mapping[int, str]) -> set[int]:
    """Phases that need a recall, since some of their traffic could not call them."""
    unwired = {junction.site.lane_groups[lane.group].phase for lane in _unwired(junction, states)}
    return unwired | {phase for phase, state in states.items() if "G" not in state}


def _phase(rings: Rings, phase: int, state: str, green: Green) -> Element:
    clearance_s, yellow_s = rings.clearances_s[phase], math.ceil(rings.site.phases[phase].yellow)
    limits = {"minDur": green.least_s, "maxDur": green.most_s, "vehext": green.passage_s}
    clearances = {"yellow": yellow_s, "red": clearance_s - yellow_s}
    return element("phase", {"name": rings.numbers[phase], "state": state, "duration": 99, **limits, **clearances})
