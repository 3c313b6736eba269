"""The junction, the demand and the transitions, none of which needs SUMO to run."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_agent.sim.sumo.demand import draw_demand
from edge_agent.sim.sumo.geometry import UnrepresentableError, build_junction
from edge_agent.sim.sumo.nema import fit_rings, signal_states
from edge_agent.sim.sumo.transition import first_timing, next_timing, whole_splits
from edge_agent.timing.plans import Designer, Plan
from tests.support.junctions import SITES, group, site_of

TWO_PHASES = [[[2], [4]]]


@pytest.mark.parametrize(
    ("groups", "markings"),
    [
        ([group("EBL", 2), group("EBT EBR", 2, 3)], ["RT", "T", "T", "L"]),
        ([group("EBL EBT EBR", 2, 2)], ["RT", "TL"]),
        ([group("EBL EBR", 2, 2)], ["R", "L"]),
        ([group("EBT", 2, 2), group("EBTR", 2), group("EB_left EBU", 4, 2)], ["RT", "T", "T", "L", "LU"]),
        ([group("Eastbound", 2)], ["T"]),
    ],
)
def test_lanes_are_marked_from_the_kerb(groups, markings):
    assert [lane.turns for lane in build_junction(site_of(TWO_PHASES, *groups)).lanes] == markings


def test_a_left_yields_only_while_oncoming_traffic_can_be_green():
    junction = build_junction(SITES["permitted lefts and bays"])
    left = next(n for n, link in enumerate(junction.links) if link.lane.group == "WBL")
    letters = {phase: state[left] for phase, state in signal_states(junction).items()}
    assert letters == {1: "G", 6: "g", 2: "r", 4: "r", 8: "r"}


@pytest.mark.parametrize(
    ("rings", "groups", "message"),
    [
        (TWO_PHASES, [group("loop-7", 2)], "'loop-7' does not say which way"),
        (TWO_PHASES, [group("NBT SBT", 2)], "spans approaches"),
        (TWO_PHASES, [group(name, 2) for name in ("NBT", "SBT", "EBT", "WBT", "NET")], "four legs"),
        (TWO_PHASES, [group("EBL EBR", 2), group("EBT", 2)], "would cross"),
        (TWO_PHASES, [group("EBT", 2), group("EBTR", 4)], "same turn on different phases"),
        (TWO_PHASES, [group("EBL", 2, bay_length=50)], "is a bay"),
        (TWO_PHASES, [group("EBT", 2, saturation_flow=2800)], "at most 2200"),
        ([[[2], [4]], [[6], []]], [group("EBT", 2), group("NBT", 6)], "green together"),
        ([[[1, 2, 9], [4]], [[6], [8]]], [group("EBT", 2)], "do not fit"),
        ([[[2], [4]], [[6], [8]], [[10], [12]]], [group("EBT", 2)], "do not fit"),
        ([[[2]]], [group("EBT", 2)], "do not fit"),
    ],
)
def test_a_site_that_cannot_be_represented_is_told_why(rings, groups, message):
    site = site_of(rings, *groups)
    with pytest.raises(UnrepresentableError, match=message):
        build_junction(site), fit_rings(site)


def test_the_demand_is_exactly_the_counts_and_only_the_seed_moves_it():
    junction = build_junction(site_of(TWO_PHASES, group("EBT EBTR", 2, 2)))
    counts = np.array([[30, np.nan], [0, 200]])
    demand, again, other = (draw_demand(junction, counts, 900, seed) for seed in (1, 1, 2))
    drawn = [(due_s // 900, junction.routes[n]) for due_s, n in zip(demand.due_s, demand.route, strict=True)]
    assert [(interval, route.movement) for interval, route in drawn] == [(0, "EBT")] * 30 + [(1, "EBTR")] * 200
    assert 70 < sum(route.turn == "R" for _, route in drawn) < 130
    assert demand.due_s.tolist() == again.due_s.tolist() != other.due_s.tolist()


@given(st.sampled_from(list(SITES)), st.integers(0, 10**6), st.lists(st.integers(60, 160), min_size=2, max_size=2))
def test_a_transition_runs_only_valid_timings_and_ends_in_step(name, seed, cycles_s):
    rings, random = fit_rings(SITES[name]), np.random.default_rng(seed)
    designer = Designer(rings.site.intersection, 0.25, 1)
    flows_vph = random.uniform(0, 600, (2, len(designer.intersection.movements)))
    old, new = (
        replace(designer.plan(flow_vph, cycle_s), offset_s=int(random.integers(cycle_s)))
        for flow_vph, cycle_s in zip(flows_vph, cycles_s, strict=True)
    )
    timing = first_timing(rings, old, 5000)
    for _ in range(12):
        timing = next_timing(rings, timing, new)
        assert whole_splits(rings, Plan(timing.cycle_s, timing.splits_s, ())) == timing.splits_s
        assert timing.cycle_s >= 0.8 * new.cycle_s - 1
    assert (timing.cycle_s, timing.splits_s, timing.start_s % new.cycle_s) == (new.cycle_s, new.splits_s, new.offset_s)


def test_an_agencys_ragged_plan_is_filled_out_and_one_that_cannot_run_is_refused():
    rings = fit_rings(SITES["permitted lefts and bays"])
    splits_s = {1: 10, 2: 30, 6: 35, 4: 25, 8: 20}
    assert whole_splits(rings, Plan(70, splits_s, ())) == {1: 10, 2: 35, 6: 45, 4: 25, 8: 25}
    for plan, message in ((Plan(60, splits_s, ()), "overrun"), (Plan(70, splits_s | {4: 7}, ()), "phase 4")):
        with pytest.raises(UnrepresentableError, match=message):
            whole_splits(rings, plan)
