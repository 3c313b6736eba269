"""A corridor's backtest: retime every four weeks and train every week from the days before, and cost those after."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import partial
from itertools import groupby

import numpy as np

from edge_agent.arrays import Floats
from edge_agent.config.corridor import CorridorConfig
from edge_agent.corridor.evaluate import Performance, evaluate
from edge_agent.corridor.live.forecast import CorridorForecast
from edge_agent.corridor.live.state import MasterSetup
from edge_agent.corridor.street import Corridor
from edge_agent.corridor.timing import ALWAYS_FREE, FREE, DaySchedule, Timing
from edge_agent.counts.records import History
from edge_agent.errors import InputError
from edge_agent.model.corridor_file import master_setup
from edge_agent.model.corridor_training import NothingToTrainOnError, train_corridor
from edge_agent.study.backtest.walk import REFIT_DAYS
from edge_agent.study.corridor.backtest_bound import with_foresight
from edge_agent.study.corridor.counts import CorridorDays, prepare_days
from edge_agent.study.corridor.replay import priced_in_advance, replay_corridor_day
from edge_agent.study.corridor.retiming import retime
from edge_agent.study.findings import OnProgress
from edge_agent.study.parallel import in_parallel

TIMES, PLANS = LIVE = "corridor-times", "corridor-plans"
POLICIES = {
    "nominal": "Today's timing, from the timing file.",
    FREE: "Every signal free all day.",
    "retimed": "What the retime command makes of the earlier days, made again every four weeks.",
    TIMES: "The master moves the scheduled plan changes, within the window.",
    PLANS: "The master may also run any other approved plan.",
    "bound": "Perfect foresight: the best of all those plans, or free, for each half hour of the day's own counts.",
}
HISTORY_DAYS = 26 * 7
"""A retiming uses the last half year. Older counts say little of today's traffic, and only make it slower."""
TRAINING_DAYS = 7
"""How often the forecast is trained again. It divides `REFIT_DAYS`, so that a week has one retiming."""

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
    """`ran` and `costs` are by day and then by policy. The first policy is the one that the rest are measured by.

    The live policies start from the schedule of the policy `live_on`, and keep to it on the days `without_forecast`.
    """

    corridor: Corridor
    policies: tuple[str, ...]
    days: CorridorDays
    refits: list[date]
    ran: dict[date, dict[str, Ran]]
    costs: dict[date, dict[str, DayCost]]
    live_on: str
    without_forecast: list[date]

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
    retime_first: bool = False,
) -> CorridorBacktest:
    """The master runs today's timing, or the retimed one if there is none or with `retime_first`.

    With a live policy, `policies` must have the one whose timing the master runs.
    Screening the days that are scored looks at the whole history. No retiming, training or decision sees its future.
    """
    days = prepare_days(config, histories)
    dates = [day for day in days.flows_vph if day >= first and is_wanted(day)]
    live_on = "retimed" if retime_first or today is None else "nominal"
    is_live = not set(LIVE).isdisjoint(policies)
    _require_days(days, dates, first, learns=is_live or "retimed" in policies)
    if "retimed" in policies:
        _require_earlier_counts(config, histories, _start_of_span(dates[0], first, REFIT_DAYS))

    retimings: dict[date, Timing] = {}
    if "retimed" in policies:
        refits = sorted({_start_of_span(day, first, REFIT_DAYS) for day in dates})
        retimer = partial(_retimed_before, config, histories, days, today, is_live and live_on == "retimed")
        with in_parallel(retimer, refits, least=2) as timings:
            for refit in refits:
                on_progress(f"Retiming from the days before {refit}", 0)
                retimings[refit] = next(timings)

    weeks = []
    for start, week_dates in groupby(dates, key=lambda day: _start_of_span(day, first, TRAINING_DAYS)):
        retimed = retimings.get(_start_of_span(start, first, REFIT_DAYS))
        fixed = {"nominal": today, FREE: ALWAYS_FREE, "retimed": retimed}
        weeks.append(_Week(start, list(week_dates), {name: timing for name, timing in fixed.items() if timing}))

    scored: list[_ScoredDay] = []
    with in_parallel(_WeekRunner(config, histories, days, policies, live_on), weeks) as results:
        for each in weeks:
            on_progress(f"Running the week from {each.start}", len(scored) / len(dates))
            scored += next(results)
    ran, costs = {day.date: day.ran for day in scored}, {day.date: day.costs for day in scored}
    without_forecast = [day.date for day in scored if is_live and not day.had_forecast]
    return CorridorBacktest(config.corridor, policies, days, list(retimings), ran, costs, live_on, without_forecast)


