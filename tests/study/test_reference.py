"""Real counts against the results of a separate implementation, with guards off."""

import json
from datetime import date

import numpy as np
import pytest

from edge_agent.counts.calendar import hh_mm
from edge_agent.history.read import read_history
from edge_agent.model.model import make_setup
from edge_agent.model.training import train
from edge_agent.study.replay import day_delay_veh_h, replay_day
from edge_agent.timing.plans import Designer
from edge_agent.timing.segmentation import segment
from tests.support.sites import config_with, shared

DAYS = ["2023-09-20", "2023-11-16", "2023-11-23", "2023-12-25"]
ROUNDING = 0.00501


class Reference:
    def __init__(self):
        document = json.loads(shared("expected/udot_7241.json").read_text())
        self.expected = document["trained_until_2023-09-17"]
        config = self.config("times-and-splits")
        movements = config.site.intersection.movements
        self._columns = [movements.index(name) for name in document["movements"]]
        self.history = read_history([shared("data/udot_7241.csv")], config.calendar, movements)
        self.model = train(config, self.history, date(2023, 9, 17)).model

    def config(self, adjust):
        return config_with(shared("sites/udot_7241.yaml"), control={"guards": False, "adjust": adjust})

    def assert_plans(self, plans, expected):
        assert [list(plan.splits_s.values()) for plan in plans] == expected["splits"]
        flows = np.array([plan.flows_vph for plan in plans])[:, self._columns]
        np.testing.assert_allclose(flows, expected["flows_vph"], rtol=0, atol=ROUNDING)


@pytest.fixture(scope="module")
def reference():
    return Reference()


def times(boundaries):
    return [hh_mm(15 * boundary) for boundary in boundaries]


def test_the_nominal_schedule(reference):
    group, expected = reference.model.groups[0], reference.expected
    assert str(group.trained_on[0]) == expected["first_day"]
    assert times(group.schedule.starts) == expected["starts"]
    reference.assert_plans(group.schedule.plans, expected)
    assert segment(group.mean_day_vph, 7, 4, 2).cost == pytest.approx(expected["cost"], abs=0.0501)
    assert times(segment(group.mean_day_vph, 4, 4, 2).starts) == expected["starts_4_periods"]


@pytest.mark.parametrize("adjust", ["times", "times-and-splits"])
@pytest.mark.parametrize("day", DAYS)
def test_replay(reference, day, adjust):
    expected = reference.expected["days"][day]
    setup = make_setup(reference.config(adjust), reference.model)
    result = replay_day(setup, reference.history, date.fromisoformat(day))
    assert times(switch.boundary for switch in result.switches) == expected[adjust]["starts"]
    plans = [switch.plan for switch in result.switches]
    reference.assert_plans(plans, reference.expected if adjust == "times" else expected[adjust])
    assert result.delay_veh_h == pytest.approx(expected[adjust]["delay_veh_h"], abs=ROUNDING)
    assert result.nominal_delay_veh_h == pytest.approx(expected["nominal"]["delay_veh_h"], abs=ROUNDING)


@pytest.mark.parametrize("day", DAYS)
def test_splits_with_perfect_foresight(reference, day):
    setup = make_setup(reference.config("times"), reference.model)
    flows = reference.history.flows_vph(date.fromisoformat(day))
    plans = [Designer(reference.model.intersection, 0.25, 1.0).plan(interval, 90) for interval in flows]
    expected = reference.expected["days"][day]["bound"]["delay_veh_h"]
    assert day_delay_veh_h(setup, flows, range(96), plans) == pytest.approx(expected, abs=ROUNDING)
