"""The delay strategy, and the guards under both strategies, on synthetic days."""

import random
from dataclasses import replace
from datetime import date, timedelta
from functools import cache
from itertools import pairwise

import numpy as np
import pytest

from edge_agent.control import forecasting, resume
from edge_agent.control.core import next_wake, step
from edge_agent.control.schedule import group_on
from edge_agent.control.state import Forecast, Steer, Switch
from edge_agent.control.to_json import forecast_document
from edge_agent.errors import InputError
from edge_agent.model.file import load_model, save_model
from edge_agent.model.model import make_setup
from edge_agent.model.training import refit, train
from edge_agent.study.replay import day_delay_veh_h, drive, on_time, replay_day
from tests.support.cabinet import adopted_model
from tests.support.faults import FAULTS, with_fault
from tests.support.sites import T_JUNCTION, UNUSUAL, config_with, history_for, setup_with, trained

MODEL, HISTORY = trained()
DELAY = setup_with(strategy="delay")
DAY, NOMINAL = DELAY.calendar.day(UNUSUAL), group_on(DELAY.groups, UNUSUAL).schedule
ORDINARY = UNUSUAL - timedelta(days=1)
EBT = HISTORY.movements.index("EBT")


@cache
def replayed(**control):
    return replay_day(setup_with(**control), HISTORY, UNUSUAL)


def notes(switches):
    return " ".join(note.text for switch in switches for note in switch.detail.notes)


def true_delay(switches, day):
    return day_delay_veh_h(DELAY, HISTORY.flows_vph(day), [s.boundary for s in switches], [s.plan for s in switches])


def assert_valid(setup, switches):
    schedule = group_on(setup.groups, switches[0].day.date).schedule
    assert [s.period for s in switches if not s.refresh] == list(range(len(schedule.plans)))
    for switch in switches:
        plan, nominal = switch.plan, schedule.plans[switch.period]
        assert (plan.cycle_s, plan.offset_s) == (nominal.cycle_s, nominal.offset_s)
        assert plan.same_timing(nominal) or not setup.designer.intersection.timing_fault(plan.cycle_s, plan.splits_s)
        assert switch.refresh or abs(switch.minute - switch.nominal_minute) <= 45


def test_each_idea_saves_more_on_the_unusual_day():
    paper, once, refreshed = replayed(), replayed(strategy="delay", refresh=False), replayed(strategy="delay")
    assert refreshed.delay_veh_h < once.delay_veh_h < paper.delay_veh_h < paper.nominal_delay_veh_h
    assert len(once.switches) == len(NOMINAL.plans) < len(refreshed.switches)
    assert_valid(DELAY, refreshed.switches)
    assert all("Splits updated (phase" in switch.reason for switch in refreshed.switches if switch.refresh)


def test_refreshes_keep_to_their_step_and_frequency():
    switches = replayed(strategy="delay", refresh_minutes=40, refresh_step_seconds=2).switches
    pairs = [(before, after) for before, after in pairwise(switches) if after.refresh]
    assert min(after.boundary - before.boundary for before, after in pairs) == 3
    assert max(abs(after.plan.splits_s[n] - s) for before, after in pairs for n, s in before.plan.splits_s.items()) == 2


def test_on_an_actuated_signal_leading_phases_get_headroom_unless_they_are_coordinated():
    pretimed, actuated = replayed(strategy="delay").switches, replayed(strategy="delay", actuated=True).switches
    assert_valid(DELAY, actuated)
    for phase in (1, 3, 5, 7):
        before, after = (
            np.average([s.plan.splits_s[phase] for s in day], weights=np.diff([*(s.boundary for s in day), 96]))
            for day in (pretimed, actuated)
        )
        assert after > before
    assert "25% more traffic on phases 1, 3, 5, 7" in notes(actuated[-1:])
    assert replayed(actuated=True).switches == replayed().switches
    lagging = config_with(
        site={"rings": [[[2, 1], [3, 4]], [[5, 6], [8, 7]]]}, control={"strategy": "delay", "actuated": True}
    )
    assert make_setup(lagging, train(lagging, history_for(lagging, 7)).model).gapping == {3, 5, 8}


def test_with_times_only_every_plan_is_nominal():
    assert tuple(s.plan for s in replayed(strategy="delay", adjust="times").switches) == NOMINAL.plans


def test_an_agencys_free_hours_offsets_and_cycles_are_left_alone():
    setup = make_setup(config_with(control={"strategy": "delay"}), adopted_model())
    result = replay_day(setup, HISTORY, UNUSUAL)
    assert_valid(setup, result.switches)
    assert result.delay_veh_h < result.nominal_delay_veh_h


