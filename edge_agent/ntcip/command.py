"""The timed command: systemPatternControl, renewed for as long as it is wanted.

If the daemon stops renewing, the controller's backup timer returns it to its own schedule. The agency's
rows are only read: other splits go into one of two spare patterns, whichever is not running.

    The plan that should run                   What is commanded
    ----------------------------------------   -----------------------------------------------
    is what the time base runs now             nothing
    has nominal splits, early or held late     the agency's own pattern for it
    has other splits                           a spare: that pattern's copy, with those splits
    is one that the controller has left        nothing: the signal never goes new, old, new
"""

from bisect import bisect_right
from dataclasses import dataclass
from datetime import date

from edge_agent.control.schedule import Schedule
from edge_agent.control.state import Target
from edge_agent.counts.calendar import DAY_S
from edge_agent.ntcip import objects as mib
from edge_agent.ntcip.objects import Control, Free
from edge_agent.ntcip.patterns import Pattern, free_reason, unfit
from edge_agent.ntcip.preflight import start_minutes
from edge_agent.ntcip.snmp import Client, NoAnswerError, SnmpError
from edge_agent.ntcip.status import Status, read_interruption, read_status
from edge_agent.ntcip.survey import Survey

CONFIRM_CYCLES = 3
ATTEMPTS = 3
"""How often one plan's writes may be refused, or its early start be lost, before it is left to the schedule."""
HOLD_MARGIN_S = 10
"""A new hold could land after the controller's own change if that is any nearer."""


class PlanRefusedError(Exception):
    """This plan cannot or will not run. It is not tried again."""


@dataclass
class _Order:
    """The last command sent. It is recorded first, because a SET can land and its reply be lost."""

    pattern: int
    timing: Pattern
    until: float
    unconfirmed_since: float | None
    checked_against: Survey


@dataclass
class _Effort:
    """What has been tried for one period of one day."""

    period: tuple[date, int]
    refused_writes: int = 0
    early_starts: int = 0
    refusal: str | None = None


