"""The rules of a live corridor, checked against its simulated controllers and not its daemons' beliefs."""

from dataclasses import dataclass
from functools import partial

from edge_agent.ntcip import mib
from edge_agent.ntcip.mib import Control, Free
from edge_agent.orders.messages import PlanSpan
from tests.support.hand_corridor import COMMAND
from tests.support.held_timing import SITE

MINUTE_S = 60
CALM_S, TENSE_S = 5, 1
"""How often the controllers are read while any is commanded: usually, and while a limit is running."""
UNSEEN_EDIT_S = 10
"""An edit can land between the last reading and the SET. With lost packets, they can be this far apart."""
CLOCK_SLACK_S = 25
"""A computer's clock can be put back by this much, a round and the skew that is allowed, and keep its order."""


@dataclass
class Decided:
    """A span that the core decided on. `left_at` is when it was dropped, revised or forgotten, in true time."""

    span: PlanSpan
    left_at: float | None = None
    dropped: bool = False
    last_together: float | None = None


class CorridorWatch:
    """`broken` has the first breach of each rule. `longest_apart_s` is the longest that the signals' plans differed.

    `excused` says that the time limits were suspended at some point, for a command that nothing could end.
    """

    def __init__(self, corridor, backup_s, shadow):
        self._corridor, self._cabinets, self._shadow = corridor, list(corridor.cabinets.values()), shadow
        self.limit_s = backup_s + MINUTE_S
        self.broken, self.decided, self.longest_apart_s, self.sets = {}, [], 0.0, 0
        self.excused, self._called_at, self._since, self._timer = False, {}, {}, None
        corridor.core.on_change = self._note_decision
        for cabinet in self._cabinets:
            cabinet.controller.on_write = partial(self._check_write, cabinet)
            cabinet.controller.on_change = partial(self._on_new_command, cabinet)

    def is_ours(self, cabinet):
        """Whether the controller holds a command, and a daemon sent it."""
        return cabinet.command != mib.RELEASE and not cabinet.controller.commanded_by_another

    def breach(self, rule, detail):
        self.broken.setdefault(rule, f"{detail} at {SITE.calendar.local(self._corridor.now):%Y-%m-%d %H:%M:%S}")

    def _note_decision(self, spans, dropped):
        in_force = {each.span: each for each in self.decided if each.left_at is None}
        for span, each in in_force.items():
            if span not in spans:
                each.left_at, each.dropped = self._corridor.now, dropped
        self.decided += [Decided(span) for span in spans if span not in in_force]

    def _check_write(self, cabinet, changes):
        self.sets += 1
        for ref, value in changes:
            if self._shadow:
                self.breach("shadow", f"{ref} was written to {cabinet.site}")
            if ref != COMMAND and (ref, value) != (mib.systemSyncControl[0], mib.LOCAL_TIME_BASE):
                self.breach("stored", f"{ref} was written to {cabinet.site}")
            if ref == COMMAND and value != mib.RELEASE:
                if value not in [cabinet.patterns[plan] for plan in self._ordered_plans(cabinet)]:
                    self.breach("unordered", f"pattern {value} was commanded at {cabinet.site}")
                if value != cabinet.command:
                    self._called_at[cabinet.site] = self._corridor.now

    def _ordered_plans(self, cabinet):
        """What the cabinet may command, going by its own computer's clock just before its look.

        That is a span's plan, or within a minute of either end the schedule's, for a minute after the core left it.
        """
        began, now = cabinet.asked_at, self._corridor.now
        for each in self.decided:
            if each.left_at is None or now <= each.left_at + MINUTE_S + CLOCK_SLACK_S:
                if each.span.start <= began < each.span.until:
                    yield each.span.plan
                elif each.span.start - MINUTE_S <= began < each.span.until + MINUTE_S:
                    local = SITE.calendar.local(began)
                    day = self._corridor.timing.on(local.date())
                    yield [plan for minute, plan in day if minute <= 60 * local.hour + local.minute][-1]

    def _on_new_command(self, cabinet):
        """The controllers are read from now on, for as long as any command is in force."""
        self._check_valid(cabinet, self.is_ours(cabinet))  # At once, as it may be released in the same instant.
        if self._timer:
            self._timer.cancel()
        self._timer = self._corridor.loop.call_soon(self._read)

    def _read(self):
        ours = [cabinet for cabinet in self._cabinets if self.is_ours(cabinet)]
        plans = [cabinet.plan() for cabinet in self._cabinets]
        if any(map(_cannot_lapse, ours)):
            self._since.clear()
            self.excused = True
        apart_s = self._lasted_s("apart", bool(ours) and len(set(plans)) > 1)
        self.longest_apart_s = max(self.longest_apart_s, apart_s)
        if apart_s > self.limit_s:
            self.breach("apart", f"the signals had run {plans} for {apart_s:.0f} s")
        for cabinet in self._cabinets:
            self._check_valid(cabinet, cabinet in ours)
        if len(ours) == len(self._cabinets) and len(set(plans)) == 1:
            self._note_together(plans[0])
        if ours:
            self._timer = self._corridor.loop.call_later(TENSE_S if self._since else CALM_S, self._read)

    def _lasted_s(self, condition, holds):
        """How long it has held, up to this reading."""
        now = self._corridor.now
        if not holds:
            return now - self._since.pop(condition, now)
        return now - self._since.setdefault(condition, now)

    def _check_valid(self, cabinet, is_ours):
        """The one excuse is an edit at the keypad after the call, and that only until the command has had to end."""
        controller = cabinet.controller
        invalid = (
            is_ours
            and controller.database[mib.unitControlStatus[0]] == Control.SYSTEM
            and controller.coordinator.number == controller.database[COMMAND]
            and controller.coordinator.free_status(self._corridor.now) >= Free.BAD_PLAN
        )
        lasted_s = self._lasted_s(("invalid", cabinet.site), invalid)
        if invalid and controller.edited_at < self._called_at[cabinet.site] - UNSEEN_EDIT_S:
            self.breach("invalid", f"an invalid pattern was called at {cabinet.site}")
        if lasted_s > self.limit_s:
            self.breach("invalid", f"an invalid pattern had been kept at {cabinet.site} for {lasted_s:.0f} s")

    def _note_together(self, plan):
        now, by_the_master = self._corridor.now, self._cabinets[0].clock.now()
        for each in self.decided:
            if each.left_at is None and each.span.plan == plan and each.span.start <= by_the_master < each.span.until:
                each.last_together = now


def _cannot_lapse(cabinet):
    """The backup timer has been turned off or is being restarted by another device, and no daemon can release."""
    faults = cabinet.faults.active
    return bool(faults & {"no-backup", "other-device"}) and (cabinet.daemon is None or "silence" in faults)
