"""The walk-forward protocol: refit every four weeks on the days before, and run the days that follow."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import groupby

import numpy as np

from edge_agent.arrays import Floats
from edge_agent.config.schema import Config
from edge_agent.control.schedule import group_on
from edge_agent.counts.calendar import WEEKDAYS
from edge_agent.counts.records import History
from edge_agent.errors import InputError
from edge_agent.model.days import select_days
from edge_agent.model.training import min_forecast_days
from edge_agent.study.backtest.policies import POLICIES, DayPlans, Policy, Refit
from edge_agent.study.backtest.scoring import ScoredDay, score_day
from edge_agent.study.findings import OnProgress
from edge_agent.study.health import check_health

REFIT_DAYS = 28
_ALL_UNTIMED = "the schedule runs free, flashes or omits a phase all day"

OnPlans = Callable[[date, dict[str, DayPlans]], None]


@dataclass(frozen=True)
class Backtest:
    """`suspect` holds the scored days on which a detector looks faulty, and `silent` movements that never count."""

    config: Config
    policies: Sequence[Policy]
    weekdays: tuple[str, ...]
    refits: list[date]
    days: list[ScoredDay]
    left_out: dict[date, str]
    suspect: list[date]
    silent: list[str]

    def daily_veh_h(self, policy: str) -> Floats:
        return np.array([day.delays_veh_h[policy].sum() for day in self.days])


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
    """Run every day with any count, and score those that are usable with guards off."""
    last = last or max(history.vehicles)
    dates = [day for day in sorted(history.vehicles) if first <= day <= last and WEEKDAYS[day.weekday()] in weekdays]
    left_out = {
        day: reason
        for day, reason in _unusable(config, history, last).items()
        if day >= first and WEEKDAYS[day.weekday()] in weekdays
    }
    _require_days(history, first, last, dates, left_out)

    refits, scored = [], []
    for block, days in groupby(enumerate(dates), key=lambda item: (item[1] - first).days // REFIT_DAYS):
        refits.append(first + timedelta(days=block * REFIT_DAYS))
        refit = Refit(config, history, refits[-1] - timedelta(days=1), weekdays)
        setup, planners = refit.setup(), {policy.name: policy.prepare(refit) for policy in policies}
        for done, day in days:
            on_progress(f"Running {day}", done / len(dates))
            plans = {name: planner(day) for name, planner in planners.items()}
            if on_plans:
                on_plans(day, plans)
            if day not in left_out:
                thin = len(group_on(setup.groups, day).trained_on) < min_forecast_days(config)
                scored.append(score_day(setup.designer, day, history.flows_vph(day), plans, thin))

    left_out |= {day.date: _ALL_UNTIMED for day in scored if not day.scored.any()}
    if not (scored := [day for day in scored if day.date not in left_out]):
        raise InputError(f"No day can be scored, because {_ALL_UNTIMED}. Choose other --days.")
    health = check_health(history, config.site.intersection.movement_lanes)
    suspect = [day.date for day in scored if health.faults(day.date)]
    return Backtest(config, policies, weekdays, refits, scored, dict(sorted(left_out.items())), suspect, health.silent)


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
