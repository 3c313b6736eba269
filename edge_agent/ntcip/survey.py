"""What the controller has stored: its phases, today's day plan, the patterns in it, and our spares."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from edge_agent.ntcip import objects as mib
from edge_agent.ntcip.objects import Object
from edge_agent.ntcip.patterns import (
    PHASE_COLUMNS,
    Pattern,
    Setting,
    Slot,
    StoredPhase,
    is_enabled,
    settings_for,
)
from edge_agent.ntcip.snmp import Client

SIMULATOR_MAKE, SIMULATOR_MODEL = b"edge-agent", b"simulated controller"

_SIZES = (mib.maxPhases, mib.maxPatterns, mib.maxTimebaseAscActions, mib.maxDayPlanEvents)
_V3_PHASE_COLUMNS = (mib.phasePedAdvanceWalkTime, mib.phasePedDelayTime)
_V3_SETTINGS: tuple[Setting, ...] = (
    (mib.patternCoordSyncPoint, None),
    (mib.patternOptions, None),
    (mib.splitOptions, 1),
)


@dataclass(frozen=True)
class Survey:
    """`events` maps a minute of today to the pattern that starts then; `actions`, an action to its pattern.

    `patterns` holds those of today's events. `user_backup_s`, if not 0, replaces unitBackupTime.
    """

    phases: Mapping[int, StoredPhase]
    actions: Mapping[int, int]
    events: Mapping[int, int]
    patterns: Mapping[int, Pattern]
    split_tables: Mapping[int, int]
    programmed: frozenset[int]
    spares: tuple[int, ...]
    pattern_sync: int
    user_backup_s: int
    command_restarts_backup: bool

    def slot(self, pattern: int) -> Slot:
        return Slot(pattern, self.split_tables[pattern])

    def scheduled(self, minute: int) -> int | None:
        """The pattern that today's day plan has started by that minute."""
        started = [start for start in self.events if start <= minute]
        return self.events[max(started)] if started else None


async def is_simulator(client: Client) -> bool:
    values = await client.get([mib.moduleMake[1], mib.moduleModel[1]])
    return list(values.values()) == [SIMULATOR_MAKE, SIMULATOR_MODEL]


async def read_survey(client: Client, day_plan: int, spares: Sequence[int] | None) -> Survey:
    """With no `spares` named, they are the last two patterns."""
    scalars = (*_SIZES, mib.timebaseAscPatternSync, mib.unitUserDefinedBackupTime)
    values = await client.get(scalar[0] for scalar in scalars)
    phase_rows, pattern_rows, action_rows, event_rows = (
        range(1, min(values.number(size[0]), size.high) + 1) for size in _SIZES
    )
    phases = await _read_phases(client, phase_rows)
    actions = await _read_column(client, mib.timebaseAscPattern, action_rows)
    split_tables = await _read_column(client, mib.patternSplitNumber, pattern_rows)
    events = await _read_events(client, day_plan, event_rows, actions) if day_plan else {}
    today = [Slot(number, split_tables[number]) for number in set(events.values()) & split_tables.keys()]

    spares = tuple(spares or pattern_rows[-2:])
    spare_tables = {split_tables.get(spare) for spare in spares}
    sharing = [n for n, table in split_tables.items() if table in spare_tables and n not in spares]
    cycles_s = await _read_column(client, mib.patternCycleTime, sharing)
    user_backup_s = values.number(mib.unitUserDefinedBackupTime[0], 0)
    return Survey(
        phases=phases,
        actions=actions,
        events=events,
        patterns=await read_patterns(client, today, phases),
        split_tables=split_tables,
        programmed=frozenset(number for number, cycle_s in cycles_s.items() if cycle_s),
        spares=spares,
        pattern_sync=values.number(mib.timebaseAscPatternSync[0]),
        user_backup_s=user_backup_s,
        command_restarts_backup=not user_backup_s or await _command_restarts_user_backup(client),
    )


async def read_patterns(client: Client, slots: Sequence[Slot], phases: Iterable[int]) -> dict[int, Pattern]:
    phases = list(phases)
    settings = settings_for(phases)
    present = await client.get(Slot(1, 1).ref(setting) for setting in _V3_SETTINGS)
    for column, phase in _V3_SETTINGS:
        if Slot(1, 1).ref((column, phase)) in present:
            settings += [(column, number) for number in phases] if phase else [(column, None)]
    values = await client.get(slot.ref(setting) for slot in slots for setting in settings)
    return {slot.pattern: Pattern.read(values, slot, settings) for slot in slots}


async def _read_column(client: Client, column: Object, rows: Sequence[int]) -> dict[int, int]:
    values = await client.get(column[row] for row in rows)
    return {row: values.number(column[row]) for row in rows}


async def _read_phases(client: Client, rows: range) -> dict[int, StoredPhase]:
    values = await client.get(column[row] for row in rows for column in (mib.phaseOptions, mib.phaseRing))
    enabled = [row for row in rows if is_enabled(values, row)]
    optional = [ref.object for ref in await client.get(column[1] for column in _V3_PHASE_COLUMNS)]
    wanted = [column[row] for row in enabled for column in (*PHASE_COLUMNS, *optional)]
    timing = await client.get(wanted)
    values |= {ref: timing[ref] for ref in wanted}
    return {row: StoredPhase.read(values, row) for row in enabled}


async def _read_events(client: Client, day_plan: int, rows: range, actions: Mapping[int, int]) -> dict[int, int]:
    called = await client.get(mib.dayPlanActionNumberOID[day_plan, row] for row in rows)
    pattern_of = {mib.timebaseAscActionNumber[action].oid: pattern for action, pattern in actions.items()}
    used = {ref.row: pattern_of[oid] for ref, oid in called.items() if isinstance(oid, tuple) and oid in pattern_of}
    times = await client.get(column[row] for row in used for column in (mib.dayPlanHour, mib.dayPlanMinute))
    # Of two events in one minute, the one with the higher number wins.
    return {
        times.number(mib.dayPlanHour[row]) * 60 + times.number(mib.dayPlanMinute[row]): pattern
        for row, pattern in sorted(used.items())
    }


async def _command_restarts_user_backup(client: Client) -> bool:
    size = mib.maxUserDefinedBackupTimeContent[0]
    rows = range(1, min((await client.get([size])).number(size), size.object.high) + 1)
    listed = await client.get(mib.unitUserDefinedBackupTimeContentOID[row] for row in rows)
    return mib.systemPatternControl[0].oid in listed.values()
