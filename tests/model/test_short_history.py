"""Two weeks of synthetic counts are enough to forecast on every day of the week."""

from dataclasses import replace
from datetime import date, timedelta
from functools import cache

import numpy as np
import pytest

from edge_agent.counts.calendar import WEEKDAYS
from edge_agent.forecast.quantiles import PERCENTILES, look_ahead, to_roots
from edge_agent.forecast.quantiles_fit import fit_forecaster
from edge_agent.forecast.sharing import fit_shared, typical_days
from edge_agent.model.file import load_model, save_model
from edge_agent.model.model import make_setup
from edge_agent.model.training import refit, train
from edge_agent.study.backtest.policies import POLICIES
from edge_agent.study.backtest.scores import ratio_interval
from edge_agent.study.backtest.walk import walk_forward
from edge_agent.study.retraining_test import try_refit
from tests.support.sites import config_with, history_for

LAST = date(2025, 10, 26)
FORTNIGHT = LAST - timedelta(days=14)


def hourly(**sections):
    return config_with(model={"interval_minutes": 60, "periods": 3}, **sections)


@cache
def month():
    return history_for(hourly(), 28, LAST)


@cache
def two_weeks():
    return train(hourly(), month(), FORTNIGHT).model


def only(history, wanted):
    return replace(history, vehicles={day: rows for day, rows in history.vehicles.items() if wanted(day)})


def numbers(group):
    fits = [fit.future for fit in group.fits.values()]
    return np.concatenate([each.ravel() for each in (group.mean_day_vph, *fits, *vars(group.forecaster).values())])


def true_days_vph():
    """A working day with two peaks, and a weekend day with one, on six movements."""
    hours, sizes = np.arange(96)[:, None] / 4, np.array([100, 200, 300, 500, 700, 900])
    peak = {hour: np.exp(-(((hours - hour) / 3) ** 2)) for hour in (8, 13, 17)}
    working, weekend = sizes * (0.2 + peak[8] + peak[17]), sizes * (0.2 + peak[13])
    return [working, 1.1 * working, weekend, 0.7 * weekend]


def poisson_groups(sizes, seed):
    random = np.random.default_rng(seed)
    return [4.0 * random.poisson(day / 4, (n, *day.shape)) for day, n in zip(true_days_vph(), sizes, strict=True)]


def test_a_typical_day_from_two_days_is_nearer_the_truth_than_their_mean():
    groups = poisson_groups((8, 2, 2, 2), seed=1)
    for days_vph, typical, true_vph in list(zip(groups, typical_days(groups), true_days_vph(), strict=True))[1:]:
        shared, alone = (
            np.mean((day - to_roots(true_vph, 4)) ** 2) for day in (typical, to_roots(days_vph, 4).mean(0))
        )
        assert shared < 0.7 * alone


def test_percentiles_cover_new_days_and_are_wider_while_the_history_is_short():
    short, longer = (fit_shared(poisson_groups(sizes, seed=2)) for sizes in ((4, 1, 2, 2), (20, 9, 9, 9)))
    sundays = poisson_groups((0, 0, 0, 30), seed=3)[3]
    under = np.mean(
        [day[40:48, None] <= look_ahead(short, 3, day[:40], 8).flows_vph for day in sundays], axis=(0, 1, 3)
    )
    np.testing.assert_allclose(under, np.array(PERCENTILES) / 100, atol=0.06)
    short_width, longer_width = ((each.spread[:, :, 4] - each.spread[:, :, 0]).mean() for each in (short, longer))
    assert short_width > 1.05 * longer_width


@pytest.mark.parametrize("groups", [1, 4])
def test_readings_that_no_day_has_leave_the_forecast_finite(groups):
    days = poisson_groups((7, 1, 2, 2), seed=4)[:groups]
    days[-1][:, 30:50, 0] = np.nan
    for days_vph in days:
        days_vph[:, :, 1], days_vph[:, :, 2] = np.nan, 0
    assert all(np.isfinite(array).all() for array in vars(fit_shared(days)).values())


