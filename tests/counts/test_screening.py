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


DAY = np.outer(1 + 0.3 * np.sin(np.arange(24) / 3), [1200.0, 600, 400, 200, 40]).round() // 4 * 4


def faults(flows):
    found = screen(flows, DAY[: len(flows)], np.full(5, 2.0), 0.25).faults
    return {name: sorted(set(np.nonzero(where)[0].tolist())) for name, where in found.items() if where.any()}


def test_five_lost_minutes_are_a_dip_but_a_storm_that_lasts_is_believed():
    dipped, storm = DAY.copy(), DAY.copy()
    dipped[10] *= 2 / 3
    storm[10:] *= 0.6
    assert faults(dipped) == faults(dipped[:11]) == faults(storm[:11]) == {"a dip": [10]}
    assert faults(storm[:16]) == faults(storm) == {}


def test_the_end_of_a_surge_is_no_dip():
    flows = DAY.copy()
    flows[6:10] *= 1.8
    assert faults(flows) == {}


def test_a_repeated_count_is_stuck_once_chance_cannot_explain_it():
    flows = DAY.copy()
    flows[8:16, 0] = flows[8, 0]
    assert faults(flows[:11]) == {}
    assert faults(flows) == {"a stuck detector": list(range(9, 16))}


def test_a_quiet_movement_is_dead_after_enough_zeros():
    flows = DAY.copy()
    flows[5:9, 4] = 0
    assert faults(flows[:6]) == {}
    assert faults(flows) == {"a dropout": [5, 6, 7, 8]}


def test_chance_alone_is_rarely_doubted():
    days = 4.0 * np.random.default_rng(0).poisson(DAY / 4, (200, *DAY.shape))
    assert sum(bool(faults(flows)) for flows in days) <= 2
