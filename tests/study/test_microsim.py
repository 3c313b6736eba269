from datetime import date
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from edge_agent.sim.sumo.nema import SignalControl
from edge_agent.sim.sumo.simulation import build_scene
from edge_agent.study.backtest.policies import DayPlans
from edge_agent.study.backtest.scoring import ScoredDay
from edge_agent.study.microsim.figures import change, estimate
from edge_agent.study.microsim.summary import microsim_points, microsim_tables
from edge_agent.study.microsim.trial import PlanLog, SumoTrial, evenly_spaced, run_trial
from edge_agent.timing.plans import Plan
from tests.support.junctions import one_lane_each


def test_days_are_the_middles_of_equal_parts():
    assert evenly_spaced(range(100), 5) == [10, 30, 50, 70, 90]
    assert evenly_spaced(range(3), 5) == [0, 1, 2]


def test_an_interval_is_students_over_days_or_else_over_seeds():
    values = np.array([[10.0, 12], [14, 13], [9, 9], [20, 18]])
    assert estimate(values).interval == pytest.approx(stats.ttest_1samp(values.mean(axis=1), 0).confidence_interval())
    assert estimate(values[:1]).interval == pytest.approx(stats.ttest_1samp(values[0], 0).confidence_interval())
    assert estimate(values[:1, :1]).interval is None


def test_a_changes_interval_is_paired_and_covers_the_truth_19_times_in_20():
    random, covered = np.random.default_rng(0), 0
    for _ in range(600):
        baseline = random.normal(300, 60, (8, 1)) + random.normal(0, 3, (8, 2))
        found = change(0.97 * baseline + random.normal(0, 3, (8, 2)), baseline)
        covered += found.interval[0] < -0.03 < found.interval[1]
        assert found.margin < 0.02
    assert 0.92 < covered / 600 < 0.98


@pytest.mark.parametrize(
    ("days", "seeds", "verdict", "note"),
    [
        (1, 1, "Too few runs to tell from chance", "One run gives no interval."),
        (1, 2, "Less delay", "95% interval for that day"),
        (2, 1, "Less delay", "± is the 95% interval."),
    ],
)
def test_the_words_claim_no_more_than_the_runs_show(days, seeds, verdict, note):
    def runs(delay_veh_h):
        others = ("stops_per_vehicle", "longest_queue_veh", "entry_wait_veh_h", "teleports", "unfinished")
        return [[SimpleNamespace(delay_veh_h=delay_veh_h, **dict.fromkeys(others, 0))] * seeds] * days

    delays_veh_h = {"nominal": np.float64(100), "delay": np.float64(60)}
    results = SimpleNamespace(
        trial=SumoTrial(tuple(delays_veh_h), (SignalControl.PRETIMED,), seeds=seeds),
        days=[SimpleNamespace(formula_veh_h=delays_veh_h)] * days,
        outcomes={(SignalControl.PRETIMED, name): runs(each) for name, each in delays_veh_h.items()},
    )
    assert microsim_points(results)[0].endswith(f'{verdict}: "delay" (-40.0%).')
    assert note in microsim_tables(results)[0].note


def test_free_hours_are_left_out_equal_plans_run_once_and_kept_runs_are_not_repeated(tmp_path):
    scene, when = build_scene(one_lane_each(1800), tmp_path), date(2025, 1, 6)
    free, short, long = Plan(0, {}, ()), Plan(60, {2: 20, 4: 40}, ()), Plan(60, {2: 40, 4: 20}, ())
    plans = {"nominal": [free, short, short], "same": [free, short, free], "later": [free, short, long]}
    log = PlanLog(list(plans))
    log.add(when, {name: DayPlans([0, 1, 2], [0, 15, 30], each) for name, each in plans.items()})
    backtest = SimpleNamespace(days=[ScoredDay(when, 0, np.array([False, True, True]), {}, False, {}, frozenset())])
    history = SimpleNamespace(calendar=SimpleNamespace(interval_minutes=15), flows_vph=lambda _: np.full((3, 3), 200))
    trial, said = SumoTrial(tuple(plans), (SignalControl.PRETIMED,), seeds=1, jobs=2, cache=tmp_path / "kept"), []

    def outcomes():
        results = run_trial(trial, scene, backtest, history, log, announce=said.append)
        return [results.outcomes[SignalControl.PRETIMED, name][0][0] for name in plans]

    nominal, same, later = first = outcomes()
    assert nominal == same
    assert (nominal.vehicles, nominal.interval_delays_veh_h[0]) == (300, 0)
    assert later.interval_delays_veh_h[1] == pytest.approx(nominal.interval_delays_veh_h[1], rel=0.1)
    assert later.interval_delays_veh_h[2] < nominal.interval_delays_veh_h[2] / 2
    assert outcomes() == first
    next(trial.cache.iterdir()).write_text('{"vehicles": ')
    assert outcomes() == first
    assert said == ["SUMO has 2 runs to make, 2 at a time.", "SUMO has 1 run to make, 1 at a time."]
