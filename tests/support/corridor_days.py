"""Seeded corridor days. Each is the half hour or so in which plans are ordered, with faults aimed at them.

docs/results/corridor-soak.md has the method.
"""

import asyncio
import random
from collections import Counter
from dataclasses import dataclass, field
from datetime import date, timedelta
from itertools import groupby

from edge_agent.orders.messages import PlanSpan
from edge_agent.sim.profiles import SETUPS, TRAITS
from tests.support.corridor_faults import CORRIDOR_FAULTS, RIDDEN_OUT
from tests.support.corridor_watch import CorridorWatch
from tests.support.hand_corridor import HandCorridor
from tests.support.held_timing import SITE
from tests.support.stations import ALL_NIGHT, IDS, TIMING

CLOCK_CHANGES = (date(2025, 3, 9), date(2025, 11, 2))
SETTLED_S = 10 * 60
"""From the daemons' start to the first span's: the slowest survey, five minutes of being ready, and the notice."""
BLAME_S = 100
"""A fault can cut a span short this long after it has ended: a lease, and a slow controller's survey."""
UNSEEN_S = 25
"""A span can outlive the last reading that showed all on it by this much, if a power cycle came in between."""
DAY_TURNS = "midnight or a clock change"
_VENDORS = ("standard", "standard", "ntcip-v3", "econolite", "maxtime", "siemens", "trafficware", *SETUPS)
_QUIRKS = [name for name in TRAITS if name not in _VENDORS]


@dataclass
class SoakTally:
    """`spans` is by outcome. The next three are by kind of fault. `failures` are lines to print."""

    days: int = 0
    simulated_s: float = 0.0
    sets: int = 0
    excused_days: int = 0
    spans: Counter = field(default_factory=Counter)
    faults: Counter = field(default_factory=Counter)
    cut_short: Counter = field(default_factory=Counter)
    called_off: Counter = field(default_factory=Counter)
    longest_apart_s: dict = field(default_factory=dict)
    rules_broken: set = field(default_factory=set)
    failures: list = field(default_factory=list)

    def shortfalls(self):
        """Why these days show too little, as they would if nothing were ordered or no fault struck."""
        for outcome, least_per_day in (("ran to its end", 0.3), ("cut short", 0.2)):
            if self.spans[outcome] < least_per_day * self.days:
                yield f"only {self.spans[outcome]} spans in {self.days} days: {outcome}"
        for kind in CORRIDOR_FAULTS.keys() - RIDDEN_OUT:
            if self.cut_short[kind] < self.days // 400:
                yield f"only {self.cut_short[kind]} spans in {self.days} days were cut short by: {kind}"


def corridor_soak(seeds, after_each=lambda tally: None):
    tally = SoakTally()
    for seed in seeds:
        SoakDay(seed).play(tally)
        after_each(tally)
    return tally


