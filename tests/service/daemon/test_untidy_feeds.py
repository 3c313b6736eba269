"""Counts as sensors really send them, through Mosquitto and the daemon as a process."""

import random
import time
from datetime import datetime, timedelta

import pytest

from edge_agent.control.state import Forecast
from edge_agent.control.to_json import forecast_document
from edge_agent.model.model import make_setup
from edge_agent.service.daemon.backlog import QUIET_S
from edge_agent.study.replay import drive, on_time
from tests.support.peers import Subscriber
from tests.support.processes import eventually, fast_clock
from tests.support.service import Broker, Service
from tests.support.sites import UNUSUAL, at


class Morning:
    """A daemon, and the day's first forecast as `replay` makes it: at `due`, from `messages`."""

    def __init__(self, site, processes, broker, bus):
        self.service, self.bus = Service(site, processes, broker), bus
        setup, day = make_setup(site.config, site.model), site.config.calendar.day(UNUSUAL)
        commands = drive(setup, on_time(day, site.history.counts(day)), day.start, day.end)
        self.due, forecast = next((now, made) for now, made in commands if isinstance(made, Forecast))
        self.flows = forecast_document(setup, forecast)["flows"]
        self.messages = self.service.messages()[: forecast.boundary]

    def publish(self, messages, pause_s=0):
        for message in messages:
            self.bus.publish("counts", message)
            time.sleep(pause_s)

    def received(self, intervals):
        return self.service.until(lambda status: status["intervals_received"] == intervals)

    def forecast_flows(self):
        return eventually(lambda: self.bus.received("forecast"))[0]["flows"]


@pytest.fixture
def morning(site, processes):
    broker = Broker(processes)
    with Subscriber(broker, "traffic/example") as bus:
        yield Morning(site, processes, broker, bus)


def by_approach(message):
    counts = message["counts"].items()
    return [message | {"counts": {m: n for m, n in counts if m[:2] == way}} for way in ("NB", "SB", "EB", "WB")]


def test_a_message_for_each_approach_is_waited_for_after_a_restart_too(morning):
    morning.service.start(morning.due - 200)
    morning.publish(morning.messages[:-1])
    morning.received(len(morning.messages) - 1)
    morning.service.kill()
    morning.service.start(morning.due + 5)
    morning.publish(by_approach(morning.messages[-1]), pause_s=0.05)
    assert morning.forecast_flows() == morning.flows


def test_a_backlog_is_taken_in_whole_though_its_newest_count_comes_first(morning):
    morning.service.start(morning.due - 200)
    morning.service.kill()
    older = [part for message in morning.messages[:-1] for part in by_approach(message)]
    random.Random(0).shuffle(older)
    morning.publish([morning.messages[-1], *older])
    morning.service.start(morning.due + 5)
    assert morning.forecast_flows() == morning.flows
    assert morning.service.status()["sensor_clock"]["error_s"] is None


def test_a_sensor_that_catches_up_newest_first_is_heard_out(morning):
    morning.service.start(morning.due - 200)
    morning.publish(morning.messages[:-4])
    morning.received(len(morning.messages) - 4)
    morning.service.kill()
    morning.service.start(morning.due + 5)
    time.sleep(QUIET_S)  # So that it is the counts that show a backlog, and not the new link.
    morning.publish(morning.messages[:-5:-1], pause_s=0.05)
    assert morning.forecast_flows() == morning.flows


def test_a_fast_sensor_that_stamps_loosely_is_named_and_its_count_waits_for_its_boundary(morning, site, processes):
    clock = fast_clock(morning.due - 200, 1)
    processes.simulator(site.path, *clock)
    morning.service.start(clock=clock)
    morning.service.until(lambda status: status["controller"]["state"] == "ready")
    for number, message in enumerate(morning.messages):
        stamp = datetime.fromisoformat(message["start"]) + timedelta(seconds=(-1, 2, 0.04)[number % 3])
        morning.publish([message | {"start": stamp.isoformat()}])
    status = morning.received(len(morning.messages))
    error_s = status["sensor_clock"]["error_s"]
    assert 60 < error_s <= 200
    assert status["problems"] == [f"The sensor's clock is {error_s} s fast. Its counts are kept. Set the clock."]
    assert f"edge_agent_sensor_clock_error_seconds {error_s}.0" in morning.service.get("/metrics")[1]
    assert len(morning.service.process.events("sensor_clock_wrong")) == 1
    assert not morning.bus.received("forecast")
    morning.service.kill()
    morning.service.start(morning.due + 1)
    assert morning.forecast_flows() == morning.flows


def test_a_boot_with_the_clock_years_ahead_loses_neither_the_backlog_nor_the_store(morning):
    service = morning.service
    service.start(morning.due - 200)
    morning.publish(morning.messages[:4])
    morning.received(4)
    service.kill()
    morning.publish(morning.messages[4:])
    service.start(at("03:00", "2037-06-01"))
    eventually(lambda: service.stored_counts() == [message["counts"] for message in morning.messages])
    service.kill()
    service.start(morning.due + 5)
    assert morning.forecast_flows() == morning.flows