def test_a_t_junction_with_a_permitted_left_hourly_counts_and_a_cycle_per_period():
    groups = T_JUNCTION["lane_groups"] | {"WBL": T_JUNCTION["lane_groups"]["WBL"] | {"permitted_phase": 6}}
    config = config_with(
        site=T_JUNCTION | {"lane_groups": groups},
        model={"interval_minutes": 60, "periods": 4},
        timing={"cycle": {"min": 60, "max": 64}},
        control={"strategy": "delay", "window_minutes": 60},
    )
    history = history_for(config, 35)
    result = replay_day(make_setup(config, train(config, history, ORDINARY).model), history, UNUSUAL)
    assert result.delay_veh_h < result.nominal_delay_veh_h


@pytest.mark.parametrize("strategy", ["paper", "delay"])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_faulty_detector_through_the_peak_does_not_ruin_the_day(strategy, fault):
    seen = with_fault(HISTORY, ORDINARY, fault, EBT, slice(24, 44))
    switches = replay_day(setup_with(strategy=strategy), seen, ORDINARY).switches
    nominal = day_delay_veh_h(DELAY, HISTORY.flows_vph(ORDINARY), NOMINAL.starts, NOMINAL.plans)
    assert true_delay(switches, ORDINARY) < 1.04 * nominal


@pytest.mark.parametrize(
    ("fault", "words"),
    [("dead", "as a dropout (EBT)"), ("halved", "raised toward typical on EBT"), ("doubled", "unlike any day")],
)
def test_it_is_the_guards_that_prevent_that_and_they_say_so(fault, words):
    seen = with_fault(HISTORY, ORDINARY, fault, EBT, slice(24, 44))
    on, off = (replay_day(setup_with(strategy="delay", guards=g), seen, ORDINARY).switches for g in (True, False))
    assert true_delay(off, ORDINARY) > true_delay(on, ORDINARY)
    assert words in notes(on)


def test_refreshed_splits_end_within_an_hour_of_the_last_count():
    cut = next(s.boundary for s in replayed(strategy="delay").switches if s.refresh and s.period == 3)
    commands = list(drive(DELAY, on_time(DAY, HISTORY.counts(DAY)[:cut]), DAY.start, DAY.end))
    later = [made for _, made in commands if isinstance(made, Switch) and made.boundary >= cut + 4]
    assert later[0].reason == "Back to the scheduled splits: no usable count has arrived in the last hour."
    assert later[0].boundary == cut + 4
    assert all(switch.plan == NOMINAL.plans[switch.period] for switch in later)


def test_lasting_splits_are_given_up_when_a_surge_turns_them_against_us():
    control = {"strategy": "delay", "refresh": False}
    ours = replayed(**control).switches[4]
    cuts = {n: split - NOMINAL.plans[4].splits_s[n] for n, split in ours.plan.splits_s.items()}
    group = next(g for g in MODEL.intersection.lane_groups if g.phase == min(cuts, key=cuts.get))
    vehicles, start = HISTORY.vehicles[UNUSUAL].copy(), ours.boundary + 1
    vehicles[start : start + 8, HISTORY.movements.index(group.movements[0])] = 150 * group.lanes + np.arange(8)
    surged = replace(HISTORY, vehicles={UNUSUAL: vehicles})
    retreat = replay_day(setup_with(**control), surged, UNUSUAL).switches[5]
    assert (retreat.refresh, retreat.boundary, retreat.plan) == (True, start + 1, NOMINAL.plans[4])


@pytest.mark.parametrize("seed", range(3))
def test_with_late_and_missing_counts_plans_stay_valid_and_a_restart_changes_nothing(seed):
    chance = random.Random(seed)
    arrivals = [(at + chance.choice([0, 0, 100, 700]), count) for at, count in on_time(DAY, HISTORY.counts(DAY))]
    pending = sorted((each for each in arrivals if chance.random() < 0.85), key=lambda each: -each[0])
    state, now, event, journal, periods = None, DAY.start, None, [], []
    while now < DAY.end:
        before, (state, commands) = state, step(DELAY, state, event, now)
        journal += resume.entries(before, state, commands, now)
        periods += [made.target.period for made in commands if isinstance(made, Steer) and made.target]
        if chance.random() < 0.1 and any(isinstance(made, Forecast) for made in commands):
            again = resume.resume(DELAY, resume.standing(journal, now), now)[0]
            again = step(DELAY, replace(again, vehicles=state.vehicles, arrived=state.arrived), None, now)[0]
            assert (again.switches, again.boundary, again.target) == (state.switches, state.boundary, state.target)
        wake = next_wake(DELAY, state, now)
        now, event = pending.pop() if pending and pending[-1][0] <= wake else (wake, None)
    assert_valid(DELAY, state.switches)
    assert periods == sorted(periods)


