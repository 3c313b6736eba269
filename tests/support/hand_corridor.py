"""A corridor in one process, on a hand clock.

Each cabinet has the real `Station`, `MemberSupervisor` and `Client`, and a simulated controller. `CabinetDaemon` drives
them as the daemon does. The brokers, the links and the decision core are stand-ins.
"""

import asyncio
import random
import tempfile
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

from edge_agent.ntcip import mib
from edge_agent.ntcip.errors import NoAnswerError, SnmpError
from edge_agent.ntcip.snmp.client import Client
from edge_agent.ntcip.snmp.wire import Error, Reply
from edge_agent.ntcip.tables.corridor_plans import pattern_numbers
from edge_agent.ntcip.tables.database import Stored
from edge_agent.ntcip.writers.member_supervisor import MemberSupervisor
from edge_agent.ntcip.writers.session import Session
from edge_agent.orders.messages import RefusedMessageError
from edge_agent.service.daemon.base import LONGEST_SLEEP_REAL_S
from edge_agent.sim.controller import Controller
from edge_agent.sim.faults import OTHER_PARTY, Fault, Faults
from edge_agent.sim.profiles import profile_of
from edge_agent.sim.responder import Responder
from edge_agent.sim.setups import corridor_database
from tests.support.hand_loop import HandLoop
from tests.support.held_timing import SIGNAL, SITE
from tests.support.sites import ZONE
from tests.support.stations import IDS, TIMING, station

COMMAND = mib.systemPatternControl[0]
_INSTALLED = {}


def installed(signal, timing, traits):
    """A controller's settings and the pattern of each plan. They take longer to work out than a test does to run."""
    key = (signal.id, repr(timing), traits)
    if key not in _INSTALLED:
        if len(_INSTALLED) > 200:
            _INSTALLED.clear()
        stored = corridor_database(SITE, signal, timing, profile=profile_of(*traits))
        _INSTALLED[key] = stored, pattern_numbers(stored, signal, timing)
    stored, patterns = _INSTALLED[key]
    return Stored(stored), patterns


class WatchedController(Controller):
    """`writes` are all that the daemon has sent. `on_write` is called before each, and `on_change` on a new command."""

    def __init__(self, *arguments):
        self.writes, self.edited_at, self.commanded_by_another = [], float("-inf"), False
        self.on_write, self.on_change = lambda changes: None, lambda: None
        self.is_being_read, self._advanced_to = False, None
        super().__init__(*arguments)

    def advance(self, now):
        """Whatever changes the controller also advances it, so several readings in one instant need do it only once."""
        if not (self.is_being_read and now == self._advanced_to):
            super().advance(now)
            self._advanced_to = now

    def set(self, changes, now, sender):
        if sender != OTHER_PARTY:
            self.writes += changes
            self.on_write(changes)
        before = (self.database[COMMAND], self.commanded_by_another)
        super().set(changes, now, sender)
        if COMMAND in dict(changes):
            self.commanded_by_another = sender == OTHER_PARTY
        if (self.database[COMMAND], self.commanded_by_another) != before:
            self.on_change()

    def edit(self, changes, now):
        if changes:
            self.edited_at = now
        super().edit(changes, now)

    def called(self):
        """The pattern that it is running, or will run once its cycle or a preemption has ended."""
        if "flash" in self.inputs:
            return mib.FLASH
        return mib.FREE if "free-input" in self.inputs else self._selection()[1] or mib.FREE


class ComputerClock:
    speed, simulated = 1.0, False

    def __init__(self, corridor):
        self._corridor, self.ahead_s = corridor, 0.0

    def now(self):
        return self._corridor.now + self.ahead_s


class ControllerWire:
    """SNMP with no socket. A lost packet costs its time-out, and a slow controller its latency."""

    def __init__(self, cabinet):
        self._cabinet, self._responder = cabinet, Responder(cabinet.controller)
        self.timeout_s = cabinet.config.controller.timeout_seconds
        self.loses_request = self.loses_reply = self.refuses = lambda verb: False

    async def request(self, verb, varbinds):
        cabinet, faults = self._cabinet, self._cabinet.faults
        if not (faults.drops_request() or self.loses_request(verb)):
            if self.refuses(verb):
                return Reply(Error.GEN_ERR, 1, list(varbinds))
            cabinet.controller.is_being_read = verb == "get"
            reply = self._responder.respond(verb, varbinds, cabinet.corridor.now, "public", True)
            cabinet.controller.is_being_read = False
            if not (faults.strikes("lost-replies") or self.loses_reply(verb)):
                if latency_s := cabinet.controller.profile.latency_s:
                    await asyncio.sleep(latency_s)
                return reply
        await asyncio.sleep(self.timeout_s)
        raise NoAnswerError("no answer")

    def close(self):
        pass


