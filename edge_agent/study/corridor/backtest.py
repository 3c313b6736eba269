"""A corridor's backtest: retime every four weeks from the days before, and cost the days that follow."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import groupby

import numpy as np

from edge_agent.arrays import Floats
from edge_agent.config.corridor import CorridorConfig
from edge_agent.corridor.evaluate import Performance, evaluate
from edge_agent.corridor.steady import Flows
from edge_agent.corridor.street import Corridor
from edge_agent.corridor.timing import ALWAYS_FREE, FREE, DaySchedule, Timing
from edge_agent.counts.records import History
from edge_agent.errors import InputError
from edge_agent.study.backtest.walk import REFIT_DAYS
from edge_agent.study.corridor.counts import CorridorDays, prepare_days
from edge_agent.study.corridor.retiming import retime
from edge_agent.study.findings import OnProgress

POLICIES = {
    "nominal": "Today's timing, from the timing file.",
    FREE: "Every signal free all day.",
    "retimed": "What `retime` makes of the earlier days, made again every four weeks.",
    "bound": "Perfect foresight: for each half hour the best of the retimed plans, or free, knowing the day's counts.",
}
HISTORY_DAYS = 26 * 7
"""A retiming uses the last half year. Older counts say little of today's traffic, and only make it slower."""
SHORTEST_PLAN_MINUTES = 30

Ran = tuple[Timing, DaySchedule]
"""A policy's plans, and when it ran them on one day."""


@dataclass(frozen=True)
class DayCost:
    """`travel_s` is the main street's mean travel time, forward and back."""

    cost_veh_h: float
    delay_veh_h: float
    stops: float
    travel_s: tuple[float, float]


@dataclass(frozen=True)
class CorridorBacktest:
    """`ran` and `costs` are by day and then by policy. The first policy is the one that the rest are measured by."""

    corridor: Corridor
    policies: tuple[str, ...]
    days: CorridorDays
    refits: list[date]
    ran: dict[date, dict[str, Ran]]
    costs: dict[date, dict[str, DayCost]]

    def daily(self, policy: str, measure: str = "cost_veh_h") -> Floats:
        return np.array([getattr(by_policy[policy], measure) for by_policy in self.costs.values()])


def backtest_corridor(
    config: CorridorConfig,
    histories: Sequence[History],
    today: Timing | None,
    policies: tuple[str, ...],
    is_wanted: Callable[[date], bool],
    first: date,
    on_progress: OnProgress = lambda doing, done: None,
) -> CorridorBacktest:
    """Screening the days that are scored looks at the whole history. A retiming sees only the days before its own."""
    corridor, days = config.corridor, prepare_days(config, histories)
    dates = [day for day in days.flows_vph if day >= first and is_wanted(day)]
    needs_retiming = not {"retimed", "bound"}.isdisjoint(policies)
    _require_days(days, dates, first, needs_retiming)

    refits, ran, costs = [], {}, dict[date, dict[str, DayCost]]()
    for block, block_dates in groupby(dates, key=lambda day: (day - first).days // REFIT_DAYS):
        timings = {FREE: ALWAYS_FREE} | ({"nominal": today} if today else {})
        if needs_retiming:
            refits.append(refit := first + timedelta(days=block * REFIT_DAYS))
            on_progress(f"Retiming from the days before {refit}", len(costs) / len(dates))
            timings["retimed"] = retime(corridor, _days_before(config, histories, days, refit), today).timing
        for day in block_dates:
            on_progress(f"Running {day}", len(costs) / len(dates))
            flows_vph = days.flows_vph[day]
            ran[day] = {name: _run(corridor, name, timings, day, flows_vph) for name in policies}
            costs[day] = {name: _cost(evaluate(corridor, *ran[day][name], flows_vph)) for name in policies}
    return CorridorBacktest(corridor, policies, days, refits, ran, costs)


def _require_days(days: CorridorDays, dates: list[date], first: date, needs_retiming: bool) -> None:
    span = f"The corridor's usable counts run from {min(days.flows_vph)} to {max(days.flows_vph)}"
    if not dates:
        raise InputError(f"No day that --from, --to and --days choose has counts. {span}. Choose days among those.")
    if needs_retiming and first <= min(days.flows_vph):
        raise InputError(
            f"--from {first} leaves no earlier day to retime from. {span}. Give a date a week or more after their "
            "start, or --policies nominal,free."
        )


def _days_before(config: CorridorConfig, histories: Sequence[History], days: CorridorDays, refit: date) -> CorridorDays:
    """Counted back from the last day with counts, so that a long outage leaves something to design from."""
    last = max(day for day in days.flows_vph if day < refit)
    return prepare_days(config, histories, last - timedelta(days=HISTORY_DAYS - 1), refit - timedelta(days=1))


def _run(corridor: Corridor, policy: str, timings: Mapping[str, Timing], day: date, flows_vph: Flows) -> Ran:
    if policy == "bound":
        return timings["retimed"], _with_foresight(corridor, timings["retimed"], day, flows_vph)
    return timings[policy], timings[policy].on(day)


def _with_foresight(corridor: Corridor, timing: Timing, day: date, flows_vph: Flows) -> DaySchedule:
    """Each half hour takes its cheapest plan. If transitions cost more than that saves, the schedule stands."""
    names, intervals = [FREE, *timing.plans], len(flows_vph[0])
    costs_veh_h = np.array([evaluate(corridor, timing, ((0, n),), flows_vph).cost_by_interval_veh_h for n in names])
    interval_minutes = 1440 // intervals
    firsts = np.arange(0, intervals, -(-SHORTEST_PLAN_MINUTES // interval_minutes))
    cheapest = np.add.reduceat(costs_veh_h, firsts, axis=1).argmin(axis=0)
    starts = [(int(first * interval_minutes), names[n]) for first, n in zip(firsts, cheapest, strict=True)]
    chosen = tuple(next(same) for _, same in groupby(starts, key=lambda start: start[1]))
    return min((timing.on(day), chosen), key=lambda each: evaluate(corridor, timing, each, flows_vph).cost_veh_h)


def _cost(performance: Performance) -> DayCost:
    through_veh = performance.through_veh
    forward_s, back_s = (performance.travel_s * through_veh).sum(axis=0) / np.maximum(through_veh.sum(axis=0), 1e-9)
    return DayCost(
        performance.cost_veh_h, performance.delay_veh_h, performance.stops, (float(forward_s), float(back_s))
    )
