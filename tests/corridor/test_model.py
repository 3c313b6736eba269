"""The corridor's delay model, against closed forms and against what has to hold for any signal."""

from dataclasses import replace

import numpy as np
import pytest

from edge_agent.corridor.evaluate import evaluate
from edge_agent.corridor.greens import average_greens
from edge_agent.corridor.platoons import STEPS, arrival_shape, running_s, window
from edge_agent.corridor.splits import balanced_splits
from edge_agent.corridor.steady import plan_rows, steady_state
from edge_agent.corridor.timing import ALWAYS_FREE, FREE, programmed_greens
from edge_agent.corridor.transitions import correction_s
from tests.support.actuated import PRETIMED, TWO_PHASES, all_day, flows, plan, street
from tests.support.junctions import SITES, group, site_of
from tests.support.streets import changed

HALVES = {2: 45, 4: 45}
EIGHT = {1: 15, 2: 35, 3: 15, 4: 25, 5: 20, 6: 30, 7: 15, 8: 25}
SHAPES = SITES | {"coordinated across the street": changed(SITES["eight phases"], coordinated_phases=[4, 8])}


def run(corridor, timing, flows_vph):
    return evaluate(corridor, timing, timing.schedule["mon"], flows_vph, 15)


def delay_s(performance, place, corridor, name):
    own, n = performance.signals[place], corridor.signals[place].group_names.index(name)
    return 3600 * own.delay_veh_h[:, n] / own.vehicles[:, n]


def greens(corridor, timing, flows_vph):
    return dict(zip(corridor.signals[0].phases, run(corridor, timing, flows_vph).signals[0].greens_s[0], strict=True))


def some_splits(signal, cycle_s):
    flows_vph = np.full((1, len(signal.intersection.movements)), 200.0)
    splits_s = balanced_splits(signal.layout, flows_vph, np.array([cycle_s]))[0]
    return dict(zip(signal.layout.numbers, map(int, splits_s), strict=True))


@pytest.mark.parametrize("flow_vph", [50, 200, 350])
def test_a_lone_pretimed_signal_has_websters_uniform_delay_and_stops(flow_vph):
    corridor = street(PRETIMED)
    performance = run(corridor, all_day(plan(90, HALVES, 0)), flows(corridor, EBT=flow_vph, rest=1))
    red, spare = 1 - 40 / 90, 1 - flow_vph / 1800
    assert delay_s(performance, 0, corridor, "EBT") == pytest.approx(45 * red**2 / spare, abs=0.4)
    assert performance.signals[0].stops[0, 0] / (flow_vph / 4) == pytest.approx((red - 4 / 90) / spare, abs=0.02)


def test_an_overload_is_carried_until_it_has_cleared():
    corridor = street(PRETIMED)
    demand_vph = [400, 1200, 800, 400, 400]
    each_s = delay_s(
        run(corridor, all_day(plan(90, HALVES, 0)), flows(corridor, 1, EBT=demand_vph)), 0, corridor, "EBT"
    )
    fresh_s = delay_s(run(corridor, all_day(plan(90, HALVES, 0)), flows(corridor, 1, EBT=800)), 0, corridor, "EBT")
    # 100 vehicles are left over, which take 450 s to serve at 800 an hour, and the last interval but one clears them.
    assert each_s[2] - fresh_s[0] == pytest.approx(450, rel=0.01)
    assert each_s[3] - each_s[0] == pytest.approx(225, rel=0.01)
    assert each_s[4] == pytest.approx(each_s[0])


def test_a_platoon_keeps_its_vehicles_and_arrives_after_the_running_time():
    leaving = 10 * window(np.array([10.0]), np.array([6.0]), np.array([2.0])) / 3
    shape = arrival_shape(leaving, np.array([10.0]), 30, np.array([5.0]), np.array([2.0]))[0]
    assert shape.sum() == pytest.approx(1)
    assert 2 * (np.arange(STEPS) + 0.5) @ shape == pytest.approx(13 + running_s(30) - 5, abs=0.1)
    assert shape.max() < 1 / 3


@pytest.mark.parametrize(("counted", "even_share"), [(5, 0), (20, 0.5)])
def test_a_gain_between_signals_arrives_evenly_and_a_loss_thins_the_platoon(counted, even_share):
    leaving = 10 * window(np.array([10.0]), np.array([6.0]), np.array([2.0])) / 3
    shape = arrival_shape(leaving, np.array([counted]), 10, np.zeros(1), np.array([2.0]))[0]
    assert (shape.sum(), shape.min() * STEPS) == pytest.approx((1, even_share), abs=1e-6)


