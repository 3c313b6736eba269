"""Retraining in the daemon: its schedule and files in process, then the daemon and its child as processes."""

import fcntl
import json
import os
import shutil
import signal
import socket
import sys
import time
from collections import Counter
from dataclasses import replace
from datetime import timedelta
from functools import cache
from html import escape
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_agent.cli.commands import retrain
from edge_agent.clock import Clock
from edge_agent.config.load import load_config
from edge_agent.counts.calendar import WEEKDAYS
from edge_agent.demo.processes import free_port
from edge_agent.errors import InputError, RunError
from edge_agent.host import child_process
from edge_agent.model.file import save_model
from edge_agent.model.training import refit
from edge_agent.service.retraining.record import Attempt, add_attempt, read_attempts
from edge_agent.service.retraining.scheduler import Retrainer, next_start
from edge_agent.service.settings.retrained_models import in_force_path, waiting_path
from tests.service.settings.test_manager import TRUST, signed, started, take
from tests.support.peers import Subscriber
from tests.support.processes import edge_agent, eventually, fast_clock
from tests.support.retraining import SATURDAY, SMALL, SUNDAY, fill_store, small_config, small_model, weeks_after
from tests.support.service import Service
from tests.support.sites import ROOT, at, write_site

DAY = timedelta(days=1)
MONDAY = SUNDAY + DAY


class SmallSite:
    def __init__(self, folder):
        self.folder = folder
        save_model(small_model(), folder / "model.npz")
        self.configure()
        fill_store(self.config, weeks_after())

    def configure(self, **sections):
        self.path = write_site(self.folder, model=SMALL, **sections)
        self.config = load_config(self.path)


@pytest.fixture
def site(tmp_path):
    return SmallSite(tmp_path)


@pytest.fixture
def service(site, processes, broker):
    return Service(site, processes, broker, controller={"port": free_port(socket.SOCK_DGRAM)})


@pytest.fixture
def unlowered(monkeypatch):
    """At idle priority a child would starve among the other tests."""
    monkeypatch.setattr(child_process, "_put_last", lambda pid: None)


@cache
def refitted():
    return refit(small_config(), small_model(), weeks_after())


def attempt(day, outcome="skipped", scheduled=True):
    return Attempt(until=day - DAY, scheduled=scheduled, base="", outcome=outcome, reason="")


def retrainer(site):
    return Retrainer(site.path, started(site).good, Clock(at("03:00", SUNDAY), time.time()), Counter())


def outcome_of(running):
    eventually(lambda: running.poll(may_start=True) and not running.running, patience_s=120)
    return running.document()["last"]


@pytest.mark.parametrize(
    ("now", "attempts", "start"),
    [
        (("12:00", SATURDAY), [], SUNDAY),
        (("04:59", SUNDAY), [attempt(SUNDAY, scheduled=False)], SUNDAY),
        (("05:00", SUNDAY), [], SUNDAY + 7 * DAY),
        (("03:01", SUNDAY), [attempt(SUNDAY)], SUNDAY + 7 * DAY),
        (("03:01", SUNDAY), [attempt(SUNDAY, "failed")], MONDAY),
        (("12:00", SUNDAY), [attempt(SUNDAY - 7 * DAY)], MONDAY),  # missed
        (("12:00", SATURDAY), [attempt(SUNDAY + 700 * DAY)], SUNDAY),  # recorded by a clock ahead
    ],
)
def test_when_it_is_next_due(now, attempts, start):
    assert next_start(small_config(), attempts, at(*now)) == at("03:00", start)


@given(st.sampled_from(WEEKDAYS), st.sampled_from(["0:00", "01:30", "02:30", "23:59"]), st.sampled_from([270, 32]))
def test_it_runs_once_a_week_across_clock_changes(weekday, time_of_day, days_back):
    config, attempts = weekly(weekday, time_of_day), []
    now = at("12:00", SUNDAY - days_back * DAY)
    for _ in range(3):
        now = next_start(config, attempts, now)
        attempts.append(attempt(config.calendar.local(now).date()))
    assert [each.until - attempts[0].until for each in attempts] == [0 * DAY, 7 * DAY, 14 * DAY]
    assert WEEKDAYS[(attempts[0].until + DAY).weekday()] == weekday


@cache
def weekly(weekday, time_of_day):
    return small_config(retraining={"days": [weekday], "at": time_of_day})


@pytest.mark.parametrize("value", ["24:00", "3 am", 180])
def test_a_wrong_time_is_explained(value):
    with pytest.raises(InputError, match=r"retraining\.at: .* is not a time of day"):
        small_config(retraining={"at": value})


