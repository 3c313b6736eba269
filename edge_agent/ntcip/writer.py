"""What the two writers share: their interface, the checks before a plan is written, and its confirmation."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date

from edge_agent.control.state import Target
from edge_agent.ntcip import objects as mib
from edge_agent.ntcip.editor import Editor
from edge_agent.ntcip.errors import InterferenceError, NoAnswerError, PlanRefusedError, SnmpError
from edge_agent.ntcip.gate import Allowed, any_value
from edge_agent.ntcip.memory import Memory
from edge_agent.ntcip.objects import Free
from edge_agent.ntcip.patterns import Pattern, free_reason, unfit
from edge_agent.ntcip.snmp import Client
from edge_agent.ntcip.status import Status, read_interruption, read_status
from edge_agent.ntcip.survey import Survey
from edge_agent.timing.intersection import Splits

CONFIRM_CYCLES = 3
ATTEMPTS = 3
"""How often one plan's writes may be refused, or its early start be lost, before it is left to the schedule."""
MARGIN_S = 15
"""A write this close to one of the controller's own events could land on either side of it."""

EARLY_START_LOST = "The early start keeps being lost, so this plan waits for its nominal time."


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
    refusal: str | None = None
    splits_s: Splits | None = None


class Writer(ABC):
    """Each call takes one step from what the controller shows, so any call may follow a crash or a lost reply."""

    if_abandoned: str
    """What the controller does if it is never released."""

    def __init__(self, client: Client, editor: Editor, memory: Memory) -> None:
        self._client, self._editor, self._memory = client, editor, memory
        self._effort = Effort((date.min, 0))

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
        if self._effort.period != (period := (goal.target.date, goal.target.period)):
            self._effort = Effort(period)
        if self._effort.splits_s != (splits_s := goal.target.plan.splits_s):  # Refreshed, so its start is a new one.
            self._effort = replace(
                self._effort, splits_s=splits_s, refused_writes=0, early_starts=0, unconfirmed_since=None
            )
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
        self._effort.unconfirmed_since = None

    async def _attempt(self, goal: Goal, survey: Survey, status: Status, now: float) -> str:
        try:
            return await self._pursue(goal, survey, status, now)
        except SnmpError as error:
            self._effort.refused_writes += not isinstance(error, NoAnswerError | InterferenceError)
            if self._effort.refused_writes < ATTEMPTS:
                raise
            raise PlanRefusedError(str(error)) from None

    def _timing(self, goal: Goal, survey: Survey) -> Pattern:
        """The agency's pattern for the period with the target's splits: offset and all else stay theirs."""
        nominal = survey.patterns[survey.pattern_at(goal.start)]
        timing = nominal.with_splits(goal.target.plan.splits_s)
        if not goal.target.nominal and (fault := unfit(survey.phases, timing, nominal)):
            raise PlanRefusedError(f"{fault}. Make the site file's phases match the controller's")
        return timing

    async def _confirm(self, pattern: int, in_control: bool, survey: Survey, status: Status, now: float) -> str | None:
        """What the pattern is waiting for, or None once the status objects show it running."""
        effort = self._effort
        if status.free >= Free.BAD_PLAN and in_control:
            raise PlanRefusedError(
                f"the controller ran free on pattern {pattern} ({free_reason(status.free)}). "
                "Compare its phase timing with the site file"
            )
        if in_control and (status.running, status.free) == (pattern, Free.NOT_FREE):
            effort.unconfirmed_since = None
            return None
        interruption = await read_interruption(self._client)
        if interruption or effort.unconfirmed_since is None:
            effort.unconfirmed_since = now
        if now - effort.unconfirmed_since > CONFIRM_CYCLES * max(p.cycle_s for p in survey.patterns.values()):
            raise PlanRefusedError(f"pattern {pattern} was not running {CONFIRM_CYCLES} cycles after it was due")
        return f"Pattern {pattern} is due, and waiting for {interruption or 'its transition'} to end."


def spare_pattern_rows(survey: Survey) -> Allowed:
    """Any setting of the spare patterns, but for a cycle of 0, which is free operation."""
    refs = [survey.stored.slot(n).ref(setting) for n in survey.spares.patterns for setting in survey.stored.settings()]
    return {ref: any_value(ref)[ref.object is mib.patternCycleTime :] for ref in refs}
