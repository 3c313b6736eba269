"""SUMO itself, held to the plans and the saturation flows that it is given."""

from dataclasses import replace

import numpy as np
import pytest

from edge_agent.errors import RunError
from edge_agent.sim.sumo.demand import draw_demand
from edge_agent.sim.sumo.nema import SignalControl
from edge_agent.sim.sumo.outcome import read_outcome
from edge_agent.sim.sumo.programs import element
from edge_agent.sim.sumo.simulation import build_scene, simulate
from edge_agent.timing.delay import interval_delays_veh_h
from edge_agent.timing.plans import Designer, Plan
from tests.support.junctions import SIGNAL_LOG, SITES, discharge, greens, one_lane_each


def run(scene, counts, calls, control, until_s, folder):
    demand = draw_demand(scene.junction, counts, 900, 1)
    with simulate(scene, demand, calls[0], control, folder, additional=[SIGNAL_LOG]) as simulation:
        for at_s, plan in calls.items():
            simulation.call(plan, at_s)
        simulation.advance(until_s)
    return read_outcome(scene.junction, demand, folder, 900, len(counts)), greens(scene, folder)


def designed(site, cycle_s, seed):
    flows_vph = np.random.default_rng(seed).uniform(60, 300, len(site.intersection.movements))
    return Designer(site.intersection, 0.25, 1).plan(flows_vph, cycle_s)


@pytest.mark.parametrize("name", SITES)
def test_pretimed_greens_are_the_plans_through_changes_of_splits_cycle_and_offset(name, tmp_path):
    site = SITES[name]
    calls = {0: designed(site, 130, 0), 900: designed(site, 130, 1), 1800: replace(designed(site, 70, 2), offset_s=23)}
    counts = np.full((2, len(site.intersection.movements)), 12)
    scene = build_scene(site, tmp_path)
    outcome, shown = run(scene, counts, calls, SignalControl.PRETIMED, 3000, tmp_path)
    assert (outcome.vehicles, outcome.unfinished, outcome.teleports) == (counts.sum(), 0, 0)
    assert len(shown) >= 2
    for phase, each in shown.items():
        assert min(length_s for _, length_s in each[1:]) >= site.phases[phase].min_green
        for at_s, (first_s, last_s) in {0: (130, 780), 900: (1170, 1690), 1800: (2500, 3000)}.items():
            lengths_s = {length_s for start_s, length_s in each if first_s <= start_s < last_s}
            assert lengths_s == {calls[at_s].splits_s[phase] - 5}
    assert (sum(shown[scene.rings.main[0][-1]][-1]) + 5) % 70 == 23


def test_actuation_skips_an_empty_phase_and_gaps_out_and_pretimed_delay_is_near_the_formulas(tmp_path):
    site = SITES["eight phases"]
    counts = np.array([[{"L": 15, "T": 70, "R": 15}[m[-1]] * (m != "SBL") for m in site.intersection.movements]] * 3)
    plan = Designer(site.intersection, 0.25, 1).plan(4.0 * counts[0], 90)
    scene = build_scene(site, tmp_path)
    pretimed, _ = run(scene, counts, {0: plan}, SignalControl.PRETIMED, 2900, tmp_path)
    actuated, shown = run(scene, counts, {0: plan}, SignalControl.ACTUATED, 2900, tmp_path)
    formula_veh_h = interval_delays_veh_h(site.intersection, 4.0 * counts, [(90, plan.splits_s)] * 3, 0.25).sum()
    assert pretimed.delay_veh_h == pytest.approx(formula_veh_h, rel=0.15)
    assert actuated.delay_veh_h < pretimed.delay_veh_h
    assert not [start_s for start_s, _ in shown[3] if start_s > 90]
    assert min(length_s for _, length_s in shown[4][1:]) < plan.splits_s[4] - 5
    assert np.median([(start_s + length_s + 5) % 90 for start_s, length_s in shown[2]]) == 0


@pytest.mark.parametrize("flow_vph", [1550, 1900])
def test_a_queue_discharges_at_the_sites_saturation_flow(flow_vph, tmp_path):
    measured = discharge(one_lane_each(flow_vph), 30, 4, tmp_path)
    assert len(measured) == 3
    for vehicles, measured_vph in measured.values():
        assert measured_vph == pytest.approx(flow_vph, rel=0.03)
        assert vehicles == pytest.approx(flow_vph * 30 / 3600, abs=0.7)


def test_vehicles_that_cannot_enter_count_in_the_delay_and_the_queue(tmp_path):
    """180 arrive in 15 minutes at a lane that passes 5 in each 90 s cycle, so by 1,800 s it has served about 95."""
    scene, plan = build_scene(one_lane_each(1800), tmp_path), Plan(90, {2: 15, 4: 75}, ())
    outcome, _ = run(scene, np.array([[0, 0, 180]]), {0: plan}, SignalControl.PRETIMED, 1800, tmp_path)
    assert outcome.vehicles == 180
    assert outcome.unfinished == pytest.approx(85, abs=5)
    assert outcome.longest_queue_veh == pytest.approx(130, abs=7)
    assert outcome.delay_veh_h == pytest.approx((130 / 2 + (130 + 80) / 2) / 4, rel=0.07)
    assert 0.5 * outcome.delay_veh_h < outcome.entry_wait_veh_h < 0.8 * outcome.delay_veh_h


def test_a_failure_inside_sumo_is_passed_on_in_its_own_words(tmp_path):
    scene, plan = build_scene(one_lane_each(1800), tmp_path), Plan(90, {2: 45, 4: 45}, ())
    demand = draw_demand(scene.junction, np.ones((1, 3)), 900, 1)
    loop = element("inductionLoop", {"id": "a", "lane": "nowhere", "pos": 1, "file": "NUL"})
    with (
        pytest.raises(RunError, match=r"SUMO stopped.*nowhere"),
        simulate(scene, demand, plan, SignalControl.PRETIMED, tmp_path, additional=[loop]) as simulation,
    ):
        simulation.advance(10)
