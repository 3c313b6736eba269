"""The paper's sections 2 to 4 on one site's counts, with the days that training could use."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date, timedelta
from itertools import count

import numpy as np

from edge_agent.arrays import Floats
from edge_agent.config.schema import Config
from edge_agent.control.schedule import group_name
from edge_agent.counts.calendar import WEEKDAYS
from edge_agent.counts.records import History
from edge_agent.errors import InputError
from edge_agent.forecast.components import Components, principal_components
from edge_agent.model.days import Selection, select_site_days, servable_vph
from edge_agent.model.forecasts import min_forecast_days
from edge_agent.study.analysis.calibration import Calibration, calibrate
from edge_agent.study.analysis.periods import Division, divide
from edge_agent.study.analysis.skill import Horizon, Skill, measure_skill
from edge_agent.study.analysis.structure import Clustering, UnusualDay, cluster_days, unusual_days
from edge_agent.study.findings import OnProgress
from edge_agent.study.health import Health, check_health

CALIBRATION_DAYS = 168


@dataclass(frozen=True)
class Variation:
    """How a group's days differ, which takes enough of them to forecast from."""

    components: Components
    unusual: list[UnusualDay]
    skill: Skill


@dataclass(frozen=True)
class GroupStudy:
    """A day group with at least one usable day. `days_vph` is (D, T, M)."""

    name: str
    dates: list[date]
    mended: int
    days_vph: Floats
    divisions: list[Division]
    variation: Variation | None
    calibration: Calibration | None = None


@dataclass(frozen=True)
class Analysis:
    config: Config
    health: Health
    left_out: dict[date, str]
    groups: list[GroupStudy]
    clusterings: list[Clustering]

    @property
    def main(self) -> GroupStudy | None:
        """The group with the most days, which is shown in full."""
        return max(self.groups, key=lambda group: len(group.dates), default=None)


def between(history: History, first: date | None, last: date | None) -> History:
    first, last = first or date.min, last or date.max
    kept = {day: rows for day, rows in history.vehicles.items() if first <= day <= last}
    if not kept:
        raise InputError(
            f"No counts fall within --from and --to. They run from {min(history.vehicles)} to "
            f"{max(history.vehicles)}; give dates between those."
        )
    return History(history.calendar, history.movements, kept)


def analyze(
    config: Config,
    history: History,
    horizon: Horizon,
    periods: int,
    weekdays: tuple[str, ...] = WEEKDAYS,
    on_progress: OnProgress = lambda doing, done: None,
) -> Analysis:
    """Study every usable day on `weekdays`, in the site's day groups. `control.guards` says what is usable."""
    on_progress("Checking detectors", 0)
    health = check_health(history, config.site.intersection.movement_lanes, servable_vph(config))
    asked = [tuple(day for day in group if day in weekdays) for group in config.model.groups]
    selections = {
        group_name(group): select_site_days(config, history, group, date.max, len(health.dates))
        for group in asked
        if group
    }
    total, done = sum(len(selection.flows_vph) for selection in selections.values()), count(1)
    groups = [
        _study(
            config, name, selection, horizon, periods, lambda: on_progress("Forecasting each day", next(done) / total)
        )
        for name, selection in selections.items()
        if selection.flows_vph
    ]
    on_progress("Checking the quantiles", 1)
    members = {group_name(group): group for group in asked if group}
    groups = [replace(g, calibration=_calibrate(config, history, members[g.name], g.dates, horizon)) for g in groups]
    on_progress("Clustering days", 1)
    sizes = (len(groups), 2 * len(groups)) if len(groups) > 1 and total >= 5 * len(groups) else ()
    clusterings = [cluster_days([group.days_vph for group in groups], size) for size in sizes]
    left_out = dict(sorted(item for selection in selections.values() for item in selection.left_out.items()))
    return Analysis(config, health, left_out, groups, clusterings)


def _calibrate(
    config: Config, history: History, weekdays: tuple[str, ...], dates: list[date], horizon: Horizon
) -> Calibration | None:
    """On the latest days, leaving at least a third before them to learn from."""
    earliest = dates[-1] - timedelta(days=CALIBRATION_DAYS - 1)
    tested = [day for day in dates[max(len(dates) // 3, min_forecast_days(config)) :] if day >= earliest]
    return calibrate(config, history, weekdays, tested, horizon)


def _study(
    config: Config, name: str, selection: Selection, horizon: Horizon, periods: int, on_day: Callable[[], None]
) -> GroupStudy:
    settings = config.model
    dates, days_vph = list(selection.flows_vph), np.array(list(selection.flows_vph.values()))
    variation = None
    if len(dates) >= min_forecast_days(config):
        components = principal_components(days_vph, settings.components)
        variation = Variation(
            components,
            unusual_days(
                dates, days_vph, components, config.site.intersection.movements, settings.interval_minutes / 60
            ),
            measure_skill(days_vph, settings.interval_minutes, horizon, settings.components, on_day),
        )
    divisions = divide(config, days_vph.mean(axis=0), periods)
    return GroupStudy(name, dates, selection.mended, days_vph, divisions, variation)
