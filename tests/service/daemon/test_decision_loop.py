import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edge_agent.clock import Clock
from edge_agent.control import reasons
from edge_agent.control.resume import Hold
from edge_agent.service.daemon.decision_loop import DecisionLoop
from edge_agent.service.store.rows import Interval
from edge_agent.service.store.store import Store
from edge_agent.study.replay import replay_day
from tests.support.sites import UNUSUAL, at, setup_with, trained

SETUP, HISTORY = setup_with(), trained()[1]
DAY = SETUP.calendar.day(UNUSUAL)
INTERVALS = {
    count.start + 900: Interval(
        count.start, 900, True, dict(zip(SETUP.movements, count.vehicles.tolist(), strict=True))
    )
    for count in HISTORY.counts(DAY)
}


def live(folder, start, end, restarts=(), setup=SETUP):
    """Wake as the daemon does, with each count 20 s after its interval. Returns the day at `end`."""
    store, now = Store(folder), start
    today = DecisionLoop(setup, store, 10_000)
    while now < end:
        if now in restarts:
            store.close()
            store = Store(folder)
            today = DecisionLoop(setup, store, 10_000)
        today.advance(now, [INTERVALS[now - 20]] if now - 20 in INTERVALS else [])
        now = min(t for t in (today.wake, *restarts, *(due + 20 for due in INTERVALS), end) if t > now)
    store.close()
    return today


@settings(max_examples=15)
@given(st.sets(st.builds(lambda n, s: DAY.start + 900 * n + s, st.integers(1, 95), st.sampled_from([-200, 0, 9, 25]))))
def test_restarts_at_any_moments_change_no_decision(tmp_path_factory, restarts):
    today = live(tmp_path_factory.mktemp("state"), DAY.start, DAY.end, restarts)
    assert today.state.switches == replay_day(SETUP, HISTORY, UNUSUAL).switches


def test_boundaries_that_passed_while_off_stay_nominal_and_earlier_decisions_stand(tmp_path):
    before = live(tmp_path, DAY.start, at("08:00")).state.switches
    after = live(tmp_path, at("14:00"), at("14:01")).state.switches
    assert before[-1].on_forecast
    assert after[: len(before)] == before
    assert reasons.WAS_OFF in after[len(before)].reason


@pytest.mark.parametrize(("first", "second"), [("paper", "delay"), ("delay", "paper")])
def test_an_early_start_outlives_a_change_of_strategy_and_splits_meant_to_be_refreshed_do_not(tmp_path, first, second):
    old, new = setup_with(strategy=first), setup_with(strategy=second)
    switches = replay_day(old, HISTORY, UNUSUAL).switches
    nominal = live(tmp_path, DAY.start, DAY.start + 1, setup=old).state.group.schedule.plans
    early = next(s for s in switches if s.minute < s.nominal_minute and not s.plan.same_timing(nominal[s.period]))
    before = live(tmp_path, DAY.start + 1, early.instant + 300, setup=old).state
    for now in (early.instant + 300, early.instant + 400):
        after = live(tmp_path, now, now + 1, setup=new).state
        assert after.switches[:-1] == before.switches[:-1]
        assert after.target.period == early.period
        assert after.target.plan.same_timing(early.plan if new.refresh else nominal[early.period])
    rest = live(tmp_path, early.instant + 500, DAY.end, setup=new).state.switches
    assert [s.period for s in rest if not s.refresh] == list(range(len(nominal)))
    assert not any("not running" in s.reason for s in rest)


def test_a_hold_outlives_a_restart(tmp_path):
    hold = next(e for e in live(tmp_path / "a", DAY.start, DAY.end).journal if isinstance(e.decision, Hold))
    target = live(tmp_path / "b", DAY.start, hold.made_at + 1).state.target
    assert target.hold
    assert live(tmp_path / "b", hold.made_at + 305, hold.made_at + 306).state.target == target


def test_no_clock_battery_a_start_at_the_wrong_time_leaves_no_mark_on_the_day(tmp_path):
    for wrong in (60, at("20:00"), DAY.start + 20 * 365 * 86_400):
        live(tmp_path, wrong, wrong + 1)
    live(tmp_path, DAY.start, at("12:00"))
    assert live(tmp_path, at("12:00"), DAY.end).state.switches == replay_day(SETUP, HISTORY, UNUSUAL).switches


def test_no_clock_battery_a_step_to_the_right_time_brings_the_decisions_back(tmp_path, monkeypatch):
    decided = live(tmp_path, DAY.start, at("12:00")).state.switches
    today = DecisionLoop(SETUP, Store(tmp_path), 10_000)
    today.advance(at("03:00"))
    assert len(today.state.switches) == 1
    later = Clock().now() + 9 * 3600
    monkeypatch.setattr("time.time", lambda: later)
    today.advance(at("12:00"))
    assert today.state.switches == decided


def test_no_clock_battery_a_start_behind_the_journal_decides_nothing_until_it_catches_up(tmp_path):
    journal = live(tmp_path, DAY.start, at("08:00")).journal
    first, last = journal[1].made_at, journal[-1].made_at
    for stale in (DAY.start, first - 1, first + 1):
        behind = live(tmp_path, stale, last)
        assert (behind.state.target, behind.wake) == (None, last)
        assert "clock is behind" in behind.problem
        assert len(Store(tmp_path).open_day(DAY)[1]) == len(journal)
    after = live(tmp_path, first, DAY.end)
    assert (after.problem, after.state.switches) == (None, replay_day(SETUP, HISTORY, UNUSUAL).switches)
