"""False calls, and dead and fading detectors: what is found, what is believed, and what training is given."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest

from edge_agent.cli.retraining_record import verdict
from edge_agent.config.load import load_config
from edge_agent.counts.calendar import WEEKDAYS
from edge_agent.counts.faults import find_faults
from edge_agent.history.read import read_history
from edge_agent.model.days import select_days, select_site_days, servable_vph
from edge_agent.model.training import train
from edge_agent.sim.traffic import synthetic_history
from edge_agent.study.backtest.policies import POLICIES
from edge_agent.study.backtest.walk import walk_forward
from edge_agent.study.health import DetectorStatus, check_health
from edge_agent.study.retraining_test import NoTestError, try_refit
from tests.support.retraining import SATURDAY, counts, small_config, small_model, weeks_after
from tests.support.sites import config_with, shared

CONFIG = config_with()
MOVEMENTS, LANES = CONFIG.site.intersection.movements, CONFIG.site.intersection.movement_lanes
EBT, NBT, SBT = (MOVEMENTS.index(name) for name in ("EBT", "NBT", "SBT"))
MIDDAY = slice(40, 64)


def sound(days=28, seed=0):
    history = synthetic_history(CONFIG.calendar, MOVEMENTS, date(2025, 10, 26), days, seed=seed)
    return history, sorted(history.vehicles)


def found(history, **options):
    return {caller.movement: caller.days for caller in find_faults(history, **options).false_callers()}


@pytest.mark.parametrize("movement", range(len(MOVEMENTS)))
def test_false_calls_on_half_of_the_days_are_found_on_any_movement_and_replaced(movement):
    (clean, dates), (history, _) = sound(seed=movement), sound(seed=movement)
    assert found(clean) == {}
    for day in dates[::2]:
        history.vehicles[day][MIDDAY, movement] = 4 * history.vehicles[day][MIDDAY, movement] + 70
    assert found(history) == {MOVEMENTS[movement]: dates[::2]}
    corrected, real = (
        np.array([each.vehicles[day] for day in dates]) for each in (find_faults(history).corrected(), clean)
    )
    assert corrected[::2, MIDDAY, movement].sum() == pytest.approx(real[::2, MIDDAY, movement].sum(), rel=0.3)
    np.testing.assert_array_equal(np.delete(corrected, movement, axis=2), np.delete(real, movement, axis=2))


@pytest.mark.parametrize(
    ("days", "slots", "factors"),
    [
        pytest.param(slice(9, 10), MIDDAY, dict.fromkeys(range(len(MOVEMENTS)), 3), id="all surge"),
        pytest.param(slice(9, 10), MIDDAY, {NBT: 4, SBT: 4}, id="a street surges"),
        pytest.param(slice(9, 10), MIDDAY, {NBT: 3, EBT: 0.05}, id="a diversion"),
        pytest.param(slice(9, 10), slice(72, 80), {NBT: 5}, id="an event lets out"),
        pytest.param(slice(6, None, 7), MIDDAY, {NBT: 5}, id="every Sunday"),
        pytest.param(slice(28, None), MIDDAY, {NBT: 4}, id="a lasting change"),
    ],
)
def test_real_traffic_is_believed(days, slots, factors):
    history, dates = sound(56)
    for day in dates[days]:
        for movement, factor in factors.items():
            history.vehicles[day][slots, movement] *= factor
    assert found(history) == {}


def test_an_hour_that_the_green_could_not_serve_is_found_though_the_lanes_could_carry_it():
    history, dates = sound()
    left = MOVEMENTS.index("NBL")
    history.vehicles[dates[9]][48:52, left] = np.array([500, 510, 490, 505]) * LANES[left]
    assert found(history) == {}
    assert found(history, servable_vph=servable_vph(CONFIG)) == {"NBL": [dates[9]]}


def test_a_usual_level_that_the_green_could_not_serve_is_reported_but_not_replaced():
    history, dates = sound()
    servable = np.where(np.arange(len(MOVEMENTS)) == EBT, 300.0, np.inf)
    assert check_health(history, LANES, servable).faults(dates[9]) == {"EBT": DetectorStatus.IMPOSSIBLE}
    assert find_faults(history, servable_vph=servable).false_calls[:, 28:36].mean() < 0.005


@pytest.mark.parametrize("lanes", [LANES, None])
def test_training_keeps_the_day_without_its_false_calls_and_never_looks_ahead(lanes):
    history, dates = sound(56)
    day, until, real_vph = dates[9], dates[20], history.flows_vph(dates[9])
    history.vehicles[day][MIDDAY, NBT] *= 4
    for later in dates[21:]:  # Seen from afterwards, four times is the usual level.
        history.vehicles[later][MIDDAY, NBT] *= 4
    selection = select_days(history, WEEKDAYS[:5], until, 99, lanes)
    usual_vph = np.median([history.flows_vph(each)[MIDDAY, NBT].mean() for each in selection.flows_vph])
    assert selection.flows_vph[day][MIDDAY, NBT].mean() == pytest.approx(usual_vph, rel=0.25)
    np.testing.assert_array_equal(selection.flows_vph[day][:, EBT], real_vph[:, EBT])
    assert np.isnan(selection.believed_vph[day][MIDDAY, NBT]).all()
    past = replace(history, vehicles={each: history.vehicles[each] for each in dates[:21]})
    np.testing.assert_equal(select_days(past, WEEKDAYS[:5], until, 99, lanes).flows_vph, selection.flows_vph)


def test_a_backtest_scores_the_traffic_without_its_false_calls():
    def delays_veh_h(history):
        backtest = walk_forward(small_config(), history, SATURDAY - timedelta(days=3), policies=baselines)
        return [backtest.daily_veh_h(policy.name) for policy in baselines]

    baselines = [policy for policy in POLICIES if not policy.live]
    history = counts(SATURDAY, 28, seed=4)
    for day in sorted(history.vehicles)[::3]:
        history.vehicles[day][10:16, MOVEMENTS.index("NBL")] += 900
    np.testing.assert_allclose(delays_veh_h(history), delays_veh_h(counts(SATURDAY, 28, seed=4)), rtol=0.1)


def test_a_detector_dead_for_all_of_the_training_span_is_not_learned_as_no_traffic():
    history, dates = sound(42)
    real_vph = history.flows_vph(dates[-3])[:, NBT].mean()
    for day in dates[14:]:
        history.vehicles[day][:, NBT] = 0
    selection = select_site_days(CONFIG, history, WEEKDAYS[:5], date.max, 10)
    assert selection.flows_vph[dates[-3]][:, NBT].mean() == pytest.approx(real_vph, rel=0.25)
    assert "NBT counted next to nothing on 28 of the days" in find_faults(history).notes()[0]


@pytest.mark.parametrize("reading", [0, np.nan])
def test_retraining_goes_on_around_a_dead_detector(reading):
    stored, dead = weeks_after(), MOVEMENTS.index("EBL")
    for vehicles in stored.vehicles.values():
        vehicles[:, dead] = reading
    trial = try_refit(small_config(), small_model(), stored, SATURDAY)
    assert trial.model.last_day == SATURDAY
    new, old = (model.groups[0].mean_day_vph[:, dead].sum() for model in (trial.model, small_model()))
    assert new == pytest.approx(old, rel=0.15)
    assert "EBL counted next to nothing on 21 of the days" in verdict(trial)


def fade(history, movements, days, to=0.45):
    for day, factor in zip(sorted(history.vehicles)[-days:], np.linspace(1, to, days), strict=True):
        history.vehicles[day][:, movements] = np.round(history.vehicles[day][:, movements] * factor)
    return history


def test_a_fade_too_slow_to_be_a_step_is_caught_but_not_a_site_that_shrinks_or_grows():
    health = check_health(fade(sound(112)[0], EBT, 84, to=0.3), LANES)
    assert (health.shifts, [each.movement for each in health.fades]) == ([], ["EBT"])
    assert health.faults(health.dates[-1]) == {"EBT": DetectorStatus.SHIFTED}
    for to in (0.45, 2):
        assert find_faults(fade(sound(112)[0], slice(None), 84, to)).falls() == []


def test_retraining_does_not_follow_a_fade_down():
    config = small_config(model={"history_days": 20})
    history = fade(counts(SATURDAY, 112, seed=3), EBT, 84, to=0.55)
    model = train(config, history, SATURDAY - timedelta(days=21), quantiles=False).model
    with pytest.raises(NoTestError, match=r"EBT has faded to \d\d% of its earlier level"):
        try_refit(config, model, history, SATURDAY)


@pytest.mark.parametrize(
    ("site", "file"),
    [
        *((f"ar102/{name.lower()}", f"ar102/counts/102_{name}") for name in ("Elm", "Been", "I", "A", "C")),
        ("udot_7241", "udot_7241"),
    ],
)
def test_real_counts_with_real_surges_have_no_false_calls(site, file):
    config = load_config(shared(f"sites/{site}.yaml"))
    history = read_history([shared(f"data/{file}.csv")], config.calendar, config.site.intersection.movements, print)
    assert found(history, servable_vph=servable_vph(config)) == {}
