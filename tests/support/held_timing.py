"""A made-up timing for the example site, and a client that reaches a simulated controller with no socket."""

import asyncio

from edge_agent.config.corridor import signal_of
from edge_agent.corridor.timing import FREE, CorridorPlan, SignalPlan, Timing
from edge_agent.counts.calendar import WEEKDAYS
from edge_agent.ntcip.errors import NoAnswerError
from edge_agent.ntcip.snmp.client import Client
from edge_agent.sim.responder import Responder
from tests.support.corridors import SPLITS
from tests.support.sites import at, config_with

SITE = config_with(site={"coordinated_phases": [2, 6]})
SIGNAL = signal_of(SITE.site, "EB")


def plan_for(ids, longer_s, offset_s):
    """The made-up splits, with more time for the main street. Each signal's offset is 20 s after the one before."""
    splits_s, cycle_s = SPLITS | {n: SPLITS[n] + longer_s for n in (2, 6)}, 90 + longer_s
    return CorridorPlan(cycle_s, {i: SignalPlan((offset_s + 20 * n) % cycle_s, splits_s) for n, i in enumerate(ids)})


def timing_for(ids, longer_s=0):
    """Three plans, of which the schedule never calls `incident`."""
    plans = {
        name: plan_for(ids, longer_s + more_s, offset_s)
        for name, more_s, offset_s in (("day", 0, 10), ("peak", 30, 55), ("incident", 50, 0))
    }
    weekday = ((0, FREE), (6 * 60, "day"), (16 * 60, "peak"), (19 * 60, "day"), (21 * 60, FREE))
    weekend = ((0, FREE), (9 * 60, "day"), (20 * 60, FREE))
    return Timing("end-of-green", plans, {day: weekend if day in ("sat", "sun") else weekday for day in WEEKDAYS})


TIMING = timing_for([SIGNAL.id])


class LinkAtNoon:
    """`on_set` is called before each SET, and `after_set` after it. Either may raise, as a bad link does."""

    def __init__(self, controller):
        self._responder, self.is_down = Responder(controller), False
        self.on_set = self.after_set = lambda: None

    async def request(self, verb, varbinds):
        await asyncio.sleep(0)
        if self.is_down:
            raise NoAnswerError("no answer")
        if verb == "set":
            self.on_set()
        reply = self._responder.respond(verb, list(varbinds), at("12:00"), "public", True, (0, 0))
        if verb == "set":
            self.after_set()
        return reply

    def close(self):
        pass


def direct_client(controller):
    return Client(SITE.controller, LinkAtNoon(controller))
