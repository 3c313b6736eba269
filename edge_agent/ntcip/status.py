"""What the controller is doing now."""

from dataclasses import dataclass
from datetime import UTC, datetime

from edge_agent.counts.calendar import DAY_S
from edge_agent.ntcip import objects as mib
from edge_agent.ntcip.patterns import Pattern
from edge_agent.ntcip.snmp import Client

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


async def read_offset_error_s(client: Client, pattern: Pattern) -> int:
    """How far the running pattern is from its offset. 0 if it is in step, or if the controller does not say.

    One counter has the time since the system's zero, and the other the time until the local one, so in step they
    add up to the offset. The alarm bits say so too, but reading them clears others that a central system watches.
    """
    since, until = mib.coordSyncStatus[0], mib.coordCycleStatus[0]
    counters = await client.get([since, until])
    if len(counters) < 2 or not pattern.cycle_s:
        return 0
    between_s = 0
    if client.max_varbinds < 2:  # They were read at different moments, and any lag up to this one is possible.
        between_s = ((await client.get([since])).number(since) - counters.number(since)) % pattern.cycle_s
    ahead_s = counters.number(since) + counters.number(until) - pattern.offset_s
    possible_s = [(ahead_s + lag_s) % pattern.cycle_s for lag_s in range(between_s + 1)]
    error_s = min(min(late_s, pattern.cycle_s - late_s) for late_s in possible_s)
    return error_s if error_s > IN_STEP_S else 0


async def read_interruption(client: Client) -> str | None:
    """What has suspended normal operation, if anything has.

    Reading this clears a bit that the agency's central system may watch, so it is read only around a switch.
    """
    alarms = (await client.get([mib.shortAlarmStatus[0]])).number(mib.shortAlarmStatus[0])
    if alarms & mib.PREEMPT_ALARM:
        return "preemption"
    return "stop time" if alarms & mib.STOP_TIME_ALARM else None
