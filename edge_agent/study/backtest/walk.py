"""The walk-forward protocol: refit every four weeks on the days before, and run the days that follow."""

from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from functools import partial
from itertools import chain, groupby

import numpy as np

from edge_agent.arrays import Floats
from edge_agent.config.corridor import lone_corridor
from edge_agent.config.schema import Config
from edge_agent.control.schedule import group_on
from edge_agent.counts.calendar import WEEKDAYS
from edge_agent.counts.faults import FalseCaller, find_faults
from edge_agent.counts.records import History
from edge_agent.errors import InputError
from edge_agent.model.days import select_days, servable_vph
from edge_agent.model.forecasts import has_enough_days
from edge_agent.study.backtest.actuated import as_actuated
from edge_agent.study.backtest.policies import FREE_ALL_DAY, POLICIES, DayPlans, Policy, Refit
from edge_agent.study.backtest.scoring import ScoredDay, score_day
from edge_agent.study.findings import OnProgress
from edge_agent.study.health import check_health
from edge_agent.study.parallel import in_parallel

REFIT_DAYS = 28
_ALL_UNTIMED = "the schedule runs free, flashes or omits a phase all day"

OnPlans = Callable[[date, dict[str, DayPlans]], None]


@dataclass(frozen=True)
class Backtest:
    """`suspect` holds the scored days on which a detector looks faulty, and `silent` movements that never count.

    `false_callers` are over all `counted_days` up to the last that was run, those trained on included.
    """

    config: Config
    policies: Sequence[Policy]
    weekdays: tuple[str, ...]
    refits: list[date]
    days: list[ScoredDay]
    left_out: dict[date, str]
    suspect: list[date]
    silent: list[str]
    false_callers: list[FalseCaller] = field(default_factory=list)
    counted_days: int = 0

    def daily_veh_h(self, policy: str) -> Floats:
        return np.array([day.delays_veh_h[policy].sum() for day in self.days])

    def policy(self, name: str) -> Policy:
        return next(policy for policy in self.policies if policy.name == name)

    def days_forecast(self, policy: str) -> int:
        return sum(policy in day.forecasting for day in self.days)

    @property
    def never_forecast(self) -> list[str]:
        """The forecasting policies that only ever followed the schedule, so that their figures say nothing of them."""
        return [policy.name for policy in self.policies if policy.live and not self.days_forecast(policy.name)]

    def as_run(self) -> "Backtest":
        """Without the policies that never forecast."""
        return replace(self, policies=[policy for policy in self.policies if policy.name not in self.never_forecast])


@dataclass(frozen=True)
class _Block:
    """The days that run on the models trained for the date `refit`."""

    refit: date
    days: list[date]


def walk_forward(
    config: Config,
    history: History,
    first: date,
    last: date | None = None,
    weekdays: tuple[str, ...] = WEEKDAYS,
    on_plans: OnPlans | None = None,
    on_progress: OnProgress = lambda doing, done: None,
    policies: Sequence[Policy] = POLICIES,
) -> Backtest:
    """Run every day with any count, and score those that are usable with guards off.

    The policies are given the counts as they came, false calls and all, and are scored on the traffic without them.
    """
    last = last or max(history.vehicles)
    if config.control.actuated and FREE_ALL_DAY not in policies:
        policies = [*policies, FREE_ALL_DAY]
    dates = [day for day in sorted(history.vehicles) if first <= day <= last and WEEKDAYS[day.weekday()] in weekdays]
    left_out = {
        day: reason
        for day, reason in _unusable(config, history, last).items()
        if day >= first and WEEKDAYS[day.weekday()] in weekdays
    }
    _require_days(history, first, last, dates, left_out)

    faults = find_faults(history, last, servable_vph(config))
    blocks = [
        _Block(first + timedelta(days=n * REFIT_DAYS), list(days))
        for n, days in groupby(dates, key=lambda day: (day - first).days // REFIT_DAYS)
    ]
    refits, scored = [block.refit for block in blocks], []
    on_progress(f"Running from {dates[0]}", 0)
    with in_parallel(
        partial(_run_block, config, history, faults.corrected(), weekdays, policies, left_out), blocks
    ) as outcomes:
        for done, (day, plans, score) in enumerate(chain.from_iterable(outcomes), 1):
            on_progress(f"Running from {day}", done / len(dates))
            if on_plans:
                on_plans(day, plans)
            scored += [score] if score else []

    left_out |= {day.date: _ALL_UNTIMED for day in scored if not day.scored.any()}
    if not (scored := [day for day in scored if day.date not in left_out]):
        raise InputError(f"No day can be scored, because {_ALL_UNTIMED}. Choose other --days.")
    health = check_health(history, config.site.intersection.movement_lanes, servable_vph(config))
    suspect = [day.date for day in scored if health.faults(day.date)]
    left_out, callers = dict(sorted(left_out.items())), faults.false_callers()
    return Backtest(
        config, policies, weekdays, refits, scored, left_out, suspect, health.silent, callers, len(faults.dates)
    )


def _run_block(
    config: Config,
    history: History,
    hindsight: History,
    weekdays: tuple[str, ...],
    policies: Sequence[Policy],
    left_out: Container[date],
    block: _Block,
) -> list[tuple[date, dict[str, DayPlans], ScoredDay | None]]:
    refit = Refit(config, history, block.refit - timedelta(days=1), weekdays, hindsight)
    setup, planners = refit.setup(), {policy.name: policy.prepare(refit) for policy in policies}
    outcomes = []
    for day in block.days:
        plans = {name: planner(day) for name, planner in planners.items()}
        thin = not has_enough_days(config, group_on(setup.groups, day))
        score = None if day in left_out else score_day(setup.designer, day, hindsight.flows_vph(day), plans, thin)
        if score and config.control.actuated:
            score = as_actuated(score, lone_corridor(config.site), hindsight.flows_vph(day), plans)
        outcomes.append((day, plans, score))
    return outcomes


def _unusable(config: Config, history: History, last: date) -> dict[date, str]:
    selections = (select_days(history, group, last, len(history.vehicles) + 1, None) for group in config.model.groups)
    return dict(sorted(item for selection in selections for item in selection.left_out.items()))


def _require_days(history: History, first: date, last: date, dates: list[date], left_out: dict[date, str]) -> None:
    span = f"The counts run from {min(history.vehicles)} to {max(history.vehicles)}"
    if first <= min(history.vehicles):
        raise InputError(
            f"--from {first} leaves no earlier day to train on. {span}. Give a date some weeks after their start."
        )
    if not dates:
        raise InputError(f"No day that --from, --to and --days choose has counts. {span}. Choose days among those.")
    if all(day in left_out for day in dates):
        examples = "".join(f"\n  {day}: {left_out[day]}" for day in dates[-5:])
        raise InputError(
            f"No day from {first} to {last} is whole enough to score. Choose other dates; `edge-agent analyze` "
            f"shows the detectors' health. The latest are:{examples}"
        )
