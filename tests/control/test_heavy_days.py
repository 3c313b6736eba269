"""Synthetic days on which every movement is well above usual, at a signal near its capacity."""

from dataclasses import replace
from datetime import timedelta
from functools import cache

import numpy as np
import pytest

from edge_agent.control.guards import fair_share
from edge_agent.forecast.rise import MAX_RISE, find_rise
from edge_agent.model.model import make_setup
from edge_agent.model.training import train
from edge_agent.study.replay import day_delay_veh_h, replay_day
from tests.support.faults import with_fault
from tests.support.heavy import heavier
from tests.support.sites import UNUSUAL, config_with, history_for

HEAVY_DAY = UNUSUAL - timedelta(days=1)
SCALE = 1.2


@cache
def heavy_signal():
    """A model that has seen no heavy day, and then one with east and west 45% up, and north and south 25%."""
    config, random = config_with(), np.random.default_rng(0)
    history = history_for(config, 42, HEAVY_DAY)
    rises = np.array([1.45 if name[0] in "EW" else 1.25 for name in history.movements])
    vehicles = {
        day: heavier(counts, SCALE * (rises if day == HEAVY_DAY else 1), random)
        for day, counts in history.vehicles.items()
        if day.weekday() < 4
    }
    history = replace(history, vehicles=vehicles)
    return train(config, history, HEAVY_DAY - timedelta(days=1)).model, history


@cache
def saving(fault=None, movement=None, guards=True):
    """The share of the schedule's true delay that `delay` saves, with any fault from 06:00 to 19:00; and why."""
    model, history = heavy_signal()
    setup, seen = make_setup(config_with(control={"strategy": "delay", "guards": guards}), model), history
    if fault:
        seen = with_fault(history, HEAVY_DAY, fault, history.movements.index(movement), slice(24, 76))
    switches, schedule = replay_day(setup, seen, HEAVY_DAY).switches, model.groups[0].schedule
    ours, nominal = (
        day_delay_veh_h(setup, history.flows_vph(HEAVY_DAY), starts, plans)
        for starts, plans in [
            ([s.boundary for s in switches], [s.plan for s in switches]),
            (schedule.starts, schedule.plans),
        ]
    )
    return 1 - ours / nominal, " ".join(note.text for switch in switches for note in switch.detail.notes)


def test_the_guards_keep_most_of_a_heavy_days_saving_and_say_why():
    (guarded, reasons), (unguarded, _) = saving(), saving(guards=False)
    assert guarded > 0.8 * unguarded > 0.05
    assert "or more above typical, so the guards" in reasons


@pytest.mark.parametrize("fault", ["dead", "halved", "doubled"])
@pytest.mark.parametrize("movement", ["EBT", "NBT"])
def test_one_false_detector_does_not_spoil_a_heavy_day(fault, movement):
    assert saving(fault, movement)[0] > -0.02


def test_traffic_that_is_only_guessed_lowers_no_floor():
    site = config_with().site.intersection
    floors = {n: (split_s, 90) for n, split_s in zip(range(1, 9), [18, 38, 10, 24] * 2, strict=True)}
    flows_vph = np.array([[{"EBT": 2000.0, "WBL": 150.0}.get(name, 50.0) for name in site.movements]])
    counted, guessed = (
        fair_share(site, floors, flows_vph, flows_vph, np.array(site.movements) == doubted, 0.25)
        for doubted in ("", "EBT")
    )
    assert counted[1] < guessed[1] == floors[1]
    assert guessed[2] == floors[2]


@pytest.mark.parametrize("usual_vph", [[900], [900, 40], [2000, 40, 40], [400] * 12], ids=len)
def test_no_one_detector_makes_a_rise(usual_vph):
    usual = np.tile(np.array(usual_vph, float), (96, 1))
    seen = usual[:40].copy()
    seen[:, 0] *= 3
    assert (find_rise(seen, usual, 4).by_movement == 1).all()
    seen[:, 1:] = np.nan
    assert (find_rise(seen, usual, 4).by_movement == 1).all()


def test_a_rise_is_uneven_ignores_movements_that_stand_apart_fades_and_has_a_limit():
    usual = np.full((96, 8), 600.0)
    rise = find_rise(usual[:40] * [0.65, np.nan, 2.6, 1.3, 1.3, 1.3, 1.45, 1.45], usual, 4)
    assert rise.by_movement[40] == pytest.approx([1.3] * 6 + [1.45] * 2, abs=0.01)
    assert rise.shared[[39, 40, 48]] == pytest.approx([1.3, 1.3, 1.15], abs=0.01)
    assert find_rise(2 * usual[:40], usual, 4).shared.max() == MAX_RISE
