from datetime import timedelta

import numpy as np
import pytest

from edge_agent.errors import InputError
from edge_agent.model.model import make_setup, notices
from edge_agent.model.training import train
from edge_agent.study.replay import replay_day
from tests.support.sites import T_JUNCTION, UNUSUAL, config_with, history_for, trained

GAP, OUTAGE, ABSENT, DEAD = (UNUSUAL - timedelta(weeks=n) for n in (1, 2, 3, 4))


def damaged_training(guards):
    config = config_with(control={"guards": guards})
    history = history_for(config, 60)
    history.vehicles[GAP][40, 3] = np.nan
    history.vehicles[OUTAGE][48:50] = 0
    history.vehicles[DEAD][30:70, history.movements.index("EBT")] = 0
    del history.vehicles[ABSENT]
    return train(config, history).selections[0]


def test_with_guards_off_any_gap_or_daytime_outage_leaves_a_day_out():
    assert damaged_training(guards=False).left_out == {
        ABSENT: "no counts",
        OUTAGE: "an outage: zero on every movement in 2 intervals from 12:00",
        GAP: "counts unknown in the interval at 10:00",
    }


def test_guards_mend_small_gaps_and_catch_a_dead_detector():
    selection = damaged_training(guards=True)
    assert selection.left_out == {
        DEAD: "EBT has no usable count (a dropout) in 40 intervals from 07:30",
        ABSENT: "no counts",
    }
    assert selection.flows_vph[OUTAGE][48].sum() == pytest.approx(selection.flows_vph[OUTAGE][47].sum(), rel=0.2)


def test_it_takes_the_latest_days_up_to_until_and_sees_nothing_later():
    config, until = config_with(model={"history_days": 12}), UNUSUAL - timedelta(days=7)
    history = history_for(config, 60)
    before = train(config, history, until).model.groups[0]
    for day in history.vehicles:
        history.vehicles[day] *= 0 if day > until else 1
    assert (len(before.trained_on), before.trained_on[-1]) == (12, until)
    assert train(config, history, until).model.groups[0].schedule == before.schedule


def test_a_group_with_few_days_or_none_runs_nominal_plans():
    config = config_with()
    history = history_for(config, 3)
    model = train(config, history).model
    assert [(len(group.trained_on), len(group.fits)) for group in model.groups] == [(3, 0), (0, 0), (0, 0), (0, 0)]
    result = replay_day(make_setup(config, model), history, UNUSUAL)
    assert result.delay_veh_h == result.nominal_delay_veh_h
    assert "too few days" in result.switches[1].reason


def test_no_usable_day_is_an_error_that_says_why():
    config = config_with()
    history = history_for(config, 2)
    for day in history.vehicles.values():
        day[:, 0] = np.nan
    with pytest.raises(InputError, match="EBL has no usable count"):
        train(config, history)
    with pytest.raises(InputError, match="The counts start on 2025-11-11"):
        train(config, history, UNUSUAL - timedelta(days=9))


@pytest.mark.parametrize(
    "model", [{"interval_minutes": 5}, {"interval_minutes": 60}, {"periods": 1}, {"components": 1}]
)
def test_a_t_junction_with_a_cycle_per_period(model):
    config = config_with(site=T_JUNCTION, model=model, timing={"cycle": {"min": 30, "max": 120}})
    history = history_for(config, 30)
    result = replay_day(make_setup(config, train(config, history).model), history, UNUSUAL)
    assert len(result.switches) == config.model.periods
    for plan in (switch.plan for switch in result.switches):
        assert plan.splits_s[1] + plan.splits_s[2] == plan.splits_s[6] == plan.cycle_s - plan.splits_s[8]
    assert len({switch.plan.cycle_s for switch in result.switches}) > 1 or config.model.periods == 1


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"site": T_JUNCTION}, "the movements are EBL, EBR"),
        ({"site": {"rings": [[[2, 1], [3, 4]], [[5, 6], [7, 8]]]}}, "the phasing"),
        (
            {"site": {"phases": {n: {"min_green": 9, "yellow": 3, "red_clear": 1} for n in range(1, 9)}}},
            "phase 1 needs",
        ),
        ({"model": {"interval_minutes": 5}}, "the interval is 15"),
        ({"control": {"window_minutes": 60}}, "windows of 45 minutes"),
    ],
)
def test_a_model_for_something_else_is_refused(sections, message):
    with pytest.raises(InputError, match=f"{message}.*edge-agent train"):
        make_setup(config_with(**sections), trained()[0])


def test_a_setting_that_needs_training_again_is_pointed_out():
    assert notices(config_with(), trained()[0]) == []
    (notice,) = notices(config_with(timing={"cycle": 100}), trained()[0])
    assert "timing.cycle is 100, but the model was trained with 90" in notice