class SoakDay:
    """Everything about it is drawn from the seed."""

    def __init__(self, seed):
        self.seed, self._chance = seed, random.Random(seed)
        chance = self._chance
        self.timing = chance.choice([TIMING, TIMING, ALL_NIGHT])
        self.backup_s = chance.choice([60, 60, 120, 120, 300])
        self.traits = {
            site: (chance.choice(_VENDORS), *(name for name in _QUIRKS if chance.random() < 0.2)) for site in IDS
        }
        self.modes = {chance.choice(IDS): "shadow"} if chance.random() < 0.02 else {}
        self.wishes = self._draw_wishes()
        self.faults = [fault for wish in self.wishes for fault in self._draw_faults(*wish)]
        self._struck = []

    def play(self, tally):
        start = self.wishes[0][1][0].start - SETTLED_S
        end = max(span.until for _, spans in self.wishes for span in spans) + 70
        with HandCorridor(start, self.timing, self.traits, self.modes, self.backup_s, self.seed) as corridor:
            self.corridor, cabinets = corridor, corridor.cabinets.values()
            watch = CorridorWatch(corridor, self.backup_s, shadow=bool(self.modes))
            corridor.core.wishes = list(self.wishes)
            for cabinet in cabinets:
                cabinet.clock.ahead_s = self._chance.uniform(-2, 2)
                cabinet.controller.shift_clock(self._chance.choice([2, 2, 55]) * self._chance.uniform(-1, 1), start)
            for fault in self.faults:
                corridor.loop.spawn(self._strike(*fault))

            corridor.run_until(end)
            while any(map(watch.is_ours, cabinets)) and corridor.now < end + 3600:
                corridor.run_until(corridor.now + 30)
            if any(map(watch.is_ours, cabinets)):
                watch.breach("unordered", "a command was still in force an hour after the last span")
            self._count(watch, tally)
            tally.simulated_s += corridor.now - start

    def _draw_wishes(self):
        """A span beside a change of the schedule or of the day. Another may follow, at once or after a recovery."""
        chance = self._chance
        length_s = 60 * chance.randint(4, 7)
        start = self._draw_landmark() - chance.choice([0, length_s, length_s, 120, 1800])
        spans = self._departure(start, start + length_s)
        notice_s = chance.uniform(90, 150)
        wishes = [(start - notice_s, spans)]
        until, sequel = spans[-1].until, chance.choice(["none", "revised", "another plan", "later"])
        if sequel == "revised" and until - start >= 240:
            until += chance.choice([-60, 120])
            wishes.append((min(until, spans[-1].until) - notice_s, self._departure(start, until, spans[0].plan)))
        elif sequel == "another plan":
            wishes.append((until - notice_s, (*spans, *self._departure(until, until + 240))))
        elif sequel == "later":
            wishes.append((until + 300 - notice_s, self._departure(until + 300, until + 540)))
        # The core decides nothing for another day.
        return [wish for wish in wishes if _date(wish[0]) == _date(wish[1][-1].start)] or self._draw_wishes()

    def _draw_landmark(self):
        chance = self._chance
        if chance.random() < 0.06:
            day = chance.choice(CLOCK_CHANGES)
            return SITE.calendar.day(day).start + 2 * 3600
        day = SITE.calendar.day(date(2025, 1, 1) + timedelta(days=chance.randrange(365)))
        return day.start + 60 * chance.choice(self.timing.on(day.date))[0]

    def _departure(self, start, until, plan=None):
        """As the core would give it: a span for each stretch in which the plan is not the schedule's, to midnight."""
        free_last = sorted(self.timing.approved, key=lambda name: name == "free")
        plan = plan or self._chance.choice([p for p in free_last if p != self._scheduled(start)])
        minutes = range(int(start), int(min(until, SITE.calendar.day_at(start).end)), 60)
        stretches = groupby(minutes, key=lambda minute: self._scheduled(minute) != plan)
        runs = [list(run) for differs, run in stretches if differs]
        return tuple(PlanSpan(plan, float(run[0]), run[-1] + 60.0) for run in runs)

    def _scheduled(self, instant):
        local = SITE.calendar.local(instant)
        return [plan for minute, plan in self.timing.on(local.date()) if minute <= 60 * local.hour + local.minute][-1]

    def _draw_faults(self, decided_at, spans):
        """They come together, around the decision, the start, the middle or the end."""
        chance, span = self._chance, spans[-1]
        start = max(span.start, decided_at)
        middle = chance.uniform(start, span.until)
        aim = chance.choice([decided_at + 10, start - 20, start + 30, start + 30, middle, span.until])
        for _ in range(chance.choice([0, 1, 1, 2, 2, 3])):
            kind = chance.choice(list(CORRIDOR_FAULTS))
            yield kind, aim + chance.uniform(-30, 30), chance.choice([10, 40, 100, 400, 400])

    async def _strike(self, kind, start, seconds):
        await asyncio.sleep(start - self.corridor.now)
        self._struck.append((kind, start, start + seconds))
        await CORRIDOR_FAULTS[kind](self.corridor, random.Random(f"{self.seed} {start}"), seconds)

    def _count(self, watch, tally):
        for decided in watch.decided if not self.modes else ():
            outcome = self._outcome(decided)
            tally.spans[outcome] += 1
            if outcome in ("cut short", "called off"):
                blamed = self._blamed(decided)
                (tally.cut_short if outcome == "cut short" else tally.called_off).update(blamed)
                if not blamed:
                    watch.breach("needless", f"{decided.span.plan} was {outcome} for no fault, on the day that ended")
        tally.days += 1
        tally.sets += watch.sets
        tally.excused_days += watch.excused
        tally.faults.update(kind for kind, _, _ in self._struck)
        tally.longest_apart_s[self.backup_s] = max(tally.longest_apart_s.get(self.backup_s, 0), watch.longest_apart_s)
        tally.rules_broken |= watch.broken.keys()
        tally.failures += [f"seed {self.seed}: {detail}" for detail in watch.broken.values()]

    def _outcome(self, decided):
        """By when all three controllers were seen on its plan, under command."""
        if decided.last_together and decided.last_together >= decided.span.until - 15:
            return "ran to its end"
        if decided.left_at and not decided.dropped and decided.left_at < decided.span.until - 15:
            return "revised"
        return "cut short" if decided.last_together else "called off"

    def _blamed(self, decided):
        """The kinds of fault that were at work when it ended."""
        span = decided.span
        ended = decided.last_together or min(decided.left_at or span.until, span.until)
        struck = {kind for kind, start, end in self._struck if start - UNSEEN_S <= ended <= end + BLAME_S}
        around = {SITE.calendar.local(ended + shift_s) for shift_s in (-BLAME_S, BLAME_S)}
        day_turns = len({(moment.date(), moment.utcoffset()) for moment in around}) > 1
        return (struck - RIDDEN_OUT) or ({DAY_TURNS} if day_turns else set())


def _date(instant):
    return SITE.calendar.local(instant).date()
