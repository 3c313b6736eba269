"""From every signal's history to one forecast for the corridor. It is a site's forecast, over all the movements."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date

import numpy as np

from edge_agent.arrays import Floats
from edge_agent.config.corridor import CorridorConfig
from edge_agent.corridor.live.forecast import CorridorForecast, GroupForecast
from edge_agent.counts.records import History
from edge_agent.counts.screening import known_median
from edge_agent.errors import InputError
from edge_agent.forecast.quantiles import Forecaster
from edge_agent.forecast.quantiles_fit import fit_forecaster
from edge_agent.forecast.sharing import fit_shared
from edge_agent.model.days import select_site_days
from edge_agent.model.forecasts import MAX_LENT_DAYS, MIN_SHARED_DAYS, min_forecast_days

Days = dict[date, Floats]
"""Flows (T, M) by day, oldest first, with NaN where a reading is unknown or not believed."""

LEVEL_DAYS = 9
"""A level that has held on most of this many days in a row is the traffic's own, and not a holiday's or a storm's."""
DRIFT = 1.08
"""Within this factor a change of level is drift, which the fit follows by itself."""
_PRIOR_VEHICLES = 200
"""Added to a day's count and to the usual one, so that chance on a light movement is not taken for growth."""


class NothingToTrainOnError(InputError):
    pass


def train_corridor(config: CorridorConfig, histories: Sequence[History], until: date | None = None) -> CorridorForecast:
    """On days up to and including `until`. The day groups and the days kept are those of the master's site file."""
    master = config.sites[config.master]
    groups = [_believed_days(config, histories, weekdays, until or date.max) for weekdays in master.model.groups]
    if not any(groups):
        by = f" up to {until}" if until else ""
        raise NothingToTrainOnError(
            f"{config.path}: no day{by} is usable for training. Give whole days of counts for every signal."
        )
    groups = _at_latest_level(groups)
    shared = None
    fitted = []
    for n, (weekdays, days) in enumerate(zip(master.model.groups, groups, strict=True)):
        forecaster = None
        if len(days) >= min_forecast_days(master):
            forecaster = fit_forecaster(days, weekdays)
        elif days and (shared := shared or _from_shared_days(groups)):
            usual = shared.usual[sum(map(bool, groups[:n]))]
            forecaster = replace(shared, usual=np.array([usual] * len(weekdays)))
        fitted.append(GroupForecast(weekdays, tuple(days), forecaster))
    movements = {signal.id: signal.intersection.movements for signal in config.corridor.signals}
    return CorridorForecast(movements, master.model.interval_minutes, tuple(fitted))


def _believed_days(
    config: CorridorConfig, histories: Sequence[History], weekdays: tuple[str, ...], until: date
) -> Days:
    """The latest days that half of the signals have. There are none if some signal's usual day is then unknown."""
    limit = config.sites[config.master].model.history_days
    by_signal = [
        select_site_days(site, history, weekdays, until, limit).believed_vph
        for site, history in zip(config.sites, histories, strict=True)
    ]
    dates = sorted({day for own in by_signal for day in own})
    dates = [day for day in dates if 2 * sum(day in own for own in by_signal) >= len(by_signal)][-limit:]
    if any(own.keys().isdisjoint(dates) for own in by_signal):
        return {}
    unknown = [np.full_like(next(iter(own.values())), np.nan) for own in by_signal]
    return {day: np.hstack([own.get(day, gap) for own, gap in zip(by_signal, unknown, strict=True)]) for day in dates}


def _at_latest_level(groups: Sequence[Days]) -> list[Days]:
    """Each day scaled, movement by movement, to the level of the latest days.

    Otherwise the usual day would lag months behind a new shop or a closed road, and the growth would pass for spread.
    """
    since = max(min(days) for days in groups if days)
    levels = {day: level for days in groups if days for day, level in _levels(days, since).items()}
    dates = sorted(levels)
    if len(dates) <= LEVEL_DAYS:
        return list(groups)
    windows = np.lib.stride_tricks.sliding_window_view([levels[day] for day in dates], LEVEL_DAYS, axis=0)
    lasting = np.pad(known_median(windows, axis=2), ((LEVEL_DAYS // 2,) * 2, (0, 0)), mode="edge")
    grown = np.nan_to_num(lasting[-1] / lasting, nan=1.0)
    factors = dict(zip(dates, np.where(np.abs(np.log(grown)) > np.log(DRIFT), grown, 1), strict=True))
    return [{day: flows_vph * factors[day] for day, flows_vph in days.items()} for days in groups]


def _levels(days: Mapping[date, Floats], since: date) -> Days:
    """(M,) by day: its traffic as a multiple of the mean `since` a date. NaN for a movement that it mostly lacks.

    Fridays go back further than Mondays to Thursdays do, so their levels compare only over the span that both have.
    """
    flows_vph = np.array(list(days.values()))
    usual_vph, known = known_median(flows_vph, axis=0), ~np.isnan(flows_vph)
    interval_h = 24 / flows_vph.shape[1]
    read_veh, due_veh = (np.where(known, each, 0).sum(axis=1) * interval_h for each in (flows_vph, usual_vph))
    levels = np.where(known.mean(axis=1) > 0.5, (read_veh + _PRIOR_VEHICLES) / (due_veh + _PRIOR_VEHICLES), np.nan)
    shared = levels[[day >= min(since, max(days)) for day in days]]
    mean = (np.nansum(shared, axis=0) + 1e-9) / (np.sum(~np.isnan(shared), axis=0) + 1e-9)
    return dict(zip(days, levels / mean, strict=True))


def _from_shared_days(groups: Sequence[Days]) -> Forecaster | None:
    """A forecaster with a usual day for each group that has any, if all the days together are enough."""
    lent_vph = [np.array(list(days.values())[-MAX_LENT_DAYS:]) for days in groups if days]
    count = sum(map(len, lent_vph))
    # A group's only day is its own mean, and shows nothing of how days differ.
    return fit_shared(lent_vph) if count >= MIN_SHARED_DAYS and count > len(lent_vph) else None
