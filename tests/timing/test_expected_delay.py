from itertools import product

import numpy as np
import pytest

from edge_agent.timing.delay import interval_delays_veh_h
from edge_agent.timing.expected_delay import Prospect, queue_left_veh
from edge_agent.timing.plans import Plan
from tests.support.sites import T_JUNCTION, config_with

CYCLE_S = 50
TEE = config_with(site=T_JUNCTION).site.intersection
_LEFT = {"WBL": T_JUNCTION["lane_groups"]["WBL"] | {"permitted_phase": 6}}
PERMITTED = config_with(site=T_JUNCTION | {"lane_groups": T_JUNCTION["lane_groups"] | _LEFT}).site.intersection
EVERY_PLAN = [
    Plan(CYCLE_S, {1: left, 2: through, 6: left + through, 8: CYCLE_S - left - through}, ())
    for left, through in product(range(12, 27), repeat=2)
    if left + through <= CYCLE_S - 12
]


def scenarios(seed, site):
    random = np.random.default_rng(seed)
    return random.uniform(20, 450, (3, 2, len(site.movements))), random.uniform(0.1, 1, (3, 2))


def true_delay(site, flows_vph, weights, plan):
    by_scenario = [interval_delays_veh_h(site, flows_vph[:, k], [(CYCLE_S, plan.splits_s)] * 3, 0.25) for k in (0, 1)]
    return (np.transpose(by_scenario) * weights).sum()


@pytest.mark.parametrize("seed", range(4))
def test_the_best_splits_agree_with_brute_force_with_queues_and_limits(seed):
    flows_vph, weights = scenarios(seed, TEE)
    prospect = Prospect(TEE, 0.25, flows_vph, np.zeros((2, 4)))
    for limits in ({}, {8: (14, 16)}):
        allowed = [plan for plan in EVERY_PLAN if all(a <= plan.splits_s[n] <= b for n, (a, b) in limits.items())]
        best = min(allowed, key=lambda plan: true_delay(TEE, flows_vph, weights, plan))
        assert prospect.best_splits(CYCLE_S, weights, limits) == best.splits_s
        assert (prospect.delays_veh_h(best) * weights).sum() == pytest.approx(true_delay(TEE, flows_vph, weights, best))
    assert prospect.best_splits(CYCLE_S, weights, {8: (40, 50)}) is None


@pytest.mark.parametrize("seed", range(3))
def test_with_a_permitted_left_they_come_near_it(seed):
    flows_vph, weights = scenarios(seed, PERMITTED)
    flows_vph *= 0.7
    prospect = Prospect(PERMITTED, 0.25, flows_vph, np.zeros((2, 4)))
    found = Plan(CYCLE_S, prospect.best_splits(CYCLE_S, weights, {}), ())
    delay = true_delay(PERMITTED, flows_vph, weights, found)
    assert (prospect.delays_veh_h(found) * weights).sum() == pytest.approx(delay)
    assert delay <= 1.02 * min(true_delay(PERMITTED, flows_vph, weights, plan) for plan in EVERY_PLAN)


def test_a_queue_that_is_left_costs_what_scoring_says_and_draws_green():
    plan, flows_vph = EVERY_PLAN[-1], np.full((3, len(TEE.movements)), 100.0)
    flows_vph[:2, TEE.movements.index("NBL")] = 300
    queue_veh = queue_left_veh(TEE, flows_vph[:2], [plan] * 2, 0.25)
    assert queue_veh.sum() == pytest.approx((400 - 1700 * 7.2 / 50) / 2)
    queued, clear = (Prospect(TEE, 0.25, flows_vph[2:, None], queue[None]) for queue in (queue_veh, 0 * queue_veh))
    scored = interval_delays_veh_h(TEE, flows_vph, [(CYCLE_S, plan.splits_s)] * 3, 0.25)[2]
    assert queued.delays_veh_h(plan).item() == pytest.approx(scored)
    assert queued.best_splits(CYCLE_S, np.ones((1, 1)), {})[8] > clear.best_splits(CYCLE_S, np.ones((1, 1)), {})[8]
