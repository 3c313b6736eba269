"""Linked signals in SUMO itself, held to their timing and their counts."""

from collections import Counter
from itertools import pairwise

import numpy as np
import pytest

from edge_agent.corridor.timing import programmed_greens
from edge_agent.errors import InputError
from edge_agent.sim.sumo.corridor.traffic import draw_traffic, entry_block, route_of
from edge_agent.timing.plans import Designer
from tests.support.junctions import SITES, group, site_of
from tests.support.streets import changed, counts, discharge_along_a_street, plan_of, scene_of, simulated

EIGHT = SITES["eight phases"]
SPLITS = {1: 12, 2: 38, 3: 12, 4: 28, 5: 16, 6: 34, 7: 14, 8: 26}
SHAPES = [*SITES.values(), changed(EIGHT, coordinated_phases=[4, 8])]
DIRECTIONS = ["NE" if "diagonal" in name else "EB" for name in SITES] + ["EB"]


def designed(scene, cycle_s, seed):
    random, signals = np.random.default_rng(seed), []
    for each in scene.crossroads:
        flows_vph = random.uniform(60, 300, len(each.signal.intersection.movements))
        splits_s = Designer(each.signal.intersection, 0.25, 1).plan(flows_vph, cycle_s).splits_s
        signals.append((int(random.integers(cycle_s)), splits_s))
    return plan_of(cycle_s, *signals)


def within(greens, first_s, last_s):
    return [(start_s, end_s) for start_s, end_s in greens if first_s <= start_s and end_s <= last_s]


@pytest.mark.parametrize("reference", ["end-of-green", "start-of-green"])
def test_every_shape_shows_its_programmed_greens_after_a_change_of_plan_and_after_running_free(reference, tmp_path):
    held = [changed(site, {n: {"recall": "max", "max_green": 11 + n} for n in site.phases}) for site in SHAPES]
    scene = scene_of(held, tmp_path, directions=DIRECTIONS)
    calls = [
        (3600, designed(scene, 110, 0)),
        (4100, designed(scene, 80, 1)),
        (5000, None),
        (5900, designed(scene, 96, 2)),
    ]
    _, shown = simulated(scene, counts(scene, 1, lambda n, name: 1), calls, 7000, tmp_path, reference)
    for each, greens in zip(scene.crossroads, shown, strict=True):
        for (_, plan), steady_s in zip(calls, [(3720, 3990), (4750, 5000), None, (6700, 7000)], strict=True):
            for phase, own in greens.items() if plan else ():
                start_s, end_s = programmed_greens(each.signal, plan, reference)[phase]
                found = {(start % plan.cycle_s, end - start) for start, end in within(own, *steady_s)}
                assert found == {(start_s, end_s - start_s)}, (each.signal.id, phase, plan.cycle_s)
        for phase, own in greens.items():
            assert min(end - start for start, end in own[1:]) >= each.signal.phases[phase].min_green_s
    assert {end - start for start, end in within(shown[0][8], 5600, 5900)} == {19}


def test_every_shape_passes_all_its_traffic_free_and_coordinated(tmp_path):
    scene = scene_of(SHAPES, tmp_path, distance_m=150, directions=DIRECTIONS)
    vehicles = counts(scene, 2, lambda n, name: 25 if name in ("EBT", "WBT", "NET", "SWT") else 4)
    outcome, _ = simulated(scene, vehicles, [(0, None), (300, designed(scene, 90, 3))], 1500, tmp_path, interval_s=300)
    assert (outcome.unfinished, outcome.teleports) == (0, 0)
    for own, groups in zip(vehicles, outcome.groups.values(), strict=True):
        assert sum(each.vehicles for each in groups.values()) == own.sum()
    by_group = [each.delay_veh_h for groups in outcome.groups.values() for each in groups.values()]
    assert sum(by_group) == pytest.approx(outcome.delay_veh_h)


def test_the_offset_holds_at_the_end_of_green_when_clearances_are_not_whole_seconds(tmp_path):
    scene = scene_of([changed(EIGHT, {2: {"yellow": 4.3}, 6: {"yellow": 4.3}})], tmp_path)
    _, (shown,) = simulated(
        scene, counts(scene, 1, lambda n, name: 40), [(0, plan_of(90, (17, SPLITS)))], 900, tmp_path
    )
    assert {end_s % 90 for _, end_s in shown[2][1:] + shown[6][1:]} == {17}
    assert len({end_s - start_s for start_s, end_s in shown[2][1:]}) > 1


