import math
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from edge_agent.config.site import SiteSection
from edge_agent.timing.delay import design_delay, interval_delays_veh_h
from edge_agent.timing.permitted import permitted_groups
from edge_agent.timing.splits import hcm_splits

LEADING, LAGGING = [[[1, 2], [4]], [[5, 6], []]], [[[1, 2], [4]], [[6, 5], []]]
SPLITS = {1: 15, 2: 45, 4: 30, 5: 15, 6: 45}
BOTH, ONLY = {"phase": 5, "permitted_phase": 2}, {"permitted_phase": 2}


def junction(left, rings=LEADING, **groups):
    """Movements come in the order EBL, EBT, NBT, WBL, WBT. Each phase takes 5 s to clear."""
    groups = {"EBL": left, "EBT": {"phase": 2}, "NBT": {"phase": 4}, "WBL": {"phase": 1}, "WBT": {"phase": 6}} | groups
    return SiteSection(
        id="x",
        timezone="UTC",
        lane_groups={n: {"movements": [n], "lanes": 1, "saturation_flow": 1800} | g for n, g in groups.items() if g},
        phases={n: {"min_green": 4, "yellow": 4, "red_clear": 1} for n in SPLITS},
        rings=rings,
    ).intersection


def service(intersection, left, opposing, through=300, splits=SPLITS):
    flows = np.array([left, through, 200, 50, opposing], float)
    return permitted_groups(intersection).service(flows, intersection.in_order(splits), 90)


def gap_flow(opposing, follow_up=2.5):
    return opposing * math.exp(-opposing * 4.5 / 3600) / (1 - math.exp(-opposing * follow_up / 3600))


def test_capacity_is_the_protected_green_the_gaps_and_the_sneakers():
    # 600 veh/h queue for 50 s of red, and clear in 50·(1/3)/(2/3) = 25 s of their 40 s of green.
    assert gap_flow(600) == pytest.approx(831.7, abs=0.1)
    permitted = (15 * gap_flow(600) + 2 * 3600) / 90
    assert service(junction(ONLY), 100, 600).capacity_vph == pytest.approx(permitted)
    assert service(junction(BOTH), 100, 600).capacity_vph == pytest.approx(permitted + 1800 * 10 / 90)
    assert service(junction(ONLY), 100, 1700).capacity_vph == pytest.approx(80)


def test_a_shared_lane_has_the_manuals_left_turn_factor():
    shared = junction(None, EBT={"movements": ["EBL", "EBT"], "phase": 2, "permitted_phase": 2, "lanes": 2})
    free = 40 * math.exp(-0.882 * 2.5**0.717) - 5
    equivalent = 1900 / gap_flow(600, 4.5) - 1
    in_lane = 0.125 * (1 + 40 / (free + 15 / equivalent + 4.24))
    factor = (free / 40 + 15 / 40 / (1 + in_lane * (equivalent - 1)) + 0.91) / 2
    assert service(shared, 100, 600, through=700).capacity_vph == pytest.approx(3600 * factor * 40 / 90)


def test_lefts_that_fill_their_lane_get_no_capacity_from_the_next():
    shared = junction(None, EBT={"movements": ["EBL", "EBT"], "phase": 2, "permitted_phase": 2, "lanes": 2})
    # The oncoming queue never clears, so the lane has only the manual's least: two lefts a cycle.
    assert service(shared, 400, 1000, through=200).capacity_vph * 400 / 600 == pytest.approx(4 / 90 * 1800)


def test_with_nothing_oncoming_in_its_phase_a_turn_has_both_greens():
    assert service(junction(BOTH | {"opposed_by": []}), 100, 900).capacity_vph == pytest.approx(1800 * 50 / 90)
    assert service(junction({"permitted_phase": 4}), 100, 900).capacity_vph == pytest.approx(1800 * 25 / 90)


