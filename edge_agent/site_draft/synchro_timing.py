"""Synchro's splits and offsets as a timing plan: in whole seconds, and to one of the timing file's two references."""

import math
from collections import Counter
from collections.abc import Sequence

from edge_agent.corridor.street import Signal
from edge_agent.corridor.timing import ALWAYS_FREE, CorridorPlan, OffsetReference, SignalPlan, Timing
from edge_agent.counts.calendar import WEEKDAYS
from edge_agent.errors import InputError
from edge_agent.site_draft.utdf import Node

PLAN = "synchro"

PRETIMED, COORDINATED = 0, 3
"""Of `Control Type`. The others are actuated and uncoordinated."""
LAST_GREEN, YELLOW, RED, FIRST_GREEN, DONT_WALK = range(5)
"""Of `Referenced To`: what begins at the offset."""
_AS_CHECKED = (LAST_GREEN, YELLOW)
"""Our reading of these agrees with the Start records of real files, so their Offset is believed over such records."""
_SLACK_S = 0.55
"""Sums of tenths may miss by this much and still be meant to meet."""


def control_type(node: Node) -> int:
    return int(node.number("Control Type", "DATA")) if node.text("Control Type", "DATA") else COORDINATED


def synchro_timing(nodes: Sequence[Node], signals: Sequence[Signal], notes: list[str]) -> Timing | None:
    """One plan, all week. None, with a note, where the signals do not share a cycle."""
    cycles_s = {node.name: round(node.number("Cycle Length", "DATA")) for node in nodes}
    free = [node.name for node in nodes if control_type(node) not in (PRETIMED, COORDINATED)]
    if len(free) == len(nodes):
        notes.append("Every signal is uncoordinated in Synchro, so today's timing is free operation.")
        return ALWAYS_FREE
    counted = Counter(cycle_s for name, cycle_s in cycles_s.items() if name not in free)
    cycle_s = max(counted, key=lambda cycle_s: (counted[cycle_s], cycle_s))
    odd = {
        name: "is uncoordinated" if name in free else _cycle_fault(own_s, cycle_s) for name, own_s in cycles_s.items()
    }
    if faults := [f"signal {name} {fault}" for name, fault in odd.items() if fault]:
        notes.append(
            f"No timing file is written, since its plans give every signal one cycle, and {'; '.join(faults)}. "
            "`retime` works without one. To compare with today's timing, leave such signals out."
        )
        return None
    at_green = sum(node.number("Referenced To", "DATA") in (LAST_GREEN, FIRST_GREEN) for node in nodes)
    reference: OffsetReference = "start-of-green" if 2 * at_green > len(nodes) else "end-of-green"
    own = {s.id: _signal_plan(node, s, cycle_s, reference, notes) for node, s in zip(nodes, signals, strict=True)}
    return Timing(reference, {PLAN: CorridorPlan(cycle_s, own)}, dict.fromkeys(WEEKDAYS, ((0, PLAN),)))


def _cycle_fault(own_s: int, usual_s: int) -> str | None:
    if not 10 <= own_s <= 255:
        return f"has a Cycle Length of {own_s} s, outside 10 to 255"
    if own_s == usual_s:
        return None
    if abs(2 * own_s - usual_s) <= 1:
        return f"is half-cycled, at {own_s} s in {usual_s} s"
    return f"runs {own_s} s, not {usual_s} s"


def _signal_plan(node: Node, signal: Signal, cycle_s: int, reference: OffsetReference, notes: list[str]) -> SignalPlan:
    splits_s = _exact_splits(node, signal, notes)
    starts_s, barrier_s = dict[int, float](), 0.0
    for runs in signal.intersection.barrier_groups:
        for run in runs:
            for place, phase in enumerate(run):
                starts_s[phase] = barrier_s + sum(splits_s[n] for n in run[:place])
        barrier_s += sum(splits_s[phase] for phase in runs[0])
    greens_s = {n: (starts_s[n], starts_s[n] + splits_s[n] - signal.phases[n].clearance_s) for n in starts_s}
    point_s = min(greens_s[phase][reference == "end-of-green"] for phase in signal.coordinated_phases)
    offset_s = round(_first_barrier_s(node, signal, greens_s, cycle_s, notes) + point_s) % cycle_s
    return SignalPlan(offset_s, _whole_splits(signal, splits_s, cycle_s))