class CommandWriter:
    def __init__(self, client: Client) -> None:
        self._client = client
        self._order: _Order | None = None
        self._ordered: set[int] = set()
        self._effort = _Effort((date.min, 0))

    def owns(self, status: Status) -> bool:
        if status.command == mib.RELEASE:
            self._ordered.clear()
        return status.command in self._ordered

    @property
    def has_commanded(self) -> bool:
        return bool(self._ordered)

    async def release(self, status: Status) -> None:
        if self.owns(status):
            await self._client.set({mib.systemPatternControl[0]: mib.RELEASE})
        self._order = None
        self._ordered.clear()

    async def renew(self, status: Status) -> None:
        if self.owns(status):
            await self._client.set({mib.systemPatternControl[0]: status.command})

    async def apply(self, target: Target, schedule: Schedule, survey: Survey, status: Status, now: float) -> str:
        """Take one step toward the target, and say how things stand. Raises PlanRefusedError once released."""
        if self._effort.period != (target.date, target.period):
            self._effort = _Effort((target.date, target.period))
        try:
            if self._effort.refusal:
                raise PlanRefusedError(self._effort.refusal)
            return await self._apply(target, start_minutes(schedule), survey, status, now)
        except PlanRefusedError as refusal:
            self._effort.refusal = str(refusal)
            await self.release(await read_status(self._client))
            raise

    def _moved_on(self, target: Target, starts: list[int], status: Status) -> bool:
        """Whether the controller has left the target's period, or is about to, with no hold of ours in place."""
        if target.hold and self.owns(status):
            return False
        return (
            bisect_right(starts, (status.local_s % DAY_S + HOLD_MARGIN_S * (not self.owns(status))) // 60)
            > target.period + 1
        )

    async def _apply(self, target: Target, starts: list[int], survey: Survey, status: Status, now: float) -> str:
        number = survey.scheduled(starts[target.period])
        assert number is not None, "preflight has matched the schedules"
        on_schedule = target.nominal and not target.hold and survey.actions.get(status.action) == number
        if on_schedule or self._moved_on(target, starts, status):
            await self.release(status)
            return ""

        nominal = survey.patterns[number]
        timing = nominal.with_splits(target.plan.splits_s)
        if not target.nominal and (fault := unfit(survey.phases, timing, nominal)):
            raise PlanRefusedError(f"{fault}. Make the site file's phases match the controller's")
        order = self._order
        if order and order.timing == timing and order.pattern == status.command:
            order.until = target.until
            await self.renew(status)
            detail = await self._confirm(order, status, now)
            await self._recheck(order, survey)
            return detail

        changes_pattern = not (target.nominal and number == status.running)
        if changes_pattern and (interruption := await read_interruption(self._client)):
            await (self.renew(status) if order and now < order.until else self.release(status))
            return f"Waiting for {interruption} to end before changing pattern."
        early = status.minute < starts[target.period]
        if early and self._effort.early_starts >= ATTEMPTS:
            await self.release(status)
            return "The early start keeps being lost, so this plan waits for its nominal time."
        await self.renew(status)
        if not target.nominal:
            number = await self._stage(timing, survey, status)
        latest = await read_status(self._client)
        if latest.command not in (mib.RELEASE, status.command) or self._moved_on(target, starts, latest):
            return ""
        self._effort.early_starts += early
        self._order = _Order(number, timing, target.until, now, survey)
        self._ordered = {number, status.command} - {mib.RELEASE}
        await self._client.set({mib.systemSyncControl[0]: mib.LOCAL_TIME_BASE, mib.systemPatternControl[0]: number})
        return await self._confirm(self._order, await read_status(self._client), now)

    async def _recheck(self, order: _Order, survey: Survey) -> None:
        """After stored settings may have changed, see that the commanded spare is still as it was written."""
        if order.checked_against is not survey and order.pattern in survey.spares:
            wanted = order.timing.at(survey.slot(order.pattern))
            if await self._client.get(wanted) != wanted:
                raise PlanRefusedError(f"someone has edited spare pattern {order.pattern}")
        order.checked_against = survey

    async def _stage(self, timing: Pattern, survey: Survey, status: Status) -> int:
        """Write the timing into the idle spare, and read it back."""
        idle = [spare for spare in survey.spares if spare not in (status.command, status.running)]
        spare = idle[0] if idle else status.command
        wanted = timing.at(survey.slot(spare))
        stored = await self._client.get(wanted)
        changes = {ref: value for ref, value in wanted.items() if stored[ref] != value}
        if changes and not idle:
            raise PlanRefusedError("both spare patterns are in use, as the last change has not finished")
        try:
            await self._client.set(changes)
        except SnmpError as error:
            self._effort.refused_writes += not isinstance(error, NoAnswerError)
            if self._effort.refused_writes < ATTEMPTS:
                raise
            raise PlanRefusedError(f"{error}. Check that the community may write") from None
        stored = await self._client.get(changes)
        for ref, value in changes.items():
            if stored[ref] != value:
                raise PlanRefusedError(f"{ref} reads {stored[ref]!r} after {value!r} was written")
        return spare

    async def _confirm(self, order: _Order, status: Status, now: float) -> str:
        """Reading the command back proves nothing, so this goes by the status objects."""
        if status.free >= Free.BAD_PLAN:
            raise PlanRefusedError(
                f"the controller ran free on pattern {order.pattern} ({free_reason(status.free)}). "
                "Compare its phase timing with the site file"
            )
        if (status.running, status.control, status.free) == (order.pattern, Control.SYSTEM, Free.NOT_FREE):
            order.unconfirmed_since = None
            return f"Running pattern {order.pattern} on command."
        interruption = await read_interruption(self._client)
        if interruption or order.unconfirmed_since is None:
            order.unconfirmed_since = now
        if now - order.unconfirmed_since > CONFIRM_CYCLES * order.timing.cycle_s:
            raise PlanRefusedError(f"pattern {order.pattern} was not running {CONFIRM_CYCLES} cycles after its command")
        return f"Pattern {order.pattern} is commanded, and waiting for {interruption or 'its transition'} to end."
