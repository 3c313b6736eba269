from dataclasses import replace
from datetime import date, timedelta
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest

from edge_agent.counts.calendar import WEEKDAYS
from edge_agent.history.read import read_history
from edge_agent.model.model import make_setup
from edge_agent.model.training import train
from edge_agent.ntcip.readers.status import wall_clock
from edge_agent.ntcip.tables.backup import Backup, save_backup
from edge_agent.sim.profiles import profile_of
from edge_agent.sim.sumo.nema import SignalControl
from edge_agent.study.backtest.policies import POLICIES, DayPlans
from edge_agent.study.backtest.scores import score_policies
from edge_agent.study.backtest.scoring import score_day
from edge_agent.study.backtest.verdict import judge
from edge_agent.study.backtest.walk import walk_forward
from edge_agent.study.microsim.trial import SumoTrial
from edge_agent.study.replay import replay_day
from tests.support.cabinet import agency_database
from tests.support.sites import UNUSUAL, at, config_with, history_for, setup_with, shared

CONFIG = config_with()
UNGUARDED = [policy for policy in POLICIES if policy.name in ("nominal", "paper-times", "paper", "static", "bound")]
FIRST = UNUSUAL - timedelta(days=35)
"""A Wednesday, so that Wednesdays from here fall on both refit dates."""


def run(history, config=CONFIG, first=FIRST, weekdays=("wed",)):
    """The backtest, and each plan as (date, minute, policy, cycle, splits)."""
    rows = []

    def keep(day, by_policy):
        for name, plans in by_policy.items():
            rows.extend((day, m, name, p.cycle_s, p.splits_s) for m, p in zip(plans.minutes, plans.plans, strict=True))

    return walk_forward(config, history, first, weekdays=weekdays, on_plans=keep), rows


@cache
def unaltered():
    return run(history_for(CONFIG, 70))


def test_real_counts_match_a_separate_implementation():
    config = config_with(shared("sites/udot_7241.yaml"))
    history = read_history([shared("data/udot_7241.csv")], config.calendar, config.site.intersection.movements)
    backtest = walk_forward(config, history, date(2023, 5, 1), weekdays=WEEKDAYS[:4], policies=UNGUARDED)
    scores = score_policies(backtest, 20)
    assert len(backtest.days) == 140
    assert {name: (round(s.mean_veh_h, 1), round(100 * s.gap_closed)) for name, s in scores.items()} == {
        "nominal": (382.0, 0),
        "paper-times": (376.6, 9),
        "paper": (373.7, 14),
        "static": (351.6, 52),
        "bound": (323.5, 100),
    }
    assert [round(scores[name].worst_change, 3) for name in ("paper-times", "paper", "static")] == [0.008, 0.319, 0.007]
    assert judge(backtest, scores, 20).advice.startswith("Retime the fixed splits first")


@pytest.mark.parametrize(("offset", "slot", "fill"), [(0, 27, None), (14, 60, 0), (28, 40, None), (28, 66, np.nan)])
def test_altering_later_counts_changes_no_earlier_decision(offset, slot, fill):
    history, cut, random = history_for(CONFIG, 70), FIRST + timedelta(days=offset), np.random.default_rng(slot)
    for day, vehicles in history.vehicles.items():
        if day >= cut:
            later = vehicles[slot if day == cut else 0 :]
            later[:] = np.round(later * random.uniform(0.3, 2.5, later.shape[1])) if fill is None else fill
    altered = run(history)[1]
    # The decision at the boundary itself has seen no altered count. Perfect foresight has, by one interval.
    before, after = (
        [row for row in rows if (row[0], row[1] + 15 * (row[2] == "bound")) <= (cut, 15 * slot)]
        for rows in (unaltered()[1], altered)
    )
    assert before == after
    assert {"paper", "paper-guarded", "delay"} <= {row[2] for row in before if row[0] == cut and row[1] > 0}
    assert [row for row in altered if row[2] == "paper"] != [row for row in unaltered()[1] if row[2] == "paper"]


