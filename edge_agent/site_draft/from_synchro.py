"""A site file's lanes, phases and cycle from one of Synchro's intersections."""

import re
from collections.abc import Collection
from dataclasses import dataclass

from edge_agent.counts.movements import APPROACHES, parse_movement
from edge_agent.errors import InputError
from edge_agent.site_draft.utdf import Node, streets
from edge_agent.site_draft.write_yaml import GUESS, Draft, DraftLine

_TURNS = ("U", "L2", "L", "T", "R", "R2")
_SHARES_LEFT, _SHARES_RIGHT = 1, 2
_COORDINATED = 3
_PLAUSIBLE_VPH_PER_LANE = range(1000, 2201)
_USUAL_VPH_PER_LANE = {"U": 1750, "L": 1750, "T": 1800, "R": 1580}


@dataclass
class _Group:
    columns: list[str]
    movements: list[str]


def synchro_site(node: Node, counted: Collection[str] | None = None) -> Draft:
    """With `counted`, the lane groups hold just the movements that have counts."""
    draft = Draft(notes=[f"Synchro's intersection {node.name} {streets(node)}".strip() + "."])
    groups = [group for approach in APPROACHES for group in _lane_groups(node, approach)]
    if counted is not None:
        _match_counts(groups, counted, draft)
    served: set[int] = set()
    for group in groups:
        if not (phases := _phases(node, group.columns)):
            draft.notes.append(f"Left out, since no phase controls it: {', '.join(group.columns)}.")
        elif group.movements:
            draft.lane_groups["-".join(group.movements)] = _lane_group(node, group, phases)
        served |= set(phases.values())
    if not draft.lane_groups:
        raise InputError(
            f"Synchro's intersection {node.name} has no lane with a phase{' and counts' * (counted is not None)}. "
            "Check --intersection, and the Lanes and Phase1 records."
        )
    timed = (int(column[1:]) for column in node.columns("MaxGreen") if re.fullmatch(r"D[0-9]{1,2}", column))
    numbers = served | {number for number in timed if node.number("MaxGreen", f"D{number}") > 0}
    draft.phases = {number: _phase(node, f"D{number}") for number in sorted(numbers)}
    draft.set_rings({number: _place(node, number) for number in draft.phases})
    _set_cycle(node, draft)
    return draft


def _lane_groups(node: Node, approach: str) -> list[_Group]:
    """From left to right. Movements go together where a lane is shared, or one has traffic but no lane."""
    columns = [approach + turn for turn in _TURNS if node.text("Lanes", approach + turn)]
    with_lanes = [n for n, column in enumerate(columns) if node.number("Lanes", column) > 0]
    spans = [{n} for n in with_lanes]
    for n, column in enumerate(columns):
        shared = int(node.number("Shared", column)) if n in with_lanes else 0
        spans += [{n, n - 1}] * bool(shared & _SHARES_LEFT and n > 0)
        spans += [{n, n + 1}] * bool(shared & _SHARES_RIGHT and n + 1 < len(columns))
    for n, column in enumerate(columns):
        if with_lanes and node.number("Volume", column) > 0 and not any(n in span for span in spans):
            spans.append({n, min((abs(other - n), other) for other in with_lanes)[1]})
        if column.endswith("2") and column[:-1] in columns and any(n in span for span in spans):
            spans.append({n, columns.index(column[:-1])})  # Counts have one left and one right.
    joined: list[set[int]] = []
    for span in sorted(spans, key=min):
        if joined and min(span) <= max(joined[-1]):
            joined[-1] |= span
        else:
            joined.append(span)
    groups = [[columns[n] for n in sorted(span)] for span in joined]
    return [_Group(group, list(dict.fromkeys(column.rstrip("2") for column in group))) for group in groups]


def _match_counts(groups: list[_Group], counted: Collection[str], draft: Draft) -> None:
    """A counted U-turn joins its left, and a counted shared lane its through."""
    homes = {movement: group for group in groups for movement in group.movements}
    if uncounted := [movement for movement in homes if movement not in counted]:
        draft.notes.append(f"Left out, since they have no counts: {', '.join(uncounted)}.")
    for group in groups:
        group.movements.clear()
    for name in counted:
        turn = parse_movement(name)
        near = [turn.approach + t for t in "TLR" if t in turn.turns.replace("U", "L")] if turn else []
        if home := next((homes[movement] for movement in (name, *near) if movement in homes), None):
            home.movements.append(name)
        else:
            draft.notes.append(f"Left out, since Synchro gives it no lane: {name}.")


