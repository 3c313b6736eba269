"""A lasting connection to one controller: its writer, the gate for it, and a survey that is kept current."""

import asyncio
import time
from collections.abc import Callable

from edge_agent.clock import Clock
from edge_agent.config.schema import Config
from edge_agent.corridor.timing import Timing
from edge_agent.errors import InputError
from edge_agent.ntcip import mib
from edge_agent.ntcip.errors import SnmpError
from edge_agent.ntcip.readers.status import Status, read_status
from edge_agent.ntcip.readers.survey import is_simulator, read_survey
from edge_agent.ntcip.snmp.allow_list import Gate
from edge_agent.ntcip.snmp.client import Client
from edge_agent.ntcip.tables.day_plan import Survey
from edge_agent.ntcip.writers import preflight
from edge_agent.ntcip.writers.base import ATTEMPTS, Writer
from edge_agent.ntcip.writers.command import CommandWriter
from edge_agent.ntcip.writers.editor import Editor
from edge_agent.ntcip.writers.ownership import Ownership
from edge_agent.ntcip.writers.schedule import ScheduleWriter

POLL_S = 15.0
"""Four looks a minute, the unit in which a day plan's events are timed."""
FASTEST_IDLE_POLL_REAL_S = 0.1
SURVEY_LIFE_REAL_S = 3600.0
"""Everything is read again this often, in case an edit did not move the settings id."""
UNVERSIONED_SURVEY_LIFE_REAL_S = 600.0
"""For a controller with no settings id, on which an edit shows only by reading everything again."""
HAND_BACK_PATIENCE_S = 85.0
"""The `schedule` writer hands back with an event, which can be 75 s away."""
LEAST_PATIENCE_REAL_S = 5.0
"""A fast clock makes SNMP no faster."""

WRITERS: dict[str, type[Writer]] = {"command": CommandWriter, "schedule": ScheduleWriter}


async def require_simulator(client: Client, config: Config) -> None:
    if not await is_simulator(client):
        raise InputError(
            f"--clock: the controller at {config.controller.address} is not `edge-agent simulate`. "
            "Remove --clock, or point the site file at the simulated controller."
        )


