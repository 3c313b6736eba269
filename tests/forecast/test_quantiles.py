from datetime import date, timedelta
from functools import cache

import numpy as np
import pytest

from edge_agent.counts.calendar import WEEKDAYS
from edge_agent.forecast.quantiles import PERCENTILES, look_ahead
from edge_agent.forecast.quantiles_fit import fit_forecaster

MONDAY = date(2024, 1, 1)


def usual_vph(slots=96):
    return np.outer(0.2 + np.sin(np.pi * np.arange(slots) / slots) ** 2, [900, 500, 200, 80])


def traffic(random, slots=96, scale=1.0):
    """Poisson counts about a level that wanders slowly, for each movement by itself."""
    wander = np.sin(np.arange(slots)[:, None] / slots * 12 + random.uniform(0, 7, 4))
    return random.poisson(scale * usual_vph(slots) * (1 + 0.2 * wander) * 24 / slots) * slots / 24


def fitted(scale_of=lambda n: 1.0, slots=96, days=84):
    random = np.random.default_rng(1)
    history = {MONDAY + timedelta(days=n): traffic(random, slots, scale_of(n)) for n in range(days)}
    return fit_forecaster(history, WEEKDAYS)


plain = cache(fitted)


def median_share(forecaster, so_far_vph, weekday=2):
    now = len(so_far_vph)
    return look_ahead(forecaster, weekday, so_far_vph, 2).median_vph.sum(axis=0) / usual_vph()[now : now + 2].sum(
        axis=0
    )


@pytest.mark.parametrize("slots", [24, 72, 96])
def test_percentiles_are_ordered_and_cover_their_share_of_new_days(slots):
    forecaster, random, now = plain(slots=slots), np.random.default_rng(2), slots * 10 // 24
    days = [traffic(random, slots) for _ in range(80)]
    flows_vph = np.array([look_ahead(forecaster, 0, day[:now], slots - now).flows_vph for day in days])
    assert (np.diff(flows_vph, axis=2) >= 0).all()
    covered = (np.array(days)[:, now:, None] <= flows_vph).mean(axis=(0, 1, 3))
    np.testing.assert_allclose(100 * covered, PERCENTILES, atol=3.5)


def test_the_last_hour_moves_its_own_movement():
    so_far_vph = usual_vph()[:48].copy()
    so_far_vph[-4:, 0] *= 1.2
    shares = median_share(plain(), so_far_vph)
    assert shares[0] > 1.1
    np.testing.assert_allclose(shares[1:], 1, atol=0.07)


def test_with_nothing_known_it_follows_drift_and_the_weekday():
    unknown = np.full((48, 4), np.nan)
    assert median_share(fitted(lambda n: 1.2 if n >= 63 else 1), unknown).mean() > 1.07
    busy_fridays = fitted(lambda n: 1.2 if n % 7 == 4 else 1)
    assert median_share(busy_fridays, unknown, 4).mean() > 1.08 > 1.04 > median_share(busy_fridays, unknown, 3).mean()


def test_a_day_unlike_any_other_is_flagged_and_its_latest_counts_lead():
    so_far_vph = usual_vph()[:48].copy()
    assert not look_ahead(plain(), 2, so_far_vph, 1).unusual.any()
    so_far_vph[-3:, 3] *= 6
    assert look_ahead(plain(), 2, so_far_vph, 1).unusual.tolist() == [False, False, False, True]
    assert median_share(plain(), so_far_vph)[3] > 4


def test_a_history_of_identical_or_empty_days_gives_that_day():
    day_vph = usual_vph() * [1, 1, 1, 0]
    forecaster = fit_forecaster({MONDAY + timedelta(days=7 * n): day_vph for n in range(10)}, ["mon"])
    np.testing.assert_allclose(look_ahead(forecaster, 0, day_vph[:40], 56).flows_vph[:, -1], day_vph[40:], atol=0.01)
