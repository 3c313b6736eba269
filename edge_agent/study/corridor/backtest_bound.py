"""The yardstick of a corridor's backtest: what could be run on a day whose counts were known beforehand."""

from collections.abc import Mapping
from itertools import groupby

import numpy as np

from edge_agent.arrays import Floats
from edge_agent.corridor.schedule import SHORTEST_PLAN_MINUTES, best_day
from edge_agent.corridor.steady import Flows, PlanRows, plan_rows, steady_state
from edge_agent.corridor.street import Corridor
from edge_agent.corridor.timing import FREE, DaySchedule, Timing

TRANSITION_MINUTES = 1.0
"""While choosing, a change is charged this much of the new plan's cost. The chosen day is then costed in full."""


def with_foresight(corridor: Corridor, timings: Mapping[str, Timing], flows_vph: Flows) -> tuple[Timing, DaySchedule]:
    """The plans of all the timings, which share an offset reference, and the best half hours to run them or free."""
    plans = {f"{policy} {name}": plan for policy, each in timings.items() for name, plan in each.plans.items()}
    reference = max(timings.values(), key=lambda each: len(each.plans)).offset_reference
    intervals = len(flows_vph[0])
    per_block = max(SHORTEST_PLAN_MINUTES * intervals // 1440, 1)
    blocks_vph = [np.nan_to_num(own).reshape(-1, per_block, own.shape[1]).mean(axis=1) for own in flows_vph]
    count = len(blocks_vph[0])

    costs = _costs(corridor, blocks_vph, None, 24 / count)
    if plans:
        rows = plan_rows(corridor, list(plans.values()), reference).take(np.repeat(np.arange(len(plans)), count))
        costs = np.append(
            costs, _costs(corridor, [np.tile(own, (len(plans), 1)) for own in blocks_vph], rows, 24 / count)
        )
    costs = costs.reshape(-1, count).T
    changes = np.repeat(costs[:, None, :] * TRANSITION_MINUTES * count / 1440 + 1e-9, costs.shape[1], axis=1)
    names = [FREE, *plans]
    starts = [(n * 1440 // count, names[option]) for n, option in enumerate(best_day(costs, changes)[0])]
    schedule = tuple(next(same) for _, same in groupby(starts, key=lambda start: start[1]))
    return Timing(reference, plans, {}), schedule


def _costs(corridor: Corridor, flows_vph: Flows, rows: PlanRows | None, period_h: float) -> Floats:
    return np.asarray(np.sum([state.cost() for state in steady_state(corridor, flows_vph, rows, period_h)], axis=0))