def test_paper_is_what_replay_gives_with_guards_off_from_the_latest_refit():
    backtest, _ = unaltered()
    assert backtest.refits == [FIRST, FIRST + timedelta(days=28)]
    config, history = config_with(control={"guards": False}), history_for(CONFIG, 70)
    replay = replay_day(make_setup(config, train(config, history, FIRST + timedelta(days=27)).model), history, UNUSUAL)
    assert backtest.daily_veh_h("paper")[-1] == pytest.approx(replay.delay_veh_h)
    assert backtest.daily_veh_h("nominal")[-1] == pytest.approx(replay.nominal_delay_veh_h)


def test_the_site_files_guards_and_adjust_do_not_move_the_yardstick():
    history = history_for(CONFIG, 70)
    for day in sorted(history.vehicles)[::3]:
        history.vehicles[day][24:50, history.movements.index("EBT")] = 0
    other = config_with(control={"guards": False, "adjust": "times"})
    assert run(history, first=UNUSUAL)[1] == run(history, other, UNUSUAL)[1]


def test_a_day_with_a_gap_is_run_but_not_scored():
    history, gappy = history_for(CONFIG, 70), UNUSUAL - timedelta(days=7)
    history.vehicles[gappy][40:60] = np.nan
    backtest, rows = run(history, first=gappy)
    assert [day.date for day in backtest.days] == [UNUSUAL]
    assert list(backtest.left_out) == [gappy]
    assert {row[2] for row in rows if row[0] == gappy} == {policy.name for policy in backtest.policies}


def test_an_adopted_schedule_keeps_its_minutes_and_its_free_hours_go_unscored(tmp_path):
    path = tmp_path / "agency.json"
    save_backup(Backup("example", wall_clock(int(at("12:00"))), agency_database(CONFIG, profile_of())), path)
    config, history = config_with(model={"adopt": str(path)}, control={"guards": False}), history_for(CONFIG, 70)
    backtest, rows = run(history, config, UNUSUAL)
    model = train(config, history, UNUSUAL - timedelta(days=1)).model
    replay, schedule = replay_day(make_setup(config, model), history, UNUSUAL), model.groups[0].schedule

    assert backtest.daily_veh_h("paper")[0] == pytest.approx(replay.delay_veh_h)
    assert backtest.daily_veh_h("nominal")[0] == pytest.approx(replay.nominal_delay_veh_h)
    assert 0 < backtest.daily_veh_h("bound") < min(backtest.daily_veh_h(name) for name in ("static", "nominal"))
    assert backtest.days[0].vehicles < history.vehicles[UNUSUAL].sum()
    assert any(minute % 15 for minute in schedule.minutes)
    for name in ("nominal", "static", "bound"):
        assert set(schedule.minutes) <= {row[1] for row in rows if row[2] == name}
    for policy in backtest.policies:
        assert [row[1] for row in rows if row[2] == policy.name and not row[3]] == [0, schedule.minutes[-1]]
    assert "controller's own" in " ".join(judged(backtest).notes)


def test_running_a_plan_that_omits_a_phase_for_longer_is_no_saving():
    setup = setup_with()
    whole, flows = setup.groups[0].schedule.plans[3], history_for(CONFIG, 1).flows_vph(UNUSUAL)
    both = [replace(whole, splits_s={**whole.splits_s, 1: 0}), whole]
    plans = {"nominal": DayPlans([0, 30], [0, 450], both), "late": DayPlans([0, 33], [0, 495], both)}
    delays = score_day(setup.designer, UNUSUAL, flows, plans, False).delays_veh_h
    assert delays["late"].sum() == pytest.approx(delays["nominal"][30:].sum())
    assert delays["late"][30:33].all()


def judged(backtest):
    return judge(backtest, score_policies(backtest, 20), 20)


