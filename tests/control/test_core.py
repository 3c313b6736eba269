"""A live day: counts that are late, repeated, out of order or missing."""

import random
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edge_agent.control.schedule import group_on
from edge_agent.control.state import Steer, Switch, Wait
from edge_agent.counts.records import Count
from edge_agent.model.model import make_setup
from edge_agent.model.training import train
from edge_agent.study.replay import drive, on_time
from tests.support.sites import T_JUNCTION, UNUSUAL, at, config_with, history_for, setup_with, trained

SETUP = setup_with()
DAY = SETUP.calendar.day(UNUSUAL)
NOMINAL = group_on(SETUP.groups, UNUSUAL).schedule
COUNTS = trained()[1].counts(DAY)
ORDINARY_DAY = SETUP.calendar.day(UNUSUAL - timedelta(days=1))


def run(arrivals, setup=SETUP, start=DAY.start, end=DAY.end):
    return list(drive(setup, arrivals, start, end))


def of(kind, commands):
    return [(now, command) for now, command in commands if isinstance(command, kind)]


def plans(commands):
    return [(switch.boundary, switch.plan) for _, switch in of(Switch, commands)]


def delayed(seconds, counts=COUNTS):
    return [(arrives + seconds, count) for arrives, count in on_time(DAY, counts)]


def periods_shown(commands):
    """The period on the street each time it changes: the target's, or else the controller's own."""
    steers = dict(of(Steer, commands))
    nominal = {DAY.instant(start): period for period, start in enumerate(NOMINAL.starts)}
    target, scheduled, shown = None, 0, []
    for now in sorted(steers.keys() | nominal.keys()):
        target, scheduled = steers[now].target if now in steers else target, nominal.get(now, scheduled)
        period = target.period if target else scheduled
        shown += [(now, period)] if not shown or shown[-1][1] != period else []
    return shown


UNDISTURBED = run(delayed(0))


def test_the_unusual_day_moves_times_and_splits():
    moved = [
        (start, plan) != (NOMINAL.starts[n], NOMINAL.plans[n]) for n, (start, plan) in enumerate(plans(UNDISTURBED))
    ]
    assert moved == [False] + [True] * 6
    assert tuple(start for start, _ in plans(UNDISTURBED)) != NOMINAL.starts


def test_times_only_runs_the_nominal_plans():
    starts, used = zip(*plans(run(delayed(0), setup_with(adjust="times"))), strict=True)
    assert used == NOMINAL.plans
    assert starts != NOMINAL.starts


def test_with_no_counts_the_schedule_runs_and_nothing_is_held():
    commands = run([])
    assert plans(commands) == list(zip(NOMINAL.starts, NOMINAL.plans, strict=True))
    assert [now for now, _ in of(Switch, commands)] == [DAY.instant(start) for start in NOMINAL.starts]
    assert of(Steer, commands) == []
    assert "no usable counts" in of(Switch, commands)[1][1].reason


def test_a_count_within_the_grace_period_is_waited_for():
    commands = run(delayed(170))
    assert plans(commands) == plans(UNDISTURBED)
    assert all(now == DAY.instant(switch.boundary) + 170 for now, switch in of(Switch, commands)[1:])


def test_a_later_count_is_decided_without_and_never_remakes_a_decision():
    decided = of(Switch | Wait, run(delayed(400)))[1:]
    assert all(now == DAY.instant(decision.boundary) + 180 for now, decision in decided)
    assert len({decision.boundary for _, decision in decided}) == len(decided)


def test_repeats_and_disorder_change_nothing():
    early = COUNTS[:16]
    random.Random(0).shuffle(early)
    blanks = [Count(count.start, np.full_like(count.vehicles, np.nan)) for count in COUNTS]
    arrivals = [(at("04:00"), count) for count in early] + delayed(0, COUNTS[16:])
    assert plans(run(arrivals + delayed(30, COUNTS[16:]) + delayed(60, blanks[16:]))) == plans(UNDISTURBED)


def test_the_running_plan_is_held_across_a_nominal_time_until_the_count_comes():
    running_late = np.roll(group_on(SETUP.groups, UNUSUAL).mean_day_vph / 4, 2, axis=0)
    commands = run(delayed(100, [Count(count.start, row) for count, row in zip(COUNTS, running_late, strict=True)]))
    switches = of(Switch, commands)
    assert any(switch.boundary > switch.nominal_boundary for _, switch in switches)
    for (now, period), (decided, switch) in zip(periods_shown(commands), switches, strict=True):
        window_end = DAY.instant(NOMINAL.window(period, SETUP.reach)[-1])
        assert (now, period) == (min(decided, window_end), switch.period)


def test_when_counts_stop_the_rest_of_the_day_is_nominal():
    commands = run(delayed(0, COUNTS[:46]))
    afternoon = [switch for now, switch in of(Switch, commands) if now > at("13:00")]
    assert [(s.boundary, s.plan) for s in afternoon] == [
        (s.nominal_boundary, NOMINAL.plans[s.period]) for s in afternoon
    ]
    assert "last hour" in afternoon[0].reason
    assert of(Steer, commands)[-1] == (DAY.instant(afternoon[0].boundary), Steer(None))


def test_under_half_of_the_day_is_too_little():
    switches = [switch for _, switch in of(Switch, run(delayed(0, COUNTS[::3])))]
    assert not any(switch.on_forecast for switch in switches)
    assert "needs half" in switches[3].reason


