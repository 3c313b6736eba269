"""The supervisor and the simulated controller, on a clock that the test moves."""

import asyncio
import socket
import tempfile
from dataclasses import replace
from datetime import timedelta
from functools import cache
from pathlib import Path

from edge_agent.control.schedule import group_on
from edge_agent.control.state import Target
from edge_agent.demo.processes import free_port
from edge_agent.model.model import make_setup
from edge_agent.model.training import train
from edge_agent.ntcip import mib
from edge_agent.ntcip.commissioning import apply as rewrite
from edge_agent.ntcip.commissioning.check import examine
from edge_agent.ntcip.errors import NoAnswerError
from edge_agent.ntcip.readers.settings import load_everything
from edge_agent.ntcip.readers.status import wall_clock
from edge_agent.ntcip.snmp.client import Client
from edge_agent.ntcip.tables.backup import Backup, save_backup
from edge_agent.ntcip.tables.database import DayPlanEvent, Stored
from edge_agent.ntcip.writers.supervisor import Supervisor
from edge_agent.sim import database
from edge_agent.sim.agent import Agent
from edge_agent.sim.controller import Controller
from edge_agent.sim.faults import OTHER_PARTY, Faults
from edge_agent.sim.profiles import profile_of
from edge_agent.timing.plans import Plan
from tests.support.sites import UNUSUAL, ZONE, at, config_with, trained


class HandClock:
    speed, simulated, waits = 1.0, False, False

    def __init__(self, instant):
        self.instant = instant

    def now(self):
        return self.instant


class Crash(BaseException):
    """The daemon's process ends here, with no clean-up."""


class RecordingController(Controller):
    """`writes` are all that the daemon has tried, and `after_write` is called on each."""

    def __init__(self, *arguments):
        self.writes, self.after_write = [], lambda: None
        self._called_at, self._phases_edited_at = {}, float("-inf")
        super().__init__(*arguments)

    def set(self, changes, now, sender):
        if sender == OTHER_PARTY:
            return super().set(changes, now, sender)
        self.writes += changes
        for ref, value in changes:
            if ref.object is mib.systemPatternControl and value != self.database[ref]:
                self._called_at[value] = now
            elif ref.object is mib.dayPlanActionNumberOID:
                self._called_at[self.database.called_pattern(value[-1])] = now
        super().set(changes, now, sender)
        return self.after_write()

    def edit(self, changes, now):
        if any("phaseMinimumGreen" in ref.object.name for ref in changes):
            self._phases_edited_at = now
        super().edit(changes, now)

    def spare_predates_keypad_edit(self):
        """Whether the daemon called for the running pattern before the phases were last edited."""
        return self._called_at.get(self.coordinator.number, float("-inf")) < self._phases_edited_at


class DirectLink:
    """A transport with the agent's faults and no socket, which makes a day take a moment."""

    def __init__(self, cabinet):
        self._cabinet, self.lose_reply = cabinet, lambda verb, varbinds: False

    async def request(self, verb, varbinds):
        faults = self._cabinet.faults
        if faults.drops_request():
            raise NoAnswerError("no answer")
        reply = self._cabinet.agent.respond(verb, list(varbinds), "public", v1=True)
        if faults.strikes("lost-replies") or faults.strikes("late-replies") or self.lose_reply(verb, varbinds):
            raise NoAnswerError("no answer")
        return reply

    def close(self):
        pass


def agency_database(config, profile):
    """A coordinated agency's own: free overnight and across midnight, offsets, and a start off the quarter hour."""
    stored = database.programmed(config, trained()[0].groups, 300, profile)
    stored[mib.timebaseAscPattern[40]] = mib.FREE
    for day_plan in (1, 2, 3, 4):
        events = stored.events(day_plan)
        stored[mib.dayPlanActionNumberOID[day_plan, 1]] = mib.NULL_OID
        stored |= DayPlanEvent(events[4].minute + 5, events[4].action).at(day_plan, 4)
        stored |= DayPlanEvent(23 * 60 + 10, 40).at(day_plan, 8) if day_plan != 2 else {}
        for row, event in events.items():
            stored[mib.patternOffsetTime[stored.called_pattern(event.action)]] = 12 if row < 6 else 47
    return stored


@cache
def adopted_model():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "agency.json")
        save_backup(Backup("example", wall_clock(int(at("12:00"))), agency_database(config_with(), profile_of())), path)
        return train(config_with(model={"adopt": str(path)}), trained()[1], UNUSUAL - timedelta(days=1)).model


