"""A simulated signal controller, as NTCIP objects. It is handed the time, and has no socket."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime, tzinfo

from edge_agent.counts.calendar import DAY_S
from edge_agent.ntcip import mib
from edge_agent.ntcip.mib import Access, Control, Ref, Transaction, Value
from edge_agent.ntcip.snmp.wire import Error
from edge_agent.ntcip.tables.database import Stored
from edge_agent.sim.coordinator import Coordinator
from edge_agent.sim.detectors import DETECTOR_FAULTS, Detectors
from edge_agent.sim.profiles import STANDARD, Profile
from edge_agent.sim.timebase import TimeBase
from edge_agent.sim.transaction import Transactions

_TIMED = (mib.systemPatternControl[0], mib.systemSyncControl[0], mib.unitControl[0], mib.actionPlanControl[0])
"""Writing one of these restarts the backup timer, and its expiry clears them all."""
_SETTINGS_ID = mib.globalSetIDParameter[0]
_TRANSACTION_OBJECTS = (mib.dbCreateTransaction, mib.dbVerifyStatus, mib.dbVerifyError)
_BUSY_READS = 2
"""How often a slow settings id answers genErr after an edit. Reads are counted, so that any clock will do."""
_ADVANCES = {"manual-advance": Control.LOCAL_ADVANCE, "remote-advance": Control.REMOTE_ADVANCE}
_DAYLIGHT_SAVING_OFF = 2
_AUTOMATIC_FLASH, _CABINET_FLASH = 3, 4
_PREEMPT_IDLE, _PREEMPT_DWELL = 2, 6

INPUTS = ("preempt", "flash", "stop-time", "free-input", "out-of-step", *_ADVANCES, *DETECTOR_FAULTS)


class RejectionError(Exception):
    """A request fails as a whole. `index` counts varbinds from 1."""

    def __init__(self, error: Error, index: int) -> None:
        super().__init__(error, index)
        self.error, self.index = error, index


class Controller:
    """`database` holds every object's value as of the last `advance`.

    `inputs` are what the cabinet asserts, under the names of the faults in `INPUTS`.
    """

    def __init__(
        self,
        database: Stored,
        zone: tzinfo,
        now: float,
        profile: Profile = STANDARD,
        detectors: Detectors | None = None,
    ) -> None:
        self.database, self.profile, self._zone, self._detectors = database, profile, zone, detectors
        self.inputs: set[str] = set()
        self.transactions = Transactions(database)
        self.coordinator = Coordinator(database, profile)
        self._time_base = TimeBase(database)
        self._standard_s = self._scalar(mib.controllerStandardTimeZone)
        self._clock_error_s = 0.0
        self._shift_s: int | None = None
        self._last_command: float | None = None
        self._lapsed = self._restarted = False
        self._busy_reads = 0
        if not profile.has_settings_id:
            database.pop(_SETTINGS_ID, None)
        self.advance(now)

    def advance(self, now: float) -> None:
        """Run the backup timer, the detectors, the time base and the coordinator up to the instant `now`."""
        self._run_backup_timer(now)
        if self._detectors:
            self._detectors.advance(now, self.inputs)
        utc_s = int(now + self._clock_error_s)
        local_s = self._run_time_base(utc_s)
        since_sync_s = (local_s - 60 * self._scalar(mib.timebaseAscPatternSync)) % DAY_S
        control, called = self._selection()
        self._run_coordinator(called, now, since_sync_s)
        self._show_status(control, now, utc_s, local_s, since_sync_s)

    def _run_backup_timer(self, now: float) -> None:
        backup_s = self.database.number(mib.unitUserDefinedBackupTime[0], 0) or self._scalar(mib.unitBackupTime)
        if self._last_command is not None and backup_s and now - self._last_command >= backup_s:
            self._clear_commands()
            self._lapsed = True

    def _run_time_base(self, utc_s: int) -> int:
        """Returns the wall clock, in seconds since 1970."""
        if (shift_s := self._utc_offset_s(utc_s)) != self._shift_s:
            self._shift_s = shift_s
            self._time_base.look_back()
        local_s = utc_s + shift_s
        self._time_base.advance(local_s // 60)
        return local_s

    def _run_coordinator(self, called: int, now: float, since_sync_s: int) -> None:
        if "free-input" in self.inputs and called != mib.FLASH:
            called = mib.FREE
        if not self.inputs & {"preempt", "stop-time"}:
            self.coordinator.call(called, now, since_sync_s)
        if "out-of-step" in self.inputs:
            self.coordinator.knock_out_of_step(now)

    def _show_status(self, control: Control, now: float, utc_s: int, local_s: int, since_sync_s: int) -> None:
        row, day_plan = self._time_base.selection(local_s // 60)
        status = {
            mib.globalTime: utc_s % 2**32,
            mib.controllerLocalTime: local_s % 2**32,
            mib.timeBaseScheduleTableStatus: row,
            mib.dayPlanStatus: day_plan,
            mib.timebaseAscActionStatus: self._commanded_action() or self._time_base.action,
            mib.unitControlStatus: control,
            **self._signal_status(now, since_sync_s),
        }
        self.database.update((scalar[0], int(value)) for scalar, value in status.items())
        self.database[mib.preemptState[1]] = _PREEMPT_DWELL if "preempt" in self.inputs else _PREEMPT_IDLE

    def serves(self, ref: Ref) -> bool:
        """Whether SNMP can reach that value of the database."""
        return self.profile.has_transactions or ref.object not in _TRANSACTION_OBJECTS

    def is_busy(self, ref: Ref) -> bool:
        """Whether this read finds the settings id still being worked out."""
        if ref != _SETTINGS_ID or not self._busy_reads:
            return False
        self._busy_reads -= 1
        return True

    def note_read(self, refs: Iterable[Ref]) -> None:
        """Reading clears the power-restart alarm, and a verification is over once it has been seen."""
        for ref in refs:
            if ref.object is mib.unitAlarmStatus2:
                self._restarted = False
            elif ref.object is mib.dbCreateTransaction:
                self.transactions.finish_verifying()

    def set(self, changes: Sequence[tuple[Ref, Value]], now: float, sender: str) -> None:
        """An SNMP SET from the community or user `sender`: all of it or, raising RejectionError, none."""
        self.advance(now)
        self.transactions.finish_verifying()
        for index, (ref, value) in enumerate(changes, 1):
            self._vet(index, ref, value, sender)
        stored: dict[Ref, Value] = {}
        for ref, value in changes:
            if ref.object is mib.dbCreateTransaction:
                stored |= self.transactions.move(value, sender)
            elif ref.object.access is Access.CONTROL:
                self._control(ref, value, now)
            else:
                (self.transactions.buffer if self.transactions.state is Transaction.OPEN else stored)[ref] = value
        self.edit(stored, now)

    def edit(self, changes: Mapping[Ref, Value], now: float) -> None:
        """Change stored settings, as the keypad does."""
        if any(self.database[ref] != value for ref, value in changes.items()):
            self.advance(now)
            self.database.update(changes)
            if self.profile.has_settings_id:
                self.database[_SETTINGS_ID] = (self.database.number(_SETTINGS_ID) + 1) % 2**16
            if self.profile.slow_settings_id:
                self._busy_reads = _BUSY_READS
            self._time_base.edited()
            if not self.profile.misses_past_events:
                self._time_base.look_back()
            self.coordinator.edited(now)
        self.advance(now)

    def shift_clock(self, seconds: float, now: float) -> None:
        self._clock_error_s += seconds
        self._time_base.look_back()
        self.advance(now)

    def power_cycle(self, now: float) -> None:
        """Stored settings survive. Commands, an open transaction and the detectors' samples do not."""
        if self._detectors:
            self._detectors.restart(now)
        self._clear_commands()
        self.transactions.abandon()
        self.coordinator = Coordinator(self.database, self.profile)
        self._lapsed, self._restarted = False, True
        self._time_base.look_back()
        self.advance(now)

    def _vet(self, index: int, ref: Ref, value: Value, sender: str) -> None:
        if error := self._malformed(ref, value):
            raise RejectionError(error, index)
        state, access = self.transactions.state, ref.object.access
        if ref.object is mib.dbCreateTransaction:
            if error := self.transactions.objection(value, sender):
                raise RejectionError(error, 0 if error is Error.GEN_ERR else index)
        elif access is Access.CONTROL:
            return
        elif state is Transaction.NORMAL:
            if self.profile.has_transactions and (access is Access.GUARDED or self.profile.needs_transaction):
                raise RejectionError(Error.GEN_ERR, index)
        elif state is not Transaction.OPEN or sender != self.transactions.owner:
            raise RejectionError(Error.GEN_ERR, 0)

    def _malformed(self, ref: Ref, value: Value) -> Error | None:
        kind = ref.object
        if kind.access is Access.STATUS:
            return Error.NOT_WRITABLE
        if isinstance(value, int):
            return None if kind.low <= value <= kind.high else Error.WRONG_VALUE
        if isinstance(value, bytes):
            return None if kind.low <= len(value) <= kind.high else Error.WRONG_LENGTH
        if kind is not mib.dayPlanActionNumberOID or value == mib.NULL_OID:
            return None
        actions = self.database.rows(mib.maxTimebaseAscActions)
        is_action = value[:-1] == mib.timebaseAscActionNumber.oid and value[-1] in actions
        return None if is_action else Error.GEN_ERR

    def _control(self, ref: Ref, value: Value, now: float) -> None:
        if ref.object is mib.globalTime:
            assert isinstance(value, int)
            self.shift_clock(value - now - self._clock_error_s, now)
            return
        self.database[ref] = value
        restarts = True
        if self.database.get(mib.unitUserDefinedBackupTime[0]):
            rows = self.database.rows(mib.maxUserDefinedBackupTimeContent)
            restarts = any(self.database[mib.unitUserDefinedBackupTimeContentOID[row]] == ref.oid for row in rows)
        if restarts:
            self._last_command, self._lapsed = now, False

    def _clear_commands(self) -> None:
        self.database.update({ref: 0 for ref in _TIMED if ref in self.database})
        self._last_command = None

    def _commanded_action(self) -> int:
        return self.database.number(mib.actionPlanControl[0], mib.RELEASE)

    def _selection(self) -> tuple[Control, int]:
        """Who selects the pattern, and which. Each source here outranks those after it."""
        for name, control in _ADVANCES.items():
            if name in self.inputs:
                return control, mib.FREE
        if manual := self._scalar(mib.coordOperationalMode):
            return Control.MANUAL, manual
        if command := self._scalar(mib.systemPatternControl):
            return Control.SYSTEM, command
        if action := self._commanded_action():
            return Control.SYSTEM, self.database.called_pattern(action)
        scheduled = self.database.called_pattern(self._time_base.action)
        return Control.BACKUP if self._lapsed else Control.TIME_BASE, scheduled

    def _signal_status(self, now: float, since_sync_s: int) -> dict[mib.Object, int]:
        coordinator, pattern = self.coordinator, self.coordinator.pattern
        held_free = "free-input" in self.inputs and pattern is None
        return {
            mib.coordPatternStatus: self._running_pattern(),
            mib.localFreeStatus: mib.Free.INPUT if held_free else coordinator.free_status(now),
            mib.unitFlashStatus: self._flash_status(),
            mib.coordSyncStatus: since_sync_s % pattern.cycle_s if pattern else 0,
            mib.coordCycleStatus: coordinator.cycle_remaining_s(now, since_sync_s),
            **self._alarms(now),
        }

    def _flash_status(self) -> int:
        if "flash" in self.inputs:
            return _CABINET_FLASH
        return _AUTOMATIC_FLASH if self.coordinator.number == mib.FLASH else mib.NOT_FLASH

    def _running_pattern(self) -> int:
        if self._flash_status() != mib.NOT_FLASH:
            return mib.FLASH
        if self.coordinator.pattern is None or self.coordinator.number is None:
            return mib.FREE
        return self.coordinator.number

    def _alarms(self, now: float) -> dict[mib.Object, int]:
        """Each of the three alarm bytes, from its conditions by bit number."""
        coordinated, stopped = self.coordinator.pattern is not None, "stop-time" in self.inputs
        flashing = self._flash_status() != mib.NOT_FLASH
        return {
            mib.unitAlarmStatus1: _byte({7: coordinated, 6: not coordinated, 5: "flash" in self.inputs}),
            mib.unitAlarmStatus2: _byte({5: self.coordinator.in_transition(now), 4: stopped, 0: self._restarted}),
            mib.shortAlarmStatus: _byte({7: stopped, 1: flashing, 0: "preempt" in self.inputs}),
        }

    def _utc_offset_s(self, utc_s: int) -> int:
        """Any daylight-saving setting but "off" follows the rules of the site's time zone."""
        standard_s = self._scalar(mib.controllerStandardTimeZone)
        offset = datetime.fromtimestamp(utc_s, self._zone).utcoffset()
        if offset is None or self._scalar(mib.globalDaylightSaving) == _DAYLIGHT_SAVING_OFF:
            return standard_s
        return standard_s + int(offset.total_seconds()) - self._standard_s

    def _scalar(self, scalar: mib.Object) -> int:
        return self.database.number(scalar[0])


def _byte(bits: Mapping[int, bool]) -> int:
    return sum(1 << bit for bit, is_set in bits.items() if is_set)
