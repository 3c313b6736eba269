"""A member's side: which orders it takes, and what it wants of its controller meanwhile. The master is a member too."""

from collections.abc import Iterable
from dataclasses import dataclass

from edge_agent.corridor.timing import Timing
from edge_agent.counts.calendar import Calendar, minute_of
from edge_agent.errors import quoted
from edge_agent.orders.messages import (
    NOTICE_S,
    OVERLAP_S,
    MemberReport,
    Mode,
    Order,
    Pace,
    PlanSpan,
    Receipt,
    RefusedMessageError,
    Sighting,
)


@dataclass(frozen=True)
class Terms:
    """What a cabinet has agreed to. `timing_digest` is the same in two cabinets if they hold the same timing."""

    corridor: str
    site: str
    timing: Timing
    timing_digest: str
    calendar: Calendar
    mode: Mode
    pace: Pace

    def scheduled(self, instant: float) -> str:
        """The plan that the timing file's schedule runs at that instant."""
        local = self.calendar.local(instant)
        minute = minute_of(local)
        return [plan for start, plan in self.timing.on(local.date()) if start <= minute][-1]

    def plan_at(self, spans: tuple[PlanSpan, ...], instant: float) -> str:
        """The plan that runs at that instant, under an order with those spans."""
        ordered = [span.plan for span in spans if span.start <= instant < span.until]
        return ordered[0] if ordered else self.scheduled(instant)


@dataclass(frozen=True)
class Wanted:
    """What to command until the instant `until`, when the plan ends or the order expires.

    `plan` is None while an ordered plan has yet to start.
    """

    plan: str | None
    until: float