def with_plans(groups, change):
    """The day groups, with `change` made to each plan."""
    return [replace(g, schedule=replace(g.schedule, plans=tuple(map(change, g.schedule.plans)))) for g in groups]


def shifted(groups):
    """Other plans at the same times: a second more for phase 1."""

    def shift(plan):
        return replace(plan, splits_s=plan.splits_s | {1: plan.splits_s[1] + 1, 2: plan.splits_s[2] - 1})

    return with_plans(groups, shift)


class Cabinet:
    """It starts half an hour before period 3 of the unusual day, when the agency's pattern 3 runs."""

    def __init__(
        self,
        mode="active",
        traits=(),
        udp=False,
        adopted=False,
        backup_s=120,
        start=None,
        seed=0,
        control=(),
        **settings,
    ):
        self._folder, profile = tempfile.TemporaryDirectory(), profile_of(*traits)
        settings["port"] = free_port(socket.SOCK_DGRAM)
        config = config_with(control={"mode": mode, **dict(control)}, controller=settings)
        self.config = config.model_copy(update={"state_dir": Path(self._folder.name)})
        self.setup = make_setup(self.config, adopted_model() if adopted else trained()[0])
        self.day = self.config.calendar.day(UNUSUAL)
        self.schedule = group_on(self.setup.groups, UNUSUAL).schedule
        self.clock = HandClock(start or self.nominal_time(3) - 1800)

        stored = (
            agency_database(config, profile)
            if adopted
            else database.programmed(config, self.setup.groups, backup_s, profile)
        )
        self.controller = RecordingController(stored, ZONE, self.clock.now(), profile)
        self.as_commissioned = Stored(stored)
        self.faults = Faults(self.controller, seed=seed)
        listening = config_with(controller=settings | {"community": "public"}).controller
        self.agent = Agent(self.controller, self.clock, listening, self.faults)
        self._runner = asyncio.Runner()
        self._socket = self._runner.run(self.agent.listen()) if udp else None
        self.link, self.client = None if udp else DirectLink(self), None
        self.restart_daemon()

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.client.close()
        if self._socket:
            self._socket.close()
        self._runner.close()
        self._folder.cleanup()

    def restart_daemon(self):
        async def connect():
            return Client(self.config.controller, self.link)

        if self.client:
            self.client.close()
        self.client = self.run(connect())
        self.supervisor = Supervisor(self.config, self.setup, self.client, self.clock)

    def run(self, coroutine):
        return self._runner.get_loop().run_until_complete(coroutine)

    def serve_while(self, blocking):
        return self.run(asyncio.to_thread(blocking))

    def check(self):
        """What `controller check` finds."""
        return self.run(examine(self.config, self.setup, self.client, self.clock))

    def load(self):
        return self.run(load_everything(self.client))

    def rewrite(self, plan):
        """Write the steps that `plan` makes of the stored settings, as `install` and `restore` do."""
        stored = self.load()
        steps = rewrite.differing(stored, plan(stored))
        self.run(rewrite.rewrite(self.config, self.client, stored, steps, lambda: None))

    def nominal_time(self, period):
        return self.day.instant(self.schedule.starts[period]) + self.schedule.extra_s(period)

    def target(self, period, shift_s=0, hold=False):
        """A period's plan, with `shift_s` seconds moved from phase 2 to phase 1."""
        nominal = self.schedule.plans[period]
        splits = nominal.splits_s | {1: nominal.splits_s[1] + shift_s, 2: nominal.splits_s[2] - shift_s}
        until = self.nominal_time(period + 1) + hold * 2700
        return Target(UNUSUAL, period, Plan(nominal.cycle_s, splits, ()), not shift_s, hold, until)

    def wait(self, seconds):
        self.clock.instant += seconds
        self.faults.apply(self.clock.now())

    def poll(self, target, after_s=0):
        self.wait(after_s)
        return self.run(self.supervisor.poll(target))

    def poll_until(self, target, instant):
        while self.clock.instant < instant:
            report = self.poll(target, min(50, instant - self.clock.instant))
        return report

    def keypad(self, changes):
        """Someone else's write."""
        if all(ref.object.access is mib.Access.CONTROL for ref in changes):
            self.controller.set(list(changes.items()), self.clock.now(), OTHER_PARTY)
        else:
            self.controller.edit(changes, self.clock.now())

    def read(self, scalar):
        self.controller.advance(self.clock.now())
        return self.controller.database[scalar[0]]

    def running_splits(self):
        """Empty while it runs free."""
        pattern = self.controller.coordinator.pattern
        return pattern.splits_s if pattern else {}