def test_every_group_forecasts_and_the_file_keeps_how(tmp_path):
    save_model(two_weeks(), tmp_path / "model.npz")
    groups = load_model(tmp_path / "model.npz").groups
    assert [(len(group.trained_on), group.shared_days) for group in groups] == [(8, 14), (2, 14), (2, 14), (2, 14)]
    for loaded, trained in zip(groups, two_weeks().groups, strict=True):
        np.testing.assert_array_equal(numbers(loaded), numbers(trained))
    make_setup(hourly(control={"strategy": "delay"}), two_weeks())


def test_no_later_day_is_shared():
    blind = train(hourly(), only(month(), lambda day: day <= FORTNIGHT)).model
    for ours, theirs in zip(two_weeks().groups, blind.groups, strict=True):
        np.testing.assert_array_equal(numbers(ours), numbers(theirs))


def test_a_group_with_enough_days_takes_nothing_from_the_others_and_one_with_none_has_no_forecast():
    training = train(hourly(), only(month(), lambda day: day.weekday() != 6))
    working, friday, _, sunday = training.model.groups
    assert (working.shared_days, friday.shared_days, sunday.shared_days, sunday.forecaster) == (0, 24, 0, None)
    alone = fit_forecaster(training.selections[0].believed_vph, WEEKDAYS[:4])
    np.testing.assert_equal(vars(working.forecaster), vars(alone))
    kept = refit(hourly(), training.model, month(), FORTNIGHT).groups[0]
    assert kept is working


def test_days_too_gappy_to_mend_still_give_a_forecast(tmp_path):
    gappy = {day: rows.copy() for day, rows in month().vehicles.items()}
    for n, (day, rows) in enumerate(sorted(gappy.items())):
        if day.weekday() >= 2:
            rows[8:16, n % rows.shape[1]] = np.nan
    save_model(train(hourly(), replace(month(), vehicles=gappy), FORTNIGHT).model, tmp_path / "model.npz")
    groups = load_model(tmp_path / "model.npz").groups
    assert [(len(group.trained_on), group.shared_days) for group in groups] == [(4, 14), (0, 14), (0, 14), (0, 14)]
    for ours, whole in zip(groups, two_weeks().groups, strict=True):
        assert np.isfinite(numbers(ours)).all()
        assert ours.mean_day_vph.sum() == pytest.approx(whole.mean_day_vph.sum(), rel=0.05)


def test_retraining_learns_new_days_into_groups_that_still_share():
    busier = {day: rows * (1.3 if day > FORTNIGHT else 1) for day, rows in month().vehicles.items()}
    stored = replace(month(), vehicles=busier)
    groups = refit(hourly(), two_weeks(), stored).groups
    assert [(len(group.trained_on), group.shared_days) for group in groups] == [(16, 0), (4, 28), (4, 28), (4, 28)]
    assert groups[1].mean_day_vph.sum() > 1.1 * two_weeks().groups[1].mean_day_vph.sum()
    trial = try_refit(hourly(), two_weeks(), stored, LAST)
    assert (trial.candidate_veh_h != trial.in_force_veh_h)[-3:].any()


def test_a_backtest_forecasts_a_weekend_from_two_weeks():
    policies = [policy for policy in POLICIES if policy.name in ("nominal", "paper", "delay")]
    run = walk_forward(hourly(), month(), FORTNIGHT - timedelta(days=1), FORTNIGHT, policies=policies)
    assert [(day.thin, day.forecasting) for day in run.days] == [(False, {"paper", "delay"})] * 2


def test_a_fortnights_interval_mostly_holds_the_truth_and_is_wider_than_a_seasons():
    def interval(days, seed):
        saved = np.random.default_rng(seed).normal(3, 2, days)
        return ratio_interval([LAST + timedelta(days=n) for n in range(days)], saved, np.full(days, 10.0))

    fortnights = np.array([interval(14, seed) for seed in range(200)])
    assert ((fortnights[:, 0] < 0.3) & (fortnights[:, 1] > 0.3)).mean() > 0.88
    assert np.diff(fortnights).mean() > 2 * np.diff(interval(91, 0))
    assert interval(4, 0) is None
