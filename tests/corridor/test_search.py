"""The search for a corridor's timing, against trying everything where that is possible."""

from dataclasses import replace
from datetime import date, timedelta
from itertools import groupby, product

import numpy as np
import pytest

from edge_agent.corridor.design import Limits, PlanDesigner
from edge_agent.corridor.evaluate import evaluate
from edge_agent.corridor.links import link_savings
from edge_agent.corridor.overload import inherited_queue_veh, waiting_by_cause
from edge_agent.corridor.schedule import best_day, best_week, few_plans
from edge_agent.corridor.search import search
from edge_agent.corridor.timing import ALWAYS_FREE, FREE, plans_by_interval
from tests.support.actuated import PRETIMED, TWO_PHASES, all_day, flows, plan, street
from tests.support.junctions import SITES
from tests.support.streets import changed

MONDAY = date(2024, 5, 6)
ONE_PLAN = {"min_cycle_s": 80, "max_cycle_s": 80, "allow_free": False}


def cost(corridor, timing, flows_vph):
    return evaluate(corridor, timing, timing.on(MONDAY), flows_vph).cost_veh_h


@pytest.mark.parametrize("seed", range(5))
def test_the_days_schedule_is_the_cheapest_with_no_plan_under_half_an_hour(seed):
    random = np.random.default_rng(seed)
    costs, changes = np.zeros((96, 3)), np.full((96, 3, 3), 1e6)
    costs[40:47], changes[40:48] = random.uniform(0, 5, (7, 3)), random.uniform(0.01, 1, (8, 3, 3))

    def total(running):
        changed_at = [t for t in range(1, 96) if running[t] != running[t - 1]]
        return costs[np.arange(96), running].sum() + sum(changes[t, running[t - 1], running[t]] for t in changed_at)

    def is_allowed(running):
        return min(len(list(run)) for _, run in groupby(running)) >= 2

    every = ([middle[0]] * 40 + list(middle) + [middle[-1]] * 49 for middle in product(range(3), repeat=7))
    running, found = best_day(costs, changes)
    assert is_allowed(running)
    assert found == pytest.approx(total(running)) == pytest.approx(min(map(total, filter(is_allowed, every))))


def test_like_days_share_a_schedule_and_unlike_ones_do_not():
    costs = np.ones((7, 24, 2)) * [1, 1.5]
    costs[:5, 7:9, 1], costs[4, 9, 1] = 0.1, 0.99
    week = best_week(costs, np.full((7, 24, 2, 2), 0.001), list(range(7)))
    assert [np.flatnonzero(week[day]).tolist() for day in range(7)] == [[7, 8]] * 5 + [[]] * 2


def test_a_weekend_keeps_a_schedule_that_saves_it_little_beside_the_whole_week():
    costs = np.ones((7, 24, 2)) * [1, 1.5]
    costs[5:, 10:18, 1] = 0.94
    week = best_week(costs, np.full((7, 24, 2, 2), 0.001), list(range(7)))
    assert [int(week[day].sum()) for day in range(7)] == [0] * 5 + [8] * 2


def test_a_compromise_plan_gives_way_to_two_that_fit():
    costs = np.array([[9, 3, 1, 8, 1.001], [9, 3, 8, 1, 8]])
    assert few_plans(costs, [0], 1) == [1]
    assert sorted(few_plans(costs, [0], 4)) == [2, 3]


def test_the_plan_found_is_as_good_as_the_best_of_a_grid():
    corridor = street(PRETIMED, PRETIMED)
    demand = flows(corridor, EBT=600, WBT=300, NBT=300)
    found = cost(corridor, search(corridor, {MONDAY: demand}, None, Limits(**ONE_PLAN)), demand)
    grid = (plan(80, {2: s, 4: 80 - s}, 0, offset_s) for s in range(44, 60, 3) for offset_s in range(0, 80, 5))
    assert found < 1.01 * min(cost(corridor, all_day(each), demand) for each in grid)


def test_every_shape_gets_plans_that_it_can_run_within_the_limits():
    crossings = {"walk": 7, "ped_clear": 14.5}
    corridor = street(*(changed(site, {n: crossings for n in site.phases if n % 2 == 0}) for site in SITES.values()))
    limits = Limits(100, 104, max_plans=1, allow_free=False, pins={"s1": 17, "s4": 99})
    today = replace(ALWAYS_FREE, offset_reference="start-of-green")
    timing = search(corridor, {MONDAY: flows(corridor, [40] * 12 + [160] * 12)}, today, limits)
    (only,) = timing.plans.values()
    assert timing.offset_reference == "start-of-green"
    assert set(timing.schedule.values()) == {((0, "plan-1"),)}
    assert 100 <= only.cycle_s <= 104
    assert (only.signals["s1"].offset_s, only.signals["s4"].offset_s) == (17, 99)
    for signal in corridor.signals:
        assert signal.intersection.timing_fault(only.cycle_s, only.signals[signal.id].splits_s) is None
        assert 0 <= only.signals[signal.id].offset_s < only.cycle_s


def test_nights_run_free_and_busy_hours_are_coordinated():
    corridor = street(*[SITES["eight phases"]] * 3, distance_m=250)
    level = np.array([0.02] * 6 + [1.0] * 14 + [0.02] * 4)
    demand = flows(corridor, 40 * level, EBT=1300 * level, WBT=600 * level)
    timing = search(corridor, {MONDAY: demand}, None, Limits(70, 90))
    # The plan may start an hour early, to get into step while the street is empty.
    assert timing.on(MONDAY) in [((0, FREE), (minute, "plan-1"), (1200, FREE)) for minute in (300, 360)]
    assert all(link.worth_coordinating for link in link_savings(corridor, timing, {MONDAY: demand}))


