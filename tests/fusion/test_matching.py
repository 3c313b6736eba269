"""From pulses to vehicles, and from vehicles to movements."""

import random
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment

from edge_agent.fusion.assignment import assign
from edge_agent.fusion.events import Kind
from edge_agent.fusion.matching import match
from edge_agent.fusion.passages import passages, pulses
from tests.support.fusion import JUNCTIONS, config_of, record, spoiled
from tests.support.pulses import NOON, example, street, whole

ON, OFF = Kind.ON, Kind.OFF


@pytest.mark.parametrize(
    ("edges", "vehicles"),
    [
        pytest.param([(0, ON), (0.4, OFF), (2, ON), (2.4, OFF)], [0.4, 2.4], id="plain"),
        pytest.param([(0, ON), (50, OFF)], [50], id="standing through a red"),
        pytest.param([(0, ON), (0.4, OFF), (2, ON)], [0.4], id="still standing"),
        pytest.param([(0, ON), (1.6, ON), (2, OFF)], [0, 2], id="lost off"),
        pytest.param([(0, ON), (0.4, OFF), (2.4, OFF)], [0.4, 2.4], id="lost on"),
        pytest.param([(0, ON), (0.2, ON), (0.4, OFF), (0.6, OFF)], [0.6], id="sent twice"),
        pytest.param([(0, ON), (2, OFF), (2.4, ON), (2.6, OFF)], [2.6], id="echo"),
        pytest.param([(0, ON), (20, OFF), (20.1, ON), (40, OFF)], [40], id="flicker"),
        pytest.param([(0, ON), (0, OFF), (2, ON), (2, OFF)], [0, 2], id="no length"),
    ],
)
def test_a_vehicle_is_one_passage(edges, vehicles):
    assert passages(pulses(edges, example().layout), sends_offs=True) == vehicles


@given(st.integers(0, 10**6), st.integers(1, 12), st.integers(1, 12))
def test_the_matching_is_as_cheap_as_scipys(seed, rows, columns):
    chance = random.Random(seed)
    choices = [[(c, chance.uniform(0, 9)) for c in range(columns) if chance.random() < 0.4] for _ in range(rows)]
    alone = [chance.uniform(2, 9) for _ in range(rows)]
    costs = np.full((rows, columns + rows), 1e6)
    for row, options in enumerate(choices):
        for column, cost in (*options, (columns + row, alone[row])):
            costs[row, column] = cost
    taken = [columns + row if c is None else c for row, c in enumerate(assign(choices, alone, columns))]
    assert len(set(taken)) == rows
    assert costs[range(rows), taken].sum() == pytest.approx(costs[linear_sum_assignment(costs)].sum())


def movements(passed, phases, layout=None):
    """In the example, lane 9 is NBT and NBR on phase 4. It leaves north over 25, and east over 21."""
    layout = layout or example().layout
    return [vehicle.movement for vehicle in match(layout, defaultdict(list, passed), phases)]


RED_UNTIL_60 = {"4": [(-30, Kind.YELLOW), (60, Kind.GREEN)]}


def test_the_phase_decides_between_two_departures():
    passed = {"9": [10], "25": [12.3], "21": [13]}
    assert movements(passed, {"4": [(0, Kind.GREEN)]}) == ["NBT"]
    assert movements(passed, RED_UNTIL_60) == ["NBR"]


def test_a_vehicle_that_stops_past_the_detector_leaves_on_the_next_green():
    assert movements({"9": [10], "25": [64]}, RED_UNTIL_60) == ["NBT"]


def test_an_exclusive_lanes_departure_is_not_taken_for_a_right_turn_on_red():
    assert movements({"2": [10], "9": [10.2], "21": [12.2], "25": [64]}, RED_UNTIL_60) == ["EBT", "NBT"]


def test_doubted_neighbours_do_not_keep_a_vehicle_from_its_own_departure():
    passed = defaultdict(list, {"9": [10, 20], "25": [12], "21": [22]})
    assert [v.movement for v in match(example().layout, passed, {}, {"2", "8", "26"})] == ["NBT", "NBR"]


def test_a_shared_lane_needs_departures_for_all_but_one_movement():
    layout = replace(example().layout, stop_bar={"9": ("NBT", "NBR")}, departure={"21": ("NBR",)})
    assert movements({"9": [10, 20, 30], "21": [22]}, {}, layout) == ["NBT", "NBR", "NBT"]


def test_exclusive_lanes_need_no_departures_and_no_phases():
    events, truth = street(NOON, 2)
    config = config_of(JUNCTIONS["eight phases"][0], {"stop_bar": {1: "EBL", 4: "WBL"}})
    counts = whole([event for event in events if not event.kind.is_phase], config)
    assert counts == [dict.fromkeys(each) | {m: each[m] for m in ("EBL", "WBL")} for each in truth]


def test_lost_departures_are_shared_out_and_no_vehicle_is_lost():
    events, truth = street(NOON, 2)
    stop_bar = [event for event in events if event.source not in example().layout.departure]
    counts = whole(stop_bar + spoiled(set(events) - set(stop_bar), 0.1, 0, seed=1))
    assert [sum(each.values()) for each in counts] == [sum(each.values()) for each in truth]
    assert max(abs(got[m] - true[m]) for got, true in zip(counts, truth, strict=True) for m in got) <= 5


def test_against_sumos_true_routes_with_permitted_lefts_in_shared_lanes():
    recording = record("all shared", seed=3, first_h=7, last_h=8)
    assert recording.truth[recording.span].sum() > 1500
    assert recording.error(recording.fused(recording.events)) <= 0.02
    assert 0.02 < recording.error(recording.fused(spoiled(recording.events, 0.03, 0.03, seed=3))) <= 0.06
