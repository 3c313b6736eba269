"""A corridor as real processes: a daemon for each cabinet, simulated controllers and Mosquitto. net-snmp watches."""

import asyncio
import atexit
import json
import shutil
import socket
import tempfile
import time
import urllib.request
from contextlib import ExitStack, closing, suppress
from datetime import timedelta
from functools import cache, partial
from pathlib import Path

from edge_agent.clock import Clock
from edge_agent.config.corridor import load_corridor
from edge_agent.config.timing_file import load_timing
from edge_agent.counts.calendar import DAY_S
from edge_agent.demo.corridor_cabinets import equip_cabinets
from edge_agent.demo.corridor_site import SIGNAL_IDS, write_corridor_site
from edge_agent.demo.waiting_clock import WaitingClock
from edge_agent.errors import RunError
from edge_agent.mqtt.count_message import encode_count
from edge_agent.ntcip import mib
from edge_agent.ntcip.snmp.transport import Udp
from edge_agent.ntcip.snmp.wire import Varbind
from edge_agent.service.status.client import ask_status
from edge_agent.study.corridor.counts import read_counts
from tests.support.peers import ASC, COMMAND, LOCAL_TIME, RUNNING, NetSnmp, Subscriber, required
from tests.support.processes import Forked, edge_agent, eventually
from tests.support.service import Broker, certificates, shipped

FREE_PATTERN = 254
TICK_S = 7.5
"""Half a round of orders."""
_GET_SYS_DESCR = bytes.fromhex("302602010004067075626c6963a019020101020100020100300e300c06082b060102010101000500")


def _use_clock(path):
    """In a child, in place of --clock, which would run on while a busy computer kept the child waiting."""
    clock = WaitingClock(path)
    object.__setattr__(clock, "shown", clock.now())
    Clock.parse = lambda text, zone: clock


