"""A plausible corridor for several intersections' counts. What neither counts nor flags give is marked a guess."""

import math
from dataclasses import dataclass, field
from typing import TypeVar

from edge_agent.counts.movements import facing, parse_movement
from edge_agent.errors import InputError
from edge_agent.site_draft.counted import Counted, chosen, count_notes
from edge_agent.site_draft.from_counts import guess_site
from edge_agent.site_draft.street_order import best_order, likenesses, main_street, total_fit
from edge_agent.site_draft.write_corridor import CorridorDraft, SignalDraft, check_names
from edge_agent.site_draft.write_yaml import GUESS, Draft, DraftLine

_USUAL_DISTANCE_M, _USUAL_SPEED_KPH = 400.0, 56.0
"""A quarter of a mile, at 35 mph."""
_MAIN_SHARE, _MAIN_VPH_PER_LANE = 0.6, 850
"""A street with this share of a signal's traffic is green for half the cycle, so each lane carries this much."""
_MOST_LEFT_LANES = 2
_WALK_S, _LANE_M, _WALKING_M_S = 7, 3.6, 1.07
"""The MUTCD's usual walk and walking speed, over 12-foot lanes."""

_Value = TypeVar("_Value")


@dataclass(frozen=True)
class Street:
    """What the user says of the street. Each list has one value for all, or one for each link or signal."""

    direction: str | None = None
    distances_m: list[float] = field(default_factory=list)
    speeds_kph: list[float] = field(default_factory=list)
    lanes: list[int] = field(default_factory=list)
    coordinated_phases: list[list[int]] = field(default_factory=list)


def guess_corridor(draft: CorridorDraft, counted: list[Counted], wanted: list[str], street: Street) -> None:
    """Adds the signals to the draft. `wanted` gives their order."""
    counted = [chosen(counted, name) for name in wanted] or counted
    check_names([one.name for one in counted])
    counted, direction = _in_order(draft, counted, bool(wanted), street.direction)
    links = len(counted) - 1
    distances_m = [None, *_for_each(street.distances_m, links, "--distance", "links")]
    speeds_kph = [None, *_for_each(street.speeds_kph, links, "--speed", "links")]
    lanes = _for_each(street.lanes, len(counted), "--lanes", "signals")
    coordinated = _for_each(street.coordinated_phases, len(counted), "--coordinated-phases", "signals")
    unknown = [
        key for key, given in (("distance_m", street.distances_m), ("speed_kph", street.speeds_kph)) if not given
    ]
    for place, one in enumerate(counted):
        site = _actuated_site(one, direction, lanes[place], coordinated[place])
        signal = SignalDraft(one.name, one.label, site, direction, counts=one.files)
        signal.distance_m = distances_m[place] or _USUAL_DISTANCE_M
        signal.speed_kph = speeds_kph[place] or _USUAL_SPEED_KPH
        signal.remark = f"{GUESS}: {' and '.join(unknown)}" if place and unknown else ""
        draft.signals.append(signal)
    if links and unknown:
        draft.notes.append(
            f"{GUESS}: counts say nothing of {' or '.join(unknown)}, and offsets are only as good as these. Correct "
            "them in the corridor file, or give --distance and --speed."
        )


def _for_each(values: list[_Value], count: int, flag: str, things: str) -> list[_Value | None]:
    if len(values) not in (0, 1, count):
        raise InputError(f"{flag}: there are {len(values)} values for {count} {things}. Give one for each, or for all.")
    return [values[place % len(values)] if values else None for place in range(count)]


def _in_order(
    draft: CorridorDraft, counted: list[Counted], is_ordered: bool, given: str | None
) -> tuple[list[Counted], str]:
    histories = [one.imported.history for one in counted]
    direction = given or main_street(histories)
    fit = likenesses(histories, direction)
    order = list(range(len(counted))) if is_ordered else best_order(fit)
    if not given:
        draft.remarks["direction"] = f"{GUESS}: the busiest street that they share, the way that its counts fit"
        if total_fit(fit, order[::-1]) > total_fit(fit, order) and is_ordered:
            direction = facing(direction)
    if not is_ordered and len(counted) > 1:
        draft.remarks["signals"] = f"{GUESS}: the order, from how alike the neighbours' counts are"
    return [counted[place] for place in order], direction


def _actuated_site(counted: Counted, direction: str, lanes: int | None, coordinated: list[int] | None) -> Draft:
    site = guess_site(counted.peaks_vph)
    site.actuated = True
    site.notes += count_notes(counted.imported, counted.peaks_vph)
    main = [approach for approach in (direction, facing(direction)) if approach in site.lane_groups]
    if not main:
        raise InputError(
            f"{counted.label} has no {direction} or {facing(direction)} through traffic. Correct --direction, or "
            "choose the street's signals with --intersection."
        )
    _set_lanes(site, counted.peaks_vph, main, lanes)
    _add_crossings(site)
    if missing := [phase for phase in coordinated or () if phase not in site.phases]:
        raise InputError(
            f"--coordinated-phases: {counted.label} has no phase {missing[0]}, only {sorted(site.phases)}."
        )
    site.coordinate(coordinated or [site.lane_groups[approach].own_phase for approach in main])
    if not coordinated:
        site.remarks["coordinated_phases"] = f"{GUESS}: those of the corridor's street"
    site.lengthen_cycle()
    return site


def _set_lanes(site: Draft, peaks_vph: dict[str, float], main: list[str], given: int | None) -> None:
    """Too many lanes would make a short cycle look safe, so these are leaner than a lone site's guesses."""
    on_street_vph = sum(flow for name, flow in peaks_vph.items() if _approach(name) in main)
    busiest_vph = max(sum(peaks_vph[name] for name in site.lane_groups[approach].movements) for approach in main)
    for name, line in site.lane_groups.items():
        if name in main and given:
            site.lane_groups[name] = DraftLine(line.keys | {"lanes": given}, f"{GUESS}: phase")
        elif name in main and on_street_vph >= _MAIN_SHARE * sum(peaks_vph.values()):
            line.keys["lanes"] = min(line.lanes, max(math.ceil(busiest_vph / _MAIN_VPH_PER_LANE), 1))
        elif name.endswith("L"):
            line.keys["lanes"] = min(line.lanes, _MOST_LEFT_LANES)


def _add_crossings(site: Draft) -> None:
    """Pedestrians walk beside each through movement, across the other street. New splits then leave them time."""
    for name, line in site.lane_groups.items():
        if name == _approach(name):
            street = (name, facing(name))
            lanes = sum(other.lanes for key, other in site.lane_groups.items() if _approach(key) not in street)
            clear_s = math.ceil(max(lanes, 2) * _LANE_M / _WALKING_M_S)
            site.phases[line.own_phase].keys.update(walk=_WALK_S, ped_clear=clear_s)


def _approach(name: str) -> str:
    movement = parse_movement(name)
    return movement.approach if movement else ""