def test_counts_that_return_after_the_controller_has_changed_do_not_change_it_back():
    nominal = DAY.instant(NOMINAL.starts[3])
    commands = run([(max(arrives, nominal + 1), count) for arrives, count in delayed(0)])
    assert of(Switch, commands)[3][0] == nominal
    assert [period for _, period in periods_shown(commands)] == list(range(7))
    assert of(Switch, commands)[4][1].on_forecast


def test_boundaries_that_passed_while_the_daemon_was_off_stay_nominal():
    started = DAY.instant(NOMINAL.starts[3]) + 20
    commands = run(delayed(0), start=started)
    assert plans(commands)[:4] == list(zip(NOMINAL.starts, NOMINAL.plans, strict=True))[:4]
    assert "not running" in of(Switch, commands)[3][1].reason
    assert of(Switch, commands)[4][1].on_forecast


def test_midnight_releases_everything_and_the_next_day_starts_afresh():
    commands = run(delayed(0, trained()[1].counts(ORDINARY_DAY) + COUNTS), start=ORDINARY_DAY.start)
    assert (DAY.start, Steer(None)) in of(Steer, commands)
    assert plans(commands)[7:] == plans(UNDISTURBED)


@given(st.integers(20, 90))
@settings(max_examples=15)
def test_no_decision_sees_its_future(cut):
    # Even when the later counts are already there.
    altered = [
        (DAY.start, Count(count.start, count.vehicles * (3 if n >= cut else 1))) for n, count in enumerate(COUNTS)
    ]
    before = [[plan for plan in plans(commands) if plan[0] <= cut] for commands in (run(altered), UNDISTURBED)]
    assert before[0] == before[1]


@given(st.randoms(use_true_random=False), st.floats(0, 0.7), st.sampled_from([10, 400, 5000]), st.booleans())
@settings(max_examples=40)
def test_whatever_arrives_plans_are_valid_in_their_windows_and_never_go_back(chance, loss, lateness, guards):
    chance = random.Random(chance.random())
    arrivals = [
        (arrives + chance.uniform(0, lateness), Count(count.start, count.vehicles * chance.choice([0, 0.5, 1, 1, 9])))
        for arrives, count in delayed(0)
        if chance.random() > loss
    ]
    commands = run(arrivals, replace(SETUP, guards=guards))
    for _, switch in of(Switch, commands):
        assert SETUP.designer.intersection.timing_fault(switch.plan.cycle_s, switch.plan.splits_s) is None
    shown = periods_shown(commands)
    assert [period for _, period in shown] == list(range(7))
    assert all(abs(now - DAY.instant(NOMINAL.starts[period])) <= 45 * 60 for now, period in shown)


def test_guards_keep_a_dead_detector_from_starving_its_phase():
    dead = [Count(count.start, count.vehicles * [m != "EBT" for m in SETUP.movements]) for count in COUNTS]
    guarded, bare = (of(Switch, run(delayed(0, dead), replace(SETUP, guards=on)))[3][1] for on in (True, False))
    healthy = plans(UNDISTURBED)[3][1].splits_s[2]
    assert "dropout (EBT)" in guarded.detail.notes[0].text
    assert abs(guarded.plan.splits_s[2] - healthy) < abs(bare.plan.splits_s[2] - healthy)


def test_invalid_splits_from_a_replacement_splitter_are_not_used():
    broken = replace(SETUP.designer, splitter=lambda intersection, *_: dict.fromkeys(intersection.phases, 1))
    switches = [switch for _, switch in of(Switch, run(delayed(0), replace(SETUP, designer=broken)))]
    assert tuple(switch.plan for switch in switches) == NOMINAL.plans
    assert "phase 1 has 1 s" in switches[1].detail.notes[-1].text


@pytest.mark.parametrize("when", [date(2025, 3, 9), date(2025, 11, 2)])
def test_a_clock_change_inside_the_windows(when):
    config = config_with(model={"periods": 24, "day_groups": [["mon", "tue", "wed", "thu", "fri", "sat", "sun"]]})
    history = history_for(config, 30, last=when)
    setup = make_setup(config, train(config, history, when - timedelta(days=1)).model)
    day = config.calendar.day(when)
    switches = of(Switch, run(on_time(day, history.counts(day)), setup, day.start, day.end))
    assert [switch.period for _, switch in switches] == list(range(24))
    for now, switch in switches:
        local = config.calendar.local(now)
        assert local.hour * 4 + local.minute / 15 == switch.boundary
    assert switches[3][1].boundary <= 12 or switches[3][1].on_forecast
    assert all(switch.on_forecast for _, switch in switches[6:])


def test_a_coordinated_signal_changes_cycle_only_on_time():
    site = T_JUNCTION | {"coordinated_phases": [2, 6]}
    config = config_with(site=site, timing={"cycle": {"min": 40, "max": 120}})
    history = history_for(config, 60)
    setup = make_setup(config, train(config, history, UNUSUAL - timedelta(days=1)).model)

    def moved_cycle_changes(setup):
        switches = [switch for _, switch in of(Switch, run(on_time(DAY, history.counts(DAY)), setup))]
        changes = [s for s in switches[1:] if s.plan.cycle_s != switches[s.period - 1].plan.cycle_s]
        return [switch for switch in changes if switch.boundary != switch.nominal_boundary]

    assert moved_cycle_changes(replace(setup, coordinated=False))
    assert not moved_cycle_changes(setup)