@pytest.mark.parametrize(("name", "place", "sign"), [("EBT", 1, 1), ("WBT", 0, -1)])
def test_the_best_offset_one_way_is_the_travel_time(name, place, sign):
    corridor = street(PRETIMED, PRETIMED)
    demand = flows(corridor, 1, **{name: 600})
    delays_s = {
        offset_s: delay_s(run(corridor, all_day(plan(90, HALVES, 0, offset_s)), demand), place, corridor, name)[0]
        for offset_s in range(0, 90, 3)
    }
    assert min(delays_s, key=delays_s.get) == pytest.approx(sign * 22 % 90, abs=3)
    assert min(delays_s.values()) < 6 and max(delays_s.values()) > 40


def test_turns_from_the_side_street_make_a_platoon_of_their_own():
    turning = changed(site_of([[[2], [4]]], group("EBT", 2), group("NBR", 4)), {n: {"recall": "max"} for n in (2, 4)})
    corridor = street(turning, PRETIMED)
    demand = [flows(corridor, NBR=500)[0], flows(corridor, 1, EBT=500)[1]]
    early_s, late_s = (
        delay_s(run(corridor, all_day(plan(90, HALVES, 0, offset_s)), demand), 1, corridor, "EBT")[0]
        for offset_s in (22, 22 + 45)
    )
    assert late_s < 6 and early_s > 35


def test_a_queue_that_does_not_fit_its_link_or_bay_costs_more():
    def cost(site, distance_m):
        corridor = street(PRETIMED, site, distance_m=distance_m)
        return run(corridor, ALWAYS_FREE, flows(corridor, 1, EBT=700)).delay_veh_h

    groups = TWO_PHASES.model_dump(exclude_none=True)["lane_groups"]
    with_bay = changed(PRETIMED, lane_groups=groups | {"EBT": groups["EBT"] | {"bay_length": 30}})
    assert cost(PRETIMED, 2000) == pytest.approx(cost(PRETIMED, 1000))
    assert cost(with_bay, 1000) == pytest.approx(cost(PRETIMED, 30))
    assert cost(PRETIMED, 30) > 1.2 * cost(PRETIMED, 1000)


@pytest.mark.parametrize("reference", ["end-of-green", "start-of-green"])
@pytest.mark.parametrize("shape", SHAPES)
def test_with_every_phase_at_its_limit_the_greens_fall_where_they_are_programmed(shape, reference):
    corridor = street(changed(SHAPES[shape], {n: {"recall": "max"} for n in SHAPES[shape].phases}))
    signal = corridor.signals[0]
    own = plan(100, some_splits(signal, 100), 37)
    rows = plan_rows(corridor, [own], reference)
    found = steady_state(corridor, flows(corridor, 50), rows, 0.25)[0].greens
    for n, (start_s, end_s) in enumerate(dict(sorted(programmed_greens(signal, own, reference).items())).values()):
        assert (found.start_s[0, n] + rows.zeros_s[0, 0]) % 100 == pytest.approx(start_s)
        assert found.green_s[0, n] == pytest.approx(end_s - start_s)


@pytest.mark.parametrize("shape", SHAPES)
def test_any_traffic_gives_rings_that_meet_and_figures_that_grow_with_it(shape):
    corridor = street(SHAPES[shape], SHAPES[shape])
    signal, random = corridor.signals[0], np.random.default_rng(0)
    mix = random.uniform(0, 1, len(signal.intersection.movements)) ** 2
    demand = [np.outer([0, 20, 150, 400, 1000, 5000], mix)] * 2
    splits_s = some_splits(signal, 100)
    for timing in (ALWAYS_FREE, all_day(plan(100, splits_s, 0, 30))):
        performance = run(corridor, timing, demand)
        assert performance.cost_by_interval_veh_h[0] == 0
        assert (np.diff(performance.cost_by_interval_veh_h) > 0).all()
        assert all((own.stops >= 0).all() and (own.greens_s >= 0).all() for own in performance.signals)
        assert (performance.travel_s >= 20).all()
        rows = np.tile(signal.intersection.in_order(splits_s), (6, 1)) if timing.plans else None
        found = average_greens(signal.layout, demand[0], rows, np.zeros(6))
        stages_s = [[found.duration_s[:, list(r)].sum(axis=1) for r in runs] for runs in signal.layout.stages]
        assert all(np.allclose(lengths_s, lengths_s[0]) for lengths_s in stages_s)
        assert sum(lengths_s[0] for lengths_s in stages_s) == pytest.approx(found.cycle_s)


def test_what_the_side_street_leaves_goes_to_the_main_street_whose_green_ends_at_a_fixed_point():
    layout = street(SITES["eight phases"]).signals[0].layout
    splits_s = np.tile([float(EIGHT[n]) for n in layout.numbers], (3, 1))
    found = average_greens(layout, np.outer([0, 60, 3000], np.ones(12)), splits_s, np.zeros(3))
    main = layout.numbers.index(2)
    assert found.green_s[0, main] == 90
    assert 45 < found.green_s[1, main] < 70
    assert found.green_s[2] == pytest.approx(splits_s[2] - 5)
    assert found.start_s[1:, main] + found.green_s[1:, main] == pytest.approx(85)


