"""A policy's delays, day by day, as the figures that a decision rests on."""

from dataclasses import dataclass
from datetime import date

import numpy as np
from scipy.special import ndtr, stdtrit

from edge_agent.arrays import Floats
from edge_agent.study.backtest.walk import Backtest
from edge_agent.study.findings import share

WEEKS_A_YEAR = 365.25 / 7
MIN_WEEKS = 5
"""Fewer weeks than this say nothing useful about their own spread."""
MIN_DAYS = 5
"""Nor do fewer days than this."""
_RUN_DAYS = 3
"""A storm, an event or a long weekend lasts about this long."""
SLIGHT_SAVING = 0.005
"""A smaller share of the delay is within the error of the delay formula."""
_RESAMPLES = 2000


@dataclass(frozen=True)
class Score:
    """Savings are against `nominal`. A change is a day's delay over its nominal delay, less one.

    Intervals are 95%, and None under MIN_DAYS days. `gap_closed` is None where perfect foresight saves nothing.
    """

    mean_veh_h: float
    median_veh_h: float
    saved_veh_h: float
    saved_interval: tuple[float, float] | None
    gap_closed: float | None
    gap_closed_interval: tuple[float, float] | None
    median_change: float
    best_day: date
    best_change: float
    worst_day: date
    worst_change: float
    days_worse: int
    plan_changes_per_day: float
    seconds_per_vehicle: float
    saved_seconds_per_vehicle: float
    yearly_saved_veh_h: float
    yearly_value: float


def share_saved(scores: dict[str, Score], policy: str) -> float:
    return share(scores[policy].saved_veh_h, scores["nominal"].mean_veh_h)


def could_be_chance(score: Score) -> bool:
    return score.saved_interval is not None and score.saved_interval[0] <= 0 <= score.saved_interval[1]


def clearly_saves(scores: dict[str, Score], policy: str) -> bool:
    return share_saved(scores, policy) >= SLIGHT_SAVING and not could_be_chance(scores[policy])


def daily_changes(backtest: Backtest, policy: str) -> Floats:
    nominal = backtest.daily_veh_h("nominal")
    return np.divide(backtest.daily_veh_h(policy) - nominal, nominal, out=np.zeros_like(nominal), where=nominal > 0)


def score_policies(backtest: Backtest, value_per_hour: float) -> dict[str, Score]:
    return {policy.name: _score(backtest, policy.name, value_per_hour) for policy in backtest.policies}


def _score(backtest: Backtest, policy: str, value_per_hour: float) -> Score:
    dates = [day.date for day in backtest.days]
    nominal, delay = backtest.daily_veh_h("nominal"), backtest.daily_veh_h(policy)
    saved, gap = nominal - delay, nominal - backtest.daily_veh_h("bound")
    changes = daily_changes(backtest, policy)
    vehicles = sum(day.vehicles for day in backtest.days)
    weekdays = np.array([day.weekday() for day in dates])
    yearly_veh_h = WEEKS_A_YEAR * float(sum(saved[weekdays == weekday].mean() for weekday in set(weekdays)))
    return Score(
        mean_veh_h=float(delay.mean()),
        median_veh_h=float(np.median(delay)),
        saved_veh_h=float(saved.mean()),
        saved_interval=ratio_interval(dates, saved, np.ones_like(saved)),
        gap_closed=share(saved.sum(), gap.sum()) if gap.sum() > 0 else None,
        gap_closed_interval=ratio_interval(dates, saved, gap),
        median_change=float(np.median(changes)),
        best_day=dates[int(changes.argmin())],
        best_change=float(changes.min()),
        worst_day=dates[int(changes.argmax())],
        worst_change=float(changes.max()),
        days_worse=int((changes > 0).sum()),
        plan_changes_per_day=float(np.mean([day.plan_changes[policy] for day in backtest.days])),
        seconds_per_vehicle=3600 * share(delay.sum(), vehicles),
        saved_seconds_per_vehicle=3600 * share(saved.sum(), vehicles),
        yearly_saved_veh_h=yearly_veh_h,
        yearly_value=yearly_veh_h * value_per_hour,
    )


def ratio_interval(dates: list[date], saved: Floats, gap: Floats) -> tuple[float, float] | None:
    """A 95% bootstrap interval for sum(saved) / sum(gap), or None with under MIN_DAYS days.

    Odd days come in runs, so whole weeks are drawn, or runs of days where the weeks are too few.
    """
    _, block = np.unique([day.toordinal() - day.weekday() for day in dates], return_inverse=True)
    tail = 0.025
    if block.max() + 1 < MIN_WEEKS:
        if len(dates) < MIN_DAYS:
            return None
        runs = max(len(dates) // _RUN_DAYS, MIN_DAYS)
        block, tail = np.arange(len(dates)) * runs // len(dates), _expanded(tail, runs)
    block_saved, block_gap = np.bincount(block, saved), np.bincount(block, gap)
    draws = np.random.default_rng(0).integers(len(block_gap), size=(_RESAMPLES, len(block_gap)))
    gaps = block_gap[draws].sum(axis=1)
    if (gaps <= 0).any():
        return None
    low, high = np.quantile(block_saved[draws].sum(axis=1) / gaps, [tail, 1 - tail])
    return float(low), float(high)


def _expanded(tail: float, blocks: int) -> float:
    """A bootstrap of few blocks is too narrow. This smaller tail widens it as Student's t would (Hesterberg, 2015)."""
    return float(ndtr(np.sqrt(blocks / (blocks - 1)) * stdtrit(blocks - 1, tail)))