@pytest.mark.parametrize(("distance_m", "is_worth_it"), [(1100, True), (2800, False)])
def test_a_long_link_is_not_worth_coordinating(distance_m, is_worth_it):
    corridor = street(TWO_PHASES, TWO_PHASES, distance_m=distance_m)
    days = {MONDAY: flows(corridor, 400)}
    (link,) = link_savings(corridor, search(corridor, days, None, Limits(**ONE_PLAN)), days)
    assert link.worth_coordinating == is_worth_it


def test_one_heavy_day_in_five_shapes_the_splits():
    corridor = street(PRETIMED)
    usual, heavy = flows(corridor, EBT=500, NBT=300), flows(corridor, EBT=500, NBT=800)
    mean = flows(corridor, EBT=500, NBT=400)
    week = {MONDAY + timedelta(weeks=n): heavy if n == 0 else usual for n in range(5)}
    for_all, for_the_mean = (search(corridor, days, None, Limits(**ONE_PLAN)) for days in (week, {MONDAY: mean}))
    assert cost(corridor, for_all, heavy) < 0.6 * cost(corridor, for_the_mean, heavy)


def test_weighting_the_main_street_shortens_its_travel_time():
    corridor = street(PRETIMED, PRETIMED)
    demand = flows(corridor, 400)
    timings = (search(corridor, {MONDAY: demand}, None, Limits(**ONE_PLAN, main_weight=w)) for w in (1, 4))
    plain_s, weighted_s = (evaluate(corridor, each, each.on(MONDAY), demand).travel_s.sum() for each in timings)
    assert weighted_s < plain_s - 3


def test_a_left_turn_that_doubles_on_a_few_days_is_not_starved():
    corridor, random = street(SITES["eight phases"]), np.random.default_rng(0)

    def day(left_vph):
        return [flows(corridor, 100, EBT=900, WBT=900, SBL=left_vph)[0] + np.zeros((24, 1))]

    days = {MONDAY + timedelta(n): day(300 if n % 10 == 0 else 100) for n in range(30)}
    days = {when: [own[0] * random.uniform(0.7, 1.3, own[0].shape)] for when, own in days.items()}
    timing = search(corridor, days, None, Limits(**ONE_PLAN, max_plans=1))
    own = evaluate(corridor, timing, timing.on(MONDAY), day(300)).signals[0]
    assert (own.vehicles < own.capacity_veh).all()


def test_a_plan_that_one_days_long_surge_would_swamp_is_not_run_in_those_hours_on_any_working_day():
    crossings = {n: {"walk": 7, "ped_clear": 17} for n in (2, 4, 6, 8)}
    corridor = street(*[changed(SITES["eight phases"], crossings)] * 3, distance_m=250)
    cycle_s = corridor.signals[0].intersection.min_cycle_s  # So there is no time to spare for the left turn.
    surge = np.where((np.arange(24) >= 10) & (np.arange(24) < 16), 260, 40)
    usual = flows(corridor, [40] * 24, EBT=[1200] * 24, WBT=[500] * 24)
    days = {MONDAY + timedelta(n): usual for n in range(14)}
    calm = search(corridor, days, None, Limits(cycle_s, cycle_s))
    days[MONDAY] = [flows(corridor, [40] * 24, EBT=[1200] * 24, WBT=[500] * 24, SBL=surge)[0], *usual[1:]]
    wary = search(corridor, days, None, Limits(cycle_s, cycle_s))
    assert plans_by_interval(calm.schedule["mon"], 24)[12] != FREE
    assert [plans_by_interval(wary.schedule[day], 24)[12] for day in ("mon", "thu")] == [FREE, FREE]
    assert plans_by_interval(wary.schedule["mon"], 24)[18] != FREE


def test_an_overloads_wait_is_charged_whole_to_the_intervals_that_overflowed():
    random = np.random.default_rng(0)
    vehicles, capacity_veh = random.uniform(0, 140, (3, 40, 2)), random.uniform(80, 120, (3, 40, 2))
    charged = waiting_by_cause(vehicles, capacity_veh)
    felt = inherited_queue_veh(vehicles, capacity_veh) * vehicles / capacity_veh
    assert charged.sum(axis=1) == pytest.approx(felt.sum(axis=1))
    assert charged.any()
    assert not charged[vehicles <= capacity_veh].any()


def test_a_plan_for_one_counted_hour_starts_early_enough_to_be_in_step():
    corridor = street(*[SITES["eight phases"]] * 3, distance_m=250)
    hour = np.where(np.arange(96) // 4 == 17, 1, np.nan)[:, None]
    demand = [own * hour for own in flows(corridor, 40, EBT=1300, WBT=600)]
    timing = search(corridor, {MONDAY: demand}, None, Limits(80, 80))
    assert timing.on(MONDAY) == ((0, FREE), (16 * 60 + 45, "plan-1"), (18 * 60, FREE))


def test_todays_plan_is_mended_where_a_crossing_does_not_fit():
    corridor = street(changed(TWO_PHASES, {4: {"walk": 7, "ped_clear": 18}}))
    mended = PlanDesigner(corridor, Limits(), "end-of-green").mended(plan(90, {2: 70, 4: 20}, 12))
    assert mended == plan(90, {2: 59, 4: 31}, 12)