def _exact_splits(node: Node, signal: Signal, notes: list[str]) -> dict[int, float]:
    """Refused unless the rings fill the cycle."""
    cycle_s = node.number("Cycle Length", "DATA")
    splits_s = {n: node.number("MaxGreen", f"D{n}") + phase.clearance_s for n, phase in signal.phases.items()}

    def length_s(run: Sequence[int]) -> float:
        return sum(splits_s[phase] for phase in run)

    def is_as_drawn(phase: int) -> bool:
        drawn_s = node.number("End", f"D{phase}") - node.number("Start", f"D{phase}")
        return abs(drawn_s % cycle_s - splits_s[phase]) < _SLACK_S

    def refusal(*runs: Sequence[int]) -> InputError:
        rings = " but ".join(f"{length_s(run):g} s in phases {', '.join(map(str, run))}" for run in runs)
        return InputError(
            f"{node.cells['cycle length', 'DATA'][1]}: plan {PLAN}, signal {signal.id}: the rings do not fill the "
            f"{cycle_s:g} s cycle: there are {rings}. Correct MaxGreen, Yellow or AllRed, or export it again."
        )

    for runs in signal.intersection.barrier_groups:
        longest = max(runs, key=length_s)
        for run in runs:
            short_s = length_s(longest) - length_s(run)
            if short_s > _SLACK_S:
                if not all(map(is_as_drawn, (*run, *longest))):
                    raise refusal(longest, run)
                notes.append(f"Signal {signal.id}: phase {run[-1]} is given {short_s:g} s more, to reach the barrier.")
            splits_s[run[-1]] += short_s
    ring = [phase for runs in signal.intersection.barrier_groups for phase in runs[0]]
    if abs(length_s(ring) - cycle_s) > _SLACK_S:
        raise refusal(ring)
    return splits_s


def _first_barrier_s(
    node: Node, signal: Signal, greens_s: dict[int, tuple[float, float]], cycle_s: int, notes: list[str]
) -> float:
    """When the rings start, after the system zero. The offset gives it, and so do any Start records."""
    code = int(node.number("Referenced To", "DATA"))
    phases = [n for n in divmod(int(node.number("Reference Phase", "DATA")), 100) if n in greens_s]
    phases = phases or list(signal.coordinated_phases)
    points_s = {
        LAST_GREEN: max(greens_s[n][0] for n in phases),
        YELLOW: min(greens_s[n][1] for n in phases),
        RED: min(greens_s[n][1] + signal.phases[n].yellow_s for n in phases),
        FIRST_GREEN: min(greens_s[n][0] for n in phases),
        DONT_WALK: min(greens_s[n][1] - node.number("DontWalk", f"D{n}") for n in phases),
    }
    drawn_s = None
    if node.text("Start", f"D{phases[0]}"):
        drawn_s = node.number("Start", f"D{phases[0]}") - greens_s[phases[0]][0]
    if code not in points_s or not node.text("Offset", "DATA") or not node.text("Referenced To", "DATA"):
        if drawn_s is None:
            raise InputError(
                f"{node.cells['cycle length', 'DATA'][1]}: signal {signal.id} needs an Offset and a Referenced To "
                "from 0 to 4, or its phases' Start records. Export it again."
            )
        return drawn_s
    stated_s = node.number("Offset", "DATA") - points_s[code]
    if drawn_s is None or (apart_s := abs(math.remainder(stated_s - drawn_s, cycle_s))) < _SLACK_S:
        return stated_s
    used = "Offset" if code in _AS_CHECKED else "Start"
    notes.append(f"Signal {signal.id}: its Offset and Start records are {apart_s:.1f} s apart, and {used} is used.")
    return stated_s if code in _AS_CHECKED else drawn_s


def _whole_splits(signal: Signal, splits_s: dict[int, float], cycle_s: int) -> dict[int, int]:
    """The barriers are rounded first and then each ring between them, so that the rings still fill the cycle."""
    # No split is rounded to under its minimum by more than the half second that the timing file allows.
    least_s = {n: math.ceil(min(p.min_green_s + p.clearance_s, splits_s[n]) - 0.5) for n, p in signal.phases.items()}
    groups = signal.intersection.barrier_groups
    lengths_s = _rounded(
        [sum(splits_s[n] for n in runs[0]) for runs in groups],
        [max(sum(least_s[n] for n in run) for run in runs) for runs in groups],
        cycle_s,
    )
    whole_s: dict[int, int] = {}
    for runs, length_s in zip(groups, lengths_s, strict=True):
        for run in runs:
            whole_s |= zip(run, _rounded([splits_s[n] for n in run], [least_s[n] for n in run], length_s), strict=True)
    return whole_s


def _rounded(exact: list[float], least: list[int], total: int) -> list[int]:
    """Whole numbers that sum to `total`: from their least, each unit goes to the one that is furthest short."""
    whole = list(least) if sum(least) <= total else [0] * len(exact)
    for _ in range(total - sum(whole)):
        whole[max(range(len(whole)), key=lambda n: exact[n] - whole[n])] += 1
    return whole
