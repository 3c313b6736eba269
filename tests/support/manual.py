"""A free-running crossroads, timed by `transportations-library`'s Highway Capacity Manual and by our model."""

import json

import numpy as np

from edge_agent.corridor.greens import average_greens
from tests.support.actuated import flows, street
from tests.support.junctions import group, site_of
from tests.support.streets import changed

PHASES = {"EB": 2, "WB": 6, "NB": 8, "SB": 4}
FREE_CASES_VPH = ((400, 300, 300, 200), (600, 400, 400, 100), (800, 400, 500, 300), (900, 100, 600, 100))
_NONE = (
    "volume_left volume_right volume_rtor pct_heavy_vehicles_left pct_heavy_vehicles_through initial_queue_through_veh "
    "initial_queue_left_veh ped_flow_ph bike_flow_ph exclusive_left_lanes exclusive_right_lanes grade_pct "
    "parking_maneuvers_h bus_stops_h"
)
_ONE = "through_lanes receiving_lanes platoon_ratio_left platoon_ratio_through upstream_filtering_i"
_NO = "shared_left_through_lane shared_right_through_lane parking_present opposing_right_turn_influences_gaps"


def model_durations_s(flows_vph):
    """Of phases 2 and 4, with one lane on each approach."""
    site = site_of([[[2], [4]], [[6], [8]]], *(group(f"{name}T", phase) for name, phase in PHASES.items()))
    corridor = street(changed(site, {n: {"min_green": 5, "max_green": 50} for n in site.phases}))
    (own_vph,) = flows(corridor, **{f"{name}T": flow for name, flow in zip(PHASES, flows_vph, strict=True)})
    return average_greens(corridor.signals[0].layout, own_vph, None, np.zeros(1)).duration_s[0, :2]


def manual_durations_s(flows_vph):
    from transportations_library import SignalizedIntersection

    times = {"duration_s": 30, "yellow_s": 3.5, "red_clearance_s": 1.5, "min_green_s": 5, "max_green_s": 50}
    lane = dict.fromkeys(_NONE.split(), 0) | dict.fromkeys(_ONE.split(), 1) | dict.fromkeys(_NO.split(), False)
    lane |= {"lane_width_ft": 12, "speed_limit_mph": 35, "left_turn_mode": "NotPresent"}
    approaches = [
        lane
        | {"direction": name, "volume_through": flow_vph, "left_turn_sequence": "PermPerm"}
        | {"through_phase": times | {"phase_no": phase, "passage_time_s": 2, "detector_length_ft": 40}}
        for (name, phase), flow_vph in zip(PHASES.items(), flows_vph, strict=True)
    ]
    signal = {"control": "ActuatedSignal", "cycle_length_s": 60, "analysis_period_h": 0.25, "sneakers_per_cycle": 2}
    signal |= {"base_saturation_flow": 1800, "area_type_cbd": False, "approaches": approaches}
    intersection = SignalizedIntersection(json.dumps(signal))
    intersection.analyze()
    by_phase = {each["phase_no"]: each["duration_s"] for each in json.loads(intersection.actuated_timings_json(False))}
    return np.array([by_phase[2], by_phase[4]])