def test_a_retrained_model_outlives_a_push_that_fails_but_not_a_new_base(site):
    site.configure(remote=TRUST)
    manager, state = started(site), site.config.state_dir
    save_model(refitted(), waiting_path(state, manager.good.base))
    manager.activate_retrained(refitted().last_day)  # A day that it has seen, so the clock is wrong.
    assert not manager.reload().retrained
    manager.activate_retrained(MONDAY)
    take(manager, signed(site.path, 1, control={"grace_seconds": 100}))
    assert manager.good.model.last_day == refitted().last_day

    save_model(replace(small_model(), history={}), other := site.folder / "other.npz")
    payload = signed(site.path, 2, npz=other.read_bytes())
    assert not manager.accept(payload, *manager.screen(payload, 0)).retrained
    manager.roll_back("it failed")
    manager = started(site)
    assert manager.good.retrained
    take(manager, signed(site.path, 3, npz=other.read_bytes()))
    assert (manager.good.retrained, list(state.glob("retrained-*"))) == (False, [])


def test_a_damaged_model_or_one_with_another_schedule_is_ignored(site):
    manager, state = started(site), site.config.state_dir
    groups = refitted().groups
    moved = replace(groups[0], schedule=replace(groups[0].schedule, plans=groups[0].schedule.plans[::-1]))
    save_model(replace(refitted(), groups=(moved, groups[1])), waiting_path(state, manager.good.base))
    manager.activate_retrained(MONDAY)
    assert (manager.good.retrained, "its schedule" in manager.good.retrained_problem) == (False, True)
    in_force_path(state, manager.good.base).write_bytes((site.folder / "model.npz").read_bytes()[:-500])
    assert (manager.reload().retrained, "a damaged one" in manager.good.retrained_problem) == (False, True)


def test_by_hand_it_goes_by_the_pushed_settings_and_a_dry_run_writes_nothing(site, capsys):
    site.configure(remote=TRUST)
    take(manager := started(site), signed(site.path, 1, retraining={"test_days": 3}))
    state = site.config.state_dir
    retrain.main(site.path, SATURDAY, dry_run=True, as_json=False, daemon_base=None)
    assert "Accepted. On 3 days from 2025-11-27" in capsys.readouterr().out
    assert not list(state.glob("retrain*"))

    (state / "retraining.json").write_text("{")
    (state / ".retrained-0.next.npz.killed").touch()
    retrain.main(site.path, SATURDAY, dry_run=False, as_json=True, daemon_base=None)
    assert [Attempt(**json.loads(capsys.readouterr().out))] == read_attempts(state)
    assert [path.name for path in state.glob("*retrained-*")] == [waiting_path(state, manager.good.base).name]
    assert (state / "retraining.json.damaged-1").read_text() == "{"

    with pytest.raises(InputError, match="has not ended"):
        retrain.main(site.path, SATURDAY + 20_000 * DAY, False, False, None)
    with (state / retrain.LOCK_NAME).open() as lock, pytest.raises(RunError, match="Another retraining"):
        fcntl.flock(lock, fcntl.LOCK_EX)
        retrain.main(site.path, SATURDAY, False, False, None)


def test_a_version_1_record_is_still_read_and_the_record_is_bounded(tmp_path, monkeypatch):
    shutil.copy(ROOT / "tests/fixtures/retraining-v1.json", tmp_path / "retraining.json")
    (kept,) = read_attempts(tmp_path)
    assert (kept.outcome, len(kept.test.days), kept.recommendation.saving_percent > 3) == ("accepted", 7, True)
    monkeypatch.setattr("edge_agent.service.retraining.record.MAX_ATTEMPTS", 1)
    add_attempt(tmp_path, latest := attempt(MONDAY))
    assert read_attempts(tmp_path) == [latest]


def test_a_child_that_fails_overruns_or_cannot_start_is_recorded_with_the_cause(site, unlowered, monkeypatch):
    record = site.config.state_dir / "retraining.json"
    running = retrainer(site)
    save_model(refitted(), site.config.model.path)
    assert "has changed since the daemon loaded it" in outcome_of(running)["reason"]
    assert running.start == at("03:00", MONDAY)

    record.unlink()
    site.configure(retraining={"time_limit_minutes": 0.0001})
    assert "retraining.time_limit_minutes" in outcome_of(retrainer(site))["reason"]

    record.unlink()
    monkeypatch.setattr(sys, "executable", str(site.folder / "absent"))
    assert "could not be started" in outcome_of(retrainer(site))["reason"]
    assert [each.outcome for each in read_attempts(record.parent)] == ["failed"]


