"""What the controller is doing now."""

from dataclasses import dataclass
from datetime import UTC, datetime

from edge_agent.counts.calendar import DAY_S
from edge_agent.ntcip import objects as mib
from edge_agent.ntcip.snmp import Client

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
    transaction = mib.dbCreateTransaction[0]
    optional = {"settings_id": mib.globalSetIDParameter[0], "timing_plan": mib.econoliteTimingPlan[0]}
    values = await client.get([*(scalar[0] for scalar in _REQUIRED.values()), transaction, *optional.values()])
    return Status(
        **{name: values.number(scalar[0]) for name, scalar in _REQUIRED.items()},
        **{name: values.number(ref) if ref in values else None for name, ref in optional.items()},  # type: ignore[arg-type]
        transaction=values.number(transaction, mib.Transaction.NORMAL),
    )


async def read_interruption(client: Client) -> str | None:
    """What has suspended normal operation, if anything has.

    Reading this clears a bit that the agency's central system may watch, so it is read only around a switch.
    """
    alarms = (await client.get([mib.shortAlarmStatus[0]])).number(mib.shortAlarmStatus[0])
    if alarms & mib.PREEMPT_ALARM:
        return "preemption"
    return "stop time" if alarms & mib.STOP_TIME_ALARM else None