def _require_days(days: CorridorDays, dates: list[date], first: date, learns: bool) -> None:
    span = f"The corridor's usable counts run from {min(days.flows_vph)} to {max(days.flows_vph)}"
    if not dates:
        raise InputError(f"No day that --from, --to and --days choose has counts. {span}. Choose days among those.")
    if learns and first <= min(days.flows_vph):
        raise InputError(
            f"--from {first} leaves no earlier day to retime from or to train on. {span}. Give a date a week or more "
            "after their start, or --policies nominal,free."
        )


def _require_earlier_counts(config: CorridorConfig, histories: Sequence[History], refit: date) -> None:
    starts = {signal.id: min(own.vehicles) for signal, own in zip(config.corridor.signals, histories, strict=True)}
    latest = max(starts, key=starts.__getitem__)
    if starts[latest] >= refit:
        raise InputError(
            f"The counts of signal {latest} start on {starts[latest]}, so there are none before {refit} to retime "
            "from. Give --from a date a week or more after that start, or --policies nominal,free."
        )


def _start_of_span(day: date, first: date, span_days: int) -> date:
    return day - timedelta(days=(day - first).days % span_days)


def _retimed_before(
    config: CorridorConfig,
    histories: Sequence[History],
    days: CorridorDays,
    today: Timing | None,
    reserves: bool,
    refit: date,
) -> Timing:
    """The days are counted back from the last with counts, so that a long outage leaves something to design from.

    For the same reason they reach back to the last four weeks of a signal whose own counts have stopped.
    """
    last = max(day for day in days.flows_vph if day < refit)
    stopped = min(max(day for day in own.vehicles if day < refit) for own in histories)
    since = min(last - timedelta(days=HISTORY_DAYS - 1), stopped - timedelta(days=REFIT_DAYS - 1))
    seen = prepare_days(config, histories, since, refit - timedelta(days=1))
    return retime(config.corridor, seen, today, reserves=reserves).with_reserves


@dataclass(frozen=True)
class _Week:
    """`timings` is by the policy that keeps to its schedule."""

    start: date
    dates: list[date]
    timings: Mapping[str, Timing]


@dataclass(frozen=True)
class _ScoredDay:
    date: date
    ran: dict[str, Ran]
    costs: dict[str, DayCost]
    had_forecast: bool


@dataclass(frozen=True)
class _WeekRunner:
    """Weeks do not depend on each other, so each can be run in a process of its own."""

    config: CorridorConfig
    histories: Sequence[History]
    days: CorridorDays
    policies: tuple[str, ...]
    live_on: str

    def __call__(self, week: _Week) -> list[_ScoredDay]:
        model = self._trained_before(week.start) if set(LIVE) & set(self.policies) else None
        setup = master_setup(self.config, week.timings[self.live_on], model) if model else None
        return [self._day(day, week.timings, setup) for day in week.dates]

    def _trained_before(self, start: date) -> CorridorForecast | None:
        try:
            return train_corridor(self.config, self.histories, start - timedelta(days=1))
        except NothingToTrainOnError:
            return None

    def _day(self, day: date, timings: Mapping[str, Timing], setup: MasterSetup | None) -> _ScoredDay:
        corridor, flows_vph = self.config.corridor, self.days.flows_vph[day]
        ran = {name: (timing, timing.on(day)) for name, timing in timings.items()}
        setup = setup and priced_in_advance(setup, self.histories, day)
        for name in set(LIVE) & set(self.policies):
            replay = setup and replay_corridor_day(replace(setup, any_plan=name == PLANS), self.histories, day)
            ran[name] = (timings[self.live_on], replay.schedule) if replay else ran[self.live_on]
        if "bound" in self.policies:
            ran["bound"] = with_foresight(corridor, timings, flows_vph)

        ran, costs = {name: ran[name] for name in self.policies}, dict[str, DayCost]()
        for name, own in ran.items():
            same = next((costs[other] for other in costs if ran[other] == own), None)
            costs[name] = same or _cost(evaluate(corridor, *own, flows_vph))
        if "bound" in self.policies:
            # The search behind it leaves out queues that last, so on an overloaded day another policy can beat it.
            best = min(costs, key=lambda name: costs[name].cost_veh_h)
            ran["bound"], costs["bound"] = ran[best], costs[best]
        return _ScoredDay(day, ran, costs, bool(setup and setup.appraised))


def _cost(performance: Performance) -> DayCost:
    through_veh = performance.through_veh
    forward_s, back_s = (performance.travel_s * through_veh).sum(axis=0) / np.maximum(through_veh.sum(axis=0), 1e-9)
    return DayCost(
        performance.cost_veh_h, performance.delay_veh_h, performance.stops, (float(forward_s), float(back_s))
    )
