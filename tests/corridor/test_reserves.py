"""Reserve plans."""

from dataclasses import replace

from edge_agent.corridor.design import Limits
from edge_agent.corridor.evaluate import evaluate
from edge_agent.corridor.reserves import reserve_plans
from tests.support.masters import ORDINARY_DAY, street, vehicles_on


def test_a_reserve_serves_a_grown_peak_better_than_any_scheduled_plan_and_keeps_to_the_limits():
    setup = street()[1]
    corridor, timing = setup.corridor, replace(setup.timing, schedule={"tue": ((0, "midday"),)})
    days, limits = (
        {ORDINARY_DAY: setup.by_signal(4 * vehicles_on())},
        Limits(max_cycle_s=100, max_plans=5, pins={"west": 3}),
    )
    reserves = reserve_plans(corridor, timing, days, limits)
    assert 1 <= len(reserves) <= 2
    assert all(limits.admit(corridor, plan) for plan in reserves.values())
    assert reserve_plans(corridor, timing, days, replace(limits, max_plans=3)) == {}

    timing, evening_vph = replace(timing, plans=timing.plans | reserves), setup.by_signal(5.4 * vehicles_on()[64:72])
    costs = {name: evaluate(corridor, timing, ((0, name),), evening_vph, 15).cost_veh_h for name in timing.plans}
    assert min(costs, key=costs.get) in reserves
