"""What the controller is doing now."""

from dataclasses import dataclass
from datetime import UTC, datetime

from edge_agent.counts.calendar import DAY_S
from edge_agent.ntcip import mib
from edge_agent.ntcip.snmp.client import Client
from edge_agent.ntcip.tables.patterns import Pattern

IN_STEP_S = 2
"""Each of the two cycle counters is rounded to a whole second, so an error this small is none."""

_REQUIRED = {
    "command": mib.systemPatternControl,
    "running": mib.coordPatternStatus,
    "control": mib.unitControlStatus,
    "free": mib.localFreeStatus,
    "manual": mib.coordOperationalMode,
    "flash": mib.unitFlashStatus,
    "day_plan": mib.dayPlanStatus,
    "action": mib.timebaseAscActionStatus,
    "backup_s": mib.unitBackupTime,
    "local_s": mib.controllerLocalTime,
}


def wall_clock(local_s: int) -> datetime:
    """controllerLocalTime, which counts the wall clock's seconds from 1970 and has no zone."""
    return datetime.fromtimestamp(local_s % 2**32, UTC).replace(tzinfo=None)


@dataclass(frozen=True)
class Status:
    command: int
    running: int
    control: int
    free: int
    manual: int
    flash: int
    day_plan: int
    action: int
    backup_s: int
    local_s: int
    transaction: int
    action_plan: int
    settings_id: int | None
    timing_plan: int | None

    @property
    def local_time(self) -> datetime:
        return wall_clock(self.local_s)

    @property
    def minute(self) -> int:
        return self.minute_in(0)

    def minute_in(self, seconds: int) -> int:
        """The minute of the day, that many seconds on. It does not wrap at midnight."""
        return (self.local_s % DAY_S + seconds) // 60


async def read_status(client: Client) -> Status:
    transaction, action_plan = mib.dbCreateTransaction[0], mib.actionPlanControl[0]
    optional = {"settings_id": mib.globalSetIDParameter[0], "timing_plan": mib.econoliteTimingPlan[0]}
    required = [scalar[0] for scalar in _REQUIRED.values()]
    values = await client.get([*required, transaction, action_plan, *optional.values()])
    return Status(
        **{name: values.number(scalar[0]) for name, scalar in _REQUIRED.items()},
        **{name: values.number(ref) if ref in values else None for name, ref in optional.items()},  # type: ignore[arg-type]
        transaction=values.number(transaction, mib.Transaction.NORMAL),
        action_plan=values.number(action_plan, mib.RELEASE),
    )


class StepWatch:
    """Reads how far the running pattern is from its offset.

    One counter has the time since the system's zero, and the other the time until the local one, so in step they
    add up to the offset. The alarm bits say so too, but reading them clears others that a central system watches.
    A make may count up from local zero instead, which shows in how the two move between readings.
    """

    def __init__(self, client: Client) -> None:
        self._client = client
        self._counts_up = False
        self._last: tuple[int, int] | None = None

    async def error_s(self, pattern: Pattern) -> int:
        """0 if it is in step, or if the controller does not say."""
        system, local = mib.coordSyncStatus[0], mib.coordCycleStatus[0]
        counters, cycle_s = await self._client.get([system, local]), pattern.cycle_s
        if len(counters) < 2 or not cycle_s:
            return 0
        system_s, local_s = counters.number(system), counters.number(local)
        if system_s == local_s == 0:  # Firmware that keeps no counters may answer 0 for both.
            return 0
        between_s = 0
        if self._client.max_varbinds < 2:  # They were read at different moments, and any lag up to this is possible.
            between_s = ((await self._client.get([system])).number(system) - system_s) % cycle_s

        def error_if(counts_up: bool) -> int:
            ahead_s = system_s + (-local_s if counts_up else local_s) - pattern.offset_s
            error_s = min(_around_s(ahead_s + lag_s, cycle_s) for lag_s in range(between_s + 1))
            return error_s if error_s > IN_STEP_S else 0

        # In a transition the local counter runs fast or slow, and its movement can pass for the other direction's.
        # So a direction is believed only if it also puts the signal in step.
        counts_up = self._moved_up(system_s, local_s, cycle_s)
        if counts_up is not None and not error_if(counts_up):
            self._counts_up = counts_up
        return error_if(self._counts_up)

    def _moved_up(self, system_s: int, local_s: int, cycle_s: int) -> bool | None:
        """Whether the local counter has moved with the system's, or against it. None if that cannot be told.

        The last reading is kept until the counters have moved far enough from it to tell.
        """
        fits_up = fits_down = False
        if self._last:
            system_moved_s, local_moved_s = system_s - self._last[0], local_s - self._last[1]
            fits_up = _around_s(local_moved_s - system_moved_s, cycle_s) <= IN_STEP_S
            fits_down = _around_s(local_moved_s + system_moved_s, cycle_s) <= IN_STEP_S
            if fits_up and fits_down:
                return None
        self._last = (system_s, local_s)
        return fits_up if fits_up or fits_down else None


def _around_s(seconds: int, cycle_s: int) -> int:
    """The distance from 0, the shorter way round the cycle."""
    return min(seconds % cycle_s, -seconds % cycle_s)


async def read_interruption(client: Client) -> str | None:
    """What has suspended normal operation, if anything has.

    Reading this clears a bit that the agency's central system may watch, so it is read only around a switch.
    """
    alarms = (await client.get([mib.shortAlarmStatus[0]])).number(mib.shortAlarmStatus[0])
    if alarms & mib.PREEMPT_ALARM:
        return "preemption"
    return "stop time" if alarms & mib.STOP_TIME_ALARM else None
