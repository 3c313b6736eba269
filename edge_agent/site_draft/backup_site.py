"""A guessed site, with the phases of its controller's backup in place of the guessed ones."""

from collections.abc import Iterable, Mapping
from itertools import permutations
from statistics import mode

from edge_agent.counts.movements import APPROACHES, facing, parse_movement
from edge_agent.ntcip import mib
from edge_agent.ntcip.tables.database import Stored
from edge_agent.ntcip.tables.patterns import Pattern, StoredPhase
from edge_agent.site_draft.write_yaml import GUESS, Draft, DraftLine

_RECALL_BITS = (("max", mib.MAXIMUM_RECALL), ("pedestrian", mib.PEDESTRIAN_RECALL), ("min", mib.MINIMUM_RECALL))
"""Of phaseOptions, strongest first."""
_NO_MAXIMUM_S = 255
_LEFT_BESIDE = {2: 5, 6: 1, 4: 7, 8: 3}
"""In NEMA's numbering, the left-turn phase of each through phase's approach."""


def take_phases(site: Draft, stored: Stored, direction: str) -> None:
    """A backup does not say what each phase serves. The coordinated ones get the corridor's street."""
    phases = stored.phases()
    site.phases = {number: _phase(stored.in_force(), number) for number in phases}
    barriers = _barriers(phases)
    patterns = stored.timed_patterns(row.day_plan for row in stored.schedule().values()).values()
    order = _order_run(stored, patterns)
    site.set_rings({n: (barriers[n], phase.ring, order.get(n, n)) for n, phase in phases.items()})
    if order.keys() >= phases.keys():
        site.remarks.pop("rings", None)
    else:
        site.remarks["rings"] = f"{GUESS}: the order within each ring, which this backup does not hold"
    if coordinated := next(filter(None, (pattern.coordinated_phases for pattern in patterns)), None):
        site.remarks.pop("coordinated_phases", None)
    site.coordinate(coordinated or [n for n in site.coordinated_phases if n in phases] or [min(phases)])

    main = [number for number in phases if barriers[number] == barriers[site.coordinated_phases[0]]]
    side = [number for number in phases if number not in main] or main
    for street in zip(APPROACHES[::2], APPROACHES[1::2], strict=True):
        is_main = direction in street
        is_split = not is_main and len({phases[number].ring for number in side}) == 1
        _serve(site, street, main if is_main else side, is_split)
    for name, line in site.lane_groups.items():
        if line.own_phase not in phases:
            site.lane_groups[name] = _on_phases(line, {"phase": side[-1]})
    site.cycle_s = max((pattern.cycle_s for pattern in patterns), default=site.cycle_s)
    site.lengthen_cycle()


def _order_run(stored: Stored, patterns: Iterable[Pattern]) -> dict[int, int]:
    """Each phase's place in its ring, in the sequence that most patterns use. Empty if the backup does not say."""
    sequence = mode([pattern.sequence for pattern in patterns] or [1])
    return {number: place for ring in stored.sequences().get(sequence, []) for place, number in enumerate(ring)}


def _phase(stored: Stored, number: int) -> DraftLine:
    phase = StoredPhase.read(stored, number)
    keys: dict[str, object] = {
        "min_green": max(phase.min_green_s, 1),
        "yellow": stored.number(mib.phaseYellowChange[number]) / 10,
        "red_clear": stored.number(mib.phaseRedClear[number]) / 10,
    }
    if phase.walk_s + phase.ped_clear_s:
        keys |= {"walk": phase.walk_s, "ped_clear": phase.ped_clear_s}
    if 0 < (most_s := stored.number(mib.phaseMaximum1[number], 0)) < _NO_MAXIMUM_S:
        keys["max_green"] = max(most_s, phase.min_green_s)
    if recalls := [name for name, bit in _RECALL_BITS if stored.number(mib.phaseOptions[number]) & bit]:
        keys["recall"] = recalls[0]
    return DraftLine(keys)


def _barriers(phases: Mapping[int, StoredPhase]) -> dict[int, int]:
    """For each phase, the lowest of those that run between the same barriers."""
    lowest = {number: number for number in phases}
    for _ in phases:
        for number, phase in phases.items():
            lowest[number] = min(lowest[other] for other in {number, *phase.concurrent} if other in phases)
    # Phases that run beside no other follow each other with no barrier between: 3 and 4, in split phasing.
    for number, phase in phases.items():
        before = phases.get(number - 1)
        if number % 2 == 0 and before and before.ring == phase.ring and not (phase.concurrent or before.concurrent):
            lowest[number] = lowest[number - 1]
    return lowest


def _serve(site: Draft, street: tuple[str, str], phases: list[int], in_one_ring: bool) -> None:
    """Give a street's lane groups those phases."""
    groups = {name: turn for name in site.lane_groups if (turn := parse_movement(name)) and turn.approach in street}
    approaches = [approach for approach in street if any(turn.approach == approach for turn in groups.values())]
    is_split = in_one_ring and len(approaches) == 2 and len(phases) > 1
    throughs = phases[-2:] if is_split else [number for number in phases if number % 2 == 0] or phases[-1:]

    def protected_lefts(choice: tuple[int, ...]) -> int:
        pairs = zip(approaches, choice, strict=False)
        return sum(f"{approach}L" in groups and _LEFT_BESIDE.get(through) in phases for approach, through in pairs)

    # The lower phase goes to NB or EB, unless the other way round finds more lefts a phase.
    choice = max(permutations((throughs * 2)[:2]), key=protected_lefts)
    for name, turn in groups.items():
        line, through = site.lane_groups[name], choice[approaches.index(turn.approach)]
        left = _LEFT_BESIDE.get(through) if turn.is_left and not is_split else None
        yields = facing(turn.approach) in groups and not is_split
        if left in phases:
            both = {"permitted_phase": through} if "permitted_phase" in line.keys else {}
            site.lane_groups[name] = _on_phases(line, {"phase": left, **both})
        elif yields and (turn.is_left or "permitted_phase" in line.keys):
            site.lane_groups[name] = _on_phases(line, {"permitted_phase": through})
        else:
            site.lane_groups[name] = _on_phases(line, {"phase": through})


def _on_phases(line: DraftLine, phases: Mapping[str, object]) -> DraftLine:
    rest = {key: value for key, value in line.keys.items() if key not in ("phase", "permitted_phase")}
    return DraftLine({"movements": line.movements, **phases, **rest}, f"{GUESS}: lanes, and which phase serves them")
