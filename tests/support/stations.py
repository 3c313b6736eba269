"""A corridor's stations, joined by a network that the test controls. Their controllers are always ready."""

from contextlib import suppress
from dataclasses import replace

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from edge_agent.mqtt.signing import public_key_text
from edge_agent.orders.master import SETTLE_S
from edge_agent.orders.member import Terms
from edge_agent.orders.messages import Pace, RefusedMessageError, Sighting
from edge_agent.service.corridor.station import Peer, Roster, Station
from edge_agent.service.settings.corridor import timing_digest
from tests.support.held_timing import SITE, timing_for
from tests.support.sites import at

IDS = ("west", "centre", "east")
KEYS = {site: Ed25519PrivateKey.from_private_bytes(bytes([n] * 32)) for n, site in enumerate(IDS)}
TIMING = timing_for(IDS)
ALL_NIGHT = replace(
    TIMING, schedule=dict.fromkeys(TIMING.schedule, ((0, "day"), (90, "peak"), (150, "day"), (23 * 60, "peak")))
)
"""It never runs free, and changes plan at midnight and in the hours that a clock change skips or repeats."""


def station(site, token="first", timing=TIMING, mode="active"):
    peers = tuple(Peer(other, f"traffic/{other}", public_key_text(KEYS[other])) for other in IDS if other != site)
    roster = Roster(IDS, IDS[0], peers, f"traffic/{site}", public_key_text(KEYS[site]), KEYS[site])
    terms = Terms("main-street", site, timing, timing_digest(timing), SITE.calendar, mode, Pace())
    return Station(terms, roster, f"{site}-{token}")


class Street:
    """It has settled by `start`. A signal in `deaf` hears nothing, and one in `mute` is not heard."""

    def __init__(self, start="15:00", **replaced):
        self.stations = {site: replaced.get(site) or station(site) for site in IDS}
        self.master = self.stations[IDS[0]].master
        self.now, self.decided, self.sent = at(start) - SETTLE_S - 60, (), []
        self.deaf, self.mute, self.obstacles = set(), set(), {}
        self.run_until(at(start))

    def run_until(self, instant, step_s=5):
        """Returns what was commanded at each step, as a tuple with a plan or None for each signal."""
        history = []
        while self.now < instant:
            self.now += step_s
            for site, each in self.stations.items():
                each.member.sighting = Sighting(self.now, self.obstacles.get(site))
            while self._exchange():
                pass
            history.append(self.commanded())
        return history

    def commanded(self):
        wanted = (each.member.wanted(self.now) for each in self.stations.values())
        return tuple(each and each.plan for each in wanted)

    def _exchange(self):
        messages = [(s, *sent) for s, each in self.stations.items() for sent in each.exchange(self.decided, self.now)]
        for sender, topic, payload in messages:
            self.sent.append((topic, payload))
            for site, each in self.stations.items():
                if topic in each.topics and sender not in self.mute and site not in self.deaf:
                    with suppress(RefusedMessageError):
                        each.receive(topic, payload, self.now)
        return messages
