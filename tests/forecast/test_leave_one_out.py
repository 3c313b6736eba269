import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from sklearn.decomposition import PCA

from edge_agent.forecast.components import principal_components
from edge_agent.forecast.pls import predict
from edge_agent.forecast.pls_fit import fit_spans, leave_one_out


@given(st.integers(0, 10_000), st.integers(3, 14), st.integers(1, 7), st.integers(1, 4))
def test_each_forecast_is_that_of_a_fit_without_the_day(seed, count, elapsed, components):
    days = np.random.default_rng(seed).uniform(0, 500, (count, 8, 3))
    forecasts = list(leave_one_out(days, elapsed, components))
    assert len(forecasts) == count
    for day, forecast in enumerate(forecasts):
        others = np.delete(days, day, axis=0)
        [fit] = fit_spans(others, [(elapsed, 8)], components)
        np.testing.assert_allclose(forecast, predict(fit, others.mean(axis=0), days[day, :elapsed]), atol=1e-4)


def test_a_day_unlike_identical_others_learns_nothing_from_itself():
    days = np.full((12, 8, 2), 100.0)
    days[3] = np.random.default_rng(0).uniform(0, 900, (8, 2))
    np.testing.assert_allclose(list(leave_one_out(days, 4, 2))[3], 100)


def test_principal_components_agree_with_scikit_learn():
    days = np.random.default_rng(1).uniform(0, 500, (20, 8, 3))
    ours, theirs = principal_components(days, 3), PCA(svd_solver="full").fit(days.reshape(20, -1))
    np.testing.assert_allclose(ours.shares, theirs.singular_values_ / theirs.singular_values_.sum(), atol=1e-12)
    np.testing.assert_allclose(np.abs(ours.weights), np.abs(theirs.transform(days.reshape(20, -1))[:, :3]))
    rebuilt = days.mean(axis=0) + np.tensordot(ours.weights, ours.shapes, 1)
    np.testing.assert_allclose(np.linalg.norm((days - rebuilt).reshape(20, -1), axis=1), ours.residuals)
    assert (ours.shapes.sum(axis=(1, 2)) > 0).all()


def test_identical_days_have_no_components():
    found = principal_components(np.full((12, 8, 2), 0.1), 4)
    assert found.weights.shape == (12, 0)
    assert not found.shares.any()
