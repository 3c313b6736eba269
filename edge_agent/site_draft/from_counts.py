"""A plausible intersection for some counts. Counts say nothing of lanes or phases, so all of it is marked a guess."""

import math
from itertools import cycle

import numpy as np

from edge_agent.counts.faults import find_faults
from edge_agent.counts.movements import APPROACHES, Movement, facing, parse_movement
from edge_agent.counts.records import History
from edge_agent.site_draft.write_yaml import GUESS, Draft, DraftLine

_PEAK_PERCENTILE = 97
_THROUGH_VPH_PER_LANE, _LEFT_VPH_PER_LANE = 550, 300
# When the Highway Capacity Manual's planning method protects a left: by its flow, or by that times the
# oncoming flow, for one, two and more oncoming lanes.
_PROTECTED_VPH, _PROTECTED_PRODUCTS = 240, (50_000, 90_000, 110_000)
_MOST_THROUGH_LANES, _MOST_LEFT_LANES = 5, 3
"""Hardly a signal has more, so a higher count says more of the detector than of the road."""
_MAX_UNNAMED_PHASES = 4


def counted_movements(history: History) -> dict[str, float]:
    """The peak flow of each movement that is known at least half of the time. Others would spoil every day.

    False calls are no part of a peak.
    """
    vehicles = np.concatenate(list(find_faults(history).corrected().vehicles.values()))
    known = (~np.isnan(vehicles)).sum(axis=0)
    return {
        movement: float(np.nanpercentile(column, _PEAK_PERCENTILE)) * 60 / history.calendar.interval_minutes
        for movement, column, times in zip(history.movements, vehicles.T, known, strict=True)
        if 2 * times >= known.max()
    }


def guess_site(peaks_vph: dict[str, float]) -> Draft:
    """The busiest street gets phases 2 and 6, the next 4 and 8, and each left the phase before the oncoming one."""
    turns = {name: turn for name in peaks_vph if (turn := parse_movement(name)) and turn.approach}
    streets = [
        street
        for street in zip(APPROACHES[::2], APPROACHES[1::2], strict=True)
        if any(turn.approach in street for turn in turns.values())
    ]
    streets.sort(key=lambda street: -sum(peaks_vph[name] for name, turn in turns.items() if turn.approach in street))
    draft = Draft()
    places: dict[int, tuple[int, int, int]] = {}
    for barrier, street in enumerate(streets):
        first = 2 + 2 * barrier + 4 * (barrier // 2)
        for ring, approach in enumerate(street):
            through, protected = first + 4 * ring, first + 3 - 4 * ring
            used = _add_approach(draft, approach, turns, peaks_vph, through, protected)
            places |= {n: (barrier, ring, 1) if n == through else (barrier, 1 - ring, 0) for n in used}

    spare = range(max(places, default=0) + 1, 99)[:_MAX_UNNAMED_PHASES]
    for name, phase in zip((name for name in peaks_vph if name not in turns), cycle(spare), strict=False):
        remark = f"{GUESS}: the name says nothing of its approach. {_peak([name], peaks_vph)}"
        draft.lane_groups[name] = DraftLine(_keys([name], {"phase": phase}, peaks_vph, is_left=False), remark)
        places[phase] = (len(streets), 0, phase)

    for number, (_, _, position) in places.items():
        times = {"min_green": 5, "yellow": 3.5} if position == 0 else {"min_green": 10, "yellow": 4}
        draft.phases[number] = DraftLine({**times, "red_clear": 1.5}, GUESS)
    if len(places) == 1 or ({barrier for barrier, _, _ in places.values()} == {0} and streets):
        times = {"min_green": 20, "yellow": 4, "red_clear": 1.5}
        draft.phases[4] = DraftLine(
            dict(times), f"{GUESS}: the other street has no counts, so it gets just this minimum"
        )
        places[4] = (1, 0, 1)
    draft.set_rings(places)
    draft.cycle_s = max(draft.cycle_s, 10 * math.ceil(draft.min_cycle_s / 10 + 1))
    draft.remarks |= {"rings": f"{GUESS}: leading lefts", "cycle": f"{GUESS}. Or {{min: 60, max: 150}}, to choose"}
    return draft


def _add_approach(
    draft: Draft, approach: str, turns: dict[str, Movement], peaks_vph: dict[str, float], through: int, protected: int
) -> list[int]:
    """Returns the phases that it uses."""
    own = [name for name, turn in turns.items() if turn.approach == approach]
    oncoming = [name for name, turn in turns.items() if turn.approach == facing(approach) and not turn.is_left]
    is_opposed = any("T" in (turns[name].turns or "T") for name in oncoming)
    lefts = [name for name in own if turns[name].is_left]
    shares = any("L" in turns[name].turns for name in own if name not in lefts)
    if shares or not any("L" in turns[name].turns for name in lefts):
        lefts = []
    if others := [name for name in own if name not in lefts]:
        phases = {"permitted_phase" if shares and is_opposed else "phase": through}
        remark = f"{GUESS}: lanes and phase. {_peak(others, peaks_vph)}"
        draft.lane_groups[approach] = DraftLine(_keys(others, phases, peaks_vph, is_left=False), remark)
    used = [through] if others else []
    if lefts:
        left_vph, oncoming_vph = (sum(peaks_vph[name] for name in names) for names in (lefts, oncoming))
        product = _PROTECTED_PRODUCTS[min(_lanes(oncoming_vph, is_left=False), 3) - 1]
        if not is_opposed:
            kind, phases = "unopposed", {"phase": through}
        elif left_vph > _PROTECTED_VPH or left_vph * oncoming_vph > product:
            kind, phases = "protected", {"phase": protected}
        else:
            kind, phases = "permitted", {"permitted_phase": through}
        remark = f"{GUESS}: {kind}, in its own lane. {_peak(lefts, peaks_vph)}"
        draft.lane_groups[f"{approach}L"] = DraftLine(_keys(lefts, phases, peaks_vph, is_left=True), remark)
        used += phases.values()
    return used


def _keys(
    movements: list[str], phases: dict[str, int], peaks_vph: dict[str, float], is_left: bool
) -> dict[str, object]:
    peak_vph = sum(peaks_vph[name] for name in movements)
    lanes = _lanes(peak_vph, is_left)
    return {"movements": movements, **phases, "lanes": lanes, "saturation_flow": 1750 if is_left else 1800}


def _lanes(flow_vph: float, is_left: bool) -> int:
    if is_left:
        return min(max(math.ceil(flow_vph / _LEFT_VPH_PER_LANE), 1), _MOST_LEFT_LANES)
    return min(max(math.ceil(flow_vph / _THROUGH_VPH_PER_LANE), 1), _MOST_THROUGH_LANES)


def _peak(movements: list[str], peaks_vph: dict[str, float]) -> str:
    return f"Peak {sum(peaks_vph[name] for name in movements):,.0f} veh/h"
