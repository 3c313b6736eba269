import numpy as np

from edge_agent.counts.screening import known_median, screen

USUAL = np.tile([800.0, 600, 400, 200, 20], (4, 1))


def unknown_after_screening(flows):
    return np.argwhere(np.isnan(screen(flows, USUAL, np.full(5, 2.0), 0.25).flows_vph)).tolist()


def test_a_holiday_that_lowers_everything_is_believed():
    assert unknown_after_screening(USUAL * 0.15) == []


def test_a_dropout_is_unknown_but_a_quiet_movements_zero_is_a_count():
    flows = USUAL.copy()
    flows[1, 0], flows[2, 4] = 60, 0
    assert unknown_after_screening(flows) == [[1, 0]]


def test_an_outage_and_an_impossible_flow_are_unknown():
    flows = USUAL.copy()
    flows[0], flows[3, 2] = 0, 4804
    assert unknown_after_screening(flows) == [[0, m] for m in range(5)] + [[3, 2]]


def test_the_median_skips_unknown_values():
    values = np.array([[1, np.nan, 4, 2], [np.nan, 5, 9, np.nan], [np.nan] * 4])
    np.testing.assert_array_equal(known_median(values, axis=1), [2, 7, np.nan])


def test_most_detectors_dead_is_not_a_quiet_day():
    flows = USUAL.copy()
    flows[1, :3] = 0
    assert unknown_after_screening(flows) == [[1, 0], [1, 1], [1, 2]]