class Session:
    """In shadow mode the gate stays shut, and nothing is asked of the writer.

    A corridor's member brings its own writer, and the `timing` whose plans the survey is to find.
    `clock_error_s` is how far the controller's clock was ahead of ours at the last look, to within `clock_doubt_s`.
    """

    def __init__(
        self,
        config: Config,
        client: Client,
        clock: Clock,
        ownership: Ownership | None = None,
        make_writer: Callable[[Client, Editor, Ownership], Writer] | None = None,
        timing: Timing | None = None,
    ) -> None:
        self._config, self._client, self._clock, self._timing = config, client, clock, timing
        ownership = ownership or Ownership(config.state_dir, config.controller.address, clock.now())
        self._editor = Editor(client, ownership, config.controller)
        make_writer = make_writer or WRITERS[config.controller.method]
        self.writer = make_writer(client, self._editor, ownership)
        self.clock_error_s = self.clock_doubt_s = 0.0
        self.active = config.control.mode == "active"
        self.survey: Survey | None = None
        self._surveyed_at, self._writes_surveyed = 0.0, 0
        self._was_engaged = False
        self._backup_s = 0
        self._open_gate()

    @property
    def poll_real_s(self) -> float:
        """How soon to look again. Each look renews a command, so there are four in a backup time."""
        speed = self._clock.speed
        usual = max(POLL_S / speed, FASTEST_IDLE_POLL_REAL_S)
        if not self._backup_s or not self.writer.engaged(self.survey):
            return usual
        return min(usual, max(self._backup_s, preflight.MIN_BACKUP_S) / 4 / speed)

    async def look(self, wanted_until: float, audited: bool = False) -> tuple[Survey, Status, list[str]]:
        """The controller's settings and status, and any fault in its clock.

        What we have in force is kept up meanwhile, until the instant `wanted_until`. A survey that the caller keeps
        `audited` is not repeated for its age: on a slow controller that takes so long that an order would lapse.
        """
        if self.active:
            await self._editor.discard_ours()
        status, clock_faults = await self._read_status()
        if self.survey is None or not self._is_current(self.survey, status, audited):
            self._was_engaged, self.survey = self._engaged(), None
            self._open_gate()
            if self._clock.now() >= wanted_until:
                await self.release(status)
            self.survey = await self._read_survey(status, wanted_until)
            self._surveyed_at, self._writes_surveyed = time.monotonic(), self._editor.writes
            self._editor.unsure = False
            self._open_gate()
            status, clock_faults = await self._read_status()
            if self.survey.date != status.local_time.date():
                return await self.look(wanted_until, audited)
        self._backup_s = preflight.backup_time_s(self.survey.stored, status)
        return self.survey, status, clock_faults

    async def release(self, status: Status) -> None:
        if self.active:
            await self.writer.release(self.survey, status)

    async def hand_back(self, look_first: bool = False) -> None:
        """Release, and wait until that is done. With `look_first`, also what an earlier process left."""
        if not self.active:
            return
        patience_real_s = max(HAND_BACK_PATIENCE_S / self._clock.speed, LEAST_PATIENCE_REAL_S)
        deadline, failures = time.monotonic() + patience_real_s, 0
        if look_first and self._config.controller.method == "schedule":
            self._was_engaged = True  # Only a survey can show whether an earlier process left its schedule row.
        while True:
            try:
                await self._release_step()
            except SnmpError as error:
                failures += 1
                if failures == ATTEMPTS:
                    raise SnmpError(f"{error}. {self.writer.if_abandoned}") from None
            else:
                if not self._engaged():
                    return
                await asyncio.sleep(min(self.poll_real_s, 1))
            if time.monotonic() > deadline:
                raise SnmpError(f"the controller was not handed back in time. {self.writer.if_abandoned}")

    async def _release_step(self) -> None:
        await self._editor.discard_ours()
        if self.writer.engaged(None):  # A command needs no survey.
            await self.release(await read_status(self._client))
        elif self._engaged():
            _, status, _ = await self.look(wanted_until=0)
            await self.release(status)

    def _engaged(self) -> bool:
        """While a survey is under way, this is what the last one showed."""
        lost_sight = self.survey is None and self._was_engaged and self._config.controller.method == "schedule"
        return lost_sight or self.writer.engaged(self.survey)

    def _open_gate(self) -> None:
        self._client.gate = Gate(self.writer.allowed(self.survey) if self.active else {}, self.writer.may_call_free)

    def _is_current(self, survey: Survey, status: Status, audited: bool) -> bool:
        stored = survey.stored
        life_s = SURVEY_LIFE_REAL_S
        # An edit in the same moment as ours would not show in the settings id.
        if status.settings_id is None or self._editor.writes != self._writes_surveyed:
            life_s = UNVERSIONED_SURVEY_LIFE_REAL_S
        ours = survey.spares.day_plan if self._config.controller.method == "schedule" else None
        return (
            not self._editor.unsure
            and survey.date == status.local_time.date()
            and status.day_plan in (survey.day_plan, ours)
            and status.settings_id == stored.get(mib.globalSetIDParameter[0])
            and status.timing_plan == stored.get(mib.econoliteTimingPlan[0])
            and (audited or time.monotonic() - self._surveyed_at < life_s)
        )

    async def _read_status(self) -> tuple[Status, list[str]]:
        local = self._config.calendar.local
        asked = local(self._clock.now())
        status = await read_status(self._client)
        answered = local(self._clock.now())
        # The controller shows whole seconds, so on average its clock is half a second past what it shows.
        self.clock_error_s = (status.local_time - asked.replace(tzinfo=None)).total_seconds() + 0.5
        self.clock_doubt_s = (answered.timestamp() - asked.timestamp()) / 2
        self.clock_error_s -= self.clock_doubt_s
        return status, list(preflight.unmet_clock(status, asked, answered))

    async def _read_survey(self, status: Status, wanted_until: float) -> Survey:
        """A slow controller can take longer to survey than its backup time, so renewals go on meanwhile."""
        reading = asyncio.create_task(read_survey(self._client, self._config.controller, status, timing=self._timing))
        try:
            while True:
                done, _ = await asyncio.wait([reading], timeout=self.poll_real_s)
                if done:
                    break
                if self.active and self.writer.engaged(None):
                    status = await read_status(self._client)
                    if self._clock.now() < wanted_until:
                        await self.writer.renew(status)
                    else:
                        await self.release(status)
        finally:
            reading.cancel()
        return reading.result()
