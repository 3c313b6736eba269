"""A simulated signal controller, as NTCIP objects. It is handed the time, and has no socket."""

from bisect import bisect_right
from collections.abc import Sequence
from datetime import UTC, datetime, tzinfo

from edge_agent.ntcip import objects as mib
from edge_agent.ntcip.objects import Access, Control, Free, Oid, Ref, Value
from edge_agent.ntcip.patterns import Pattern, Slot, StoredPhase, is_enabled, ring_sums_s, settings_for
from edge_agent.ntcip.snmp import Readings
from edge_agent.ntcip.wire import Error
from edge_agent.sim import timebase
from edge_agent.sim.database import Database

_TIMED = (mib.systemPatternControl[0], mib.systemSyncControl[0], mib.unitControl[0])
"""Writing one of these restarts the backup timer, and its expiry clears them all."""
_LOCAL_FREE_ALARM, _COORDINATION_ACTIVE = 1 << 6, 1 << 7
_DAYLIGHT_SAVING_OFF = 2


class RefusedError(Exception):
    """A SET fails as a whole. `index` counts varbinds from 1."""

    def __init__(self, error: Error, index: int) -> None:
        super().__init__(error, index)
        self.error, self.index = error, index


class Controller:
    """`database` holds every object's value as of the last `advance`."""

    def __init__(self, database: Database, zone: tzinfo, now: float) -> None:
        self.database = Readings(database)
        self._zone = zone
        self._standard_s = self._scalar(mib.controllerStandardTimeZone)
        self._clock_error_s = 0.0
        self._last_command: float | None = None
        self._lapsed = False
        self.advance(now)
        self.refs = {ref.oid: ref for ref in self.database}
        self._order = sorted(self.refs)

    def after(self, oid: Oid) -> Ref | None:
        """The next instance in a walk."""
        position = bisect_right(self._order, oid)
        return self.refs[self._order[position]] if position < len(self._order) else None

    def advance(self, now: float) -> None:
        """Run the backup timer and the time base up to the instant `now`."""
        backup_s = self._scalar(mib.unitBackupTime)
        if self._last_command is not None and backup_s and now - self._last_command >= backup_s:
            self.database |= dict.fromkeys(_TIMED, 0)
            self._last_command, self._lapsed = None, True

        utc_s = int(now + self._clock_error_s)
        local_s = utc_s + self._utc_offset_s(utc_s)
        local = datetime.fromtimestamp(local_s, UTC)
        action = timebase.action(self.database, local)
        control, called = self._selection(action)
        free, pattern = self._coordinate(called)
        since_sync_s = (local_s - 60 * self._scalar(mib.timebaseAscPatternSync)) % 86_400
        status = {
            mib.globalTime: utc_s % 2**32,
            mib.controllerLocalTime: local_s % 2**32,
            mib.timeBaseScheduleTableStatus: timebase.schedule_row(self.database, local.date()),
            mib.dayPlanStatus: timebase.day_plan(self.database, local.date()),
            mib.timebaseAscActionStatus: action,
            mib.unitControlStatus: control,
            mib.localFreeStatus: free,
            mib.coordPatternStatus: called if pattern or called == mib.FLASH else mib.FREE,
            mib.unitFlashStatus: 3 if called == mib.FLASH else mib.NOT_FLASH,  # automatic
            mib.unitAlarmStatus1: _COORDINATION_ACTIVE if pattern else _LOCAL_FREE_ALARM,
            mib.coordSyncStatus: since_sync_s % pattern.cycle_s if pattern else 0,
            mib.coordCycleStatus: (pattern.offset_s - since_sync_s) % pattern.cycle_s if pattern else 0,
        }
        self.database |= {scalar[0]: int(value) for scalar, value in status.items()}

    def set(self, changes: Sequence[tuple[Ref, Value]], now: float) -> None:
        """Apply all of the changes or, raising RefusedError, none."""
        self.advance(now)
        for index, (ref, value) in enumerate(changes, 1):
            if error := self._objection(ref, value):
                raise RefusedError(error, index)
        if any(ref.object.access is Access.STORED and self.database[ref] != value for ref, value in changes):
            self.database[mib.globalSetIDParameter[0]] = (self._scalar(mib.globalSetIDParameter) + 1) % 2**16
        for ref, value in changes:
            self.database[ref] = value
            if ref in _TIMED:
                self._last_command, self._lapsed = now, False
            elif ref.object is mib.globalTime:
                self._clock_error_s = self._scalar(mib.globalTime) - now
        self.advance(now)

    def pattern(self, number: int) -> Pattern:
        slot = Slot(number, self.database.number(mib.patternSplitNumber[number]))
        return Pattern.read(self.database, slot, settings_for(self._enabled_phases()))

    def _objection(self, ref: Ref, value: Value) -> Error | None:
        kind = ref.object
        if kind.access is Access.STATUS:
            return Error.NOT_WRITABLE
        if isinstance(value, int) and not kind.low <= value <= kind.high:
            return Error.WRONG_VALUE
        if isinstance(value, bytes) and not kind.low <= len(value) <= kind.high:
            return Error.WRONG_LENGTH
        if kind is mib.dbCreateTransaction:  # It keeps no transaction buffer.
            return Error.GEN_ERR if value == mib.Transaction.OPEN else Error.WRONG_VALUE
        if isinstance(value, tuple) and value != mib.NULL_OID:
            is_action = value in self.refs and self.refs[value].object is mib.timebaseAscActionNumber
            return None if is_action else Error.GEN_ERR
        return Error.GEN_ERR if kind.access is Access.GUARDED else None

    def _selection(self, action: int) -> tuple[Control, int]:
        """Who selects the pattern, and which: manual mode outranks a command, which outranks the time base."""
        if manual := self._scalar(mib.coordOperationalMode):
            return Control.MANUAL, manual
        if command := self._scalar(mib.systemPatternControl):
            return Control.SYSTEM, command
        scheduled = self.database.number(mib.timebaseAscPattern[action], 0)
        return Control.BACKUP if self._lapsed else Control.TIME_BASE, scheduled

    def _coordinate(self, called: int) -> tuple[Free, Pattern | None]:
        """The pattern that runs when one is called, or why the controller runs free instead."""
        if not 0 < called <= mib.LAST_PATTERN:
            return Free.COMMANDED, None
        if called > self._scalar(mib.maxPatterns):
            return Free.BAD_PLAN, None
        pattern = self.pattern(called)
        phases = {number: StoredPhase.read(self.database, number) for number in self._enabled_phases()}
        minimums_s = {number: phases[number].min_split_s(pedestrians=False) for number in pattern.splits_s}

        def critical_path_s(splits_s: dict[int, int]) -> int:
            return sum(max(by_ring.values()) for by_ring in ring_sums_s(phases, splits_s))

        for free, applies in (
            (Free.PROGRAMMED, pattern.cycle_s == 0),
            (Free.BAD_CYCLE_TIME, critical_path_s(minimums_s) > pattern.cycle_s),
            (Free.BAD_PLAN, any(pattern.splits_s[number] < least for number, least in minimums_s.items())),
            (Free.SPLIT_OVERRUN, critical_path_s(pattern.splits_s) > pattern.cycle_s),
            (Free.INVALID_OFFSET, pattern.offset_s >= pattern.cycle_s),
        ):
            if applies:
                return free, None
        return Free.NOT_FREE, pattern

    def _enabled_phases(self) -> list[int]:
        return [n for n in range(1, self._scalar(mib.maxPhases) + 1) if is_enabled(self.database, n)]

    def _utc_offset_s(self, utc_s: int) -> int:
        """Any daylight-saving setting but "off" follows the rules of the site's time zone."""
        standard_s = self._scalar(mib.controllerStandardTimeZone)
        offset = datetime.fromtimestamp(utc_s, self._zone).utcoffset()
        if offset is None or self._scalar(mib.globalDaylightSaving) == _DAYLIGHT_SAVING_OFF:
            return standard_s
        return standard_s + int(offset.total_seconds()) - self._standard_s

    def _scalar(self, scalar: mib.Object) -> int:
        return self.database.number(scalar[0])
