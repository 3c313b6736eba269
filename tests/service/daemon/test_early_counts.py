import asyncio
import json

from edge_agent.clock import Clock
from edge_agent.mqtt.connection import Message
from edge_agent.service.daemon import early_counts
from edge_agent.service.daemon.main import Daemon
from tests.service.settings.test_manager import started
from tests.support.sites import UNUSUAL, at


def count(start):
    document = {"version": 1, "start": f"{UNUSUAL}T{start}:00-07:00", "minutes": 15, "counts": {"NBL": 5}}
    message = Message(json.dumps(document).encode())
    message.topic, message.session = "traffic/example/counts", None
    return message


def test_counts_that_came_while_the_clock_was_behind_are_used_and_those_from_the_future_never(site, monkeypatch):
    clocks = {"time": at("01:00"), "monotonic": 0.0}
    for name in clocks:
        monkeypatch.setattr(f"time.{name}", lambda name=name: clocks[name])
    monkeypatch.setattr(early_counts, "MAX_MESSAGES", 3)

    async def live():
        daemon = Daemon(started(site), Clock())
        daemon._take_up_the_day()
        for start in ("02:15", "02:30", "02:45", "03:00"):  # It is really 03:00.
            await daemon._handle(count(start))
        for passed_s, step_s, arrived in ((3 * 3600, 0, set()), (0, 3600, set()), (0, 3600, {10, 11})):
            clocks["monotonic"] += passed_s
            clocks["time"] += passed_s + step_s
            await daemon._handle(None)
            assert daemon._decisions.state.arrived == arrived
        return daemon._tally["messages_rejected"]

    assert asyncio.run(live()) == 4


def test_counts_that_came_while_the_clock_was_years_ahead_are_used_when_it_steps_back(site, monkeypatch):
    clocks = {"time": at("09:00", "2037-06-01"), "monotonic": 0.0}
    for name in clocks:
        monkeypatch.setattr(f"time.{name}", lambda name=name: clocks[name])

    async def live():
        daemon = Daemon(started(site), Clock())
        daemon._take_up_the_day()
        for start in ("02:30", "02:45"):
            clocks.update({name: seconds + 900 for name, seconds in clocks.items()})
            await daemon._handle(count(start))
        assert "12 years slow, or this computer's is as much too fast" in daemon._view().sensor_clock["detail"]
        clocks["time"] = at("03:01")
        await daemon._handle(None)
        assert (daemon._decisions.state.arrived, daemon._view().sensor_clock["error_s"]) == ({10, 11}, None)

    asyncio.run(live())
