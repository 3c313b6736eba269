"""One look at the controller, and at most one step toward the plan that should run."""

from dataclasses import dataclass
from typing import Literal

from edge_agent.clock import Clock
from edge_agent.config.schema import Config
from edge_agent.control.schedule import group_on
from edge_agent.control.state import Setup, Target
from edge_agent.counts.calendar import minute_of
from edge_agent.ntcip.errors import NoAnswerError, PlanRefusedError, SnmpError
from edge_agent.ntcip.mib import Free
from edge_agent.ntcip.readers.status import Status, read_interruption
from edge_agent.ntcip.snmp.client import Client
from edge_agent.ntcip.tables.day_plan import Survey
from edge_agent.ntcip.writers import preflight
from edge_agent.ntcip.writers.base import Goal
from edge_agent.ntcip.writers.ownership import Ownership
from edge_agent.ntcip.writers.session import Session, require_simulator

OWN_SCHEDULE = "The controller runs its own schedule."


@dataclass(frozen=True)
class Report:
    state: Literal["unknown", "unreachable", "blocked", "ready", "commanding"]
    detail: str


def unmet_for_model(survey: Survey, setup: Setup) -> list[str]:
    """Whether the controller's own day is one that the model's decisions can stand in for."""
    schedule = group_on(setup.groups, survey.date).schedule
    keeps_offsets = setup.coordinated and setup.reach > 0
    return [*preflight.unmet_schedule(survey, schedule, keeps_offsets), *preflight.unmet_sync(survey.stored)]


class Supervisor:
    """In shadow mode it reads and reports the same things, and sends no SET."""

    def __init__(
        self, config: Config, setup: Setup, client: Client, clock: Clock, ownership: Ownership | None = None
    ) -> None:
        self._config, self._setup, self._client, self._clock = config, setup, client, clock
        self._session = Session(config, client, clock, ownership)
        self._judged: tuple[Survey, int, list[str]] | None = None
        self.identified = not clock.simulated

    @property
    def poll_real_s(self) -> float:
        return self._session.poll_real_s

    async def poll(self, target: Target | None) -> Report:
        try:
            return await self._poll(target)
        except NoAnswerError as error:
            return Report("unreachable", f"Not commanding: {error}.")
        except SnmpError as error:
            return Report("blocked", f"Not commanding: {error}.")
        except PlanRefusedError as error:
            return Report("blocked", f"This plan is not used: {error}. {OWN_SCHEDULE}")

    async def close(self) -> None:
        """Hand the controller back to its schedule."""
        if self.identified:
            await self._session.hand_back()

    async def _poll(self, target: Target | None) -> Report:
        if not self.identified:
            await require_simulator(self._client, self._config)
            self.identified = True
        session, writer = self._session, self._session.writer
        survey, status, clock_faults = await session.look(target.until if target else 0)

        # 1. Command nothing while a requirement is unmet. With a wrong clock, the rest may be about the wrong day.
        unmet_in_settings = self._unmet_in_settings(survey, status)
        unmet = clock_faults
        if not unmet:
            unmet = [*await self._unmet_now(survey, status), *unmet_in_settings]
        if unmet:
            writer.interrupted()
            await session.release(status)
            return Report("blocked", " ".join([*unmet, "Until then nothing is commanded."]))

        # 2. Take one step toward the commanded plan, or toward the schedule if there is none or it has run out.
        now = self._clock.now()
        if target and (target.date != survey.date or now >= target.until):
            target = None
        if session.active and target:
            if detail := await writer.pursue(self._goal(target), survey, status, now):
                return Report("commanding", detail)
        else:
            await session.release(status)

        # 3. Nothing is wanted of the controller. Say whether anything of ours is still in it.
        if session.active:
            if writer.engaged(survey):
                return Report("commanding", "Handing the controller back to its own schedule.")
        elif writer.owns(status) or status.day_plan != survey.day_plan:
            return Report("blocked", f"An earlier active run is still in force. {writer.if_abandoned}.")
        return Report("ready", OWN_SCHEDULE)

    def _unmet_in_settings(self, survey: Survey, status: Status) -> list[str]:
        """These take long to work out, and change only with a new survey or a new backup time."""
        if self._judged:
            judged_survey, judged_backup_s, unmet = self._judged
            if judged_survey is survey and judged_backup_s == status.backup_s:
                return unmet
        unmet = [*self._session.writer.unmet(survey, status, self._clock.speed), *unmet_for_model(survey, self._setup)]
        self._judged = (survey, status.backup_s, unmet)
        return unmet

    async def _unmet_now(self, survey: Survey, status: Status) -> list[str]:
        """A plan in force outlasts a preemption, so that has to be told from any other input that runs it free."""
        writer, interruption = self._session.writer, None
        if status.free == Free.INPUT and writer.engaged(survey):
            interruption = await read_interruption(self._client)
        return list(preflight.unmet_now(status, writer.owns(status), interrupted=interruption is not None))

    def _goal(self, target: Target) -> Goal:
        schedule = group_on(self._setup.groups, target.date).schedule
        edges = (*schedule.minutes, 24 * 60)
        start, end = edges[target.period], edges[target.period + 1]
        if not target.hold:
            return Goal(target, start, end, until=end)
        extended_to = self._setup.calendar.local(target.until)
        return Goal(target, start, end, until=minute_of(extended_to))
