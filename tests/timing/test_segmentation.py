from itertools import combinations, pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.stats import expectile

from edge_agent.timing.misfit import best_fits, misfit, tail_fits
from edge_agent.timing.segmentation import segment

days = arrays(float, st.tuples(st.integers(8, 10), st.integers(1, 3)), elements=st.integers(0, 40), fill=st.nothing())
asymmetries = st.sampled_from([1, 2, 3.5, 50])


def best_flows(flows, asymmetry):
    return np.array([expectile(movement, asymmetry / (1 + asymmetry)) for movement in flows.T])


@given(days, asymmetries)
def test_the_best_flows_are_expectiles(flows, asymmetry):
    design, cost = best_fits(flows, np.array([2]), np.array([7]), asymmetry)
    np.testing.assert_allclose(design[0], best_flows(flows[2:7], asymmetry), atol=1e-6)
    assert cost[0] == pytest.approx(misfit(flows[2:7], design[0], asymmetry).sum(), abs=1e-6)


@given(days, asymmetries)
def test_the_quick_fit_of_a_forecasts_tails_agrees(flows, asymmetry):
    starts = np.arange(5)
    general = best_fits(flows, starts, np.full(5, len(flows)), asymmetry)
    for ours, theirs in zip(tail_fits(flows, starts, asymmetry), general, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-6)


def test_excess_costs_more_than_shortfall():
    assert misfit(np.array([[13.0], [7.0]]), np.array([10.0]), 2).tolist() == [18, 9]


@given(days, st.integers(1, 4), st.integers(1, 2), asymmetries)
def test_segmentation_matches_brute_force(flows, periods, shortest, asymmetry):
    size = len(flows)
    costs = {
        (a, b): misfit(flows[a:b], best_flows(flows[a:b], asymmetry), asymmetry).sum() if b - a >= shortest else np.inf
        for a, b in combinations(range(size + 1), 2)
    }

    def total(cuts):
        return sum(costs[span] for span in pairwise((0, *cuts, size)))

    found = segment(flows, periods, shortest, asymmetry)
    best = min(map(total, combinations(range(1, size), periods - 1)))
    assert found.cost == pytest.approx(best, abs=1e-5)
    assert total(found.starts[1:]) == pytest.approx(best, abs=1e-5)