def _phases(node: Node, columns: list[str]) -> dict[str, int]:
    """The through movement decides for a shared lane, unless the left in it has to yield."""

    def numbers(column: str, *records: str) -> list[int]:
        return [number for record in records if (number := int(node.number(record, column))) > 0]

    lead = min(columns, key=lambda column: (node.number("Lanes", column) <= 0, column[2] != "T"))
    yielding = [column for column in columns if column[2] in "LU" and numbers(column, "PermPhase1")]
    if yielding:
        protected, permitted = numbers(yielding[-1], "Phase1"), numbers(yielding[-1], "PermPhase1")[0]
        return {"phase": protected[0], "permitted_phase": permitted} if protected else {"permitted_phase": permitted}
    found = list(dict.fromkeys(numbers(lead, "Phase1", "PermPhase1", "Phase2", "PermPhase2")))
    return dict(zip(("phase", "permitted_phase"), found, strict=False))


def _lane_group(node: Node, group: _Group, phases: dict[str, int]) -> DraftLine:
    lanes = {column: int(node.number("Lanes", column)) for column in group.columns}
    total = max(sum(lanes.values()), 1)
    per_lane_vph, remark = round(sum(node.number("SatFlow", column) for column, n in lanes.items() if n) / total), ""
    if per_lane_vph not in _PLAUSIBLE_VPH_PER_LANE:
        remark = f"{GUESS}: saturation_flow. Synchro's SatFlow comes to {per_lane_vph} a lane"
        per_lane_vph = round(sum(_USUAL_VPH_PER_LANE[column[2]] * n for column, n in lanes.items()) / total)
    keys = {"movements": group.movements, **phases, "lanes": total, "saturation_flow": per_lane_vph}
    lefts = [column for column in group.columns if column[2] in "LU"]
    if lefts and len(phases) == 2 and not any(node.number("PermPhase1", column) for column in lefts):
        keys["opposed_by"] = []  # Both of its phases are protected.
    return DraftLine(keys, remark)


def _phase(node: Node, column: str) -> DraftLine:
    green_s, yellow_s, red_s, most_s, walk_s, clear_s = (
        node.number(record, column) for record in ("MinGreen", "Yellow", "AllRed", "MaxGreen", "Walk", "DontWalk")
    )
    keys: dict[str, object] = {"min_green": max(green_s, 1) if green_s else 5, "yellow": yellow_s or 4}
    keys["red_clear"] = red_s
    remarks = [f"Synchro's split is {most_s + yellow_s + red_s:g} s"] if most_s else []
    if not green_s or not yellow_s:
        remarks.append(f"{GUESS}: Synchro lacks its minimum green or yellow")
    if most_s and walk_s + clear_s > most_s:
        remarks.append(f"{GUESS}: walk {walk_s:g} and ped_clear {clear_s:g} do not fit in that, and are left out")
    elif walk_s + clear_s:
        keys |= {"walk": walk_s, "ped_clear": clear_s}
    return DraftLine(keys, ". ".join(remarks))


def _place(node: Node, number: int) -> tuple[int, int, int]:
    """Barrier, ring and position: Synchro's three digits, or else those of a standard dual ring."""
    if (digits := int(node.number("BRP", f"D{number}"))) >= 111:
        return digits // 100, digits // 10 % 10, digits % 10
    return (number - 1) // 8 * 2 + (number - 1) % 4 // 2 + 1, (number - 1) % 8 // 4 + 1, (number - 1) % 2 + 1


def _set_cycle(node: Node, draft: Draft) -> None:
    cycle_s = round(node.number("Cycle Length", "DATA"))
    draft.cycle_s = min(max(cycle_s or draft.cycle_s, draft.min_cycle_s, 10), 255)
    if draft.cycle_s != cycle_s:
        draft.remarks["cycle"] = f"{GUESS}: Synchro has {cycle_s or 'none'}, and the phases need {draft.min_cycle_s}"
    if node.number("Control Type", "DATA") == _COORDINATED:
        reference = divmod(int(node.number("Reference Phase", "DATA")), 100)  # 206 is phases 2 and 6.
        draft.coordinated_phases = [number for number in reference if number in draft.phases]