@dataclass(frozen=True, eq=False)
class LinkTrouble:
    """For the messages from `senders` to `receivers`. Each is lost, or sent twice, by chance.

    Each copy takes `slow_s`, and up to `late_s` more, so they overtake each other. None arrives before the instant
    `held_until`, as when a bridge queues them.
    """

    senders: tuple = IDS
    receivers: tuple = IDS
    lost: float = 0.0
    repeated: float = 0.0
    slow_s: float = 0.0
    late_s: float = 0.0
    held_until: float = 0.0


class CabinetDaemon:
    """One run of a cabinet's daemon: its order link and its controller loop."""

    def __init__(self, cabinet, token):
        self._cabinet, self._corridor, self._clock = cabinet, cabinet.corridor, cabinet.clock
        self.station = station(cabinet.site, token, self._corridor.timing, cabinet.config.control.mode)
        self.client = Client(cabinet.config.controller, cabinet.wire)
        self.supervisor = MemberSupervisor(
            cabinet.config, cabinet.signal, self._corridor.timing, self._clock, self._on_sighting, self.client
        )
        self.report, self._asked_at = None, self._clock.now()
        self._wanted, self._woken, self._running = None, asyncio.Event(), True
        self._timer = self._corridor.loop.call_soon(self.exchange)
        self._looking = self._corridor.loop.spawn(self._look())

    def receive(self, topic, payload):
        with suppress(RefusedMessageError):
            self.station.receive(topic, payload, self._clock.now())
        self.exchange()

    def exchange(self):
        if not self._running:
            return
        own, now, corridor = self.station, self._clock.now(), self._corridor
        decided = corridor.core.advance(now, own.may_order(now)) if own.master else ()
        corridor.send(self._cabinet.site, own.exchange(decided, now))
        self._asked_at = now
        if (wanted := own.member.wanted(now)) != self._wanted:
            self._wanted = wanted
            self._woken.set()
        self._timer.cancel()
        sleep_s = min(max(own.wake(now) - now, 0) + 0.001, LONGEST_SLEEP_REAL_S)
        self._timer = corridor.loop.call_later(sleep_s, self.exchange)

    def end(self):
        self._running = False
        self._looking.cancel()

    def _on_sighting(self, sighting):
        self.station.member.sighting = sighting
        self._corridor.loop.call_soon(self.exchange)

    async def _look(self):
        loop = self._corridor.loop
        while True:
            self._woken.clear()
            started, self._cabinet.asked_at = loop.time(), self._asked_at
            self.report = await self.supervisor.poll(self._wanted)
            timer = loop.call_at(started + self.supervisor.poll_real_s, self._woken.set)
            await self._woken.wait()
            timer.cancel()


class HandCabinet:
    """`daemon` is None while it is dead. `asked_at` is when, by its own clock, it chose the aim of its latest look."""

    def __init__(self, corridor, site, folder, traits, mode, backup_s, seed):
        self.corridor, self.site, self.signal = corridor, site, replace(SIGNAL, id=site)
        control = SITE.control.model_copy(update={"mode": mode})
        self.config = SITE.model_copy(update={"state_dir": folder, "control": control})
        folder.mkdir()
        stored, self.patterns = installed(self.signal, corridor.timing, traits)
        stored |= {ref: backup_s for ref in (mib.unitBackupTime[0], mib.unitUserDefinedBackupTime[0]) if ref in stored}
        self.controller = WatchedController(stored, ZONE, corridor.now, profile_of(*traits))
        self.faults = Faults(self.controller, seed=seed)
        self.clock, self.wire = ComputerClock(corridor), ControllerWire(self)
        self.daemon, self.asked_at, self._runs = None, 0.0, count()

    @property
    def command(self):
        self.controller.advance(self.corridor.now)
        return self.controller.database[COMMAND]

    def plan(self):
        """The plan of the timing file that the controller is called to run, going by what the pattern holds."""
        self.controller.advance(self.corridor.now)
        number = self.controller.called()
        if number > mib.LAST_PATTERN:
            return "free" if number == mib.FREE else "flash"
        held = self.controller.database.pattern(number)
        for name, plan in self.corridor.timing.plans.items():
            own = plan.signals[self.site]
            if (held.cycle_s, held.offset_s, held.splits_s) == (plan.cycle_s, own.offset_s, own.splits_s):
                return name
        return f"pattern {number}"

    def start(self):
        self.daemon = CabinetDaemon(self, str(next(self._runs)))

    def kill(self):
        """With no hand-back, as when the computer loses power."""
        daemon, self.daemon = self.daemon, None
        daemon.end()
        if daemon.station.master:
            self.corridor.core.drop()

    async def crash(self):
        """It is killed, and systemd then runs `controller release`."""
        self.kill()
        with suppress(SnmpError):
            await Session(self.config, Client(self.config.controller, self.wire), self.clock).hand_back(look_first=True)

    async def stop(self):
        daemon = self.daemon
        self.kill()
        self.corridor.send(self.site, daemon.station.farewell(self.clock.now(), "Its daemon has been stopped."))
        with suppress(SnmpError):
            await daemon.supervisor.close()

    def suffer(self, kind, seconds=10**6):
        """One of the simulator's faults, from now."""
        now = self.corridor.now
        self.faults.scheduled.append(Fault(kind, now, now + seconds))
        self.faults.apply(now)
        self.corridor.loop.spawn(self._keep_up_faults(now + seconds))

    def keypad(self, changes):
        """Returns the changes that undo it."""
        before = {ref: self.controller.database[ref] for ref in changes}
        self.controller.edit(changes, self.corridor.now)
        return before

    async def _keep_up_faults(self, until):
        """Another system repeats its command every few seconds."""
        while self.corridor.now < until:
            await asyncio.sleep(min(5, until - self.corridor.now + 0.001))
            self.faults.apply(self.corridor.now)


