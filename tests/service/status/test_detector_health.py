from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from edge_agent.control.core import step
from edge_agent.service.status.detector_health import detector_health
from tests.support.sites import setup_with

SETUP = setup_with()
AUTUMN = SETUP.calendar.day(date(2025, 11, 2))
NIGHT_OUT_VPH = np.interp(np.arange(96), [0, 7, 12, 95], [240, 240, 60, 60])[:, None] * np.ones(12)
"""A synthetic Saturday night, busy until the bars close at 02:00."""


def suspects(vehicles):
    """The movements that are called suspect at any time in the night."""
    state = step(SETUP, None, None, AUTUMN.start)[0]
    state = replace(state, group=replace(state.group, mean_day_vph=NIGHT_OUT_VPH))
    found = set()
    for ended in range(1, 28):
        so_far = np.where(np.arange(100)[:, None] < ended, vehicles, np.nan)
        health = detector_health(SETUP, replace(state, vehicles=so_far), AUTUMN.start + 900 * ended + 5)
        found |= {movement for movement, verdict in health.items() if verdict["state"] == "suspect"}
    return found


@pytest.mark.parametrize("slots", [np.minimum(np.arange(100), 95), AUTUMN.slots], ids=["old time", "new time"])
def test_when_the_clocks_go_back_traffic_may_keep_either_time_and_a_dead_detector_still_shows(slots):
    vehicles = np.random.default_rng(0).poisson(NIGHT_OUT_VPH[list(slots)] / 4).astype(float)
    assert suspects(vehicles) == set()
    vehicles[12:, 0] = 0
    assert suspects(vehicles) == {SETUP.movements[0]}
