"""`demo --corridor` as a user runs it, and its checks against corridors that misbehave."""

import asyncio
import os
import re
import time
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import pytest
from typer.testing import CliRunner

from edge_agent.cli.app import app
from edge_agent.corridor.live.state import Departure
from edge_agent.demo.corridor_rig import CorridorLook, Running
from edge_agent.demo.corridor_story import Story
from edge_agent.demo.waiting_clock import WaitingClock
from edge_agent.errors import InputError, RunError
from tests.support.processes import edge_agent_afresh

START = datetime(2024, 5, 14, 6, 15, tzinfo=UTC)


def test_the_corridor_starts_early_together_and_outlives_a_member(tmp_path):
    result = edge_agent_afresh("demo", "--corridor", "--speed", "120", env=os.environ | {"TMPDIR": str(tmp_path)})
    assert (result.returncode, result.stderr) == (0, "")
    text = " ".join(result.stdout.split())
    assert "synthetic" in text
    assert re.search(r"page is at http://127\.0\.0\.1:\d+/", text)
    assert re.search(r"Master: Start am at 06:\d\d, \d+ minutes early: traffic", text)
    assert "am, ordered am, ordered am, ordered" in text
    assert "free, by schedule free, by schedule am, ordered" in text
    assert "free, by schedule free, by schedule free, by backup timer" in text
    assert 0 < int(re.search(r"back on the schedule (\d+) s after", text)[1]) <= 85
    assert 240 <= int(re.search(r"east followed (\d+) s after", text)[1]) <= 370
    with pytest.raises(ProcessLookupError):
        os.kill(int(re.search(r"process (\d+)", text)[1]), 0)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("flags", "error"), [(["--sumo"], "takes only --speed"), (["--speed", "121"], "up to 120")])
def test_flags_that_do_not_fit_are_refused(flags, error):
    with pytest.raises(InputError, match=error):
        CliRunner().invoke(app, ["demo", "--corridor", *flags], catch_exceptions=False)


class ScriptedRig:
    """Two signals. Each argument is how many seconds after the order, or after the kill, something happens."""

    master = SimpleNamespace(site=SimpleNamespace(id="west"))

    def __init__(self, ordered=True, east_starts=0, west_returns=40, east_returns=300, by_backup=True):
        self.script = SimpleNamespace(**locals())
        self.now, self.killed = START - timedelta(minutes=1), None

    def kill_daemon(self, site_id):
        self.killed = self.now
        return 1, self.now

    async def look(self):
        self.now += timedelta(seconds=5)
        script, ordered_s = self.script, (self.now - START).total_seconds()
        dead_s = (self.now - (self.killed or self.now)).total_seconds()

        def running(starts_s, returns_s, by_backup):
            if dead_s >= returns_s:
                return Running("free", False, by_backup)
            return (
                Running("am", True, False)
                if script.ordered and ordered_s >= starts_s
                else Running("free", False, False)
            )

        signals = {
            "west": running(0, script.west_returns, False),
            "east": running(script.east_starts, script.east_returns, script.by_backup),
        }
        spans = [{"plan": "am", "start": START.isoformat()}] * script.ordered
        status = {
            "corridor": {"ordered": spans, "scheduled": "free", "detail": "Its state."},
            "signals": [{"step": "in step", "commanded": True}],
            "problems": [],
        }
        return CorridorLook(self.now, signals, status)


def play(rig):
    nobody = SimpleNamespace(see=lambda look: None, hear=lambda time, text: None)
    return asyncio.run(Story(rig, nobody).play(Departure("am", START, START + timedelta(minutes=45))))


def test_it_reports_the_times_that_it_saw():
    measured = play(ScriptedRig(east_starts=10))
    assert {site: (time - START).seconds for site, time in measured.started.items()} == {"west": 0, "east": 10}
    assert {site: (time - measured.killed).seconds for site, time in measured.returned.items()} == {
        "west": 40,
        "east": 300,
    }


@pytest.mark.parametrize(
    ("fault", "awaited"),
    [
        ({"ordered": False}, "the master to start am early"),
        ({"east_starts": 120}, "every signal to run am"),
        ({"west_returns": 120}, "the others to return"),
        ({"east_returns": 420}, "the backup timer of east"),
        ({"by_backup": False}, "the backup timer of east"),
    ],
)
def test_it_fails_if_the_corridor_does_not_behave(fault, awaited):
    with pytest.raises(RunError, match=f"gave up waiting for {awaited}.*The master says: Its state"):
        play(ScriptedRig(**fault))


def test_the_clock_stops_at_its_limit_and_goes_on_from_there(tmp_path, monkeypatch):
    real = SimpleNamespace(s=50.0)
    monkeypatch.setattr(time, "monotonic", lambda: real.s)
    clock = WaitingClock.create(tmp_path / "clock", 1000, speed=20)
    child, shown = WaitingClock(tmp_path / "clock"), []
    for let_run, real_s in ((False, 9), (True, 0.25), (False, 9), (True, 0.25), (True, 9)):
        if let_run:
            clock.let_run(10)
        real.s += real_s
        shown.append(child.now())
    assert shown == [1000, 1005, 1010, 1015, 1025]
