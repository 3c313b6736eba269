"""The master's weekly tests of what ages: the corridor's forecast, and its timing.

    older stored days │ four weeks, which a new timing is designed on │ test days, which nothing new has seen

A refitted forecast learns from all the stored days before the test days. The two tests stand apart, so a cabinet
that has too few days for a forecast can still tell that its timing has aged.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np

from edge_agent.arrays import Floats
from edge_agent.config.corridor import CorridorConfig
from edge_agent.control.schedule import group_name
from edge_agent.corridor.design import USUAL_MAX_CYCLE_S, USUAL_MAX_PLANS, Limits
from edge_agent.corridor.evaluate import evaluate
from edge_agent.corridor.live.forecast import CorridorForecast, GroupForecast
from edge_agent.corridor.live.state import MasterSetup
from edge_agent.corridor.timing import Timing
from edge_agent.counts.calendar import WEEKDAYS
from edge_agent.counts.faults import find_faults
from edge_agent.counts.records import History
from edge_agent.errors import InputError
from edge_agent.model.corridor_training import train_corridor
from edge_agent.model.days import servable_vph
from edge_agent.study.corridor.counts import CorridorDays, prepare_days
from edge_agent.study.corridor.replay import priced_in_advance, replay_corridor_day
from edge_agent.study.corridor.retiming import retime
from edge_agent.study.findings import counted
from edge_agent.study.retraining_test import MIN_NEW_DAYS, NoTestError
from edge_agent.study.suspect_detectors import WHAT_TO_DO, Suspicion, fade, lone_shift

DESIGN_DAYS = 28
"""Four of each weekday: enough to see its heavy days, and recent enough to be today's traffic."""
SIGNAL_SHARE = 0.9
"""Each signal needs counts for this share of the days that the forecast in force has. All of them would let one
missed day put a refit off for months."""


@dataclass(frozen=True)
class RecentCounts:
    """`histories` has all that is stored for each signal, up to `until`. `test` has the latest usable days, mended."""

    histories: Sequence[History]
    until: date
    test: CorridorDays
    suspicions: list[Suspicion]

    @property
    def last_to_learn(self) -> date:
        return min(self.test.flows_vph) - timedelta(days=1)


@dataclass(frozen=True)
class ForecastTest:
    """Delay plus stops (D,) on the test days, with the master deciding by each forecast.

    `model` is refitted through the last day, or None if the candidate did worse. `kept` says which day groups stay as
    they were, and why.
    """

    in_force_veh_h: Floats
    candidate_veh_h: Floats
    model: CorridorForecast | None
    kept: list[str]


@dataclass(frozen=True)
class TimingTest:
    """A timing designed on `design`, and its delay plus stops (D,) on the test days."""

    timing: Timing
    design: CorridorDays
    costs_veh_h: Floats


def recent_counts(
    config: CorridorConfig, model: CorridorForecast, histories: Sequence[History], until: date
) -> RecentCounts:
    """Raises NoTestError if there are no days to test anything on."""
    wanted = config.sites[config.master].retraining.test_days
    first = until - timedelta(days=DESIGN_DAYS + wanted - 1)
    days = _whole_days(config, histories, first, until)
    if len(days.flows_vph) < wanted:
        raise NoTestError(
            f"A fair test needs {wanted} usable days since {first}, and the stores have {len(days.flows_vph)}."
        )
    test = replace(days, flows_vph={day: days.flows_vph[day] for day in sorted(days.flows_vph)[-wanted:]})
    _require_every_signal(config, histories, test)
    return RecentCounts(histories, until, test, _suspicions(config, model, histories, test, until))


