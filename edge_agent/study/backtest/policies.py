"""The policies that a backtest compares. A new one is a row of POLICIES."""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cache

import numpy as np

from edge_agent.arrays import Floats
from edge_agent.config.schema import Config
from edge_agent.control.schedule import Schedule, group_on
from edge_agent.control.state import Setup, Switch
from edge_agent.counts.records import History
from edge_agent.model.model import make_setup
from edge_agent.model.training import Training, train
from edge_agent.study.replay import drive, on_time
from edge_agent.timing.plans import Plan
from edge_agent.timing.splits import hcm_splits

AS_PUBLISHED = {"strategy": "paper", "adjust": "times-and-splits", "guards": False}
"""The `control` keys that a policy has unless its row says otherwise, whatever the site file says."""


@dataclass(frozen=True)
class DayPlans:
    """`plans[i]` runs from the boundary `starts[i]`, which the clock shows as the minute `minutes[i]`."""

    starts: Sequence[int]
    minutes: Sequence[int]
    plans: Sequence[Plan]

    def by_slot(self, slot_count: int) -> list[Plan]:
        return [self.plans[bisect_right(self.starts, slot) - 1] for slot in range(slot_count)]


@dataclass(frozen=True)
class Refit:
    """The models trained on the days up to `until`, each made when a policy first asks for it."""

    config: Config
    history: History
    until: date
    _trainings: dict[tuple[str, bool], Training] = field(default_factory=dict)

    def training(self, **control: object) -> Training:
        config = self._config(control)
        key = (config.control.strategy, config.control.guards)
        if key not in self._trainings:
            self._trainings[key] = train(config, self.history, self.until)
        return self._trainings[key]

    def setup(self, **control: object) -> Setup:
        return make_setup(self._config(control), self.training(**control).model)

    def _config(self, control: dict[str, object]) -> Config:
        section = self.config.control.model_copy(update=AS_PUBLISHED | control)
        return self.config.model_copy(update={"control": section})


Planner = Callable[[date], DayPlans]


@dataclass(frozen=True)
class Policy:
    """`prepare` runs once for each refit. A `live` policy is one that the daemon can run."""

    name: str
    summary: str
    prepare: Callable[[Refit], Planner]
    live: bool = False


def _scheduled(schedule: Schedule) -> DayPlans:
    return DayPlans(schedule.starts, schedule.minutes, schedule.plans)


def _nominal(refit: Refit) -> Planner:
    setup = refit.setup()
    return lambda day: _scheduled(group_on(setup.groups, day).schedule)


def _live(name: str, summary: str, **control: object) -> Policy:
    """The daemon's own core with these `control` keys, given each count as its interval ends."""

    def prepare(refit: Refit) -> Planner:
        setup = refit.setup(**control)

        def plan(when: date) -> DayPlans:
            day = setup.calendar.day(when)
            commands = drive(setup, on_time(day, refit.history.counts(day)), day.start, day.end)
            switches = [command for _, command in commands if isinstance(command, Switch)]
            return DayPlans([s.boundary for s in switches], [s.minute for s in switches], [s.plan for s in switches])

        return plan

    return Policy(name, summary, prepare, live=True)


def _static(refit: Refit) -> Planner:
    setup, training = refit.setup(), refit.training()
    selections = {group.weekdays: days for group, days in zip(setup.groups, training.selections, strict=True)}

    @cache
    def for_group(weekdays: tuple[str, ...]) -> DayPlans:
        group = next(group for group in setup.groups if group.weekdays == weekdays)
        schedule = group.schedule
        days_vph = np.array(list(selections[weekdays].flows_vph.values()) or [group.mean_day_vph])
        plans = [
            _least_delay(setup, plan, days_vph[:, start : schedule.end(period)].reshape(-1, len(setup.movements)))
            for period, (start, plan) in enumerate(zip(schedule.starts, schedule.plans, strict=True))
        ]
        return replace(_scheduled(schedule), plans=plans)

    return lambda day: for_group(group_on(setup.groups, day).weekdays)


def _bound(refit: Refit) -> Planner:
    setup = refit.setup()

    def plan(day: date) -> DayPlans:
        schedule, flows_vph = group_on(setup.groups, day).schedule, refit.history.flows_vph(day)
        starts, minutes, plans = list[int](), list[int](), list[Plan]()
        for period, (start, nominal) in enumerate(zip(schedule.starts, schedule.plans, strict=True)):
            end = schedule.end(period) if nominal.adjustable(setup.designer.intersection) else start + 1
            starts += range(start, end)
            minutes += [schedule.minutes[period], *(t * setup.calendar.interval_minutes for t in range(start + 1, end))]
            plans += [_least_delay(setup, nominal, interval_vph) for interval_vph in flows_vph[start:end]]
        return DayPlans(starts, minutes, plans)

    return plan


def _least_delay(setup: Setup, nominal: Plan, flows_vph: Floats) -> Plan:
    """The best splits at the nominal cycle for flows (M,) or (N, M), uninflated, where there can be any."""
    designer = setup.designer
    if np.isnan(flows_vph).any() or not nominal.adjustable(designer.intersection):
        return nominal
    return replace(nominal, splits_s=hcm_splits(designer.intersection, flows_vph, nominal.cycle_s, designer.interval_h))


POLICIES = (
    Policy("nominal", "The fixed time-of-day schedule, which all the others are measured against.", _nominal),
    _live("paper-times", "The nominal plans, each started earlier or later to suit the forecast.", adjust="times"),
    _live("paper", "The published method: the forecast sets both the start times and the splits."),
    Policy("static", "The nominal times, with the fixed splits that had the least delay over the history.", _static),
    Policy("bound", "Perfect foresight: the best splits for every interval, knowing its counts.", _bound),
)
