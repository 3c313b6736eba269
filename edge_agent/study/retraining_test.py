"""Whether a model should be refitted to the counts since its training, and whether its schedule is worth replacing.

    the model's own history │ new days, which the candidate learns │ test days, which neither model has seen

A candidate that had learned nothing new would be the model in force, and would always pass. So both parts are required.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np

from edge_agent.arrays import Floats
from edge_agent.config.schema import Config
from edge_agent.control.schedule import DayGroup, group_on
from edge_agent.control.state import Setup
from edge_agent.counts.faults import DetectorFaults, find_faults
from edge_agent.counts.records import History
from edge_agent.model.days import Selection, select_site_days, servable_vph
from edge_agent.model.forecasts import MIN_SHARED_DAYS
from edge_agent.model.model import Model, make_setup
from edge_agent.model.training import refit, static_schedule, train
from edge_agent.study.replay import day_delay_veh_h, replay_day
from edge_agent.study.suspect_detectors import WHAT_TO_DO, fade, lone_shift

MIN_NEW_DAYS = 3

Days = Mapping[date, Floats]


class NoTestError(Exception):
    """There can be no fair test yet. The text says why."""


@dataclass(frozen=True)
class Alternative:
    """A fixed schedule for each day group, made without the test days, and its delay (D,) on them."""

    groups: tuple[DayGroup, ...]
    delays_veh_h: Floats


@dataclass(frozen=True)
class RetrainingTest:
    """Delays (D,) on the test `days`. `model` is refitted through the last day, or None if the candidate did worse.

    `faults` tells of the detectors that the test had to work around.
    """

    days: tuple[date, ...]
    in_force_veh_h: Floats
    candidate_veh_h: Floats
    nominal_veh_h: Floats
    alternatives: dict[str, Alternative]
    model: Model | None
    faults: tuple[str, ...] = ()


def try_refit(config: Config, model: Model, stored: History, until: date) -> RetrainingTest:
    """Raises NoTestError."""
    if not model.history:
        raise NoTestError(
            "The model comes from an earlier release, and does not hold the counts that it was trained on. Run "
            "`edge-agent train` once, and reload."
        )
    config, history = _as_trained(config, model), _joined(model, stored)
    days = _test_days(config, model, history, until)
    faults = find_faults(history, until, servable_vph(config))
    _refuse_suspect_detectors(model, days, faults)
    before = min(days) - timedelta(days=1)
    setup = make_setup(config, model)
    candidate_veh_h = _replayed(make_setup(config, _candidate(config, model, history, days)), history, days)
    in_force_veh_h = _replayed(setup, history, days)
    alternatives = {
        kind: Alternative(groups, _scheduled(setup, groups, days))
        for kind, groups in _other_schedules(config, setup, history, before).items()
    }
    refitted = refit(config, model, history, until) if candidate_veh_h.sum() <= in_force_veh_h.sum() else None
    nominal_veh_h = _scheduled(setup, model.groups, days)
    notes = tuple(faults.notes([day for day in faults.dates if day > model.last_day]))
    return RetrainingTest(tuple(days), in_force_veh_h, candidate_veh_h, nominal_veh_h, alternatives, refitted, notes)


def _as_trained(config: Config, model: Model) -> Config:
    """These keys take effect by `train`, so an edit of them is not yet in force."""
    trained = {key: model.settings[f"model.{key}"] for key in ("history_days", "components")}
    return config.model_copy(update={"model": config.model.model_copy(update=trained)})


def _joined(model: Model, stored: History) -> History:
    """Where both have a reading the model's stands, since its history may have been corrected by hand."""
    vehicles = dict(stored.vehicles)
    for day, flows_vph in model.history.items():
        counted = flows_vph[list(stored.calendar.day(day).slots)].astype(float) * model.interval_minutes / 60
        vehicles[day] = np.where(np.isnan(counted), vehicles.get(day, np.nan), counted)
    return replace(stored, vehicles=dict(sorted(vehicles.items())))


def _usable(config: Config, history: History, group: DayGroup, until: date, limit: int) -> Selection:
    return select_site_days(config, history, group.weekdays, until, limit)


def _test_days(config: Config, model: Model, history: History, until: date) -> Days:
    """Each with its flows as mended, so that a detector's fault is not scored as traffic."""
    wanted, last = config.retraining.test_days, model.last_day
    needed = wanted + MIN_NEW_DAYS
    selections = [_usable(config, history, g, until, max(needed, config.model.history_days)) for g in model.groups]
    new = {day: flows for each in selections for day, flows in each.flows_vph.items() if day > last}
    if len(new) >= needed:
        return {day: new[day] for day in sorted(new)[-wanted:]}
    reason = f"A fair test needs {needed} usable days after {last}, the model's last, and the store has {len(new)}."
    faulty = [(day, why) for each in selections for day, why in each.left_out.items() if day in history.vehicles]
    if faulty := [(day, why) for day, why in faulty if day > last]:
        reason += " Days left out: {}, the latest {}: {}.".format(len(faulty), *max(faulty))
    raise NoTestError(reason)


def _refuse_suspect_detectors(model: Model, days: Days, faults: DetectorFaults) -> None:
    read = np.array([flows_vph.sum(axis=0) for flows_vph in days.values()])
    usual = np.array([group_on(model.groups, day).mean_day_vph.sum(axis=0) for day in days])
    daily_vehicles = np.mean([group.mean_day_vph.sum() for group in model.groups]) * model.interval_minutes / 60
    shift = lone_shift(read, usual, model.intersection.movements, min(days))
    if suspicion := shift or fade(faults, model.last_day, float(daily_vehicles)):
        raise NoTestError(f"{suspicion.text} {WHAT_TO_DO}")


def _candidate(config: Config, model: Model, history: History, days: Days) -> Model:
    candidate = refit(config, model, history, min(days) - timedelta(days=1))
    if all(group_on(candidate.groups, day).trained_on == group_on(model.groups, day).trained_on for day in days):
        raise NoTestError(
            f"The days before {min(days)} add nothing to the forecast for the test days' groups. A group needs "
            f"a new usable day of its own, and all the groups together need {MIN_SHARED_DAYS}."
        )
    return candidate


def _replayed(setup: Setup, history: History, days: Days) -> Floats:
    def delay_veh_h(day: date) -> float:
        switches = replay_day(setup, history, day).switches
        return day_delay_veh_h(setup, days[day], [s.boundary for s in switches], [s.plan for s in switches])

    return np.array([delay_veh_h(day) for day in days])


def _scheduled(setup: Setup, groups: tuple[DayGroup, ...], days: Days) -> Floats:
    schedules = {day: group_on(groups, day).schedule for day in days}
    return np.array([day_delay_veh_h(setup, days[day], each.starts, each.plans) for day, each in schedules.items()])


def _other_schedules(config: Config, setup: Setup, history: History, until: date) -> dict[str, tuple[DayGroup, ...]]:
    """What `train` would now make, without and with static splits. An agency's own times and cycles are kept."""

    def with_static_splits(group: DayGroup) -> DayGroup:
        days_vph = list(_usable(config, history, group, until, config.model.history_days).flows_vph.values())
        if not days_vph:
            return group
        return replace(group, schedule=static_schedule(setup.designer, group.schedule, np.array(days_vph)))

    if any(group.schedule.adopted for group in setup.groups):
        return {"splits": tuple(map(with_static_splits, setup.groups))}
    if config.model.adopt:
        return {}
    groups = train(config, history, until, quantiles=False).model.groups
    if config.timing.nominal_splits == "static":
        return {"schedule": groups}
    return {"schedule": groups, "static": tuple(map(with_static_splits, groups))}
