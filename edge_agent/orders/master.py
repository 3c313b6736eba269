"""The master's side: all or none. What is worth ordering is decided elsewhere, in `corridor.live`.

One rule does most of the work. An order expires a minute after the newest order that *every* member has confirmed.
So a plan change that one member has not heard of expires before it starts, and when any link fails, all the
signals are back on the schedule within a minute, whether or not the master can still tell them to return.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from edge_agent.errors import quoted
from edge_agent.orders.member import Terms
from edge_agent.orders.messages import OVERLAP_S, MemberReport, Mode, Order, PlanSpan, RefusedMessageError

SETTLE_S = 300.0
"""How long all have to be ready before anything is ordered, so that a link that comes and goes moves no plan."""


@dataclass(frozen=True)
class Heard:
    """A member's latest report, and when it came by the master's clock."""

    report: MemberReport
    at: float


class Master:
    """`site_ids` are all the corridor's, the master's own included."""

    def __init__(self, terms: Terms, site_ids: Sequence[str]) -> None:
        self._terms, self.site_ids = terms, tuple(site_ids)
        self.heard: dict[str, Heard] = {}
        self._unusable: dict[str, str] = {}
        self._sequence = 0
        self._ready_since: float | None = None

    def hear(self, report: MemberReport, now: float) -> None:
        """Take in a report whose signature has been checked. Raises RefusedMessageError."""
        pace = self._terms.pace
        if report.corridor != self._terms.corridor:
            raise RefusedMessageError(f"The report is for the corridor {quoted(report.corridor)}.")
        if not -pace.skew_s <= now - report.sent <= pace.stale_s:
            side = "behind" if report.sent < now else "ahead of"
            self._unusable[report.site] = (
                f"Its last report was stamped {abs(now - report.sent):,.0f} s {side} the master's clock. "
                "Check the link, and both computers' clocks."
            )
            raise RefusedMessageError(self._unusable[report.site])
        if not self._is_newest(report, now):
            raise RefusedMessageError("The report is a repeat, or a later one has overtaken it.")
        self.heard[report.site] = Heard(report, now)
        self._unusable.pop(report.site, None)

    def fresh_report(self, site: str, now: float) -> MemberReport | None:
        heard = self.heard.get(site)
        return heard.report if heard and 0 <= now - heard.at <= self._terms.pace.stale_s else None

    def obstacles(self, now: float) -> dict[str, str]:
        """For each signal that keeps the corridor on its schedule, the reason."""
        found = {site: self._obstacle(site, now) for site in self.site_ids}
        return {site: obstacle for site, obstacle in found.items() if obstacle}

    def may_order(self, now: float) -> bool:
        if self.obstacles(now):
            self._ready_since = None
        elif self._ready_since is None or now < self._ready_since:
            self._ready_since = now
        return self._ready_since is not None and now - self._ready_since >= SETTLE_S

    def next_lapse(self, now: float) -> float:
        """The next instant at which silence alone would make an obstacle."""
        lapses = [heard.at + self._terms.pace.stale_s for heard in self.heard.values()]
        return min((lapse for lapse in lapses if lapse > now), default=float("inf"))

    @property
    def mode(self) -> Mode:
        """One cabinet in shadow mode puts the whole corridor in it, or the others would move without that one."""
        modes = [self.heard[site].report.mode if site in self.heard else "shadow" for site in self.site_ids]
        return "shadow" if "shadow" in modes else "active"

    def spans_to_order(self, decided: Sequence[PlanSpan], now: float) -> tuple[PlanSpan, ...]:
        if not self.may_order(now):
            return ()
        return tuple(span for span in decided if now < span.until + OVERLAP_S)

    def order(self, decided: Sequence[PlanSpan], now: float) -> Order:
        """The next order: for what has been decided if all can run it, and otherwise for the schedule."""
        terms, spans = self._terms, self.spans_to_order(decided, now)
        receipts = [heard.report.receipt for heard in self.heard.values() if heard.report.receipt]
        # Above the clock's milliseconds, and whatever the members hold, so that a restart needs no record.
        self._sequence = 1 + max(self._sequence, int(1000 * now), *(receipt.sequence for receipt in receipts))
        agreed_at = min(now, *(receipt.issued for receipt in receipts)) if spans else now
        return Order(
            corridor=terms.corridor,
            sequence=self._sequence,
            issued=now,
            expires=agreed_at + terms.pace.lease_s,
            timing=terms.timing_digest,
            mode=self.mode,
            tokens={site: heard.report.token for site, heard in self.heard.items()},
            spans=spans,
        )

    def _is_newest(self, report: MemberReport, now: float) -> bool:
        """One daemon numbers its reports. Two runs of it can be told apart only by a clock, which may have been set."""
        last = self.heard.get(report.site)
        if last and last.report.token == report.token:
            return report.number > last.report.number
        fresh = self.fresh_report(report.site, now)
        return fresh is None or report.sent >= fresh.sent

    def _obstacle(self, site: str, now: float) -> str | None:
        report = self.fresh_report(site, now)
        if report is None:
            return self._unusable.get(site, "It is not reporting. Check its daemon, its broker and the link.")
        if report.timing != self._terms.timing_digest:
            return "It holds another timing file than the master. Push the same one to every cabinet."
        if report.obstacle:
            return report.obstacle
        # A receipt from the future is from before the clocks were put back, and confirms nothing.
        if report.receipt is None or not 0 <= now - report.receipt.issued < self._terms.pace.lease_s:
            return "It is not confirming orders. Its own status says whether they reach it, and why it refuses them."
        return None
