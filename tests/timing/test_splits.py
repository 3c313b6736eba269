from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_agent.timing.delay import steady_delay_s
from edge_agent.timing.intersection import Intersection, LaneGroup, Phase
from edge_agent.timing.plans import Designer, InvalidTimingError
from edge_agent.timing.splits import hcm_splits

LAYOUTS = {
    "two phases": (((2,), (4,)),),
    "one ring, no barrier": (((1, 2, 3),),),
    "T-junction": (((1, 2), ()), ((6,), (8,))),
    "a ring skips a phase": (((1, 2), (4,)), ((6,), (7, 8))),
    "three rings, three barriers": (((1,), (2,), ()), ((5,), (), (9,)), ((), (11,), (12,))),
}


def junction(rings, unserved=()):
    numbers = sorted(n for ring in rings for run in ring for n in run)
    groups = tuple(LaneGroup((f"M{n:02}",), n, 1 + n % 2, 1800) for n in numbers if n not in unserved)
    return Intersection(groups, {n: Phase(4 + n % 3, 4.5) for n in numbers}, rings)


def delay(intersection, flows, splits, cycle):
    return flows @ steady_delay_s(
        flows, intersection.saturation_vph, intersection.greens_s(intersection.in_order(splits)), cycle, 0.25
    )


def ways(total, phases, least):
    """Every way for phases in turn to fill `total` seconds."""
    if len(phases) == 1:
        return [{phases[0]: total}] if total >= least[phases[0]] else []
    return [
        {phases[0]: s} | rest for s in range(least[phases[0]], total) for rest in ways(total - s, phases[1:], least)
    ]


@pytest.mark.parametrize("layout", LAYOUTS)
@given(st.lists(st.integers(0, 900), min_size=6, max_size=6), st.integers(0, 7))
def test_splits_match_brute_force(layout, flows, slack):
    intersection = junction(LAYOUTS[layout])
    cycle, flows = intersection.min_cycle_s + slack, np.array(flows[: len(intersection.phases)], float)
    least = {n: phase.min_split_s for n, phase in intersection.phases.items()}
    stretches = range(len(intersection.rings[0]))
    best = np.inf
    for lengths in ways(cycle, stretches, dict.fromkeys(stretches, 10)):
        runs = [ways(lengths[b], ring[b], least) for ring in intersection.rings for b in stretches if ring[b]]
        for parts in product(*runs):
            best = min(best, delay(intersection, flows, {n: s for part in parts for n, s in part.items()}, cycle))

    splits = hcm_splits(intersection, flows, cycle, 0.25)
    assert intersection.timing_fault(cycle, splits) is None
    assert delay(intersection, flows, splits, cycle) == pytest.approx(best, rel=1e-9, abs=1e-3)


@given(st.lists(st.tuples(st.sampled_from([40, 300, 1500]), st.integers(1, 1500)), min_size=1, max_size=8))
def test_rows_of_flows_get_the_splits_with_the_least_summed_delay(rows):
    intersection, rows = junction(LAYOUTS["two phases"]), np.array(rows, float)

    def summed(splits):
        return sum(delay(intersection, flows, splits, 60) for flows in rows)

    best = min(map(summed, ways(60, (2, 4), {n: phase.min_split_s for n, phase in intersection.phases.items()})))
    assert summed(hcm_splits(intersection, rows, 60, 0.25)) == pytest.approx(best, rel=1e-9)


def test_a_phase_with_no_vehicles_gets_its_minimum():
    intersection = junction((((1, 2, 3),),), unserved=[3])
    assert hcm_splits(intersection, np.array([100.0, 100]), 90, 0.25)[3] == 10


def test_empty_phases_share_the_cycle():
    assert hcm_splits(junction((((2,), (4,)),)), np.zeros(2), 90, 0.25) == {2: 45, 4: 45}


def test_heavier_traffic_gets_a_longer_cycle():
    designer = Designer(junction((((2,), (4,)),)), 0.25, 1.1)
    light, heavy = (designer.best_plan(np.full(2, flow), range(40, 151)).cycle_s for flow in (100.0, 680.0))
    assert light == 40
    assert 60 < heavy < 150


@pytest.mark.parametrize(
    ("splits", "fault"),
    [
        ({1: 5, 2: 45, 6: 50, 8: 40}, "phase 1 has 5 s"),
        ({1: 20.5, 2: 29.5, 6: 50, 8: 40}, "whole"),
        ({1: 20, 2: 31, 6: 50, 8: 40}, "barrier"),
        ({1: 20, 2: 30, 6: 50, 8: 41}, "sum to 91"),
        ({1: 20, 2: 30, 6: 50}, "for phases"),
    ],
)
def test_a_replacement_splitter_cannot_give_invalid_timing(splits, fault):
    designer = Designer(junction(LAYOUTS["T-junction"]), 0.25, 1.1, lambda *_: splits)
    with pytest.raises(InvalidTimingError, match=fault):
        designer.plan(np.ones(4), 90)
