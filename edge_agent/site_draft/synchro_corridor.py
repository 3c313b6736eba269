"""A corridor from Synchro's network: each signal with its actuation, the roads between them, and the design hour."""

from collections.abc import Collection
from datetime import date, timedelta
from itertools import pairwise

from edge_agent.counts.movements import APPROACHES, facing
from edge_agent.site_draft.counted import Counted, chosen
from edge_agent.site_draft.from_synchro import synchro_site
from edge_agent.site_draft.synchro_links import Road, route
from edge_agent.site_draft.synchro_timing import COORDINATED, PRETIMED, control_type
from edge_agent.site_draft.utdf import Network, Node
from edge_agent.site_draft.write_corridor import CorridorDraft, SignalDraft, check_names
from edge_agent.site_draft.write_yaml import GUESS, Draft, DraftLine

_RECALLS = {0: "none", 1: "min", 2: "pedestrian", 3: "max", 4: "pedestrian"}  # 4 is rest in walk.
_BAYS_M = (15, 500)
"""What a site file accepts. A longer bay is as good as a lane."""
_DESIGN_DAYS = [date(2024, 1, 1) + timedelta(days=n) for n in range(14)]
"""UTDF does not say when its hour was counted. A backtest needs a past, so the hour stands on each of these days."""
_DESIGN_HOUR = 17


def synchro_corridor(draft: CorridorDraft, network: Network, wanted: list[str], counted: list[Counted]) -> None:
    """Adds the signals to the draft. With no counts, each gets the file's design hour."""
    names = [network.signal(name).name for name in wanted] or [network.signal(None).name]
    check_names(names)
    roads = route(network, names)
    if roads:
        names = [roads[0].nodes[0], *(road.nodes[-1] for road in roads)]
    nodes = [network.signals[name] for name in names]
    directions = [roads[0].leaves if roads else _busiest_approach(nodes[0]), *(road.arrives for road in roads)]
    draft.notes += _road_notes(network, nodes, roads)
    for node, direction, road in zip(nodes, directions, (None, *roads), strict=True):
        own = chosen(counted, node.name) if counted else None
        site = _actuated_site(network, node, direction, own.peaks_vph if own else None)
        signal = SignalDraft(own.name if own else node.name, node.name, site, direction)
        if road:
            signal.distance_m, signal.speed_kph = round(road.distance_m, 1), round(road.speed_kph, 1)
        if own:
            signal.counts = own.files
        else:
            signal.made_counts = _design_hour(node, site)
        draft.signals.append(signal)
    if not counted:
        draft.notes.append(
            f"The counts are synthetic: Synchro's one design hour, put at {_DESIGN_HOUR}:00 on each day from "
            f"{_DESIGN_DAYS[0]} to {_DESIGN_DAYS[-1]}. They say nothing of other hours."
        )


def _busiest_approach(node: Node) -> str:
    return max(APPROACHES, key=lambda approach: sum(_volume(node, approach + turn) for turn in "LTR"))


def _road_notes(network: Network, nodes: list[Node], roads: list[Road]) -> list[str]:
    notes = []
    if network.is_metric is None:
        notes.append(f"{GUESS}: the file has no Metric record, so it is read in feet and miles an hour.")
    for road in roads:
        if skipped := [name for name in road.nodes[1:-1] if name in network.signals]:
            notes.append(
                f"Signal {', '.join(skipped)} stands between {road.nodes[0]} and {road.nodes[-1]} and is not listed, "
                "so platoons are taken to pass it without stopping."
            )
    for before, after in pairwise(roads):
        if before.arrives != after.leaves:
            notes.append(
                f"The route turns at signal {after.nodes[0]}, from {before.arrives} to {after.leaves}. Platoons are "
                f"taken to go straight on, so the offset from it to {after.nodes[-1]} cannot be trusted."
            )
    for node in nodes:
        if others := [name for name in node.controlled if name != node.name]:
            notes.append(
                f"Signal {node.name} shares its controller with {', '.join(others)}. `retime` times each signal on "
                "its own, so one controller may be unable to run the result."
            )
    return notes


