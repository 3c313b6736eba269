"""Fitting the matrices of `outlook` to a day group's history."""

from collections.abc import Mapping, Sequence
from datetime import date

import numpy as np

from edge_agent.arrays import Floats
from edge_agent.counts.calendar import WEEKDAYS
from edge_agent.counts.screening import known_median
from edge_agent.forecast import quantiles
from edge_agent.forecast.pls_fit import fit_spans
from edge_agent.forecast.quantiles import LEADS_H, OWN_SIGNALS, PERCENTILES, SIGNALS, SPREAD_LEADS_H, Forecaster

COMPONENTS = 3
_PLS_TRUST = 0.6
"""PLS on a hundred days fits some noise, so only this share of its forecast is used."""
_CLIP_SIGMAS = 2.0
_DRIFT_HALF_LIFE_DAYS = 10.0
_DRIFT_TRUST = 0.7
_STALE_DAYS = 28
"""Gains and spreads are fitted as if each day's model had been up to this old."""
_WEEKDAY_PRIOR_DAYS = 4.5
_GAIN_PRIOR_READINGS = 800
_IN_SAMPLE_DAYS = 3.0
"""Errors on the D days fitted are smaller than on new ones, by about D / (D + this)."""
_UNUSUAL_MARGIN = 1.1
_SPREAD_WINDOW_H, _SHORT_SPREAD_WINDOW_H = 0.5, 1.5
"""Percentiles are of the errors this near in time of day. A short history needs more hours to show its tails."""


