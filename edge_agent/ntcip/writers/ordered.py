"""The writer of a corridor's member. It calls patterns that the engineer installed, and edits nothing."""

from collections.abc import Callable, Iterator, Mapping

from edge_agent.ntcip import mib
from edge_agent.ntcip.errors import PlanRefusedError, SnmpError
from edge_agent.ntcip.mib import Control, Free
from edge_agent.ntcip.readers.status import Status, read_interruption
from edge_agent.ntcip.snmp.allow_list import TRANSACTIONS, Allowed
from edge_agent.ntcip.snmp.client import Client
from edge_agent.ntcip.tables.day_plan import Survey
from edge_agent.ntcip.tables.patterns import free_reason
from edge_agent.ntcip.writers import preflight
from edge_agent.ntcip.writers.base import ATTEMPTS, CONFIRM_CYCLES, CORRECTION_CYCLES
from edge_agent.ntcip.writers.command import CommandWriter
from edge_agent.ntcip.writers.editor import Editor
from edge_agent.ntcip.writers.ownership import Ownership
from edge_agent.orders.messages import Step

LEAST_BACKUP_S = 60
"""A member may go on confirming for two looks after its controller falls silent. The backup time has to cover that."""
OWNED_FOR_S = 3600
"""How long a restarted daemon takes a command for its own. Renewed by the hour, so that the disk is seldom written."""

_COMMAND, _SYNC = mib.systemPatternControl[0], mib.systemSyncControl[0]


class OrderedWriter(CommandWriter):
    """`patterns_of` gives, for a survey, the pattern of each plan that may be ordered."""

    may_call_free = True

    def __init__(
        self, client: Client, editor: Editor, ownership: Ownership, patterns_of: Callable[[Survey], Mapping[str, int]]
    ) -> None:
        super().__init__(client, editor, ownership)
        self._patterns_of = patterns_of
        self._failed_calls = 0
        self._waiting_since: float | None = None

    def unmet(self, survey: Survey, status: Status, speed: float) -> Iterator[str]:
        yield from preflight.unmet_backup(survey.stored, status, speed, LEAST_BACKUP_S)
        yield from preflight.unmet_sync(survey.stored)

    def allowed(self, survey: Survey | None) -> Allowed:
        """Transactions are listed only so that one left open by the site's earlier daemon can be discarded."""
        patterns = {mib.RELEASE, *self._ownership.commanded}
        if survey:
            patterns |= set(self._patterns_of(survey).values())
        return TRANSACTIONS | {_COMMAND: patterns, _SYNC: {mib.LOCAL_TIME_BASE}}

    async def call(self, number: int, status: Status, now: float) -> None:
        """Command that pattern, or renew the command. Raises PlanRefusedError if the controller never takes it.

        A preemption does not hold it up: the controller takes the pattern up afterwards, as it would its schedule's.
        """
        if self.owns(status) and status.command == number:
            self._failed_calls = 0  # If the last call seemed to fail, only its reply was lost.
            self._note_ours({number}, now)
            await self.renew(status)
            return
        # Noted first, as a SET can land and its reply be lost.
        self._note_ours({number, status.command} - {mib.RELEASE}, now)
        self._waiting_since = None
        try:
            await self._client.set({_SYNC: mib.LOCAL_TIME_BASE, _COMMAND: number})
        except SnmpError as error:
            self._failed_calls += 1
            if self._failed_calls < ATTEMPTS:
                raise
            self._failed_calls = 0
            raise PlanRefusedError(f"{error}, {ATTEMPTS} times in a row") from None
        self._failed_calls = 0
        self._note_ours({number}, now)

    async def watch(self, number: int, step: Step, longest_cycle_s: int, status: Status, now: float) -> None:
        """Raises PlanRefusedError for a commanded pattern that the controller rejects, or never gets in step with."""
        in_control = status.control == Control.SYSTEM
        if in_control and status.free >= Free.BAD_PLAN:
            raise PlanRefusedError(f"the controller ran free on pattern {number} ({free_reason(status.free)})")
        started = in_control and is_running(number, status)
        if started and step != "in transition":
            self._waiting_since = None
            return
        if self._waiting_since is None or await read_interruption(self._client):
            self._waiting_since = now
        cycles = CONFIRM_CYCLES + CORRECTION_CYCLES if started else CONFIRM_CYCLES
        if now - self._waiting_since > cycles * longest_cycle_s:
            failure = "still out of step" if started else "not running"
            raise PlanRefusedError(f"pattern {number} was {failure} {cycles} cycles after it was due")

    def _note_ours(self, patterns: set[int], now: float) -> None:
        """The patterns are the agency's, so after a while a command for one of them may be another system's."""
        self._ownership.note_commanded(patterns, expires=(now // OWNED_FOR_S + 2) * OWNED_FOR_S)


def is_running(number: int, status: Status) -> bool:
    if number == mib.FREE:  # A day plan may also run free by calling no pattern, or one with no cycle.
        return status.running == mib.FREE or status.free in (Free.COMMANDED, Free.PROGRAMMED)
    return status.running == number