def test_turning_it_off_stops_the_child_and_starts_no_other(site, unlowered):
    running = retrainer(site)
    running.poll(may_start=False)
    assert not running.running
    running.poll(may_start=True)
    site.configure(retraining={"enabled": False})
    running.reconfigure(started(site).good)
    running.poll(may_start=True)
    status = running.document()
    assert (status["state"], status["next"], status["last"]["outcome"]) == ("off", None, "stopped")


def test_the_child_ends_when_the_daemons_end_of_its_pipe_closes(site):
    os.mkfifo(blocking := site.config.state_dir / "in-force.json")  # Reading it never ends.
    result = edge_agent("retrain", "-c", site.path, "--for-daemon", "0", input="")
    assert (result.returncode, result.stderr, blocking.exists()) == (1, "", True)


def test_the_child_runs_last_and_killing_it_disturbs_nothing(service):
    daemon = service.start(at("03:00", SUNDAY))
    pid = eventually(lambda: daemon.events("retraining_started"))[0]["pid"]
    assert (os.getpriority(os.PRIO_PROCESS, pid), os.sched_getscheduler(pid)) == (19, os.SCHED_IDLE)
    assert Path(f"/proc/{pid}/oom_score_adj").read_text() == "1000\n"
    assert os.sched_getscheduler(daemon.pid) == os.SCHED_OTHER
    os.kill(pid, signal.SIGKILL)
    status = service.until(lambda status: status["retraining"]["last"])
    assert "failed. It was ended by signal 9" in status["retraining"]["detail"]
    assert status["retraining"]["next"].startswith(f"{MONDAY}T03:00")
    assert not any("etrain" in problem for problem in status["problems"])


def test_from_the_schedule_to_midnight_and_beyond(service, site, processes, broker):
    # A sandbox that refuses to lower a priority, which also keeps the child from starving among the other tests.
    refusal = "import os\ndef refuse(*_): raise PermissionError(1, 'Refused')\nos.setpriority = refuse\n"
    (site.folder / "sitecustomize.py").write_text(refusal)
    daemon = service.start(at("03:00", SUNDAY), prefix=("env", f"PYTHONPATH={site.folder}{os.pathsep}{ROOT}"))
    status = service.until(lambda status: status["retraining"]["last"] and status["retraining"]["next"], 120)
    retraining, advice = status["retraining"], status["retraining"]["recommendation"]["detail"]
    assert (retraining["last"]["outcome"], retraining["model_waiting"]) == ("accepted", True)
    assert daemon.events("priority_not_lowered")
    assert daemon.events("retraining")[0]["reason"] in retraining["detail"]
    assert daemon.events("recommendation")[0]["detail"] == advice
    assert escape(advice) in service.get("/")[1]
    assert 'edge_agent_retrainings_total{outcome="accepted"} 1.0' in service.get("/metrics")[1]
    with Subscriber(broker, "traffic/example") as bus:
        eventually(lambda: bus.status().get("retraining") == retraining)
    service.kill()

    daemon = service.start(at("12:00", SUNDAY))
    daemon.send_signal(signal.SIGHUP)
    eventually(lambda: daemon.events("reloaded"))
    assert not service.status()["retraining"]["model_in_force"]
    service.kill()

    daemon = service.start(clock=fast_clock(at("00:00", MONDAY), 600, in_real_s=2))
    status = service.until(lambda status: status["date"] == str(MONDAY))
    assert (status["model"]["trained_until"], status["retraining"]["model_waiting"]) == (str(SATURDAY), False)
    assert [event["date"] for event in daemon.events("model_adopted")] == [str(MONDAY)]
    assert [event["time"] for event in daemon.events("decision") if event["date"] == str(MONDAY)][:1] == ["00:00"]
    service.kill()

    daemon = service.start(at("12:00", MONDAY))
    assert service.status()["retraining"]["model_in_force"]
    next(site.config.state_dir.glob("retrained-*")).write_bytes(b"")
    daemon.send_signal(signal.SIGHUP)
    status = service.until(lambda status: not status["retraining"]["model_in_force"])
    assert daemon.events("retrained_model_ignored")[0]["detail"] in status["retraining"]["detail"]

    save_model(replace(small_model(), history={}), site.config.model.path)
    daemon.send_signal(signal.SIGHUP)
    status = service.until(lambda status: not status["retraining"]["last"])
    assert (status["retraining"]["recommendation"], list(site.config.state_dir.glob("retrained-*"))) == (None, [])
