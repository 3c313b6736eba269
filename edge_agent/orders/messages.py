"""What the master and its members say to each other, and how often.

Every round the master sends an order, and each member answers with a report. An order is the whole of what the
master wants, so a lost one is made good by the next. Times are instants.
"""

from dataclasses import dataclass
from typing import Literal

ROUND_S = 15.0
"""As often as a controller is looked at."""
NOTICE_S = 60.0
"""The least time between a member's hearing of a plan change and making it."""
OVERLAP_S = 60.0
"""A controller's clock may be this far out, so its own schedule may change plan this much before or after ours."""
LEAST_ROUND_REAL_S = 1.0
"""A fast clock makes the broker and SNMP no faster."""

Mode = Literal["shadow", "active"]
Step = Literal["in step", "in transition", "free", "unknown"]


class RefusedMessageError(Exception):
    """An order or a report that changes nothing. The text is a sentence that says why."""


@dataclass(frozen=True)
class Pace:
    """The lengths of time that follow from the length of a round."""

    round_s: float = ROUND_S

    @classmethod
    def at_speed(cls, speed: float) -> "Pace":
        return cls(max(ROUND_S, LEAST_ROUND_REAL_S * speed))

    @property
    def lease_s(self) -> float:
        """How long an order outlives the last one that all confirmed.

        It is no longer than the notice, so a plan change that some member has not confirmed expires before it starts.
        """
        return 4 * self.round_s

    @property
    def stale_s(self) -> float:
        """How long a report, or a look at the controller, is believed. One may be lost, but not two in a row."""
        return 2.5 * self.round_s

    @property
    def skew_s(self) -> float:
        """How far ahead of the receiver's clock a message may be stamped."""
        return self.round_s * 2 / 3


@dataclass(frozen=True)
class PlanSpan:
    """A plan of the timing file, or `free`, that runs in place of the schedule's from `start` to `until`."""

    plan: str
    start: float
    until: float


@dataclass(frozen=True)
class Order:
    """With no `spans`, it says to run the schedule.

    `timing` is the digest of the timing file. `tokens` has each member's, so that an order recorded before a member
    restarted is of no use afterwards. `mode` is `active` only if every cabinet is.
    """

    corridor: str
    sequence: int
    issued: float
    expires: float
    timing: str
    mode: Mode
    tokens: dict[str, str]
    spans: tuple[PlanSpan, ...] = ()


@dataclass(frozen=True)
class Sighting:
    """One look at a controller. `obstacle` says why it can take no order, if it cannot.

    `plan` is None while it runs something that the timing file lacks. `clock_error_s` is how far its clock is ahead of
    its own cabinet's computer, give or take `clock_doubt_s` for the time that it took to answer.
    """

    at: float
    obstacle: str | None = None
    plan: str | None = None
    step: Step = "unknown"
    commanded: bool = False
    clock_error_s: float = 0.0
    clock_doubt_s: float = 0.0


@dataclass(frozen=True)
class Receipt:
    """The order that a member took last: when the master issued it, and when it came by the member's clock."""

    sequence: int
    issued: float
    received: float


@dataclass(frozen=True)
class MemberReport:
    """A member is ready if it has no `obstacle`. `number` counts its reports under that `token`."""

    corridor: str
    site: str
    token: str
    number: int
    sent: float
    timing: str
    mode: Mode
    obstacle: str | None
    receipt: Receipt | None
    sighting: Sighting | None
