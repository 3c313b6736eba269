"""Reading a clock that shows whole seconds to better than a second."""

import asyncio

import pytest

from edge_agent.ntcip.readers.clocks import read_clock_lead
from edge_agent.ntcip.snmp.client import Client
from edge_agent.sim.responder import Responder
from edge_agent.sim.setups import corridor_controller
from tests.support.held_timing import SIGNAL, SITE, TIMING
from tests.support.sites import at


class SlowLink:
    """A link and a clock in one: each request takes a fifth of a second, and is answered half way through."""

    speed = 1000

    def __init__(self, lead_s):
        self.instant = at("12:00")
        controller = corridor_controller(SITE, SIGNAL, TIMING, self.instant)
        controller.shift_clock(lead_s, self.instant)
        self._responder = Responder(controller)

    def now(self):
        return self.instant

    async def request(self, verb, varbinds):
        self.instant += 0.2
        return self._responder.respond(verb, list(varbinds), self.instant - 0.1, "public", True, (0, 0))


@pytest.mark.parametrize("lead_s", [0, 0.35, 2.45, -2.65, 3600])
def test_the_bounds_hold_the_true_lead_and_are_under_half_a_second_apart(lead_s):
    link = SlowLink(lead_s)
    least_s, most_s = asyncio.run(read_clock_lead(Client(SITE.controller, link), SITE.calendar, link))
    assert least_s <= lead_s <= most_s < least_s + 0.5