@cache
def synthetic_corridor():
    """The demo's, written and trained once. It is only ever copied from."""
    folder = tempfile.mkdtemp(prefix="corridor-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return load_corridor(write_corridor_site(Path(folder)))


def bridged_brokers(processes):
    """The centre's broker and each synthetic cabinet's, on the shipped settings: TLS, access list and all."""
    required(shutil.which("openssl"), "openssl")
    folder, master = processes.folder, SIGNAL_IDS[0]
    certificates(folder, *SIGNAL_IDS, "operator")  # The signal called centre lends the broker its certificate.
    centre, cabinets = Broker(processes, shipped("centre.conf", folder)), {}
    for site in SIGNAL_IDS:
        role = "master" if site == master else "member"
        text = shipped("cabinet.conf", Path("CERTS")) + shipped(f"corridor-{role}.conf", Path("CERTS"))
        text = text.replace("example", site).replace("traffic/master/", f"traffic/{master}/")
        cabinets[site] = Broker(processes, text.replace(":8883", f":{centre.port}").replace("CERTS", str(folder)))
    return centre, cabinets


class LiveCorridor(ExitStack):
    """`brokers` has each cabinet's, by site id. `sections` go into every site file, and `own` into one site's."""

    def __init__(self, source, processes, brokers, day, own=None, **sections):
        super().__init__()
        self.processes, self.day = processes, source.sites[0].calendar.day(day)

        def sections_for(site):
            chosen = {"control": {"mode": "active"}, "retraining": {"enabled": False}} | sections
            return chosen | {"mqtt": {"port": brokers[site].port}} | (own or {}).get(site, {})

        self.config = equip_cabinets(source, processes.folder / "cabinets", sections_for)
        self.ids = [site.site.id for site in self.config.sites]
        self.sites = dict(zip(self.ids, self.config.sites, strict=True))
        self.paths = dict(zip(self.ids, self.config.site_paths, strict=True))
        self.master, self.timing = self.ids[self.config.master], load_timing(self.config.timing, self.config.corridor)
        self.calendar, self.daemons = self.config.sites[0].calendar, {}
        self.sensors = {i: self.enter_context(Subscriber(brokers[i], self.sites[i].topic_prefix)) for i in self.ids}
        self._snmp = {i: NetSnmp(self.sites[i].controller.port) for i in self.ids}
        self._probe = self.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        self._probe.settimeout(60)
        self._plan_in = cache(self._read_plan)
        histories = read_counts(self.config, lambda _: None, lambda *_: None)
        self._unsent = sorted(
            (count.start, i, json.dumps(encode_count(count, self.calendar, history.movements)).encode())
            for i, history in zip(self.ids, histories, strict=True)
            for count in history.counts(self.day)
        )

    def at(self, clock_time):
        hours, minutes = map(int, clock_time.split(":"))
        return (self.calendar.local(self.day.start) + timedelta(hours=hours, minutes=minutes)).timestamp()

    def start(self, clock_time, speed):
        """The clock stands at that time until every controller has been read, and then moves only by `tick`."""
        path = self.processes.folder / "clock"
        self._clock = WaitingClock.create(path, self.at(clock_time), speed)
        self._forked = partial(Forked, prepare=partial(_use_clock, path))
        self.simulator = self.processes.add(self._forked, ("simulate", "-c", self.config.path))
        eventually(lambda: len(self.simulator.events("listening")) == len(self.ids), 120)
        for site in self.ids:
            self.start_daemon(site)
        for site in self.ids:
            eventually(lambda site=site: self.is_up(site), 120)

    def follow(self, clock_flag):
        """In place of `start`, for processes that the caller starts with that --clock."""
        self._clock = Clock.parse(clock_flag[1], self.calendar.zone)

    def start_daemon(self, site):
        self.daemons[site] = self.processes.add(self._forked, ("run", "-c", self.paths[site]))

    def now(self):
        return self._clock.now()

    def tick(self):
        """Let a few seconds pass, and wait until every process has had a turn. So a busy computer changes no time."""
        self._clock.let_run(TICK_S)
        time.sleep(TICK_S / self._clock.speed)
        self.feed()
        self._probe.sendto(_GET_SYS_DESCR, ("127.0.0.1", self.sites[self.master].controller.port))
        with ExitStack() as links:
            asked = []
            for site in self.daemons:
                with suppress(OSError):  # One that has been killed is not waited for.
                    link = socket.create_connection(("127.0.0.1", self.sites[site].http.port), timeout=60)
                    links.enter_context(link).sendall(b"GET /reloads HTTP/1.0\r\n\r\n")
                    asked.append(link)
            for link in asked:
                with suppress(ConnectionError):
                    link.recv(1024)
        self._probe.recv(1024)

    def is_up(self, site):
        time.sleep(0.2)
        status = self.status(site)
        return status and status["broker"]["state"] == "ok" and status["controller"]["state"] != "unknown"

    def kill(self, site):
        self.daemons[site].kill()
        self.daemons[site].wait()

    def feed(self):
        """Publish the counts that have ended."""
        while self._unsent and self._unsent[0][0] + self.day.interval_s <= self.now():
            _, site, payload = self._unsent.pop(0)
            self.sensors[site].publish("counts", payload)

    def status(self, site=None):
        site = site or self.master
        try:
            return ask_status(self.sites[site])
        except RunError:
            assert self.daemons[site].poll() is None, self.daemons[site].log.read_text()
            return None

    def until(self, condition, site=None, patience_s=300):
        """The first status to meet the condition, as time passes."""

        def met():
            for _ in range(3):
                self.tick()
            return (status := self.status(site)) and condition(status) and status

        return eventually(met, patience_s)

    def get(self, route, site=None):
        address = f"http://127.0.0.1:{self.sites[site or self.master].http.port}{route}"
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(address, timeout=30) as response:
            return response.read().decode()

    def read(self, site):
        """By net-snmp: the controller's second of the day, the plan that it runs, and whether it is commanded."""
        local_s, running, command = self._snmp[site].get(LOCAL_TIME, RUNNING, COMMAND)
        return local_s % DAY_S, self._plan_in(site, running), bool(command)

    def shift_clock(self, site, seconds):
        """As a central system might. snmpset cannot write a counter."""

        async def write():
            with closing(Udp(self.sites[site].controller)) as link:
                clock = Varbind(mib.globalTime[0].oid, mib.Syntax.COUNTER, int(self.now()) + seconds)
                assert not (await link.request("set", [clock])).error

        asyncio.run(write())

    def commanded(self):
        """The signals that are under a command."""
        return [site for site in self.ids if self.read(site)[2]]

    def replayed(self):
        """The minute at which each plan starts, as `replay` prints it."""
        result = edge_agent("replay", "-c", self.config.path, "--day", self.day.date, "--json")
        assert result.returncode == 0, result.stderr
        plans = json.loads(result.stdout)["plans"]
        return [(60 * int(plan["start"][:2]) + int(plan["start"][3:]), plan["plan"]) for plan in plans]

    def watch(self, until, every_s=60):
        """Play the day up to that instant. Returns each signal's readings, as seconds of the day and plans.

        They are made half a minute past the minute, since plans change on it.
        """
        readings, due = {site: [] for site in self.ids}, self.now() // 60 * 60 + 90
        while self.now() < until:
            self.tick()
            if self.now() >= due:
                due += every_s
                for site in self.ids:
                    readings[site].append(self.read(site)[:2])
        return readings

    def _read_plan(self, site, pattern):
        """The names of the plans whose cycle, offset and splits that pattern has."""
        if pattern == FREE_PATTERN:
            return {"free"}
        (offset_s,) = self._snmp[site].get(f"{ASC}.4.7.1.3.{pattern}")
        cycle_s, splits_s = self._snmp[site].timing(pattern, self.sites[site].site.phases)
        held = cycle_s, offset_s, {int(phase): split_s for phase, split_s in splits_s.items()}
        plans = {name: (plan.cycle_s, plan.signals[site]) for name, plan in self.timing.plans.items()}
        return {name for name, (cycle, own) in plans.items() if (cycle, own.offset_s, dict(own.splits_s)) == held}


def differences(readings, replayed):
    """The readings that are not what was replayed."""

    def plan_at(second):
        return [plan for minute, plan in replayed if 60 * minute <= second][-1]

    return [(site, at, plans) for site, own in readings.items() for at, plans in own if plan_at(at) not in plans]
