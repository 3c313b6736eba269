import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_agent.timing.delay import interval_delays_veh_h, steady_delay_s
from edge_agent.timing.intersection import Intersection, LaneGroup, Phase

ONE_LANE = Intersection((LaneGroup(("NBT",), 2, 1, 1800),), {2: Phase(5, 5), 4: Phase(5, 5)}, (((2, 4),),))


def by_the_manual(flows, green, cycle, hours=0.25):
    """The formulas as they are printed, one interval at a time."""
    capacity, queue = 1800 * green / cycle, 0
    for flow in flows:
        x = flow / capacity

        def d1(x):
            return 0.5 * cycle * (1 - green / cycle) ** 2 / (1 - min(1, x) * green / cycle)

        d2 = 900 * hours * (x - 1 + math.sqrt((x - 1) ** 2 + 4 * x / (capacity * hours)))
        t = 0 if not queue else hours if x >= 1 else min(hours, queue / (capacity * (1 - x)))
        u = 0 if t < hours else 1 - capacity * hours * (1 - min(1, x)) / queue
        d3 = 1800 * queue * (1 + u) * t / (capacity * hours)
        yield flow * hours * (d1(1) * t / hours + d1(x) * (1 - t / hours) + d2 + d3) / 3600
        queue = max(0, queue + capacity * hours * (x - 1))


def test_a_worked_example():
    # c = 900, X = 2/3: d1 = 45·0.25/(2/3) = 16.875, d2 = 225·(−1/3 + √(1/9 + 8/675)) = 3.899
    assert steady_delay_s(np.array(600.0), np.array(1800.0), np.array(45.0), 90, 0.25) == pytest.approx(
        20.774, abs=1e-3
    )


@given(st.lists(st.integers(0, 1500), min_size=1, max_size=12), st.integers(11, 79))
def test_queues_carry_as_in_the_manual(flows, split):
    timings = [(90, {2: split, 4: 90 - split})] * len(flows)
    ours = interval_delays_veh_h(ONE_LANE, np.array(flows, float)[:, None], timings, 0.25)
    np.testing.assert_allclose(ours, list(by_the_manual(flows, split - 5, 90)), rtol=1e-9, atol=1e-9)
