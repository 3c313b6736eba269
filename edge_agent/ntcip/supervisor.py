"""One look at the controller, and at most one step toward the plan that should run."""

import asyncio
import time
from dataclasses import dataclass
from datetime import date
from typing import Literal

from edge_agent.clock import Clock
from edge_agent.config.schema import Config
from edge_agent.control.schedule import Schedule, group_on
from edge_agent.control.state import Setup, Target
from edge_agent.errors import InputError
from edge_agent.ntcip import preflight
from edge_agent.ntcip.command import CommandWriter, PlanRefusedError
from edge_agent.ntcip.snmp import Client, NoAnswerError, SnmpError
from edge_agent.ntcip.status import Status, read_status
from edge_agent.ntcip.survey import Survey, is_simulator, read_survey

POLL_S = 15.0
FASTEST_IDLE_POLL_REAL_S = 0.1
SURVEY_LIFE_REAL_S = 600.0

_OWN_SCHEDULE = "The controller runs its own schedule."


@dataclass(frozen=True)
class Report:
    state: Literal["unknown", "unreachable", "blocked", "ready", "commanding"]
    detail: str


@dataclass(frozen=True)
class _Surveyed:
    """A survey holds for one date and day plan, and until the controller's stored settings change."""

    survey: Survey
    day: tuple[date, int]
    settings_id: int | None
    monotonic: float

    def is_current(self, status: Status) -> bool:
        return self.settings_id == status.settings_id and time.monotonic() - self.monotonic < SURVEY_LIFE_REAL_S


class Supervisor:
    """In shadow mode it reads and reports the same things, and sends no SET."""

    def __init__(self, config: Config, setup: Setup, client: Client, clock: Clock) -> None:
        self._config, self._setup, self._client, self._clock = config, setup, client, clock
        self._active = config.control.mode == "active"
        self._writer = CommandWriter(client)
        self._surveyed: _Surveyed | None = None
        self._backup_s = 0
        self.identified = not clock.simulated

    @property
    def poll_real_s(self) -> float:
        """How soon to poll again. Each poll renews the command, so there are four in a backup time."""
        speed = self._clock.speed
        usual = max(POLL_S / speed, FASTEST_IDLE_POLL_REAL_S)
        return (
            min(usual, max(self._backup_s, preflight.MIN_BACKUP_S) / 4 / speed) if self._writer.has_commanded else usual
        )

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
        if self._writer.has_commanded:
            await self._release(await read_status(self._client))

    async def _poll(self, target: Target | None) -> Report:
        await self._identify()
        status, clock_faults = await self._read_status()
        if await self._ensure_survey(status, target.until if target else 0):
            status, clock_faults = await self._read_status()
        assert self._surveyed is not None
        survey, now = self._surveyed.survey, self._clock.now()
        schedule = group_on(self._setup.groups, self._surveyed.day[0]).schedule
        self._backup_s = preflight.backup_time_s(survey, status)

        if unmet := clock_faults or self._unmet(status, survey, schedule):
            await self._release(status)
            return Report("blocked", " ".join([*unmet, "Until then nothing is commanded."]))
        if not self._active or target is None or target.date != status.local_time.date() or now >= target.until:
            await self._release(status)
            return Report("ready", _OWN_SCHEDULE)
        detail = await self._writer.apply(target, schedule, survey, status, now)
        return Report("commanding", detail) if detail else Report("ready", _OWN_SCHEDULE)

    def _unmet(self, status: Status, survey: Survey, schedule: Schedule) -> list[str]:
        moves_times = self._setup.coordinated and self._setup.reach > 0
        return [
            *preflight.unmet_now(status, self._writer.owns(status)),
            *preflight.unmet_backup(survey, status, self._clock.speed),
            *preflight.unmet_spares(survey),
            *preflight.unmet_schedule(survey, schedule, moves_times),
        ]

    async def _identify(self) -> None:
        if not self.identified and not await is_simulator(self._client):
            controller = self._config.controller
            raise InputError(
                f"--clock: the controller at {controller.host}:{controller.port} is not `edge-agent simulate`. "
                "Remove --clock, or point the site file at the simulated controller."
            )
        self.identified = True

    async def _read_status(self) -> tuple[Status, list[str]]:
        asked = self._setup.calendar.local(self._clock.now())
        status = await read_status(self._client)
        return status, list(preflight.unmet_clock(status, asked, self._setup.calendar.local(self._clock.now())))

    async def _release(self, status: Status) -> None:
        if self._active:
            await self._writer.release(status)

    async def _ensure_survey(self, status: Status, renew_until: float) -> bool:
        """Keep the survey current, and say whether that took time.

        A slow controller can take longer to survey than its backup time, so renewals go on meanwhile.
        """
        known = self._surveyed
        same_day = known is not None and known.day == (status.local_time.date(), status.day_plan)
        if known and same_day and known.is_current(status):
            return False
        if not same_day or self._clock.now() >= renew_until:
            await self._release(status)
        self._surveyed = await self._survey(status, renew_until)
        return True

    async def _survey(self, status: Status, renew_until: float) -> _Surveyed:
        reading = asyncio.create_task(
            read_survey(self._client, status.day_plan, self._config.controller.spares.patterns)
        )
        try:
            while not (await asyncio.wait([reading], timeout=self.poll_real_s))[0]:
                if self._writer.has_commanded and self._clock.now() < renew_until:
                    await self._writer.renew(await read_status(self._client))
        finally:
            reading.cancel()
        day = (status.local_time.date(), status.day_plan)
        return _Surveyed(reading.result(), day, status.settings_id, time.monotonic())