@pytest.mark.parametrize(("left", "rings"), [(BOTH, LEADING), (BOTH, LAGGING), (ONLY, LEADING)])
@given(st.integers(20, 600), st.integers(10, 1100), st.integers(10, 30), st.integers(10, 30))
@settings(max_examples=25)
def test_uniform_delay_matches_a_queue_followed_through_the_cycle(left, rings, flow, opposing, one, five):
    splits = {1: one, 2: 60 - one, 4: 30, 5: five, 6: 60 - five}
    ours = service(junction(left, rings), flow, opposing, splits=splits)
    start = {5: 0, 6: five} if rings is LEADING else {6: 0, 5: 60 - five}
    arriving, step = min(flow, ours.capacity_vph[0]) / 3600, 0.02
    queue = oncoming = 0
    for _ in range(4):
        area = served = 0
        for t in np.arange(step / 2, 90, step).tolist():
            facing_green = start[6] <= t < start[6] + splits[6] - 5
            oncoming = max(0, oncoming + step * (opposing - 1800 * facing_green) / 3600)
            if not facing_green and t - step < start[6] + splits[6] - 5 <= t:
                oncoming = 0  # The manual starts each red with no queue.
            facing_done = t >= start[6] + splits[6] - 5
            last = 55 if left is ONLY or rings is LEADING else min(55, start[5])
            rate = gap_flow(opposing) * (one <= t < last and (facing_done or (facing_green and not oncoming)))
            rate = 1800 if left is BOTH and start[5] <= t < start[5] + five - 5 else rate
            leaving = step * rate / 3600 + 2 * (t - step < last <= t)
            queue, served = max(0, queue + step * arriving - leaving), served + leaving
            area += queue * step
    assert ours.capacity_vph[0] == pytest.approx(served * 40, rel=0.01)
    assert ours.uniform_s(np.array([float(flow)]))[0] == pytest.approx(area / (arriving * 90), rel=0.02, abs=0.1)


def test_a_day_is_scored_with_the_permitted_capacity():
    flows = np.array([260.0, 300, 200, 50, 300])
    scores = [
        interval_delays_veh_h(junction(left), np.array([flows] * 2), [(90, SPLITS)] * 2, 0.25)
        for left in (BOTH, {"phase": 5})
    ]
    assert scores[0] == pytest.approx([design_delay(junction(BOTH), flows, 90, SPLITS, 0.25) * 0.25 / 3600] * 2)
    assert scores[0][0] < scores[1][0] < scores[1][1]


@pytest.mark.parametrize("rings", [LEADING, LAGGING])
@pytest.mark.parametrize("rows", [1, 40])
@pytest.mark.parametrize("seed", range(3))
def test_the_search_matches_brute_force(rings, rows, seed):
    intersection = junction(BOTH, rings, WBL={"phase": 1, "permitted_phase": 6})
    rng = np.random.default_rng(seed)
    flows = rng.uniform(0.1, 1, 5) * [450, 700, 400, 450, 700] * rng.uniform(0.5, 1.2, (rows, 5))
    best = min(
        design_delay(intersection, flows, 48, {1: one, 2: main - one, 5: five, 6: main - five, 4: 48 - main}, 0.25)
        for main in range(20, 39)
        for one, five in product(range(10, main - 9), repeat=2)
    )
    splits = hcm_splits(intersection, flows, 48, 0.25)
    assert intersection.timing_fault(48, splits) is None
    assert design_delay(intersection, flows, 48, splits, 0.25) == pytest.approx(best, rel=1e-9)


@given(st.lists(st.sampled_from([0, 1, 300, 2000, 400_000]), min_size=5, max_size=5), st.integers(30, 255))
def test_any_flows_get_valid_splits_and_a_finite_delay(flows, cycle):
    intersection = junction(BOTH, WBL=None, WBT={"movements": ["WBL", "WBT"], "permitted_phase": 6})
    with np.errstate(divide="raise", invalid="raise", over="raise"):
        splits = hcm_splits(intersection, np.array(flows, float), cycle, 0.25)
        assert 0 <= design_delay(intersection, np.array(flows, float), cycle, splits, 0.25) < math.inf
    assert intersection.timing_fault(cycle, splits) is None


def test_who_opposes_comes_from_names_or_phase_numbers_unless_it_is_given():
    def opposing(left):
        return next(group.opposing for group in junction(left).lane_groups if group.permitted_phase)

    assert opposing(BOTH) == opposing(BOTH | {"movements": ["bay"]}) == opposing(ONLY | {"movements": ["bay"]})
    assert (opposing(BOTH), opposing(BOTH | {"opposed_by": ["NBT"]})) == (("WBT",), ("NBT",))
    with pytest.raises(ValidationError, match="not another lane group"):
        opposing(BOTH | {"opposed_by": ["SB"]})
