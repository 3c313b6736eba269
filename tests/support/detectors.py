"""A simulated controller that counts a synthetic day, on a clock that the test moves."""

import asyncio

from edge_agent.ntcip.snmp.client import Client
from edge_agent.service.daemon.controller_counts import DetectorPoller
from edge_agent.sim import database
from edge_agent.sim.agent import Agent
from edge_agent.sim.controller import Controller
from edge_agent.sim.detectors import Detectors, Recording
from edge_agent.sim.faults import Fault, Faults
from tests.support.cabinet import DirectLink, HandClock
from tests.support.sites import UNUSUAL, ZONE, at, config_with, trained

MOVEMENTS = [approach + turn for approach in ("NB", "SB", "EB", "WB") for turn in "LTR"]
DETECTORS = {2 * n + 1: movement for n, movement in enumerate(MOVEMENTS)} | {40: "EBT"}
"""The numbers have gaps, and EBT has two lanes."""


class CountingCabinet:
    def __init__(self, start="06:58:20", period_s=60, faults=(), config=None):
        self.config = config or config_with(controller_counts={"detectors": DETECTORS})
        self.clock, (model, self.history) = HandClock(at(start)), trained()
        stored = database.programmed(self.config, model.groups, 300)
        detectors = Detectors(stored, Recording(self.history, self.config.controller_counts), at(start), period_s)
        self.controller = Controller(stored, ZONE, at(start), detectors=detectors)
        day = self.config.calendar.day(UNUSUAL)
        self.faults = Faults(self.controller, [Fault.parse(text, day) for text in faults])
        self.agent = Agent(self.controller, self.clock, self.config.controller, self.faults)
        self.client = Client(self.config.controller, DirectLink(self))
        self.poller = DetectorPoller(self.config, self.client, self.clock)
        self.counts, self.problems = {}, {}

    def poll_until(self, time):
        """Fills `counts` and `problems`, by the interval's start as HH:MM."""

        async def run():
            while self.clock.instant < at(time):
                self.faults.apply(self.clock.instant)
                for count in await self.poller.poll():
                    start = f"{self.config.calendar.local(count.start):%H:%M}"
                    self.counts[start] = dict(zip(self.history.movements, count.vehicles.tolist(), strict=True))
                    self.problems[start] = self.poller.problem
                self.clock.instant += self.poller.pause_s + 0.1

        asyncio.run(run())
        return self

    def recorded(self, start):
        row = int(at(start) - at("00:00")) // 900
        return dict(zip(self.history.movements, self.history.vehicles[UNUSUAL][row].tolist(), strict=True))

    def unknown(self, start):
        return {movement for movement, vehicles in self.counts[start].items() if vehicles != vehicles}