class ScriptedCore:
    """It keeps the decision core's rules: it decides only while it may order, and otherwise drops everything.

    `wishes` are instants by the master's clock, each with the spans that are to follow what has already ended. Like
    the core, it starts each day with nothing. `on_change` is called with the spans, and whether they were dropped.
    """

    def __init__(self):
        self.wishes, self.spans, self._date = [], (), None
        self.on_change = lambda spans, dropped: None

    def advance(self, now, may_order):
        if (date := SITE.calendar.local(now).date()) != self._date:
            self._date = date
            self._decide((), dropped=any(now < span.until for span in self.spans))
        if not may_order:
            self.drop()
        while self.wishes and self.wishes[0][0] <= now:
            due, spans = self.wishes.pop(0)
            revises_what_was_dropped = spans[0].start < due and spans[0].start not in [s.start for s in self.spans]
            if may_order and now - due < 30 and not revises_what_was_dropped:
                self._decide((*(span for span in self.spans if span.until <= now), *spans), dropped=False)
        return self.spans

    def drop(self):
        self._decide((), dropped=True)

    def _decide(self, spans, dropped):
        if spans != self.spans:
            self.spans = spans
            self.on_change(spans, dropped)


class HandCorridor(ExitStack):
    """Its daemons start at the instant `start`. `traits` and `modes` are by site. The first of `IDS` is the master."""

    def __init__(self, start, timing=TIMING, traits=(), modes=(), backup_s=120, seed=0):
        super().__init__()
        self._start, self.timing, self._chance = start, timing, random.Random(seed)
        self.loop, self.core, self.troubles = HandLoop(), ScriptedCore(), []
        folder = Path(self.enter_context(tempfile.TemporaryDirectory()))
        self.enter_context(patch("edge_agent.ntcip.writers.session.time", SimpleNamespace(monotonic=self.loop.time)))
        self.enter_context(patch("os.fsync"))  # No real power is cut, and it would be most of the time taken.
        self.callback(self.loop.finish)
        self.cabinets = {
            site: HandCabinet(
                self, site, folder / site, dict(traits).get(site, ()), dict(modes).get(site, "active"), backup_s, seed
            )
            for site in IDS
        }
        for cabinet in self.cabinets.values():
            self.loop.call_later(self._chance.uniform(0, 15), cabinet.start)

    @property
    def now(self):
        """The true time, which no computer or controller need show."""
        return self._start + self.loop.time()

    def run_until(self, instant):
        self.loop.run_for(instant - self.now)

    def send(self, sender, messages):
        for topic, payload in messages:
            for receiver in IDS[1:] if sender == IDS[0] else IDS[:1]:
                for delay_s in self._delays_s(sender, receiver):
                    self.loop.call_later(delay_s, self._deliver, receiver, topic, payload)

    def _delays_s(self, sender, receiver):
        """One for each copy of a message that arrives."""
        chance = self._chance
        delays_s = [chance.uniform(0.005, 0.2)]
        for trouble in self.troubles:
            if sender in trouble.senders and receiver in trouble.receivers:
                kept = [delay_s for delay_s in delays_s if chance.random() >= trouble.lost]
                copies = kept + [delay_s for delay_s in kept if chance.random() < trouble.repeated]
                held_s = max(trouble.held_until - self.now, trouble.slow_s)
                delays_s = [delay_s + held_s + chance.uniform(0, trouble.late_s) for delay_s in copies]
        return delays_s

    def _deliver(self, receiver, topic, payload):
        if daemon := self.cabinets[receiver].daemon:
            daemon.receive(topic, payload)
