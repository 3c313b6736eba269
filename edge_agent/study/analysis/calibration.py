"""The quantile forecast, walking forward as it would live: how often it beats the mean day, and what it covers."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import groupby

import numpy as np

from edge_agent.arrays import Bools, Floats
from edge_agent.config.schema import Config
from edge_agent.counts.calendar import WEEKDAYS
from edge_agent.counts.faults import find_faults
from edge_agent.counts.records import History
from edge_agent.counts.screening import screen
from edge_agent.forecast.quantiles import MEDIAN, PERCENTILES, look_ahead
from edge_agent.forecast.quantiles_fit import fit_forecaster
from edge_agent.model.days import select_site_days, servable_vph
from edge_agent.model.forecasts import min_forecast_days
from edge_agent.study.analysis.skill import Horizon
from edge_agent.study.backtest.walk import REFIT_DAYS

CHECKED_PERCENTILES = (50, 90, 99)


@dataclass(frozen=True)
class Calibration:
    """Over the horizon's h intervals: `quantiles_vph` is (D, h, Q, M), and the other arrays (D, h, M).

    `believed` marks the readings that pass screening.
    """

    horizon: Horizon
    dates: list[date]
    counted_vph: Floats
    believed: Bools
    mean_day_vph: Floats
    quantiles_vph: Floats

    def coverage(self, percent: int) -> float:
        """The share of believed readings at or under that percentile."""
        under = self.counted_vph <= self.quantiles_vph[:, :, PERCENTILES.index(percent)]
        return float((under & self.believed).sum() / max(self.believed.sum(), 1))

    def errors(self, screened: bool = True) -> tuple[Floats, Floats]:
        """(D,) twice: the mean day's errors and the forecast's, in vehicles summed over movements and steps."""
        scored = self.believed if screened else ~np.isnan(self.counted_vph)
        minutes = (self.horizon.end - self.horizon.start) // scored.shape[1]
        steps = (np.array(self.horizon.edges[:-1]) - self.horizon.start) // minutes
        misses_vph = np.where(scored, [self.mean_day_vph, self.quantiles_vph[:, :, MEDIAN]] - self.counted_vph, 0)
        usual, forecast = np.abs(np.add.reduceat(misses_vph, steps, axis=2)).sum(axis=(2, 3)) * minutes / 60
        return usual, forecast

    def days_better(self, screened: bool = True) -> int:
        usual, forecast = self.errors(screened)
        return int((forecast < usual - 1e-6).sum())


def calibrate(
    config: Config,
    history: History,
    weekdays: tuple[str, ...],
    dates: Sequence[date],
    horizon: Horizon,
) -> Calibration | None:
    """Forecast each of `dates`, refitting on the first and every four weeks. None if none has enough past."""
    settings, lanes = config.model, config.site.intersection.movement_lanes
    now, end = (minute // settings.interval_minutes for minute in (horizon.start, horizon.end))
    interval_h, rows, done = settings.interval_minutes / 60, [], []
    faults = find_faults(history, servable_vph=servable_vph(config))
    false_calls = dict(zip(faults.dates, faults.false_calls, strict=True))
    for block, days in groupby(dates, key=lambda day: (day - dates[0]).days // REFIT_DAYS):
        until = dates[0] + timedelta(days=block * REFIT_DAYS - 1)
        past = select_site_days(config, history, weekdays, until, settings.history_days)
        if len(past.flows_vph) < min_forecast_days(config):
            continue
        forecaster = fit_forecaster(past.believed_vph, weekdays)
        mean_day_vph = np.mean(list(past.flows_vph.values()), axis=0)
        for day in days:
            counted_vph = history.flows_vph(day)
            so_far_vph, believed_vph = counted_vph[:now], counted_vph
            if config.control.guards:
                so_far_vph = screen(so_far_vph, mean_day_vph[:now], lanes, interval_h).flows_vph
                believed_vph = screen(counted_vph, mean_day_vph, lanes, interval_h).flows_vph
            # Hindsight says which readings are scored. The forecast sees them as the daemon would have.
            believed_vph = np.where(false_calls[day], np.nan, believed_vph)
            outlook = look_ahead(forecaster, weekdays.index(WEEKDAYS[day.weekday()]), so_far_vph, end - now)
            ahead = (counted_vph[now:end], ~np.isnan(believed_vph[now:end]), mean_day_vph[now:end])
            rows.append((*ahead, outlook.flows_vph))
            done.append(day)
    return Calibration(horizon, done, *map(np.array, zip(*rows, strict=True))) if rows else None
