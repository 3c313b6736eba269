"""What the two writers share: their interface, the checks before a plan is written, and its confirmation."""

from abc import ABC, abstractmethod
from collections.abc import Container, Iterator
from dataclasses import dataclass
from datetime import date

from edge_agent.control.state import Target
from edge_agent.ntcip import mib
from edge_agent.ntcip.errors import InterferenceError, NoAnswerError, PlanRefusedError, SnmpError
from edge_agent.ntcip.mib import Free, Ref, Value
from edge_agent.ntcip.readers.status import Status, StepWatch, read_interruption, read_status
from edge_agent.ntcip.snmp.allow_list import Allowed, any_value
from edge_agent.ntcip.snmp.client import Client
from edge_agent.ntcip.tables import maximums
from edge_agent.ntcip.tables.day_plan import Survey
from edge_agent.ntcip.tables.patterns import Pattern, free_reason, unfit
from edge_agent.ntcip.writers.editor import Editor
from edge_agent.ntcip.writers.ownership import Ownership
from edge_agent.timing.intersection import Splits

CONFIRM_CYCLES = 3
"""A called pattern starts within a cycle, or two from free. NTCIP's own coordination alarm waits for three."""
CORRECTION_CYCLES = 8
"""A controller that only lengthens its cycle, by a sixth, takes up to six cycles to reach an offset."""
ATTEMPTS = 3
"""How often one plan's writes may be refused, or its early start be lost, before it is left to the schedule."""
MARGIN_S = 15
"""A write this close to one of the controller's own events could land on either side of it."""

EARLY_START_LOST = "The early start keeps being lost, so this plan waits for its scheduled time."


@dataclass(frozen=True)
class Goal:
    """A target on today's controller: its nominal span and its hard end, in minutes of the day."""

    target: Target
    start: int
    end: int
    until: int


@dataclass
class Effort:
    """What has been tried for one period of one day."""

    period: tuple[date, int]
    refused_writes: int = 0
    early_starts: int = 0
    unconfirmed_since: float | None = None
    out_of_step_since: float | None = None
    refusal: str | None = None
    splits_s: Splits | None = None


