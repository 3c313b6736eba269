"""The test that a refitted forecast has to pass, and the advice that comes with it."""

from dataclasses import replace
from datetime import timedelta
from functools import cache

import numpy as np
import pytest

from edge_agent.cli.retraining_record import recommendation
from edge_agent.model.model import make_setup
from edge_agent.model.training import train
from edge_agent.study import retraining_test
from edge_agent.study.replay import replay_day
from edge_agent.study.retraining_test import NoTestError, try_refit
from tests.support.retraining import SATURDAY, TRAINED_UNTIL, small_config, small_model, weeks_after

LAST_WEEK = tuple(SATURDAY - timedelta(days=back) for back in reversed(range(7)))


@cache
def lasting_change(strategy="paper"):
    return try_refit(small_config(control={"strategy": strategy}), small_model(), weeks_after(), SATURDAY)


@pytest.mark.parametrize("strategy", ["paper", "delay"])
def test_a_lasting_change_is_learned_under_the_sites_strategy_and_the_schedule_stays(strategy):
    trial, old = lasting_change(strategy), small_model()
    assert trial.days == LAST_WEEK
    assert trial.candidate_veh_h.sum() < trial.in_force_veh_h.sum()
    setup = make_setup(small_config(control={"strategy": strategy}), old)
    assert trial.in_force_veh_h[-1] == pytest.approx(replay_day(setup, weeks_after(), SATURDAY).delay_veh_h)
    assert [group.schedule for group in trial.model.groups] == [group.schedule for group in old.groups]
    assert set(trial.model.history) == {*old.history, *weeks_after().vehicles}
    for day, flows_vph in old.history.items():
        np.testing.assert_array_equal(trial.model.history[day], flows_vph)


def test_a_detour_that_has_ended_is_not_learned():
    config = small_config(control={"strategy": "delay"})
    trial = try_refit(config, small_model(), weeks_after(lambda day: day not in LAST_WEEK), SATURDAY)
    assert trial.candidate_veh_h.sum() > trial.in_force_veh_h.sum()
    assert trial.model is None
    assert recommendation(config, trial) is None


@pytest.mark.parametrize(("factor", "words"), [(0.5, r"EBT at (4[5-9]|5[0-5])% of"), (2, r"EBT at (19|20)\d% of")])
def test_a_halved_or_doubled_detector_is_not_learned(factor, words):
    stored = weeks_after(lambda day: False)
    for vehicles in stored.vehicles.values():
        vehicles[:, stored.movements.index("EBT")] *= factor
    with pytest.raises(NoTestError, match=words):
        try_refit(small_config(), small_model(), stored, SATURDAY)


def test_nothing_that_is_scored_has_seen_a_test_day_and_a_faulty_day_is_not_one(monkeypatch):
    stored, replayed, faulty = weeks_after(), [], LAST_WEEK[3]
    stored.vehicles[faulty][8:18, stored.movements.index("EBT")] = 0
    monkeypatch.setattr(retraining_test, "replay_day", lambda *given: replayed.append(given[0]) or replay_day(*given))
    trial = try_refit(small_config(), small_model(), stored, SATURDAY)
    assert (len(trial.days), faulty in trial.days) == (7, False)
    scored = [setup.groups for setup in replayed] + [each.groups for each in trial.alternatives.values()]
    last_days = {max(day for group in groups for day in group.trained_on) for groups in scored}
    assert last_days == {TRAINED_UNTIL, trial.days[0] - timedelta(days=1)}


def test_with_too_few_days_or_an_older_model_there_is_no_test():
    stored = weeks_after(days=10)
    stored.vehicles[TRAINED_UNTIL + timedelta(days=2)][6:] = np.nan
    with pytest.raises(NoTestError, match=r"needs 10 usable days after 2025-11-08.* has 9\..*2025-11-10: every mov"):
        try_refit(small_config(), small_model(), stored, SATURDAY)
    with pytest.raises(NoTestError, match="the store has 0"):
        try_refit(small_config(), small_model(), replace(stored, vehicles={}), SATURDAY)
    with pytest.raises(NoTestError, match=r"earlier release.*edge-agent train"):
        try_refit(small_config(), replace(small_model(), history={}), weeks_after(), SATURDAY)


def test_a_candidate_that_is_the_model_in_force_does_not_pass():
    config = small_config(model={"history_days": 3})  # So the two groups together have too few days to forecast.
    model = train(config, weeks_after(), TRAINED_UNTIL + timedelta(days=7)).model
    with pytest.raises(NoTestError, match="add nothing"):
        try_refit(config, model, weeks_after(), SATURDAY)


def test_the_saving_that_is_recommended_is_what_training_as_advised_gives():
    trial, stored = lasting_change(), weeks_after()
    advice = recommendation(small_config(), trial)
    config = small_config(timing={"nominal_splits": "static" if advice.kind == "static" else "paper"})
    history = retraining_test._joined(small_model(), stored)
    new = train(config, history, LAST_WEEK[0] - timedelta(days=1), quantiles=False).model
    new_veh_h, own_veh_h = (
        sum(replay_day(make_setup(config, model), stored, day).nominal_delay_veh_h for day in LAST_WEEK)
        for model in (new, small_model())
    )
    assert advice.saving_percent == pytest.approx(100 * (1 - new_veh_h / own_veh_h), abs=0.06)
    assert f"{advice.saving_percent}% less delay" in advice.detail
    assert recommendation(small_config(retraining={"recommend_percent": 95}), trial) is None


def test_one_odd_day_brings_no_recommendation():
    trial = lasting_change()
    other_veh_h = trial.nominal_veh_h * [0.99, 0.99, 0.2, 0.99, 0.99, 0.99, 0.99]
    alternatives = {"static": replace(trial.alternatives["static"], delays_veh_h=other_veh_h)}
    assert recommendation(small_config(), replace(trial, alternatives=alternatives)) is None


def test_an_agencys_schedule_is_only_advised_other_splits():
    model = small_model()
    groups = tuple(replace(group, schedule=replace(group.schedule, adopted=True)) for group in model.groups)
    trial = try_refit(small_config(), replace(model, groups=groups), weeks_after(), SATURDAY)
    advice = recommendation(small_config(), trial)
    assert (list(trial.alternatives), advice.kind) == (["splits"], "splits")
    assert "install" not in advice.detail
    assert [int(start[:2]) for start in advice.splits["Mon-Fri"]] == list(groups[0].schedule.starts)