def test_a_quiet_phase_runs_as_often_as_it_is_called():
    corridor = street(TWO_PHASES)
    green_s = greens(corridor, all_day(plan(90, HALVES, 0)), flows(corridor, NBT=20))[4]
    assert green_s == pytest.approx(8 * -np.expm1(-20 * 87 / 3600), abs=0.3)


@pytest.mark.parametrize(
    ("settings", "expected_s"),
    [
        ({}, 0),
        ({"recall": "min"}, 8),
        ({"recall": "max"}, 40),
        ({"recall": "pedestrian"}, 25),
        ({"pedestrians_per_hour": 40}, 25 * -np.expm1(-1)),
    ],
)
def test_recalls_and_pedestrians_serve_a_phase_with_no_vehicles(settings, expected_s):
    corridor = street(changed(TWO_PHASES, {4: {"walk": 7, "ped_clear": 18} | settings}))
    green_s = greens(corridor, all_day(plan(90, HALVES, 0)), flows(corridor, EBT=300))[4]
    assert green_s == pytest.approx(expected_s, abs=0.1)


def test_a_free_cycle_grows_with_the_traffic_up_to_the_maximum_greens():
    corridor = street(TWO_PHASES)
    cycles_s = run(corridor, ALWAYS_FREE, flows(corridor, [100, 400, 600, 750, 1500])).signals[0].cycle_s
    assert (np.diff(cycles_s) > 0).all()
    assert cycles_s[-1] == pytest.approx(60 + 40 + 10)
    # No cycle can be shorter than the one that just serves the flows.
    assert (cycles_s[:4] > 10 / (1 - 2 * np.array([100, 400, 600, 750]) / 1800)).all()


def test_a_permitted_left_suffers_from_oncoming_traffic_and_protection_relieves_it():
    def left_delay_s(oncoming_vph, **phases):
        site = site_of([[[1, 2], [4]], [[6], []]], group("EBT", 2, 2), group("WBL", **phases), group("NBT", 4))
        corridor = street(site)
        timing = all_day(plan(90, {1: 20, 2: 45, 4: 25, 6: 65}, 0))
        return delay_s(run(corridor, timing, flows(corridor, 200, EBT=oncoming_vph)), 0, corridor, "WBL")[0]

    assert left_delay_s(1500, permitted_phase=6) > 3 * left_delay_s(200, permitted_phase=6)
    assert left_delay_s(1500, phase=1, permitted_phase=6) < left_delay_s(1500, permitted_phase=6)
    assert left_delay_s(200, phase=1, permitted_phase=6) < left_delay_s(200, phase=1) / 2


@pytest.mark.parametrize(("offset_s", "moved_s", "lasting_s"), [(0, 0, 0), (18, 18, 90), (78, 12, 100)])
def test_a_transition_takes_the_shorter_way_round(offset_s, moved_s, lasting_s):
    corridor = street(PRETIMED)
    old, new = (plan_rows(corridor, [plan(90, HALVES, each_s)], "end-of-green") for each_s in (0, offset_s))
    assert np.ravel(correction_s(old, new, np.array([25_200.0]))) == pytest.approx([moved_s, lasting_s])


def test_a_change_of_plan_costs_only_if_the_signals_have_to_move():
    corridor = street(PRETIMED, PRETIMED)
    demand, first = flows(corridor, 50, EBT=[600] * 4), plan(90, HALVES, 0, 22)

    def costs(second, before="day"):
        timing = replace(all_day(first), plans={"day": first, "next": second})
        return evaluate(corridor, timing, ((0, before), (30, "next")), demand, 15).cost_by_interval_veh_h

    assert costs(first) == pytest.approx([costs(first)[0]] * 4)
    for moved in (costs(plan(90, HALVES, 45, 67)), costs(first, before=FREE)):
        assert moved[3] == pytest.approx(costs(first)[3])
        assert moved[2] > 1.05 * moved[3]


def test_a_change_inside_an_interval_is_costed_from_its_own_minute():
    corridor = street(PRETIMED, PRETIMED)
    demand, day = flows(corridor, 50, EBT=[600] * 4), all_day(plan(90, HALVES, 0, 22))
    at_15, at_20, at_30 = (
        evaluate(corridor, day, ((0, "day"), (m, FREE)), demand, 15).cost_veh_h for m in (15, 20, 30)
    )
    assert abs(at_30 / at_15 - 1) > 0.01
    assert at_20 == pytest.approx(at_15 + (at_30 - at_15) / 3)