class Writer(ABC):
    """Each call takes one step from what the controller shows, so any call may follow a crash or a lost reply."""

    if_abandoned: str
    """What the controller does if it is never released."""
    may_call_free = False

    def __init__(self, client: Client, editor: Editor, ownership: Ownership) -> None:
        self._client, self._editor, self._ownership = client, editor, ownership
        self._effort = Effort((date.min, 0))
        self._step = StepWatch(client)

    @abstractmethod
    def unmet(self, survey: Survey, status: Status, speed: float) -> Iterator[str]:
        """The conditions of this method that do not hold."""

    @abstractmethod
    def allowed(self, survey: Survey | None) -> Allowed:
        """All that it may write, given what is known of the controller."""

    @abstractmethod
    def engaged(self, survey: Survey | None) -> bool:
        """Whether it may have left something in the controller to undo."""

    @abstractmethod
    async def release(self, survey: Survey | None, status: Status) -> None:
        """Take a step toward the agency's own schedule."""

    @abstractmethod
    async def _pursue(self, goal: Goal, survey: Survey, status: Status, now: float) -> str: ...

    def owns(self, status: Status) -> bool:
        """Whether the command in the controller is ours."""
        return False

    async def renew(self, status: Status) -> None:  # noqa: B027 - only a command needs it
        """Keep what is in force from lapsing."""

    async def pursue(self, goal: Goal, survey: Survey, status: Status, now: float) -> str:
        """Take a step toward the goal, and say how things stand; nothing if the agency's schedule runs.

        Raises PlanRefusedError, having released, for a plan that will not be tried again.
        """
        self._follow(goal.target)
        try:
            if self._effort.refusal:
                raise PlanRefusedError(self._effort.refusal)
            return await self._attempt(goal, survey, status, now)
        except PlanRefusedError as refusal:
            self._effort.refusal = str(refusal)
            if not self._editor.unsure:  # or else at the next step, once the settings have been read again
                await self.release(survey, await read_status(self._client))
            raise

    def interrupted(self) -> None:
        """Time spent standing down does not count against a confirmation."""
        self._effort.unconfirmed_since = self._effort.out_of_step_since = None

    def _follow(self, target: Target) -> None:
        """Count afresh for a new period, and for refreshed splits. A refusal stands for the whole period."""
        period, splits_s = (target.date, target.period), target.plan.splits_s
        if self._effort.period != period:
            self._effort = Effort(period, splits_s=splits_s)
        elif self._effort.splits_s != splits_s:
            # New splits keep the offset, so they do not end a correction that is under way.
            since = self._effort.out_of_step_since
            self._effort = Effort(period, splits_s=splits_s, refusal=self._effort.refusal, out_of_step_since=since)

    async def _attempt(self, goal: Goal, survey: Survey, status: Status, now: float) -> str:
        try:
            return await self._pursue(goal, survey, status, now)
        except SnmpError as error:
            if not isinstance(error, NoAnswerError | InterferenceError):  # Neither says anything of the plan.
                self._effort.refused_writes += 1
            if self._effort.refused_writes < ATTEMPTS:
                raise
            raise PlanRefusedError(str(error)) from None

    def _timing(self, goal: Goal, survey: Survey) -> Pattern:
        """The agency's pattern for the period with the target's splits: offset and all else stay theirs."""
        nominal = survey.patterns[survey.pattern_at(goal.start)]
        timing = nominal.with_splits(goal.target.plan.splits_s)
        if goal.target.nominal:
            return timing
        if fault := unfit(survey.phases, timing, nominal):
            raise PlanRefusedError(f"{fault}. Make the site file's phases match the controller's")
        if fault := maximums.cut_short(survey.stored, timing, nominal):
            raise PlanRefusedError(f"{fault}. {maximums.CURE}")
        return timing

    async def _confirm(self, pattern: int, in_control: bool, survey: Survey, status: Status, now: float) -> str | None:
        """What the pattern is waiting for, or None once the status objects show it running in step."""
        if in_control and status.free >= Free.BAD_PLAN:
            raise PlanRefusedError(
                f"the controller ran free on pattern {pattern} ({free_reason(status.free)}). "
                "Compare its phase timing with the site file"
            )
        if in_control and status.running == pattern and status.free == Free.NOT_FREE:
            self._effort.unconfirmed_since = None
            return await self._await_offset(pattern, survey, now)
        self._effort.out_of_step_since = None
        return await self._await_start(pattern, survey, status, now)

    async def _await_start(self, pattern: int, survey: Survey, status: Status, now: float) -> str:
        """Why a pattern that is due has not started. The wait is timed from the end of any interruption."""
        effort, interruption = self._effort, await read_interruption(self._client)
        if interruption or effort.unconfirmed_since is None:
            effort.unconfirmed_since = now
        longest_cycle_s = max(timing.cycle_s for timing in survey.patterns.values())
        if now - effort.unconfirmed_since > CONFIRM_CYCLES * longest_cycle_s:
            raise PlanRefusedError(f"pattern {pattern} was not running {CONFIRM_CYCLES} cycles after it was due")
        if interruption:
            return f"Pattern {pattern} is due, and waiting for {interruption} to end."
        if status.free in (Free.NOT_FREE, Free.TRANSITION):
            return f"Pattern {pattern} is due, and waiting for its transition to end."
        return f"Pattern {pattern} is due, and the controller is running free ({free_reason(status.free)})."

    async def _await_offset(self, pattern: int, survey: Survey, now: float) -> str | None:
        """How far a pattern that has started is out of step, or None if it is in step.

        A spare that never gets there is given up, as it may lack a vendor's transition settings that the agency's
        pattern has. One of the agency's own would do no better from the schedule, so it stays.
        """
        effort, timing = self._effort, survey.stored.pattern(pattern)
        error_s = await self._step.error_s(timing)
        if not error_s:
            effort.out_of_step_since = None
            return None
        if effort.out_of_step_since is None:
            effort.out_of_step_since = now
        overdue = now - effort.out_of_step_since > CORRECTION_CYCLES * timing.cycle_s
        if overdue and pattern in survey.spares.patterns:
            raise PlanRefusedError(
                f"pattern {pattern} was still {error_s} s out of step after {CORRECTION_CYCLES} cycles. "
                "Give the spare patterns the transition settings of the agency's"
            )
        return f"Pattern {pattern} is in transition, {error_s} s out of step with its offset."


def spare_pattern_rows(survey: Survey) -> Allowed:
    """What may be written to each setting of the spare patterns."""
    allowed: Allowed = {}
    for spare in survey.spares.patterns:
        slot = survey.stored.slot(spare)
        for setting in survey.stored.settings():
            ref = slot.ref(setting)
            allowed[ref] = _spare_values(ref, survey)
    return allowed


def _spare_values(ref: Ref, survey: Survey) -> Container[Value]:
    if ref.object is mib.patternCycleTime:
        return range(1, ref.object.high + 1)  # A cycle of 0 is free operation, which the daemon never calls for.
    if ref.object is mib.patternSpatEnabledLanes:
        return {pattern.enabled_lanes for pattern in survey.patterns.values()}  # They are only ever copied.
    return any_value(ref)
