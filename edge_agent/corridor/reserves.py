"""Reserve plans: for heavier traffic than was counted. The schedule never calls them, but the master may.

A schedule is right for the traffic that it was made from. When that grows, or on a day of diversions, no plan of the
schedule may have the capacity, and the master can only choose among plans that an engineer has approved beforehand.
"""

from collections.abc import Mapping
from datetime import date

import numpy as np

from edge_agent.arrays import Floats
from edge_agent.corridor.conditions import Conditions
from edge_agent.corridor.design import Limits, PlanDesigner
from edge_agent.corridor.schedule import few_plans
from edge_agent.corridor.steady import Flows, plan_rows, serve
from edge_agent.corridor.street import Corridor
from edge_agent.corridor.timing import CorridorPlan, Timing

RESERVE_GROWTH = 1.3
"""About ten years' growth on a suburban arterial, or what a closed road next door sends over at once."""
MOST_RESERVES = 3
"""Enough for a morning, a midday and an evening. Each takes a pattern in every controller, and an engineer's check."""
_MOST_PLANS = 16
"""Some controllers hold no more."""
_KINDS_OF_TRAFFIC = 5
_CYCLES = 4


def reserve_plans(
    corridor: Corridor, timing: Timing, days: Mapping[date, Flows], limits: Limits
) -> dict[str, CorridorPlan]:
    """By name, those within the limits that would save enough on the grown traffic, beside the timing's own."""
    room = min(MOST_RESERVES, (limits.max_plans or _MOST_PLANS) - len(timing.plans))
    if room <= 0:
        return {}
    designer = PlanDesigner(corridor, limits, timing.offset_reference)
    grown = Conditions({day: [RESERVE_GROWTH * own for own in flows_vph] for day, flows_vph in days.items()})
    in_hand: list[CorridorPlan | None] = [*([None] if timing.uses_free else []), *timing.plans.values()]
    held = list(range(len(in_hand)))
    held_costs = _costs(designer, grown, in_hand)

    # Sketch a plan for each kind of traffic at a few cycles, and refine the best for the hours that they would get.
    periods, cycles_s = grown.periods(_KINDS_OF_TRAFFIC), _longer_cycles_s(limits.cycles_s(corridor))
    traffic = grown.summary(periods).take(np.repeat(np.arange(len(periods)), len(cycles_s)))
    sketches = designer.written(designer.sketch(traffic, np.tile(cycles_s, len(periods))))
    sketch_costs = _costs(designer, grown, list(sketches))
    shortlist = few_plans(sketch_costs, [], room + 1)
    cheapest = sketch_costs[:, shortlist].argmin(axis=1)
    hours = grown.hours.sum(axis=(0, 1)) * np.equal.outer(np.unique(cheapest), cheapest)
    rows = plan_rows(corridor, [sketches[shortlist[n]] for n in np.unique(cheapest)], designer.reference)
    refined = designer.written(designer.refine(grown.summary(hours), rows))

    chosen = few_plans(np.hstack([held_costs, _costs(designer, grown, list(refined))]), held, room)
    reserves = sorted((refined[n - len(held)] for n in chosen), key=lambda plan: plan.cycle_s)
    names = (name for n in range(1, len(timing.plans) + room + 1) if (name := f"reserve-{n}") not in timing.plans)
    return dict(zip(names, reserves, strict=False))


def _longer_cycles_s(cycles_s: range) -> Floats:
    """In round figures, without the shortest, which heavy traffic has no use for."""
    wanted_s = np.geomspace(cycles_s[0], cycles_s[-1], _CYCLES + 1)[1:]
    return np.unique(np.clip(5 * np.round(wanted_s / 5), cycles_s[0], cycles_s[-1]))


def _costs(designer: PlanDesigner, conditions: Conditions, plans: list[CorridorPlan | None]) -> Floats:
    """(states, plans): what each would cost over all the hours of each state of traffic. None is free operation."""
    traffic, costs = conditions.strained(), []
    for plan in plans:
        every_row = np.zeros(traffic.weights.size, np.int64)
        rows = plan_rows(designer.corridor, [plan], designer.reference).take(every_row) if plan else None
        states = serve(designer.corridor, traffic.demands, rows)
        costs.append(traffic.total(np.sum([state.cost(designer.limits.main_weight) for state in states], axis=0)))
    return np.asarray(np.transpose(costs) * conditions.hours.sum(axis=(0, 1))[:, None])
