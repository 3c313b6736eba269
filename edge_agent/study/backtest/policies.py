"""The policies that a backtest compares. A new one is a row of POLICIES."""

from bisect import bisect_right
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cache, cached_property, partial
from itertools import pairwise

import numpy as np

from edge_agent.config.schema import Config
from edge_agent.control.schedule import Schedule, group_on
from edge_agent.control.state import Forecast, Setup, Switch
from edge_agent.corridor.timing import FREE
from edge_agent.counts.calendar import WEEKDAYS
from edge_agent.counts.records import History
from edge_agent.model.model import Model, make_setup
from edge_agent.model.training import Training, refit_groups, static_schedule, train
from edge_agent.study.replay import drive, on_time
from edge_agent.timing.plans import Plan

AS_PUBLISHED = {"strategy": "paper", "adjust": "times-and-splits", "guards": False}
"""The `control` keys that a policy has unless its row says otherwise, whatever the site file says."""


@dataclass(frozen=True)
class DayPlans:
    """`plans[i]` runs from the boundary `starts[i]`, which the clock shows as the minute `minutes[i]`.

    `forecast` says that a forecast was made at some time in the day.
    """

    starts: Sequence[int]
    minutes: Sequence[int]
    plans: Sequence[Plan]
    forecast: bool = False

    @property
    def changes(self) -> int:
        """How often the signal's timing changes after midnight."""
        return sum(not before.same_timing(after) for before, after in pairwise(self.plans))

    def by_slot(self, slot_count: int) -> list[Plan]:
        return [self.plans[bisect_right(self.starts, slot) - 1] for slot in range(slot_count)]


@dataclass(frozen=True)
class Refit:
    """The models trained on the days up to `until`, each made when a policy first asks for it.

    All share the nominal schedule of the one trained with guards off, which stands for the controller's own.
    `hindsight` is the history as it is scored, with false calls replaced. Only perfect foresight may read it.
    """

    config: Config
    history: History
    until: date
    weekdays: tuple[str, ...] = WEEKDAYS
    hindsight: History | None = None

    @cached_property
    def training(self) -> Training:
        return train(self._config({}), self.history, self.until, quantiles=False)

    @cached_property
    def guarded(self) -> Model:
        config, model = self._config({"guards": True}), self.training.model
        groups = refit_groups(config, model, self.history, self.until, self.weekdays)
        return replace(model, groups=tuple(group if group.forecaster else replace(group, fits={}) for group in groups))

    def setup(self, **control: object) -> Setup:
        config = self._config(control)
        return make_setup(config, self.guarded if config.control.guards else self.training.model)

    def _config(self, control: dict[str, object]) -> Config:
        section = self.config.control.model_copy(update=AS_PUBLISHED | control)
        return self.config.model_copy(update={"control": section})


Planner = Callable[[date], DayPlans]


@dataclass(frozen=True)
class Policy:
    """`prepare` runs once for each refit. `control` holds the site-file keys with which the daemon runs the policy."""

    name: str
    summary: str
    prepare: Callable[[Refit], Planner]
    control: Mapping[str, object] = field(default_factory=dict)

    @property
    def live(self) -> bool:
        """Whether the daemon can run it. The others are baselines."""
        return bool(self.control)


def _scheduled(schedule: Schedule) -> DayPlans:
    return DayPlans(schedule.starts, schedule.minutes, schedule.plans)


def _nominal(refit: Refit) -> Planner:
    setup = refit.setup()
    return lambda day: _scheduled(group_on(setup.groups, day).schedule)


def run_day(setup: Setup, history: History, when: date) -> DayPlans:
    day = setup.calendar.day(when)
    commands = [command for _, command in drive(setup, on_time(day, history.counts(day)), day.start, day.end)]
    switches = [command for command in commands if isinstance(command, Switch)]
    return DayPlans(
        starts=[switch.boundary for switch in switches],
        minutes=[switch.minute for switch in switches],
        plans=[switch.plan for switch in switches],
        forecast=any(isinstance(command, Forecast) for command in commands),
    )


def _live(name: str, summary: str, **control: object) -> Policy:
    """The daemon's own core with these `control` keys, given each count as its interval ends."""
    return Policy(name, summary, partial(_core, control), AS_PUBLISHED | control)


def _core(control: dict[str, object], refit: Refit) -> Planner:
    return partial(run_day, refit.setup(**control), refit.history)


def _static(refit: Refit) -> Planner:
    setup, training = refit.setup(), refit.training
    selections = {group.weekdays: days for group, days in zip(setup.groups, training.selections, strict=True)}

    @cache
    def for_group(weekdays: tuple[str, ...]) -> DayPlans:
        group = next(group for group in setup.groups if group.weekdays == weekdays)
        days_vph = np.array(list(selections[weekdays].flows_vph.values()) or [group.mean_day_vph])
        return _scheduled(static_schedule(setup.designer, group.schedule, days_vph))

    return lambda day: for_group(group_on(setup.groups, day).weekdays)


def _bound(refit: Refit) -> Planner:
    setup, history = refit.setup(), refit.hindsight or refit.history

    def plan(day: date) -> DayPlans:
        schedule, flows_vph = group_on(setup.groups, day).schedule, history.flows_vph(day)
        starts, minutes, plans = list[int](), list[int](), list[Plan]()
        for period, (start, nominal) in enumerate(zip(schedule.starts, schedule.plans, strict=True)):
            end = schedule.end(period) if nominal.adjustable(setup.designer.intersection) else start + 1
            starts += range(start, end)
            minutes += [schedule.minutes[period], *(t * setup.calendar.interval_minutes for t in range(start + 1, end))]
            plans += [setup.designer.least_delay(nominal, interval_vph) for interval_vph in flows_vph[start:end]]
        return DayPlans(starts, minutes, plans)

    return plan


def _free(refit: Refit) -> Planner:
    return lambda day: DayPlans([0], [0], [Plan(0, {}, ())])


POLICIES = (
    Policy("nominal", "The fixed time-of-day schedule, which all the others are measured against.", _nominal),
    _live("paper-times", "The scheduled plans, each started earlier or later to suit the forecast.", adjust="times"),
    _live("paper", "The published method: the forecast sets both the start times and the splits."),
    _live("paper-guarded", "The published method, with the guards on.", guards=True),
    _live(
        "delay-no-refresh",
        "The times and splits with the least expected delay, changed once a period.",
        strategy="delay",
        guards=True,
        refresh=False,
    ),
    _live("delay", "The same, with splits updated within a period.", strategy="delay", guards=True, refresh=True),
    Policy("static", "The scheduled times, with the fixed splits that had the least delay over the history.", _static),
    Policy("bound", "Perfect foresight: the best splits for every interval, knowing its counts.", _bound),
)

FREE_ALL_DAY = Policy(
    FREE,
    "Free operation all day, with no cycle. It is a baseline wherever the signal is actuated.",
    _free,
)
