"""How a corridor's controllers' clocks stand to each other. A second of error is a second of offset.

Clocks are only ever read: setting one makes the controller's scheduler look back, and its cycle jump.
"""

import asyncio
import math
from collections.abc import Mapping
from datetime import UTC
from typing import NamedTuple

from edge_agent.clock import Clock
from edge_agent.counts.calendar import Calendar
from edge_agent.ntcip import mib
from edge_agent.ntcip.snmp.client import Client
from edge_agent.orders.clocks import CLOCKS_AGREE_S

_READINGS, _PAUSE_S = 7, 0.17
"""Enough to span one tick of a clock that shows whole seconds."""


class ClockLead(NamedTuple):
    """The least and the most seconds by which a controller's clock can be ahead of this computer's."""

    least_s: float
    most_s: float

    @property
    def middle_s(self) -> float:
        return (self.least_s + self.most_s) / 2

    def agrees_with(self, other: "ClockLead") -> bool:
        """Unless they are surely too far apart, so that a slow link raises no alarm."""
        return max(self.least_s - other.most_s, other.least_s - self.most_s) <= CLOCKS_AGREE_S


async def read_clock_lead(client: Client, calendar: Calendar, clock: Clock) -> ClockLead | None:
    """Each reading bounds the lead, and those on either side of a tick bound it closely.

    None if the readings contradict each other, as when the clock is being set or does not run at our speed.
    """

    def our_wall_clock_s() -> float:
        return calendar.local(clock.now()).replace(tzinfo=UTC).timestamp()

    least_s, most_s = -math.inf, math.inf
    for reading in range(_READINGS):
        await asyncio.sleep(_PAUSE_S / clock.speed if reading else 0)
        asked_s = our_wall_clock_s()
        shown_s = (await client.get([mib.controllerLocalTime[0]])).number(mib.controllerLocalTime[0])
        least_s, most_s = max(least_s, shown_s - our_wall_clock_s()), min(most_s, shown_s + 1 - asked_s)
    # Firmware may refresh the object a little after the tick, so bounds that just cross are still believed.
    return ClockLead(*sorted((least_s, most_s))) if least_s <= most_s + 1 else None


def stray_clocks(leads: Mapping[str, ClockLead | None]) -> dict[str, str]:
    """By signal, a sentence for each clock that is too far from the others.

    The others are the most that agree. Of groups of one size, it is the one nearest to this computer's clock.
    """
    known = {signal_id: lead for signal_id, lead in leads.items() if lead}
    if not known:
        return {}
    usual = max(known.values(), key=lambda lead: (sum(map(lead.agrees_with, known.values())), -abs(lead.middle_s)))
    strays = {}
    for signal_id, lead in known.items():
        if not lead.agrees_with(usual):
            ahead_s = lead.middle_s - usual.middle_s
            strays[signal_id] = (
                f"Its clock is {abs(ahead_s):.1f} s {'ahead of' if ahead_s > 0 else 'behind'} the others', so its "
                "offsets are out by as much. Correct its time source; edge-agent never sets a clock."
            )
    return strays
