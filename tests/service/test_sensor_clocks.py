"""Sensors whose clocks are wrong, through the daemon in this process on a clock that the test sets."""

import asyncio
import json

import pytest

from edge_agent.clock import Clock
from edge_agent.ntcip.supervisor import Report
from edge_agent.service.daemon import Daemon
from edge_agent.service.mqtt import Message
from edge_agent.service.status import status_document
from tests.service.test_remote import started
from tests.support.sites import at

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
        daemon._steering.report = Report(controller, "")
        for clock[0], start, counts in sorted(deliveries, key=lambda delivery: delivery[0]):
            stamp = site.config.calendar.local(start).isoformat()
            message = Message(json.dumps({"version": 1, "start": stamp, "minutes": 15, "counts": counts}).encode())
            message.topic, message.session = "traffic/example/counts", None
            await daemon._handle(message)
        stored = daemon._store.open_day(daemon._today.state.day)[0]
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
