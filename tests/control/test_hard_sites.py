"""The guards on real counts, at signals made much busier than the one that they come from."""

from dataclasses import replace
from datetime import date
from functools import cache

import numpy as np
import pytest

from edge_agent.history.read import read_history
from edge_agent.model.model import make_setup
from edge_agent.model.training import train
from edge_agent.study.replay import day_delay_veh_h, replay_day
from tests.support.faults import with_fault
from tests.support.sites import config_with, shared

TWO_PHASES = {
    "lane_groups": {
        "EB": {"movements": ["EBT"], "phase": 2, "lanes": 2, "saturation_flow": 1800},
        "NB": {"movements": ["NBT"], "phase": 4, "lanes": 1, "saturation_flow": 1800},
    },
    "phases": {n: {"min_green": 10, "yellow": 3.5, "red_clear": 1.5} for n in (2, 4)},
    "rings": [[[2], [4]]],
}


@cache
def signal(scale, until, two_phases=False):
    """Signal 7241 from Monday to Thursday: its site file's sections, a model and the counts."""
    sections = {"site": TWO_PHASES} if two_phases else {}
    config = config_with(shared("sites/udot_7241.yaml"), **sections)
    history = read_history([shared("data/udot_7241.csv")], config.calendar, config.site.intersection.movements)
    vehicles = {day: np.round(scale * each) for day, each in history.vehicles.items() if day.weekday() < 4}
    history = replace(history, vehicles=vehicles)
    return sections, train(config, history, until).model, history


def against_nominal(trained, day, control, doubled=slice(0)):
    """The day's true delay as a multiple of the schedule's, with NBT seen `doubled` in some intervals."""
    sections, model, history = trained
    setup = make_setup(config_with(shared("sites/udot_7241.yaml"), control=control, **sections), model)
    seen = with_fault(history, day, "doubled", history.movements.index("NBT"), doubled)
    switches = replay_day(setup, seen, day).switches
    delay = day_delay_veh_h(setup, history.flows_vph(day), [s.boundary for s in switches], [s.plan for s in switches])
    return delay / replay_day(setup, history, day).nominal_delay_veh_h


@pytest.mark.parametrize("refresh", [True, False])
def test_a_doubled_detector_cannot_end_the_peak_plan_early(refresh):
    control = {"strategy": "delay", "refresh": refresh}
    assert against_nominal(signal(1.5, date(2023, 10, 15)), date(2023, 10, 17), control, slice(32, 40)) < 1.05


def test_refreshes_go_on_when_no_step_reaches_every_floor():
    assert against_nominal(signal(1.8, date(2023, 8, 31)), date(2023, 9, 27), {"strategy": "delay"}) < 1


@pytest.mark.parametrize("control", [{"strategy": "delay"}, {"strategy": "delay", "refresh": False}, {}], ids=str)
@pytest.mark.parametrize("doubled", [slice(0), slice(24, 40), slice(24, 76)], ids=["sound", "4 hours", "13 hours"])
def test_neither_a_long_period_nor_a_long_fault_adds_up_to_a_ruined_day(control, doubled):
    assert against_nominal(signal(1, date(2023, 8, 31), True), date(2023, 9, 5), control, doubled) < 1.05
