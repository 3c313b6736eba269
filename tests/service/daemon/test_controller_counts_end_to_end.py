"""The daemon on the controller's own counts, over UDP and Mosquitto."""

import asyncio
import json
from contextlib import closing

from edge_agent.mqtt.count_message import encode_count
from edge_agent.service.daemon import controller_counts
from edge_agent.service.daemon.controller_counts import DetectorPoller
from edge_agent.service.daemon.main import Daemon
from edge_agent.service.settings.manager import SettingsManager
from edge_agent.service.status.document import full_status
from tests.support.cabinet import HandClock
from tests.support.detectors import DETECTORS, CountingCabinet
from tests.support.peers import ASC, NetSnmp, Subscriber
from tests.support.processes import edge_agent, eventually, fast_clock
from tests.support.sites import UNUSUAL, Site, at

PERIOD_S = 225
INTERVALS = 40
"""Until 10:00."""


class SteppedClock(HandClock):
    """The test moves it once the daemon has caught up, so a busy computer loses no sample."""

    def real_seconds_until(self, instant):
        return 0.05


async def until(condition):
    async with asyncio.timeout(120):
        while not condition():
            await asyncio.sleep(0.002)


async def status_after_the_morning(site, clock, deliver):
    """The clock moves a sample at a time. `deliver` is told how many have ended, and returns once it has acted."""
    clock.instant = at("00:00")
    settings = SettingsManager(site.path)
    site.config.state_dir.mkdir(exist_ok=True)
    settings.start()
    daemon = Daemon(settings, clock)
    running = asyncio.create_task(daemon.run())
    try:
        await until(lambda: daemon._topics.problem is None)
        for samples in range(4 * INTERVALS + 1):
            clock.instant = at("00:00") + samples * PERIOD_S
            await deliver(samples)
            await until(lambda ended=samples // 4: len(daemon._decisions.state.arrived) == ended)
            daemon._topics.connection.interrupt()
            await until(lambda: daemon._decisions.wake > clock.instant and not daemon._topics.connection.waiting)
        return full_status(daemon._view())
    finally:
        running.cancel()
        await asyncio.wait([running])


def test_a_morning_from_the_detectors_gives_the_plans_that_it_gives_over_mqtt(site, broker, tmp_path, monkeypatch):
    calendar = site.config.calendar
    counts = site.history.counts(calendar.day(UNUSUAL))[:INTERVALS]
    messages = [encode_count(count, calendar, site.history.movements) for count in counts]
    clock = SteppedClock(at("00:00"))

    async def send_message(samples):
        if samples and samples % 4 == 0:
            await asyncio.to_thread(bus.publish, "counts", messages[samples // 4 - 1])

    site.configure(mqtt={"port": broker.port})
    with Subscriber(broker, "traffic/example") as bus:
        over_mqtt = asyncio.run(status_after_the_morning(site, clock, send_message))

    (tmp_path / "polled").mkdir()
    polled = Site(tmp_path / "polled")
    polled.configure(mqtt={"port": broker.port}, controller_counts={"detectors": DETECTORS})
    cabinet = CountingCabinet("00:00", PERIOD_S, config=polled.config)
    polled_at, poll = [], DetectorPoller.poll

    async def poll_once_a_step(poller):
        await until(lambda: cabinet.clock.instant == clock.instant and clock.instant not in polled_at)
        made = await poll(poller)
        polled_at.append(clock.instant)
        return made

    monkeypatch.setattr(DetectorPoller, "poll", poll_once_a_step)
    monkeypatch.setattr(DetectorPoller, "pause_s", 0)
    monkeypatch.setattr(controller_counts, "SHORTEST_PAUSE_REAL_S", 0)

    async def serve_sample(samples):
        cabinet.clock.instant = clock.instant
        await until(lambda: clock.instant in polled_at)
        if clock.instant == at("09:00"):  # The last hour is counted with no broker.
            await until(lambda: len(bus.received("counts")) == 36)
            broker.stop()

    async def with_the_agent():
        with closing(await cabinet.agent.listen()):
            return await status_after_the_morning(polled, clock, serve_sample)

    with Subscriber(broker, "traffic/example") as bus:
        from_detectors = asyncio.run(with_the_agent())
        assert bus.received("counts") == messages[:36]
    assert any("forecast" in plan["reason"] for plan in over_mqtt["plans"])
    assert from_detectors["plans"] == over_mqtt["plans"]
    assert from_detectors["broker"]["state"] == "down"


def test_simulate_serves_the_table_and_the_check_and_the_status_name_what_is_wrong(site, broker, processes):
    site.configure(mqtt={"port": broker.port}, controller_counts={"detectors": DETECTORS})
    clock = fast_clock(at("08:00"), 1)
    processes.simulator(site.path, "--counts", site.counts, "--sample-seconds", 180, *clock)
    snmp = NetSnmp(site.snmp_port)
    volumes = snmp.values("snmpwalk", f"{ASC}.2.5.4.1.1")
    assert [int(oid.rpartition(".")[2]) for oid in volumes] == sorted(DETECTORS)
    assert sum(map(int, volumes.values())) > 100

    snmp.set(f"{ASC}.2.5.2.0", 0)
    processes.edge_agent("run", "-c", site.path, *clock)
    checked = edge_agent("controller", "check", "-c", site.path, *clock)
    assert checked.returncode == 1
    assert "Set volumeOccupancyPeriod to 60 s" in " ".join(checked.stdout.split())
    with Subscriber(broker, "traffic/example") as bus:
        eventually(lambda: "No counts from the controller" in json.dumps(bus.status().get("problems")), 60)