def test_the_forecast_is_published_with_its_percentiles():
    commands = drive(DELAY, on_time(DAY, HISTORY.counts(DAY)), DAY.start, DAY.instant(3))
    document = forecast_document(DELAY, next(made for _, made in commands if isinstance(made, Forecast)))
    low, median, high, highest = (np.array(document["quantiles"][key]["EBT"]) for key in ("10", "50", "90", "99"))
    assert len(median) >= 16
    assert ((low < median) & (median < high) & (high <= highest)).all()
    np.testing.assert_allclose(document["flows"]["EBT"], median, atol=0.51)


def test_a_saved_model_decides_the_same_and_can_be_refitted_around_its_schedule(tmp_path):
    save_model(MODEL, tmp_path / "model.npz")
    loaded, config = load_model(tmp_path / "model.npz"), config_with(control={"strategy": "delay"})
    assert replay_day(make_setup(config, loaded), HISTORY, UNUSUAL) == replayed(strategy="delay")
    np.testing.assert_array_equal(loaded.history[ORDINARY], HISTORY.flows_vph(ORDINARY))
    newer = refit(config, loaded, HISTORY)
    assert newer.last_day == UNUSUAL
    assert [group.schedule for group in newer.groups] == [group.schedule for group in MODEL.groups]


def test_a_model_without_quantiles_runs_the_paper_but_is_refused_for_delay():
    old = replace(MODEL, groups=tuple(replace(group, forecaster=None) for group in MODEL.groups))
    assert len(replay_day(make_setup(config_with(), old), HISTORY, UNUSUAL).switches) == len(NOMINAL.plans)
    with pytest.raises(InputError, match="no quantile forecast"):
        make_setup(config_with(control={"strategy": "delay"}), old)


def test_static_nominal_splits_keep_the_times_and_have_less_delay_over_the_history():
    static = train(config_with(timing={"nominal_splits": "static"}), HISTORY, ORDINARY, quantiles=False).model.groups[0]
    assert static.schedule.starts == NOMINAL.starts
    ours, papers = (
        sum(day_delay_veh_h(DELAY, HISTORY.flows_vph(day), each.starts, each.plans) for day in static.trained_on)
        for each in (static.schedule, NOMINAL)
    )
    assert ours < papers


def test_a_restart_after_missed_refreshes_comes_back_on_nominal_splits():
    refresh = next(s for s in replayed(strategy="delay").switches if s.refresh and s.period == 3)
    journal = [
        resume.Entry(s.instant, s) for s in replayed(strategy="delay").switches if s.boundary <= refresh.boundary
    ]
    now = DAY.instant(refresh.boundary + 2) + 400
    state = step(DELAY, resume.resume(DELAY, journal, now)[0], None, now)[0]
    assert state.running.plan == NOMINAL.plans[3]
    assert (
        state.running.reason
        == "Back to the scheduled splits: a restart or new settings made the daemon miss a split update."
    )


def test_the_hour_that_the_clocks_skip_is_not_taken_for_lost_counts():
    spring = date(2026, 3, 8)
    day, history = DELAY.calendar.day(spring), history_for(config_with(), 1, spring)
    commands = drive(DELAY, on_time(day, history.counts(day)), day.start, day.end)
    assert [made.boundary for _, made in commands if isinstance(made, Forecast)][6:9] == [7, 12, 13]


def test_an_early_starts_saving_is_given_against_the_plan_that_is_still_scheduled(monkeypatch):
    seen, for_delay = {}, forecasting.for_delay
    monkeypatch.setattr(forecasting, "for_delay", lambda *given: seen.setdefault(given[1].boundary, for_delay(*given)))
    switches = replay_day(DELAY, HISTORY, UNUSUAL).switches
    early = [s for s in switches if not s.refresh and s.boundary < s.nominal_boundary - 1 and s.detail.saving_veh]
    assert early
    for switch in early:
        plans = (switch.plan, NOMINAL.plans[switch.period - 1])
        ours, scheduled = map(seen[switch.boundary].scenarios.expected_veh_h, plans)
        assert switch.detail.saving_veh == pytest.approx(4 * np.average(scheduled - ours, weights=[1, 0.25]))
