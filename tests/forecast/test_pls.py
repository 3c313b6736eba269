import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.cross_decomposition import PLSRegression

from edge_agent.forecast.pls import Loadings, predict
from edge_agent.forecast.pls_fit import fit_spans


def low_rank_days(seed, days=30, intervals=12, movements=3, noise=3.0):
    random = np.random.default_rng(seed)
    shapes = random.normal(size=(4, intervals * movements)) * [[40], [25], [15], [8]]
    flat = 900 + random.normal(size=(days, 4)) @ shapes + noise * random.normal(size=(days, intervals * movements))
    return flat.reshape(days, intervals, movements)


@given(st.integers(0, 1000), st.integers(10, 60), st.integers(2, 9))
def test_loadings_agree_with_scikit_learn(seed, days, elapsed):
    flows = low_rank_days(seed, days)
    spans = [(elapsed, 12), (elapsed + 1, 12), (elapsed, 11)]
    for (start, end), ours in zip(spans, fit_spans(flows, spans, 4), strict=True):
        oracle = PLSRegression(4, scale=False, tol=1e-22, max_iter=100_000)
        oracle.fit(flows[:, :start].reshape(days, -1), flows[:, start:end].reshape(days, -1))
        # Its scores are not of unit length, and a component's sign is arbitrary.
        scale = np.linalg.norm(oracle.x_scores_, axis=0) * np.sign((oracle.x_loadings_ * ours.past).sum(axis=0))
        np.testing.assert_allclose(ours.past, oracle.x_loadings_ * scale, atol=1e-4)
        np.testing.assert_allclose(ours.future, oracle.y_loadings_ * scale, atol=1e-4)


def test_prediction_is_the_papers_formula_on_the_known_readings():
    flows = low_rank_days(1)
    mean, (fit,) = flows.mean(axis=0), fit_spans(flows, [(8, 12)], 4)
    today = low_rank_days(2)[0, :8]
    today[2], today[5, 1] = np.nan, np.nan
    known = ~np.isnan(today.ravel())
    expected = (today - mean[:8]).ravel()[known] @ np.linalg.pinv(fit.past[known].T) @ fit.future.T + mean[8:].ravel()
    np.testing.assert_allclose(predict(fit, mean, today).ravel(), expected)


def test_a_day_in_the_span_of_the_others_is_forecast_exactly():
    flows = low_rank_days(3, noise=0)
    (fit,) = fit_spans(flows[1:], [(6, 12)], 10)
    assert fit.past.shape[1] == 4
    np.testing.assert_allclose(predict(fit, flows[1:].mean(axis=0), flows[0, :6]), flows[0, 6:], rtol=1e-6)


@pytest.mark.parametrize("constant", [slice(0, 6), slice(6, 12), slice(0, 12)])
def test_with_nothing_to_learn_the_forecast_is_the_mean_day(constant):
    flows = low_rank_days(4)
    flows[:, constant] = 100
    (fit,) = fit_spans(flows, [(6, 12)], 4)
    np.testing.assert_allclose(predict(fit, flows.mean(axis=0), np.full((6, 3), 500.0)), flows.mean(axis=0)[6:])


def test_a_forecast_is_never_negative():
    fit = Loadings(np.array([[1.0]]), np.array([[5.0]]))
    assert predict(fit, np.array([[100.0], [100.0]]), np.array([[10.0]])).tolist() == [[0.0]]