class Member:
    """`token` has to be new each time that one is made. `order` is the one in force, and `sighting` the last look."""

    def __init__(self, terms: Terms, token: str) -> None:
        self.terms, self._token = terms, token
        self.order: Order | None = None
        self.sighting: Sighting | None = None
        self.refusal: str | None = None
        self._receipt: Receipt | None = None
        self._highest_sequence = 0
        self._reports = 0

    def take(self, order: Order, now: float) -> None:
        """Put an order in force, whose signature has been checked. Raises RefusedMessageError, and keeps the last."""
        self._drop_if_void(now)
        self._check_fresh(order, now)
        self._highest_sequence = order.sequence
        # From here on the master is told of a refusal, and it then returns every signal to the schedule.
        self.refusal = self._objection(order, now)
        if self.refusal:
            raise RefusedMessageError(self.refusal)
        self.order, self._receipt = order, Receipt(order.sequence, order.issued, now)

    def report(self, now: float) -> MemberReport:
        self._drop_if_void(now)
        self._reports += 1
        terms = self.terms
        return MemberReport(
            corridor=terms.corridor,
            site=terms.site,
            token=self._token,
            number=self._reports,
            sent=now,
            timing=terms.timing_digest,
            mode=terms.mode,
            obstacle=self.obstacle(now) or self.refusal,
            receipt=self._receipt,
            sighting=self.sighting,
        )

    def obstacle(self, now: float) -> str | None:
        """Why this signal can run no ordered plan at present, or None if it is ready."""
        if self.sighting is None:
            return "The controller has not been read yet."
        if not 0 <= now - self.sighting.at <= self.terms.pace.stale_s:
            return "The controller is not answering, is refusing what it is sent, or is being read again."
        return self.sighting.obstacle

    def wanted(self, now: float) -> Wanted | None:
        """None if the controller is to be left to its schedule."""
        self._drop_if_void(now)
        if self.order is None or self.order.mode != "active":
            return None
        spans, expires = self.order.spans, self.order.expires
        if plan := self._commanded_at(spans, now):
            turns = [instant for instant in _turning_points(spans) if now < instant < expires]
            ends = [instant for instant in turns if self._commanded_at(spans, instant) != plan]
            return Wanted(plan, min(ends, default=expires))
        pending = any(now < span.start for span in spans)
        return Wanted(None, expires) if pending else None

    def next_change(self, now: float) -> float:
        """The next instant at which `wanted` may differ with no new message."""
        if self.order is None:
            return float("inf")
        instants = [self.order.expires, *_turning_points(self.order.spans)]
        return min((instant for instant in instants if instant > now), default=float("inf"))

    def _commanded_at(self, spans: tuple[PlanSpan, ...], instant: float) -> str | None:
        if any(span.start <= instant < span.until for span in spans) or self._overlaps_the_schedule(spans, instant):
            return self.terms.plan_at(spans, instant)
        return None

    def _overlaps_the_schedule(self, spans: tuple[PlanSpan, ...], now: float) -> bool:
        """Where a span starts or ends as the schedule changes plan, the scheduled plan beside it is commanded too.

        Otherwise a controller whose clock is a second out would run the wrong side of that change for a second, and
        pay for it with a transition.
        """
        scheduled = self.terms.scheduled
        near = [edge for edge in _edges(spans) if edge - OVERLAP_S <= now < edge + OVERLAP_S]
        return any(scheduled(edge - OVERLAP_S) != scheduled(edge + OVERLAP_S - 1) for edge in near)

    def _drop_if_void(self, now: float) -> None:
        """An order that has been dropped is not taken up again: the neighbours may have dropped theirs."""
        if self.order is None:
            return
        clock_went_back = now < self.order.issued - self.terms.pace.skew_s
        cannot_run_it = bool(self.order.spans) and self.obstacle(now) is not None
        if now >= self.order.expires or clock_went_back or cannot_run_it:
            self.order = None

    def _check_fresh(self, order: Order, now: float) -> None:
        terms = self.terms
        if order.corridor != terms.corridor:
            raise RefusedMessageError(f"The order is for the corridor {quoted(order.corridor)}.")
        if order.tokens.get(terms.site) != self._token:
            raise RefusedMessageError("The order was made before the master had heard from this daemon.")
        if order.sequence <= self._highest_sequence:
            raise RefusedMessageError("The order is a repeat, or a later one has overtaken it.")
        if now >= order.expires:
            raise RefusedMessageError(
                f"The order expired {now - order.expires:,.0f} s before it came. Check the link and both clocks."
            )
        if order.issued > now + terms.pace.skew_s:
            raise RefusedMessageError(
                f"The order is stamped {order.issued - now:,.0f} s ahead of this computer's clock. Check both clocks."
            )

    def _objection(self, order: Order, now: float) -> str | None:
        """Why an order from the master cannot be carried out here. One to run the schedule always can."""
        terms = self.terms
        if not order.spans:
            return None
        if order.timing != terms.timing_digest:
            return "The order is for another timing file."
        if order.expires > order.issued + terms.pace.lease_s:
            return "The order would last longer than any order may."
        if order.mode == "active" and terms.mode == "shadow":
            return "The order is to act, and this cabinet is in shadow mode."
        for span in order.spans:
            if span.plan not in terms.timing.approved:
                return f"The order is for {quoted(span.plan)}, which the timing file does not use."
        if self._changes_within_notice(order, now):
            return "The order came with less than a minute's notice."
        return self.obstacle(now)

    def _changes_within_notice(self, order: Order, now: float) -> bool:
        """Whether, within the notice, the order would run another plan than the one in force does."""
        held = self.order.spans if self.order and self.order.mode == order.mode else ()
        next_minute = 60 * (now // 60 + 1)  # The schedule changes only on the minute.
        instants = [now, next_minute, *_edges((*held, *order.spans))]
        return any(
            self.terms.plan_at(order.spans, instant) != self.terms.plan_at(held, instant)
            for instant in instants
            if now <= instant < now + NOTICE_S
        )


def _edges(spans: Iterable[PlanSpan]) -> list[float]:
    return [edge for span in spans for edge in (span.start, span.until)]


def _turning_points(spans: Iterable[PlanSpan]) -> list[float]:
    """The instants at which what is commanded can change."""
    return [edge + shift_s for edge in _edges(spans) for shift_s in (-OVERLAP_S, 0, OVERLAP_S)]