def try_forecast(config: CorridorConfig, setup: MasterSetup, recent: RecentCounts) -> ForecastTest:
    """Raises NoTestError."""
    in_force, test_days = setup.forecast, list(recent.test.flows_vph)
    if recent.suspicions:
        raise NoTestError(" ".join([*(each.text for each in recent.suspicions), WHAT_TO_DO]))
    new_days = {day for history in recent.histories for day in history.vehicles if day > in_force.last_day}
    if len(new_days) < (needed := len(test_days) + MIN_NEW_DAYS) or test_days[0] <= in_force.last_day:
        usable = len({day for day in new_days if day in test_days or day < test_days[0]})
        raise NoTestError(
            f"A fair test of the forecast needs {needed} usable days after {in_force.last_day}, the model's last, and "
            f"the stores have {usable}."
        )

    candidate, kept = _refitted(config, in_force, recent.histories, recent.last_to_learn)
    if all(candidate.group_on(day) is in_force.group_on(day) for day in test_days):
        raise NoTestError(
            " ".join(["A forecast from the stored days would know less than the one in force.", *kept])
            + " To refit sooner, `export` the counts and `train` on them with the history."
        )
    in_force_veh_h = _replayed(setup, recent)
    candidate_veh_h = _replayed(replace(setup, forecast=candidate), recent)
    if candidate_veh_h.sum() > in_force_veh_h.sum():
        return ForecastTest(in_force_veh_h, candidate_veh_h, None, [])
    return ForecastTest(in_force_veh_h, candidate_veh_h, *_refitted(config, in_force, recent.histories, recent.until))


def try_retiming(config: CorridorConfig, today: Timing, recent: RecentCounts) -> TimingTest:
    """Raises NoTestError."""
    # A timing made for an undercount would starve that phase, and its saving would be false.
    if undercounts := [each.text for each in recent.suspicions if each.undercounts]:
        raise NoTestError(" ".join([*undercounts, WHAT_TO_DO]))
    limits, last = evident_limits(config, today), recent.last_to_learn
    if not limits.cycles_s(config.corridor):
        raise NoTestError("No cycle that every signal can run is within every site file's timing.cycle. Widen them.")
    design = _whole_days(config, recent.histories, last - timedelta(days=DESIGN_DAYS - 1), last)
    if unseen := [name for n, name in enumerate(WEEKDAYS) if all(day.weekday() != n for day in design.flows_vph)]:
        raise NoTestError(
            f"A weekly schedule needs every day of the week, and the {DESIGN_DAYS} days to {last} have no usable "
            f"{', '.join(unseen)}."
        )
    _require_every_signal(config, recent.histories, design)
    timing = retime(config.corridor, design, today, limits).timing
    return TimingTest(timing, design, scheduled_veh_h(config, timing, recent.test))


def evident_limits(config: CorridorConfig, today: Timing) -> Limits:
    """What the timing in force and the site files show of the engineer's wishes. `retime` keeps the offset reference.

    Only a range in `timing.cycle` is a bound. A single cycle is for a signal that runs alone, and `init` writes one.
    """
    ranges = [site.timing.cycle for site in config.sites if site.timing.cycle.min < site.timing.cycle.max]
    longest_s = max((plan.cycle_s for plan in today.plans.values()), default=0)
    return Limits(
        min_cycle_s=max((each.min for each in ranges), default=None),
        max_cycle_s=min((each.max for each in ranges), default=longest_s if longest_s > USUAL_MAX_CYCLE_S else None),
        max_plans=max(len(today.plans), USUAL_MAX_PLANS),
        allow_free=today.uses_free,
    )


def scheduled_veh_h(config: CorridorConfig, timing: Timing, days: CorridorDays) -> Floats:
    """(D,): delay plus stops on the timing's own schedule."""
    costs = [evaluate(config.corridor, timing, timing.on(day), flows) for day, flows in days.flows_vph.items()]
    return np.array([each.cost_veh_h for each in costs])


def _whole_days(config: CorridorConfig, histories: Sequence[History], first: date, last: date) -> CorridorDays:
    """Screened as for `retime`, which replaces false calls. Unlike it, this makes nothing of parts of days."""
    for site, history in zip(config.sites, histories, strict=True):
        if not any(first <= day <= last for day in history.vehicles):
            raise NoTestError(f"No counts of signal {site.site.id} are stored from {first} to {last}.")
    try:
        days = prepare_days(config, histories, first, last)
    except InputError:
        days = None
    if days is None or days.counted_hours < 24:
        raise NoTestError(f"No whole day is stored for every signal from {first} to {last}.")
    return days