def made_up(**delays):
    """A backtest of 40 days with those daily delays, against 100 on nominal."""
    backtest, _ = unaltered()
    daily = {"nominal": 100, "paper-times": 100, "paper": 100, "static": 100, "bound": 80} | delays
    days = [
        replace(
            backtest.days[0],
            date=date(2024, 1, 1) + timedelta(days=7 * (n // 4) + n % 4),
            vehicles=36_000,
            delays_veh_h={name: np.resize(values, 40)[n : n + 1].astype(float) for name, values in daily.items()},
        )
        for n in range(40)
    ]
    return replace(backtest, days=days, suspect=[], policies=[policy for policy in POLICIES if policy.name in daily])


def test_scores_by_hand():
    score = score_policies(made_up(paper=[90, 90, 96, 104]), 10)["paper"]
    assert (score.mean_veh_h, score.median_veh_h, score.gap_closed, score.days_worse) == (95, 93, 0.25, 10)
    assert (score.worst_day, score.worst_change, score.median_change) == (date(2024, 1, 4), 0.04, pytest.approx(-0.07))
    assert score.gap_closed_interval == (0.25, 0.25)
    assert score.saved_seconds_per_vehicle == pytest.approx(0.5)
    assert score.yearly_value == pytest.approx(20 * 365.25 / 7 * 10)


@pytest.mark.parametrize(
    ("delays", "policy", "words"),
    [
        ({"paper": 90}, "paper", "cuts delay by 10.0%"),
        ({"paper": 85, "delay": 90}, "delay", "strategy: delay"),
        ({"paper": [80] * 39 + [140]}, "paper", 'Main caveat: "paper" made its worst day 40% worse'),
        ({"delay": [99] * 19 + [20], "bound": 15}, "delay", "Main caveat: 81% of the net saving"),
        ({"paper": 90, "static": 91}, "static", "Retime the fixed splits first"),
        ({"paper": 103, "paper-times": 101}, "nominal", "forecasting adds delay here"),
        ({"paper": [50] * 4 + [103] * 36, "paper-times": 101}, "nominal", "no clear saving"),
        ({"paper": 99, "bound": 97}, "nominal", "little to gain"),
        ({"paper": 103, "paper-times": 101, "bound": 97}, "nominal", '"paper-times" adds 1.0%'),
        ({"nominal": 0, "paper": 0, "paper-times": 0, "static": 0, "bound": 0}, "nominal", "little to gain"),
    ],
)
def test_the_recommendation_follows_the_figures(delays, policy, words):
    recommendation = judged(made_up(**delays))
    evidence, caveat = recommendation.verdict.points
    assert recommendation.policy == policy
    assert words in f"{recommendation.advice} {evidence} {caveat}"


def test_faulty_counts_or_a_thin_history_overrule_a_saving():
    good = made_up(paper=90)
    faulty = replace(good, suspect=[day.date for day in good.days[:20]])
    thin = replace(good, days=[replace(day, thin=True) for day in good.days])
    assert "cannot settle" in judged(faulty).advice
    assert "too little history" in judged(thin).advice


def test_a_policy_that_never_forecast_is_not_the_best_for_having_done_nothing():
    backtest = made_up(paper=103, delay=100, **{"paper-times": 104})
    backtest = replace(backtest, days=[replace(day, forecasting={"paper", "paper-times"}) for day in backtest.days])
    assert backtest.never_forecast == ["delay"]
    assert '"paper" adds 3.0%' in judged(backtest).evidence
    assert '"delay"' not in repr(judged(backtest))


@pytest.mark.parametrize(("in_sumo_veh_h", "caveat"), [(104, "SUMO does not confirm"), (90, "These are estimates")])
def test_a_saving_that_sumo_does_not_confirm_is_the_main_caveat(in_sumo_veh_h, caveat):
    def runs(delay_veh_h):
        others = ("stops_per_vehicle", "longest_queue_veh", "entry_wait_veh_h", "teleports", "unfinished")
        return [[SimpleNamespace(delay_veh_h=delay_veh_h, **dict.fromkeys(others, 0))]] * 2

    backtest, control = made_up(delay=90), SignalControl.PRETIMED
    simulated = SimpleNamespace(
        trial=SumoTrial(("nominal", "delay"), (control,), seeds=1),
        days=backtest.days[:2],
        outcomes={(control, "nominal"): runs(100), (control, "delay"): runs(in_sumo_veh_h)},
    )
    assert judge(backtest, score_policies(backtest, 20), 20, simulated).caveat.startswith(caveat)