def _actuated_site(network: Network, node: Node, direction: str, counted: Collection[str] | None) -> Draft:
    draft = synchro_site(node, counted)
    draft.actuated = control_type(node) != PRETIMED
    draft.rings = [[_as_run(node, run) for run in ring] for ring in draft.rings]
    _set_coordinated_phases(node, draft, direction)
    for number, line in draft.phases.items():
        line.keys.update(_actuation(node, number, number in draft.coordinated_phases))
    _restore_crossings(node, draft)
    for line in draft.lane_groups.values():
        if 0 < (bay_m := network.metres * _bay_length(node, line.movements)) <= _BAYS_M[1]:
            line.keys["bay_length"] = max(round(bay_m), _BAYS_M[0])
    return draft


def _as_run(node: Node, run: list[int]) -> list[int]:
    """In the order of their Start records, where those show each phase beginning as another ends."""
    if not all(node.text("Start", f"D{n}") and node.text("End", f"D{n}") for n in run):
        return run
    starting = {node.number("Start", f"D{n}"): n for n in run}
    following = {n: starting.get(node.number("End", f"D{n}")) for n in run}
    order = [n for n in run if n not in following.values()]
    if len(order) != 1:
        return run
    while (phase := following[order[-1]]) and phase not in order:
        order.append(phase)
    return order if len(order) == len(run) else run


def _set_coordinated_phases(node: Node, draft: Draft, direction: str) -> None:
    """The reference phases, or else the street's through phases. They have to run between the same barriers."""
    phases = [n for n in divmod(int(node.number("Reference Phase", "DATA")), 100) if n in draft.phases]
    if not phases:
        through = (int(node.number("Phase1", f"{approach}T")) for approach in (direction, facing(direction)))
        phases = [n for n in through if n in draft.phases] or [min(draft.phases)]
        draft.remarks["coordinated_phases"] = f"{GUESS}: Synchro gives no Reference Phase"
    draft.coordinate(phases)


def _actuation(node: Node, number: int, is_coordinated: bool) -> dict[str, object]:
    column = f"D{number}"
    keys: dict[str, object] = {}
    if node.text("VehExt", column):
        keys["passage"] = node.number("VehExt", column)
    if most_s := node.number("MaxGreen", column):
        keys["max_green"] = max(most_s, node.number("MinGreen", column) or 5)
    recall = _RECALLS.get(int(node.number("Recall", column)), "none")
    if control_type(node) == PRETIMED:
        recall = "max"
    elif is_coordinated and control_type(node) == COORDINATED and recall != "pedestrian":
        recall = "min"  # Synchro's C-Max holds the phase to its yield point, as coordination does here anyway.
    keys["recall"] = recall
    if calls := node.number("PedCalls", column):
        keys["pedestrians_per_hour"] = calls
    return keys


def _restore_crossings(node: Node, draft: Draft) -> None:
    """A crossing that is longer than today's split is kept if the cycle has room, so that new splits will hold it."""
    for number, line in list(draft.phases.items()):
        walk_s, clear_s = node.number("Walk", f"D{number}"), node.number("DontWalk", f"D{number}")
        if walk_s + clear_s and "walk" not in line.keys:
            keys = line.keys | {"walk": walk_s, "ped_clear": clear_s}
            draft.phases[number] = DraftLine(keys, "Synchro's split is too short for this crossing")
            if draft.min_cycle_s > draft.cycle_s:
                draft.phases[number] = line


def _bay_length(node: Node, movements: list[str]) -> float:
    """In the file's unit. 0 unless every lane of the group is a turn bay."""
    columns = [name for name in movements if node.number("Lanes", name) > 0]
    if not columns or any("T" in name[2:] for name in movements):
        return 0
    if any(0 < node.number("StLanes", column) < node.number("Lanes", column) for column in columns):
        return 0
    return min(node.number("Storage", column) for column in columns)


def _design_hour(node: Node, site: Draft) -> str:
    """A count file: the hour's volumes, grown as Synchro grows them, in four even quarters of whole vehicles."""
    volumes = {name: _volume(node, name) for line in site.lane_groups.values() for name in line.movements}
    lines = ["Synthetic counts: the design hour of a Synchro file on every day", ",".join(["timestamp", *volumes])]
    for day in _DESIGN_DAYS:
        for quarter in range(4):
            vehicles = (str((volume + quarter) // 4) for volume in volumes.values())
            lines.append(",".join([f"{day} {_DESIGN_HOUR}:{15 * quarter:02}", *vehicles]))
    return "\n".join(lines) + "\n"


def _volume(node: Node, movement: str) -> int:
    """With the second left or right of a five-leg intersection."""
    columns = (movement, f"{movement}2")
    return round(sum(node.number("Volume", c) * (node.number("Growth", c) or 100) / 100 for c in columns))