def _require_every_signal(config: CorridorConfig, histories: Sequence[History], days: CorridorDays) -> None:
    """A signal's usual day fills its gaps, and where they are most of its days it says little of today's traffic."""
    for site, history in zip(config.sites, histories, strict=True):
        lacking = sum(not _mostly_counted(history, day) for day in days.flows_vph)
        if 2 * lacking > len(days.flows_vph):
            raise NoTestError(
                f"Signal {site.site.id} has few counts or none on {lacking} of the {len(days.flows_vph)} days to "
                f"{max(days.flows_vph)}. Check its detectors, and its link to the master."
            )


def _mostly_counted(history: History, day: date) -> bool:
    return day in history.vehicles and bool((np.nansum(history.vehicles[day], axis=1) > 0).mean() > 0.5)


def _suspicions(
    config: CorridorConfig, model: CorridorForecast, histories: Sequence[History], test: CorridorDays, until: date
) -> list[Suspicion]:
    known = [day for day in test.flows_vph if model.group_on(day).forecaster]
    if not known:
        return []
    usual = np.array([model.group_on(day).usual_vph(day).sum(axis=0) for day in known])
    by_signal = np.split(usual, np.cumsum([len(history.movements) for history in histories])[:-1], axis=1)
    found = []
    for place, (site, history, own_usual) in enumerate(zip(config.sites, histories, by_signal, strict=True)):
        read = np.array([test.flows_vph[day][place].sum(axis=0) for day in known])
        daily_vehicles = own_usual.sum(axis=1).mean() * model.interval_minutes / 60
        shift = lone_shift(read, own_usual, history.movements, known[0])
        if suspicion := shift or fade(find_faults(history, until, servable_vph(site)), model.last_day, daily_vehicles):
            found.append(replace(suspicion, text=f"Signal {site.site.id}: {suspicion.text}"))
    return found


def _refitted(
    config: CorridorConfig, in_force: CorridorForecast, histories: Sequence[History], until: date
) -> tuple[CorridorForecast, list[str]]:
    """The forecast with each day group refitted that the stores know as well, and a sentence for each that is not."""
    master = config.sites[config.master]
    if [group.weekdays for group in in_force.groups] != list(master.model.groups):
        raise NoTestError("model.day_groups has changed since the model was trained. Run `edge-agent train`.")
    if any(min(history.vehicles) > until for history in histories):
        raise NoTestError(f"The stores have no days before the test days to learn from, up to {until}.")
    try:
        fresh = train_corridor(config, histories, until)
    except InputError:
        raise NoTestError(f"No stored day up to {until} is usable for training.") from None
    groups, kept = [], []
    for old, new in zip(in_force.groups, fresh.groups, strict=True):
        shortfall = _shortfall(config, old, new, histories)
        groups.append(old if shortfall else new)
        if shortfall:
            kept.append(f"{group_name(old.weekdays)}: {shortfall}.")
    return replace(in_force, groups=tuple(groups)), kept


def _shortfall(
    config: CorridorConfig, old: GroupForecast, new: GroupForecast, histories: Sequence[History]
) -> str | None:
    """How the `new` forecast is worse informed than the `old`, if it is.

    A week's test cannot tell: what many days teach is the unusual ones, and most weeks have none.
    """
    needed = min(len(old.trained_on), config.sites[config.master].model.history_days)
    if len(new.trained_on) < needed:
        return f"{counted(len(new.trained_on), 'stored day')} against the model's {needed}"
    if new.forecaster is None:
        return "too few stored days to forecast from"
    if old.trained_on and new.trained_on[-1] <= old.trained_on[-1]:
        return "no day newer than the model's"
    for site, history in zip(config.sites, histories, strict=True):
        own = sum(_mostly_counted(history, day) for day in new.trained_on)
        if own < SIGNAL_SHARE * needed:
            return f"{counted(own, 'stored day')} of signal {site.site.id} against the model's {needed}"
    return None


def _replayed(setup: MasterSetup, recent: RecentCounts) -> Floats:
    """The master sees the counts as they came, and is scored on the mended ones."""
    costs_veh_h = []
    for day, flows_vph in recent.test.flows_vph.items():
        ran = replay_corridor_day(priced_in_advance(setup, recent.histories, day), recent.histories, day).schedule
        costs_veh_h.append(evaluate(setup.corridor, setup.timing, ran, flows_vph).cost_veh_h)
    return np.array(costs_veh_h)
