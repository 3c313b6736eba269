"""Forecast skill (the paper's section 4.3): each day forecast by PLS from the others, against their mean day."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from edge_agent.arrays import Floats
from edge_agent.counts.calendar import hh_mm
from edge_agent.errors import InputError
from edge_agent.forecast.pls import Loadings
from edge_agent.forecast.pls_fit import fit_spans, leave_one_out
from edge_agent.study.findings import share

MAX_STRETCH_DAYS = 220
"""Leaving one out costs the fourth power of the days, so a longer history is taken about a year at a time."""


@dataclass(frozen=True)
class Horizon:
    """Counts up to the minute `start` forecast mean flows over each `step` minutes, up to the minute `end`."""

    start: int = 10 * 60
    end: int = 24 * 60
    step: int = 60

    def check(self, interval_minutes: int) -> None:
        for flag, minutes in (("--at", self.start), ("--until", self.end), ("--step", self.step)):
            if minutes <= 0 or minutes % interval_minutes:
                raise InputError(
                    f"{flag} {minutes if flag == '--step' else hh_mm(minutes)} is not one or more whole intervals. "
                    f"Give a multiple of {interval_minutes} minutes."
                )
        if self.end <= self.start:
            raise InputError(f"--until {hh_mm(self.end)} is not after --at {hh_mm(self.start)}. Give a later time.")

    @property
    def edges(self) -> list[int]:
        """The minutes that bound each step. The last step is short if it has to be."""
        return [*range(self.start, self.end, self.step), self.end]

    def __str__(self) -> str:
        return f"from {hh_mm(self.start)} to {hh_mm(self.end)}"


@dataclass(frozen=True)
class Skill:
    """Flows are (D, steps, M). `usual_vph` is the mean of the other days. `loadings` fit the latest `fitted_days`."""

    horizon: Horizon
    actual_vph: Floats
    usual_vph: Floats
    forecast_vph: Floats
    loadings: Loadings
    fitted_days: int

    @property
    def base_errors(self) -> Floats:
        return self._vehicles(self.usual_vph)

    @property
    def forecast_errors(self) -> Floats:
        return self._vehicles(self.forecast_vph)

    @property
    def days_better(self) -> int:
        return int((self.forecast_errors < self.base_errors - 1e-6).sum())

    @property
    def error_cut(self) -> float:
        """The share of the mean day's error that the forecast removes, over all days."""
        return share(self.base_errors.sum() - self.forecast_errors.sum(), self.base_errors.sum())

    def _vehicles(self, flows_vph: Floats) -> Floats:
        """(D,): the one-norm of each day's error, in vehicles."""
        return np.asarray(np.abs(flows_vph - self.actual_vph).sum(axis=2) @ (np.diff(self.horizon.edges) / 60))


def measure_skill(
    days_vph: Floats, interval_minutes: int, horizon: Horizon, components: int, on_day: Callable[[], None]
) -> Skill:
    edges = np.array(horizon.edges) // interval_minutes
    elapsed = int(edges[0])
    actual_vph = np.add.reduceat(days_vph[:, : edges[-1]], edges[:-1], axis=1) / np.diff(edges)[:, None]
    mixed_vph = np.concatenate([days_vph[:, :elapsed], actual_vph], axis=1)
    stretches = np.array_split(mixed_vph, math.ceil(len(days_vph) / MAX_STRETCH_DAYS))
    usual, forecasts = [], []
    for stretch in stretches:
        usual.append(((stretch.sum(axis=0) - stretch) / (len(stretch) - 1))[:, elapsed:])
        for forecast_vph in leave_one_out(stretch, elapsed, components):
            forecasts.append(forecast_vph)
            on_day()
    [loadings] = fit_spans(stretches[-1], [(elapsed, mixed_vph.shape[1])], components)
    return Skill(horizon, actual_vph, np.concatenate(usual), np.array(forecasts), loadings, len(stretches[-1]))
