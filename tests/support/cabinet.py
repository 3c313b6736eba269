"""The supervisor and the simulated controller, over real UDP, on a clock that the test moves."""

import asyncio
import socket

from edge_agent.control.schedule import group_on
from edge_agent.control.state import Target
from edge_agent.demo.processes import free_port
from edge_agent.model.model import make_setup
from edge_agent.ntcip import objects as mib
from edge_agent.ntcip.snmp import Client
from edge_agent.ntcip.supervisor import Supervisor
from edge_agent.sim import database
from edge_agent.sim.agent import Agent
from edge_agent.sim.controller import Controller
from edge_agent.timing.plans import Plan
from tests.support.sites import UNUSUAL, ZONE, config_with, trained


class HandClock:
    speed, simulated = 1.0, False

    def __init__(self, instant):
        self.instant = instant

    def now(self):
        return self.instant


class RecordingController(Controller):
    def __init__(self, *arguments):
        self.writes = []
        super().__init__(*arguments)

    def set(self, changes, now):
        self.writes += changes
        super().set(changes, now)


class Cabinet:
    def __init__(self, mode="active", **controller):
        port = free_port(socket.SOCK_DGRAM)
        self.config = config_with(control={"mode": mode}, controller={"port": port, **controller})
        self.setup = make_setup(self.config, trained()[0])
        self.day = self.config.calendar.day(UNUSUAL)
        self.schedule = group_on(self.setup.groups, UNUSUAL).schedule
        self.clock = HandClock(self.nominal_time(3) - 1800)
        stored = database.programmed(self.config, self.setup.groups, backup_s=120)
        self.controller = RecordingController(stored, ZONE, self.clock.now())
        self.agent = Agent(self.controller, self.clock, "public")
        self._runner = asyncio.Runner()
        self._transport = self._runner.run(self.agent.listen("127.0.0.1", port))
        self.client = Client(self.config.controller)
        self.restart_daemon()

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.client.close()
        self._transport.close()
        self._runner.close()

    def restart_daemon(self):
        self.supervisor = Supervisor(self.config, self.setup, self.client, self.clock)

    def run(self, coroutine):
        return self._runner.run(coroutine)

    def serve_while(self, blocking):
        return self.run(asyncio.to_thread(blocking))

    def nominal_time(self, period):
        return self.day.instant(self.schedule.starts[period])

    def target(self, period, shift_s=0, hold=False):
        """A period's plan, with `shift_s` seconds moved from phase 2 to phase 1."""
        nominal = self.schedule.plans[period]
        splits = nominal.splits_s | {1: nominal.splits_s[1] + shift_s, 2: nominal.splits_s[2] - shift_s}
        until = self.nominal_time(period + 1) + hold * 2700
        return Target(UNUSUAL, period, Plan(nominal.cycle_s, splits, ()), not shift_s, hold, until)

    def poll(self, target, after_s=0):
        self.clock.instant += after_s
        return self.run(self.supervisor.poll(target))

    def poll_until(self, target, instant):
        while self.clock.instant < instant:
            report = self.poll(target, min(100, instant - self.clock.instant))
        return report

    def keypad(self, changes):
        """Someone else's write."""
        Controller.set(self.controller, list(changes.items()), self.clock.now())

    def read(self, scalar):
        self.controller.advance(self.clock.now())
        return self.controller.database[scalar[0]]

    def running_splits(self):
        return self.controller.pattern(self.read(mib.coordPatternStatus)).splits_s
