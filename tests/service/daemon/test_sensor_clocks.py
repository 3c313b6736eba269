"""Sensors whose clocks are wrong, through the daemon in this process on a clock that the test sets."""

import asyncio
import json
import shutil

import numpy as np
import pytest

from edge_agent.clock import Clock
from edge_agent.mqtt.connection import Message
from edge_agent.mqtt.count_message import encode_count
from edge_agent.ntcip.writers.supervisor import Report
from edge_agent.service.daemon.main import Daemon
from edge_agent.service.status.document import status_document
from tests.service.settings.test_manager import started
from tests.support.sites import UNUSUAL, at

START = int(at("03:00"))


@pytest.fixture
def play(site, monkeypatch):
    """Deliver (arrival, stamped start, counts) in turn. Returns the last status, and NBL's counts by their start."""
    clock = [START]
    for name in ("time", "monotonic"):
        monkeypatch.setattr(f"time.{name}", lambda: clock[0])

    async def live(deliveries, controller):
        daemon = Daemon(started(site), Clock())
        daemon._take_up_the_day()
        daemon._controller.report = Report(controller, "")
        for clock[0], start, counts in sorted(deliveries, key=lambda delivery: delivery[0]):
            if start is None:
                await daemon._reload()
                continue
            stamp = site.config.calendar.local(start).isoformat()
            message = Message(json.dumps({"version": 1, "start": stamp, "minutes": 15, "counts": counts}).encode())
            message.topic, message.session = "traffic/example/counts", None
            await daemon._handle(message)
        stored = daemon._store.open_day(daemon._decisions.state.day)[0]
        return status_document(daemon._view()), {each.start: each.vehicles.get("NBL") for each in stored}

    return lambda deliveries, controller="ready": asyncio.run(live(deliveries, controller))


def sensor(error_s, intervals=4, movement="NBL"):
    """It counts n in its nth interval, and sends that when its own clock, `error_s` fast, shows the end."""
    first = START + 900 * round(error_s / 900)
    return [(first + 900 * (n + 1) - error_s, first + 900 * n, {movement: n}) for n in range(intervals)]


IN_PLACE = {START + 900 * n: n for n in range(4)}


@pytest.mark.parametrize(
    ("error_s", "words"),
    [(200, "200 s fast"), (-240, "240 s slow"), (898, "15 min fast"), (3600, "60 min fast"), (86_400 * 30, "30 days")],
)
def test_the_counts_are_kept_and_the_status_names_the_clock_and_its_error(play, error_s, words):
    status, stored = play(sensor(error_s))
    assert stored == IN_PLACE
    assert status["sensor_clock"]["error_s"] == error_s
    assert any(problem.startswith(f"The sensor's clock is {words}") for problem in status["problems"])


def test_counts_are_not_moved_while_it_may_be_this_computers_clock_that_is_wrong(play):
    status, stored = play(sensor(3600), controller="blocked")
    assert stored == {}
    assert "60 min fast, or this computer's is as much too slow" in status["sensor_clock"]["detail"]


def test_one_stray_stamp_is_never_moved_and_is_soon_forgotten(play):
    status, stored = play([*sensor(0), (START + 1000, START + 36_000, {"NBL": 99})])
    assert (stored, status["sensor_clock"]["state"]) == (IN_PLACE, "ok")


def test_one_slow_sensor_among_sound_ones_is_named(play):
    status, _ = play([*sensor(-240), *sensor(-2, movement="SBL")])
    assert status["sensor_clock"]["detail"].startswith("The sensor's clock for NBL is 240 s slow")


@pytest.mark.parametrize("back_at", [3 * 900 + 200, 4 * 900 + 200, 4 * 900 + 800])
def test_a_backlog_or_one_late_count_is_no_wrong_clock(play, back_at):
    first, second, *held_up = (each for each in sensor(0) if each[0] < START + back_at)
    status, _ = play([first, second, *((START + back_at, start, counts) for _, start, counts in held_up)])
    assert status["sensor_clock"]["state"] == "ok"


def test_a_clock_that_is_set_right_clears_the_problem_at_its_next_count(play):
    status, stored = play([*sensor(3600)[:3], sensor(0)[3]])
    assert (stored, status["sensor_clock"]["state"]) == (IN_PLACE, "ok")


def test_running_totals_are_not_taken_for_a_fast_clock_and_moved_over_finished_counts(play):
    a_minute_in = [(start + 60, start, {"NBL": 99}) for start in (*IN_PLACE, START + 3600)]
    assert play([*sensor(0), *a_minute_in])[1] == IN_PLACE


def test_a_reload_does_not_forget_a_wrong_clock(play):
    status, _ = play([*sensor(-240), (START + 4000, None, None)])
    assert status["sensor_clock"]["error_s"] == -240


def live_morning(site, monkeypatch, error_s):
    """Each forecast until 09:00 by its boundary: how long after that it was made, and its flows."""
    day, clock = site.config.calendar.day(UNUSUAL), [0]
    for name in ("time", "monotonic"):
        monkeypatch.setattr(f"time.{name}", lambda: clock[0])

    async def live():
        clock[0] = day.start
        daemon = Daemon(started(site), Clock())
        daemon._take_up_the_day()
        for count in site.history.counts(day)[:36]:
            arrival = count.start + 900 - error_s
            while daemon._decisions.wake < arrival:
                clock[0] = daemon._decisions.wake
                await daemon._handle(None)
            message = Message(json.dumps(encode_count(count, site.config.calendar, site.history.movements)).encode())
            clock[0], message.topic, message.session = arrival, "traffic/example/counts", None
            await daemon._handle(message)
        daemon._store.close()
        return [entry for entry in daemon._decisions.journal if entry.forecast and entry.decision.boundary < 36]

    shutil.rmtree(site.config.state_dir, ignore_errors=True)
    return {
        entry.decision.boundary: (entry.made_at - day.instant(entry.decision.boundary), entry.forecast)
        for entry in asyncio.run(live())
    }


@pytest.mark.parametrize(("slow_s", "waited_for"), [(240, True), (590, True), (700, False)])
def test_a_steadily_slow_sensor_is_waited_for_unless_that_would_reach_the_next_hold(
    site, monkeypatch, slow_s, waited_for
):
    sound, slow = live_morning(site, monkeypatch, 0), live_morning(site, monkeypatch, -slow_s)
    assert {wait_s for wait_s, _ in slow.values()} == {slow_s if waited_for else site.config.control.grace_seconds}
    if waited_for:
        assert slow.keys() == sound.keys()
        assert all(np.array_equal(slow[at][1].flows_vph, sound[at][1].flows_vph) for at in sound)
