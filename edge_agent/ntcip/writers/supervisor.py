"""One look at the controller, and at most one step toward the plan that should run."""

from dataclasses import dataclass
from typing import Literal

from edge_agent.clock import Clock
from edge_agent.config.schema import Config
from edge_agent.control.schedule import group_on
from edge_agent.control.state import Setup, Target
from edge_agent.ntcip.errors import NoAnswerError, PlanRefusedError, SnmpError
from edge_agent.ntcip.mib import Free
from edge_agent.ntcip.readers.status import Status, read_interruption
from edge_agent.ntcip.snmp.client import Client
from edge_agent.ntcip.tables.day_plan import Survey
from edge_agent.ntcip.writers import preflight
from edge_agent.ntcip.writers.base import Goal
from edge_agent.ntcip.writers.ownership import Ownership
from edge_agent.ntcip.writers.session import Session, require_simulator

_OWN_SCHEDULE = "The controller runs its own schedule."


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
        self, config: Config, setup: Setup, client: Client, clock: Clock, memory: Ownership | None = None
    ) -> None:
        self._config, self._setup, self._client, self._clock = config, setup, client, clock
        self._session = Session(config, client, clock, memory)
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
            return Report("blocked", f"This plan is not used: {error}. {_OWN_SCHEDULE}")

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
        if not self._judged or self._judged[0] is not survey or self._judged[1] != status.backup_s:
            unmet = [*writer.unmet(survey, status, self._clock.speed), *unmet_for_model(survey, self._setup)]
            self._judged = (survey, status.backup_s, unmet)

        if unmet := clock_faults or [*await self._unmet_now(survey, status), *self._judged[2]]:
            writer.interrupted()
            await session.release(status)
            return Report("blocked", " ".join([*unmet, "Until then nothing is commanded."]))
        now = self._clock.now()
        if not session.active or target is None or target.date != survey.date or now >= target.until:
            await session.release(status)
        elif detail := await writer.pursue(self._goal(target), survey, status, now):
            return Report("commanding", detail)
        if session.active and writer.engaged(survey):
            return Report("commanding", "Handing the controller back to its own schedule.")
        if not session.active and (writer.owns(status) or status.day_plan != survey.day_plan):
            return Report("blocked", f"An earlier active run is still in force. {writer.if_abandoned}.")
        return Report("ready", _OWN_SCHEDULE)

    async def _unmet_now(self, survey: Survey, status: Status) -> list[str]:
        """A plan in force outlasts a preemption, so that has to be told from any other input that runs it free."""
        writer, interruption = self._session.writer, None
        if status.free == Free.INPUT and writer.engaged(survey):
            interruption = await read_interruption(self._client)
        return list(preflight.unmet_now(status, writer.owns(status), interrupted=interruption is not None))

    def _goal(self, target: Target) -> Goal:
        schedule = group_on(self._setup.groups, target.date).schedule
        start, end = (*schedule.minutes, 24 * 60)[target.period : target.period + 2]
        until = self._setup.calendar.local(target.until)
        return Goal(target, start, end, until.hour * 60 + until.minute if target.hold else end)
