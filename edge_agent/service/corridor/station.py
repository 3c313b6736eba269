"""One cabinet's part in the exchange of orders, as signed bytes in and out. It reads no clock and has no socket."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from edge_agent.counts.records import MAX_COUNT
from edge_agent.errors import quoted
from edge_agent.mqtt.corridor_messages import COUNT, ORDER, REPORT, Content, RelayedCount, SignedFormat
from edge_agent.orders.master import Master
from edge_agent.orders.member import Member, Terms
from edge_agent.orders.messages import MemberReport, Order, PlanSpan, RefusedMessageError
from edge_agent.service.store.rows import Interval

UNPROMPTED_AFTER_ROUNDS = 1.25
"""A member answers each order. If none comes it reports anyway, so that a master that has restarted can find it."""

Outgoing = tuple[str, bytes]
"""A topic and a payload."""


@dataclass(frozen=True)
class Peer:
    """Another cabinet of the corridor."""

    site: str
    topic_prefix: str
    public_key: str


@dataclass(frozen=True)
class Roster:
    """`site_ids` are in order along the street. With no `peers`, nothing is sent and no `key` is needed."""

    site_ids: tuple[str, ...]
    master: str
    peers: tuple[Peer, ...]
    topic_prefix: str
    public_key: str | None
    key: Ed25519PrivateKey | None = field(compare=False, repr=False)

    def senders(self, kind: SignedFormat[Content], own_site: str) -> dict[str, Peer]:
        """By topic, those from whom that site takes such messages. Only the master orders, and only it listens."""
        if kind is ORDER:
            peers = [peer for peer in self.peers if peer.site == self.master]
        else:
            peers = list(self.peers) if own_site == self.master else []
        return {f"{peer.topic_prefix}/{kind.topic}": peer for peer in peers}


class Station:
    """`master` is None in a cabinet that is only a member. `token` has to be new each time that one is made."""

    def __init__(self, terms: Terms, roster: Roster, token: str) -> None:
        self.terms, self.roster = terms, roster
        self.member = Member(terms, token)
        self.master = Master(terms, roster.site_ids) if terms.site == roster.master else None
        self._order_senders = roster.senders(ORDER, terms.site)
        self._report_senders = roster.senders(REPORT, terms.site)
        self._count_senders = roster.senders(COUNT, terms.site)
        self._last_sent_at = -math.inf
        self._last_said: object = None

    @property
    def topics(self) -> list[str]:
        """Those whose messages go to `receive`."""
        return [*self._order_senders, *self._report_senders]

    def receive(self, topic: str, payload: bytes, now: float) -> None:
        """Take in an order or a report. Raises RefusedMessageError. To be followed by `exchange` in either case."""
        if peer := self._order_senders.get(topic):
            self.member.take(ORDER.decode(payload, peer.public_key), now)
        elif self.master and (peer := self._report_senders.get(topic)):
            report = REPORT.decode(payload, peer.public_key)
            if report.site != peer.site:
                raise RefusedMessageError(f"The report from {quoted(peer.site)} is about {quoted(report.site)}.")
            self.master.hear(report, now)
        else:
            raise RefusedMessageError(f"{quoted(topic)} is not a topic of this corridor.")

    def may_order(self, now: float) -> bool:
        if self.master is None:
            return False
        self.master.hear(self.member.report(now), now)
        return self.master.may_order(now)

    def exchange(self, decided: Sequence[PlanSpan], now: float) -> list[Outgoing]:
        """What to send now: a message each round, and one at once when there is news. `decided` is for the master."""
        if self.master:
            return self._lead(self.master, self._with_those_just_ended(decided, now), now)
        report = self.member.report(now)
        return self._sealed(REPORT, report) if self._is_due(_news_in(report), now) else []

    def wake(self, now: float) -> float:
        """When `exchange` is next due, if nothing comes in."""
        instants = [self._last_sent_at + self._quiet_s, self.member.next_change(now)]
        if self.master:
            instants.append(self.master.next_lapse(now))
        return min(instants)

    def relay(self, interval: Interval) -> list[Outgoing]:
        """A member's count, for the master."""
        if self.master or not (interval.whole or interval.vehicles):
            return []
        terms = self.terms
        count = RelayedCount(
            terms.corridor, terms.site, interval.start, interval.seconds, interval.whole, interval.vehicles
        )
        return self._sealed(COUNT, count)

    def read_relayed(self, topic: str, payload: bytes, now: float) -> RelayedCount:
        """For a topic of `roster.senders(COUNT, …)`. Raises RefusedMessageError."""
        peer, interval_s = self._count_senders[topic], self.terms.calendar.interval_s
        count = COUNT.decode(payload, peer.public_key)
        if (count.corridor, count.site, count.seconds) != (self.terms.corridor, peer.site, interval_s):
            raise RefusedMessageError(f"The count from {quoted(peer.site)} is for another corridor, site or interval.")
        if not 0 <= count.start <= now or (count.start - self.terms.calendar.day_at(count.start).start) % interval_s:
            raise RefusedMessageError(f"The count from {quoted(peer.site)} is not for an interval that has begun.")
        if not all(0 <= vehicles <= MAX_COUNT for vehicles in count.vehicles.values()):
            raise RefusedMessageError(f"The count from {quoted(peer.site)} is not between 0 and {MAX_COUNT:,}.")
        return count

    def farewell(self, now: float, why: str) -> list[Outgoing]:
        """For a station that is ending, so that the others need not wait for their order to expire."""
        if self.master:
            return self._sealed(ORDER, self.master.order((), now))
        return self._sealed(REPORT, replace(self.member.report(now), obstacle=why))

    def _with_those_just_ended(self, decided: Sequence[PlanSpan], now: float) -> list[PlanSpan]:
        """The core forgets its day at midnight, but a span that ended then has still to overlap the schedule."""
        held = self.member.order.spans if self.member.order else ()
        return [*(span for span in held if span.until <= now and span not in decided), *decided]

    def _lead(self, master: Master, decided: Sequence[PlanSpan], now: float) -> list[Outgoing]:
        master.hear(self.member.report(now), now)
        if not self._is_due(_news_from(master, decided, now), now):
            return []
        order = self._order_and_take(master, decided, now)
        if self.member.refusal:  # The others would refuse it too. This time the master orders the schedule.
            order = master.order(decided, now)
            self._last_said = None
        return self._sealed(ORDER, order)

    def _order_and_take(self, master: Master, decided: Sequence[PlanSpan], now: float) -> Order:
        """The master's own signal is held to the same rules as any other, with no broker in between."""
        order = master.order(decided, now)
        with suppress(RefusedMessageError):
            self.member.take(order, now)
        master.hear(self.member.report(now), now)
        return order

    @property
    def _quiet_s(self) -> float:
        return self.terms.pace.round_s * (1 if self.master else UNPROMPTED_AFTER_ROUNDS)

    def _is_due(self, news: object, now: float) -> bool:
        """Whether to send a message, which is then taken to have been sent."""
        if news == self._last_said and self._last_sent_at <= now < self._last_sent_at + self._quiet_s:
            return False
        self._last_said, self._last_sent_at = news, now
        return True

    def _sealed(self, kind: SignedFormat[Content], content: Content) -> list[Outgoing]:
        if self.roster.key is None:
            return []
        return [(f"{self.roster.topic_prefix}/{kind.topic}", kind.encode(content, self.roster.key))]


def _news_in(report: MemberReport) -> object:
    sighting = report.sighting
    return report.obstacle, report.receipt, sighting and (sighting.plan, sighting.step)


def _news_from(master: Master, decided: Sequence[PlanSpan], now: float) -> object:
    return master.spans_to_order(decided, now), master.mode, [heard.report.token for heard in master.heard.values()]