def test_a_good_offset_carries_the_platoon_through_and_a_bad_one_stops_it(tmp_path):
    site = changed(site_of([[[2], [4]]], group("EBT", 2, 2), group("NBT", 4)), {4: {"recall": "max"}})
    scene = scene_of([site, site], tmp_path, distance_m=450)
    vehicles, splits_s = counts(scene, 1, lambda n, name: 150 * (name == "EBT")), {2: 40, 4: 40}
    good, bad = (
        simulated(scene, vehicles, [(0, plan_of(80, (0, splits_s), (offset_s, splits_s)))], 1100, tmp_path)[0]
        for offset_s in (33, 73)
    )
    assert (
        3600 * good.groups["s1"]["EBT"].delay_veh_h / 150 < 10 < 25 < 3600 * bad.groups["s1"]["EBT"].delay_veh_h / 150
    )
    assert bad.stops > 1.5 * good.stops
    assert good.forward_travel_s == pytest.approx(30 + 3600 * good.delay_veh_h / 150, abs=4)
    assert good.backward_travel_s is None


def test_a_free_signal_rests_on_the_main_street_until_a_permitted_left_or_a_pedestrian_calls(tmp_path):
    lefts = group("NBL", permitted_phase=4), group("NBT NBR", 4), group("SBT", 8)
    site = site_of([[[2], [4]], [[6], [8]]], group("EBT", 2), group("WBT", 6), *lefts)
    crossing = {"walk": 7, "ped_clear": 18}
    sites = [site, site, changed(site, {4: crossing | {"pedestrians_per_hour": 20}})]
    scene = scene_of([*sites, changed(site, {4: crossing | {"recall": "pedestrian"}})], tmp_path)
    vehicles = counts(scene, 1, lambda n, name: 3 * ((n, name) == (1, "NBL")))
    outcome, (empty, turning, pushed, recalled) = simulated(scene, vehicles, [(0, None)], 1200, tmp_path)
    assert not within(empty[4], 30, 1200)
    assert 1 <= len(within(turning[4], 30, 1200)) <= 3
    assert outcome.unfinished == 0
    assert 2 <= len(pushed[4]) <= 12 < 20 < len(recalled[4])
    assert all(25 <= end_s - start_s <= 27 for start_s, end_s in within(pushed[4] + recalled[4], 30, 1200))


def test_a_longer_passage_holds_the_green_longer(tmp_path):
    site = site_of([[[2], [4]]], group("EBT", 2), group("NBT", 4))
    scene = scene_of([changed(site, {4: {"passage": s, "max_green": 30}}) for s in (1, 6)], tmp_path)
    _, shown = simulated(scene, counts(scene, 1, lambda n, name: 150 * (name == "NBT")), [(0, None)], 900, tmp_path)
    short_s, long_s = ([end_s - start_s for start_s, end_s in greens[4]] for greens in shown)
    assert np.mean(short_s) + 5 < np.mean(long_s)


@pytest.mark.parametrize("speed_kph", [45, 72])
def test_queues_discharge_at_each_lane_groups_saturation_flow(speed_kph, tmp_path):
    flows_vph = {"EBL": 1750, "EBT": 1800, "EBR": 1550}
    for name, (vehicles, flow_vph) in discharge_along_a_street(flows_vph, speed_kph, 30, 6, tmp_path).items():
        assert flow_vph == pytest.approx(flows_vph[name], rel=0.04)
        assert vehicles == pytest.approx(flows_vph[name] * 30 / 3600, abs=1)


def test_routes_give_every_signal_its_counts_though_neighbours_do_not_balance(tmp_path):
    scene, random = scene_of(SHAPES, tmp_path, directions=DIRECTIONS), np.random.default_rng(0)
    vehicles = [random.integers(0, 60, own.shape).astype(float) for own in counts(scene, 4, lambda n, name: 0)]
    traffic = draw_traffic(scene, vehicles, 900, 5)
    assert traffic == draw_traffic(scene, vehicles, 900, 5) != draw_traffic(scene, vehicles, 900, 6)
    crossed = Counter((at[0], route_of(scene, at).movement) for trip in traffic for at in trip.crossings)
    for n, each in enumerate(scene.crossroads):
        assert [crossed[n, name] for name in each.signal.intersection.movements] == vehicles[n].sum(axis=0).tolist()
    assert all(abs(one[0] - other[0]) == 1 for trip in traffic for one, other in pairwise(trip.crossings))
    assert any(entry_block(scene, trip.crossings[0]) for trip in traffic)
    assert max(len(trip.crossings) for trip in traffic) > 3


def test_a_block_too_short_to_lay_out_is_refused_by_its_signal(tmp_path):
    with pytest.raises(InputError, match=r"Signal .s1.: SUMO cannot represent.* 40 m from the signal before"):
        scene_of([EIGHT, EIGHT], tmp_path, distance_m=40)
