"""The `command` writer: systemPatternControl, renewed for as long as it is wanted.

If the daemon stops renewing, the controller's backup timer returns it to its own schedule. The agency's
rows are only read: other splits go into one of two spare patterns, whichever is not running.

    The plan that should run                   What is commanded
    ----------------------------------------   -----------------------------------------------
    is what the time base runs now             nothing
    has nominal splits, early or held late     the agency's own pattern for it
    has other splits                           a spare: that pattern's copy, with those splits
    is one that the controller has left        nothing, or the signal would go new, old, new
"""

from collections.abc import Iterator

from edge_agent.ntcip import mib
from edge_agent.ntcip.errors import InterferenceError, PlanRefusedError
from edge_agent.ntcip.mib import Control
from edge_agent.ntcip.readers.status import Status, read_interruption, read_status
from edge_agent.ntcip.snmp.allow_list import TRANSACTIONS, Allowed
from edge_agent.ntcip.tables.day_plan import Survey
from edge_agent.ntcip.tables.patterns import Pattern
from edge_agent.ntcip.writers import preflight
from edge_agent.ntcip.writers.base import ATTEMPTS, EARLY_START_LOST, MARGIN_S, Goal, Writer, spare_pattern_rows

_COMMAND, _SYNC = mib.systemPatternControl[0], mib.systemSyncControl[0]


class CommandWriter(Writer):
    if_abandoned = "The command will lapse with the backup timer"
    _in_force: Goal | None = None
    """The goal that the command in the controller serves."""

    def unmet(self, survey: Survey, status: Status, speed: float) -> Iterator[str]:
        yield from preflight.unmet_backup(survey.stored, status, speed)
        yield from preflight.unmet_spare_patterns(survey)

    def allowed(self, survey: Survey | None) -> Allowed:
        """A release and a renewal are always allowed. Anything else needs a survey that shows the spares to be free."""
        patterns = {mib.RELEASE, *self._ownership.commanded}
        spare_rows: Allowed = {}
        if survey and not any(preflight.unmet_spare_patterns(survey)):
            patterns |= {*survey.patterns, *survey.spares.patterns}
            spare_rows = spare_pattern_rows(survey)
        return TRANSACTIONS | spare_rows | {_COMMAND: patterns, _SYNC: {mib.LOCAL_TIME_BASE}}

    def engaged(self, survey: Survey | None) -> bool:
        return bool(self._ownership.commanded)

    def owns(self, status: Status) -> bool:
        return status.command in self._ownership.commanded

    async def release(self, survey: Survey | None, status: Status) -> None:
        if self.owns(status):
            await self._client.set({_COMMAND: mib.RELEASE})
        self._in_force = None
        self._ownership.note_commanded(())

    async def renew(self, status: Status) -> None:
        if self.owns(status):
            await self._client.set({_COMMAND: status.command})

    async def _pursue(self, goal: Goal, survey: Survey, status: Status, now: float) -> str:
        target, number = goal.target, survey.pattern_at(goal.start)
        schedule_calls_it = survey.stored.called_pattern(status.action) == number
        on_schedule = target.nominal and not target.hold and schedule_calls_it
        if on_schedule or self._moved_on(goal, status):
            await self.release(survey, status)
            return ""

        timing = self._timing(goal, survey)
        if self._commands(goal, timing, survey, status):
            self._note({status.command}, goal)
            await self.renew(status)
            return await self._report(status.command, survey, status, now)

        changes_pattern = not (target.nominal and number == status.running)
        if changes_pattern and (interruption := await read_interruption(self._client)):
            # The plan in force is kept up through a preemption, but never past its own end.
            if self._in_force and now < self._in_force.target.until:
                await self.renew(status)
            else:
                await self.release(survey, status)
            return f"Waiting for {interruption} to end before changing pattern."
        if status.minute < goal.start and self._effort.early_starts >= ATTEMPTS:
            await self.release(survey, status)
            return EARLY_START_LOST
        await self.renew(status)
        if not target.nominal:
            number = await self._stage(timing, survey, status)
        return await self._command(number, goal, survey, status, now)

    def _moved_on(self, goal: Goal, status: Status) -> bool:
        """Whether the controller has left the goal's period, or is about to, with no hold of ours in place."""
        if self.owns(status):
            return not goal.target.hold and status.minute >= goal.end
        return status.minute_in(MARGIN_S) >= goal.end

    def _commands(self, goal: Goal, timing: Pattern, survey: Survey, status: Status) -> bool:
        """Whether our command in the controller is already for that timing."""
        if not self.owns(status):
            return False
        if goal.target.nominal:
            return status.command == survey.pattern_at(goal.start)
        return status.command in survey.spares.patterns and survey.stored.pattern(status.command) == timing

    async def _stage(self, timing: Pattern, survey: Survey, status: Status) -> int:
        idle = [spare for spare in survey.spares.patterns if spare not in (status.command, status.running)]
        if not idle:
            raise PlanRefusedError("both spare patterns are in use, as the last change has not finished")
        await self._editor.write(survey.stored, timing.at(survey.stored.slot(idle[0])))
        return idle[0]

    async def _command(self, number: int, goal: Goal, survey: Survey, before: Status, now: float) -> str:
        status = await read_status(self._client)  # Staging takes time, in which things may have changed.
        if status.settings_id != survey.stored.get(mib.globalSetIDParameter[0]):
            raise InterferenceError("someone else is editing the controller")
        someone_else_has_it = any(preflight.unmet_now(status, ours=status.command == before.command))
        if someone_else_has_it or self._moved_on(goal, status):
            return ""
        if status.minute < goal.start:
            self._effort.early_starts += 1
        self._note({number, status.command} - {mib.RELEASE}, goal)  # first, as a SET can land and its reply be lost
        await self._client.set({_SYNC: mib.LOCAL_TIME_BASE, _COMMAND: number})
        self._note({number}, goal)
        return await self._report(number, survey, await read_status(self._client), now)

    def _note(self, patterns: set[int], goal: Goal) -> None:
        """A spare is ours for good. One of the agency's patterns may be commanded by others, once we are done."""
        self._in_force = goal
        expires = goal.target.until + preflight.MAX_BACKUP_S if goal.target.nominal else None
        self._ownership.note_commanded(patterns, expires)

    async def _report(self, number: int, survey: Survey, status: Status, now: float) -> str:
        waiting = await self._confirm(number, status.control == Control.SYSTEM, survey, status, now)
        return waiting or f"Running pattern {number} on command."
