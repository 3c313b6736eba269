import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_agent.control.guards import clamp
from edge_agent.control.strategies.paper import best_start
from edge_agent.timing.segmentation import segment


@pytest.mark.parametrize("refit", [False, True])
@given(st.integers(0, 10**6), st.integers(2, 6), st.floats(1, 10))
def test_proposition_1_a_day_forecast_exactly_as_nominal_stays_nominal(refit, seed, periods, asymmetry):
    day = np.random.default_rng(seed).uniform(0, 1000, (24, 3))
    nominal = segment(day, periods, 1, asymmetry)
    edges = (*nominal.starts, len(day))
    for period in range(1, periods):
        running, following = nominal.flows_vph[period - 1 : period + 1]
        end = edges[period + 1]
        for now in range(edges[period - 1] + 1, edges[period] + 1):
            choice = best_start(day[now:end], running, None if refit else following, end - 1 - now, asymmetry)
            assert now + choice.wait == edges[period]
            np.testing.assert_allclose(choice.flows_vph, following)


@pytest.mark.parametrize("following", [None, np.array([333.3])])
def test_ties_go_to_the_earliest_time(following):
    assert best_start(np.full((9, 1), 333.3), np.array([333.3]), following, 5, 2).wait == 0


def test_the_switch_is_forced_at_the_end_of_the_window():
    forecast = np.array([[100.0]] * 6 + [[900.0]] * 6)
    assert [best_start(forecast, forecast[0], None, most, 2).wait for most in (0, 3, 9)] == [0, 3, 6]


def test_the_clamp_follows_the_whole_intersection_but_not_one_movement():
    nominal = np.array([800.0, 400, 100])
    np.testing.assert_array_equal(clamp(0.2 * nominal, nominal), 0.2 * nominal)
    np.testing.assert_allclose(clamp(np.array([900.0, 400, 0]), nominal), [900, 400, 70])