def fit_forecaster(days: Mapping[date, Floats], weekday_names: Sequence[str]) -> Forecaster:
    """From each day's flows (T, M), oldest first, with NaN where a reading is not believed."""
    dates, days_vph = list(days), np.array(list(days.values()))
    roots = quantiles.to_roots(days_vph, days_vph.shape[1] // 24)
    usual, usual_then = _usual_days(dates, roots, [WEEKDAYS.index(name) for name in weekday_names])
    return fit_to_departures(usual, roots, usual_then)


def fit_to_departures(usual: Floats, roots: Floats, usual_then: Floats, short: bool = False) -> Forecaster:
    """A forecaster for the `usual` days (W, T, M), from how days' `roots` departed from `usual_then`, both (D, T, M).

    A `short` history gets no PLS term, which would fit only its noise. Its `usual_then` must leave each day out.
    """
    per_hour, movements = roots.shape[1] // 24, roots.shape[2]
    departures = roots - usual_then
    seen = quantiles.signals(departures, usual_then, quantiles.memories(per_hour))

    fitted = quantiles.leads(LEADS_H, per_hour).tolist()
    gains = np.empty((24 * per_hour, len(fitted), movements, SIGNALS))
    spread = []
    for n, lead in enumerate(fitted):
        gains[:, n], errors = _gains(seen, departures, usual_then, lead)
        if lead in quantiles.leads(SPREAD_LEADS_H, per_hour):
            spread.append(_percentiles(errors, _SHORT_SPREAD_WINDOW_H if short else _SPREAD_WINDOW_H))
    widening = np.full((len(PERCENTILES), 1), 1 + _IN_SAMPLE_DAYS / len(roots))
    if short:  # Its errors are already those of new days. But they are too few to reach the highest percentile.
        widening[:-1] = 1
    matrices = {
        "usual": usual,
        "gains": gains,
        "pls": np.zeros((24, 24 * movements, 1)) if short else _pls(gains, seen, departures, usual_then),
        "spread": np.array(spread) * widening,
        "extremes": _UNUSUAL_MARGIN * np.maximum(np.abs(seen[..., 1]).max(axis=(0, 1)), 1.5),
    }
    # The model file keeps single precision, and a backtest has to see what the daemon would.
    return Forecaster(**{name: matrix.astype(np.float32) for name, matrix in matrices.items()})


def _usual_days(dates: Sequence[date], roots: Floats, weekdays: Sequence[int]) -> tuple[Floats, Floats]:
    """The usual day for each weekday from now on, (W, T, M); and for each past day as it then seemed, (D, T, M)."""
    nearby = nearby_weights(roots.shape[1], 0.5)
    nearby /= nearby.sum(axis=1, keepdims=True)
    median = np.nan_to_num(known_median(roots, axis=0))
    known = ~np.isnan(roots)
    limit = _CLIP_SIGMAS * nearby @ np.maximum(1.48 * np.nan_to_num(known_median(np.abs(roots - median), axis=0)), 0.4)
    offsets = np.clip(np.nan_to_num(roots - median), -limit, limit)
    mean = offsets.sum(axis=0) / np.maximum(known.sum(axis=0), 1)
    base, offsets, known_share = median + mean, nearby @ (known * (offsets - mean)), nearby @ known

    member = np.equal.outer([day.weekday() for day in dates], weekdays).astype(float)
    days = np.tensordot(member.T, known_share, 1) + _WEEKDAY_PRIOR_DAYS
    by_weekday, own = np.tensordot(member.T, offsets, 1) / days, member.argmax(axis=1)
    without_itself = by_weekday[own] - offsets / days[own]

    numbers = np.array([day.toordinal() for day in dates])
    stale = np.arange(len(dates)) * 11 % _STALE_DAYS  # 11 is prime to it, so every age comes up in turn.
    age = np.append(numbers - stale, numbers[-1] + 1)[:, None] - numbers
    recent = (age > 0) * 0.5 ** (np.abs(age) / _DRIFT_HALF_LIFE_DAYS)
    drift = np.tensordot(recent, offsets - known_share * by_weekday[own], 1)
    drift *= _DRIFT_TRUST / (np.tensordot(recent, known_share, 1) + 0.5)
    return base + by_weekday + drift[-1], base + without_itself + drift[:-1]


def _gains(seen: Floats, departures: Floats, usual: Floats, lead: int) -> tuple[Floats, Floats]:
    """Gains (T, M, SIGNALS) at one lead, and the errors (D, T, M) that they leave, by the slot forecast.

    Each movement and time of day has its own least-squares fit, over nearby times, drawn toward the fit to all.
    """
    slots = departures.shape[1]
    inputs = seen[:, : slots - lead].transpose(1, 2, 0, 3).copy()
    inputs[..., OWN_SIGNALS:] *= usual[:, lead:].transpose(1, 2, 0)[..., None]
    wanted = departures[:, lead:].transpose(1, 2, 0)
    weights, values = (~np.isnan(wanted)).astype(float), np.nan_to_num(wanted)
    lead_h = 24 * lead / slots
    if lead_h >= 1:  # This far ahead a surge is a surprise, which should not bend the fit.
        weights /= np.sqrt(1 + (values / 2) ** 2)
    weighted = (inputs * weights[..., None]).swapaxes(-1, -2)
    gram, moment = weighted @ inputs, weighted @ values[..., None]

    whole = gram.sum(axis=(0, 1))
    pooled = np.linalg.solve(whole + 5 * np.eye(SIGNALS), moment.sum(axis=(0, 1)))
    prior = _GAIN_PRIOR_READINGS * (1 + lead_h) * whole / max(weights.sum(), 1) + 1e-3 * np.eye(SIGNALS)
    nearby = nearby_weights(slots, 0.75)[: slots - lead, : slots - lead]
    gains = np.linalg.solve(np.tensordot(nearby, gram, 1) + prior, np.tensordot(nearby, moment, 1) + prior @ pooled)

    errors = departures.copy()
    errors[:, lead:] -= (inputs @ gains)[..., 0].transpose(2, 0, 1)
    return np.pad(gains[..., 0], ((0, lead), (0, 0), (0, 0)), mode="edge"), errors


def _pls(gains: Floats, seen: Floats, departures: Floats, usual: Floats) -> Floats:
    """For each hour, PLS from the hourly departures before it to what the gains leave of those after it."""
    per_hour, movements = departures.shape[1] // 24, departures.shape[2]
    matrices, past = np.zeros((24, 24 * movements, COMPONENTS)), quantiles.hourly(departures, per_hour)
    for hour in range(1, 24):
        now = hour * per_hour
        left = departures[:, now:] - quantiles.lasting(gains[now], seen[:, now], usual[:, now:], per_hour)
        days = np.concatenate([past[:, :hour], quantiles.hourly(left, per_hour)], axis=1)
        (fit,) = fit_spans(days, [(hour, 24)], COMPONENTS)
        if found := fit.past.shape[1]:
            matrices[hour, :, :found] = np.vstack([np.linalg.pinv(fit.past).T, _PLS_TRUST * fit.future])
    return matrices


def _percentiles(errors: Floats, window_h: float) -> Floats:
    """(T, Q, M), of the known errors (D, T, M) within `window_h` of each slot."""
    slots = errors.shape[1]
    reach = int(window_h * slots / 24)
    shifts = np.arange(-reach, reach + 1)[:, None]
    pooled = errors.astype(np.float32)[:, np.clip(np.arange(slots) + shifts, 0, slots - 1)]
    ordered = np.sort(pooled.reshape(-1, *errors.shape[1:]).transpose(1, 2, 0))
    known = (~np.isnan(ordered)).sum(axis=2, keepdims=True)
    ranks = np.round(np.array(PERCENTILES) / 100 * np.maximum(known - 1, 0)).astype(int)
    return np.nan_to_num(np.take_along_axis(ordered, ranks, axis=2)).transpose(0, 2, 1).astype(float)


def nearby_weights(slots: int, sigma_h: float) -> Floats:
    """(T, T): Gaussian weights on the times of day around each slot, 1 on itself."""
    hours = np.arange(slots) * 24 / slots
    return np.asarray(np.exp(-0.5 * ((hours[:, None] - hours) / sigma_h) ** 2))
