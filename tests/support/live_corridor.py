"""A corridor as real processes: a daemon for each cabinet, simulated controllers and Mosquitto. net-snmp watches."""

import json
import time
import urllib.request
from contextlib import ExitStack
from datetime import timedelta
from functools import cache

from edge_agent.config.timing_file import load_timing
from edge_agent.counts.calendar import DAY_S
from edge_agent.demo.corridor_cabinets import equip_cabinets
from edge_agent.errors import RunError
from edge_agent.mqtt.count_message import encode_count
from edge_agent.service.status.client import ask_status
from edge_agent.study.corridor.counts import read_counts
from tests.support.peers import ASC, COMMAND, LOCAL_TIME, RUNNING, NetSnmp, Subscriber
from tests.support.processes import edge_agent, eventually
from tests.support.service import Forked

FREE_PATTERN = 254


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

    def set_clock(self, instant, speed, in_real_s=0.0):
        """For the processes that are started from now on."""
        self._shown, self._real, self.speed = instant, time.time() + in_real_s, speed
        self._clock = ("--clock", f"{self.calendar.local(instant).isoformat()},{self._real},{speed}")

    def now(self):
        return self._shown + (time.time() - self._real) * self.speed

    def start(self, *simulator_options):
        self.simulator = self.processes.edge_agent("simulate", "-c", self.config.path, *self._clock, *simulator_options)
        eventually(lambda: len(self.simulator.events("listening")) == len(self.ids), 120)
        for site in self.ids:
            self.start_daemon(site)
        for site in self.ids:
            self.until(lambda status: status["broker"]["state"] == "ok", site, feeding=False)

    def start_daemon(self, site):
        started = self.processes._started
        log = self.processes.folder / f"process-{len(started)}.log"
        started.append(Forked(("run", "-c", self.paths[site], *self._clock), log))
        self.daemons[site] = started[-1]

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

    def until(self, condition, site=None, feeding=True, patience_s=120):
        """The first status to meet the condition. The day's counts go on arriving meanwhile."""

        def met():
            if feeding:
                self.feed()
            time.sleep(0.1)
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
        """Feed the day up to that instant. Returns each signal's readings, as seconds of the day and plans."""
        readings, due = {site: [] for site in self.ids}, self.now()
        while self.now() < until:
            self.feed()
            if self.now() >= due:
                due = self.now() + every_s
                for site in self.ids:
                    self.feed()
                    readings[site].append(self.read(site)[:2])
            time.sleep(0.02)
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


def differences(readings, replayed, slack_s):
    """The readings that are not what was replayed. For `slack_s` after a change, the plan before it passes too."""

    def plan_at(second):
        return [plan for minute, plan in replayed if 60 * minute <= max(second, 0)][-1]

    return [
        (site, second, plans)
        for site, own in readings.items()
        for second, plans in own
        if not plans & {plan_at(second), plan_at(second - slack_s)}
    ]
