"""The NTCIP 1201 and 1202 objects in use here, under their standard names.

Indexing an object gives one of its instances: `splitTime[3, 2]`, or `maxPhases[0]` for a scalar.
"""

import functools
from dataclasses import dataclass
from enum import Enum, IntEnum
from typing import NamedTuple

Oid = tuple[int, ...]
Value = int | bytes | Oid

ASC: Oid = (1, 3, 6, 1, 4, 1, 1206, 4, 2, 1)
GLOBAL: Oid = (1, 3, 6, 1, 4, 1, 1206, 4, 2, 6)
NULL_OID: Oid = (0, 0)


class Syntax(Enum):
    INTEGER = "INTEGER"
    COUNTER = "Counter"
    OCTETS = "OCTET STRING"
    OID = "OBJECT IDENTIFIER"


class Access(Enum):
    STATUS = "read-only"
    CONTROL = "acts at once, and is not stored"
    STORED = "stored, with or without a transaction"
    GUARDED = "stored, only in a transaction"


@dataclass(frozen=True, eq=False)
class Object:
    """`low` and `high` bound a number's value, or a string's length."""

    name: str
    oid: Oid
    access: Access
    low: int
    high: int
    syntax: Syntax

    @functools.lru_cache(maxsize=8192)  # noqa: B019 - objects last as long as the process
    def __getitem__(self, index: int | tuple[int, ...]) -> "Ref":
        return Ref(self, index if isinstance(index, tuple) else (index,))


class Ref(NamedTuple):
    """One instance of an object."""

    object: Object
    row: tuple[int, ...]

    @property
    def oid(self) -> Oid:
        return self.object.oid + self.row

    def __str__(self) -> str:
        return ".".join(map(str, (self.object.name, *self.row)))


ALL: list[Object] = []


def _object(
    name: str, oid: Oid, access: Access, low: int = 0, high: int = 255, syntax: Syntax = Syntax.INTEGER
) -> Object:
    ALL.append(Object(name, oid, access, low, high, syntax))
    return ALL[-1]


_S, _C, _P, _P2 = Access.STATUS, Access.CONTROL, Access.STORED, Access.GUARDED
_U16, _U32 = 2**16 - 1, 2**32 - 1


# Phases and rings
maxPhases = _object("maxPhases", (*ASC, 1, 1), _S, 2)
phaseNumber = _object("phaseNumber", (*ASC, 1, 2, 1, 1), _S, 1)
phaseWalk = _object("phaseWalk", (*ASC, 1, 2, 1, 2), _P)
phasePedestrianClear = _object("phasePedestrianClear", (*ASC, 1, 2, 1, 3), _P)
phaseMinimumGreen = _object("phaseMinimumGreen", (*ASC, 1, 2, 1, 4), _P)
phasePassage = _object("phasePassage", (*ASC, 1, 2, 1, 5), _P)
phaseMaximum1 = _object("phaseMaximum1", (*ASC, 1, 2, 1, 6), _P)
phaseMaximum2 = _object("phaseMaximum2", (*ASC, 1, 2, 1, 7), _P)
phaseYellowChange = _object("phaseYellowChange", (*ASC, 1, 2, 1, 8), _P)
phaseRedClear = _object("phaseRedClear", (*ASC, 1, 2, 1, 9), _P)
phaseMaximumInitial = _object("phaseMaximumInitial", (*ASC, 1, 2, 1, 12), _P)
phaseOptions = _object("phaseOptions", (*ASC, 1, 2, 1, 21), _P2, 0, _U16)
phaseRing = _object("phaseRing", (*ASC, 1, 2, 1, 22), _P2)
phaseConcurrency = _object("phaseConcurrency", (*ASC, 1, 2, 1, 23), _P2, syntax=Syntax.OCTETS)
maxRings = _object("maxRings", (*ASC, 7, 1), _S, 1)
maxSequences = _object("maxSequences", (*ASC, 7, 2), _S, 1)
sequenceNumber = _object("sequenceNumber", (*ASC, 7, 3, 1, 1), _S, 1)
sequenceRingNumber = _object("sequenceRingNumber", (*ASC, 7, 3, 1, 2), _S, 1)
sequenceData = _object("sequenceData", (*ASC, 7, 3, 1, 3), _P2, syntax=Syntax.OCTETS)

# Detectors, and their volume and occupancy table
vehicleDetectorOptions = _object("vehicleDetectorOptions", (*ASC, 2, 2, 1, 2), _P)
volumeOccupancySequence = _object("volumeOccupancySequence", (*ASC, 2, 5, 1), _S)
volumeOccupancyPeriod = _object("volumeOccupancyPeriod", (*ASC, 2, 5, 2), _P)
activeVolumeOccupancyDetectors = _object("activeVolumeOccupancyDetectors", (*ASC, 2, 5, 3), _S)
detectorVolume = _object("detectorVolume", (*ASC, 2, 5, 4, 1, 1), _S)
detectorOccupancy = _object("detectorOccupancy", (*ASC, 2, 5, 4, 1, 2), _S)

# Coordination
coordOperationalMode = _object("coordOperationalMode", (*ASC, 4, 1), _P)
coordCorrectionMode = _object("coordCorrectionMode", (*ASC, 4, 2), _P, 1, 5)
coordMaximumMode = _object("coordMaximumMode", (*ASC, 4, 3), _P, 1, 5)
coordForceMode = _object("coordForceMode", (*ASC, 4, 4), _P, 1, 3)
maxPatterns = _object("maxPatterns", (*ASC, 4, 5), _S, 1, 253)
patternTableType = _object("patternTableType", (*ASC, 4, 6), _S, 1, 4)
patternNumber = _object("patternNumber", (*ASC, 4, 7, 1, 1), _S, 1, 253)
patternCycleTime = _object("patternCycleTime", (*ASC, 4, 7, 1, 2), _P)
patternOffsetTime = _object("patternOffsetTime", (*ASC, 4, 7, 1, 3), _P)
patternSplitNumber = _object("patternSplitNumber", (*ASC, 4, 7, 1, 4), _S, 1)
patternSequenceNumber = _object("patternSequenceNumber", (*ASC, 4, 7, 1, 5), _P, 1)
maxSplits = _object("maxSplits", (*ASC, 4, 8), _S, 1)
splitNumber = _object("splitNumber", (*ASC, 4, 9, 1, 1), _S, 1)
splitPhase = _object("splitPhase", (*ASC, 4, 9, 1, 2), _S, 1)
splitTime = _object("splitTime", (*ASC, 4, 9, 1, 3), _P)
splitMode = _object("splitMode", (*ASC, 4, 9, 1, 4), _P, 1, 8)
splitCoordPhase = _object("splitCoordPhase", (*ASC, 4, 9, 1, 5), _P, 0, 1)
coordPatternStatus = _object("coordPatternStatus", (*ASC, 4, 10), _S)
localFreeStatus = _object("localFreeStatus", (*ASC, 4, 11), _S, 1, 11)
coordCycleStatus = _object("coordCycleStatus", (*ASC, 4, 12), _S, 0, 510)
coordSyncStatus = _object("coordSyncStatus", (*ASC, 4, 13), _S, 0, 510)
systemPatternControl = _object("systemPatternControl", (*ASC, 4, 14), _C)
systemSyncControl = _object("systemSyncControl", (*ASC, 4, 15), _C)

# The unit, and preemption
unitBackupTime = _object("unitBackupTime", (*ASC, 3, 3), _P, 0, _U16)
unitControlStatus = _object("unitControlStatus", (*ASC, 3, 5), _S, 1, 10)
unitFlashStatus = _object("unitFlashStatus", (*ASC, 3, 6), _S, 1, 8)
unitAlarmStatus2 = _object("unitAlarmStatus2", (*ASC, 3, 7), _S)
unitAlarmStatus1 = _object("unitAlarmStatus1", (*ASC, 3, 8), _S)
shortAlarmStatus = _object("shortAlarmStatus", (*ASC, 3, 9), _S)
unitControl = _object("unitControl", (*ASC, 3, 10), _C)
maxPreempts = _object("maxPreempts", (*ASC, 6, 1), _S, 1)
preemptState = _object("preemptState", (*ASC, 6, 2, 1, 16), _S, 1, 10)

# Actions
timebaseAscPatternSync = _object("timebaseAscPatternSync", (*ASC, 5, 1), _P, 0, _U16)
maxTimebaseAscActions = _object("maxTimebaseAscActions", (*ASC, 5, 2), _S, 1)
timebaseAscActionNumber = _object("timebaseAscActionNumber", (*ASC, 5, 3, 1, 1), _S, 1)
timebaseAscPattern = _object("timebaseAscPattern", (*ASC, 5, 3, 1, 2), _P)
timebaseAscAuxiliaryFunction = _object("timebaseAscAuxiliaryFunction", (*ASC, 5, 3, 1, 3), _P)
timebaseAscSpecialFunction = _object("timebaseAscSpecialFunction", (*ASC, 5, 3, 1, 4), _P)
timebaseAscActionStatus = _object("timebaseAscActionStatus", (*ASC, 5, 4), _S)

# Identity and the database
globalSetIDParameter = _object("globalSetIDParameter", (*GLOBAL, 1, 1), _S, 0, _U16)
globalMaxModules = _object("globalMaxModules", (*GLOBAL, 1, 2), _S, 1)
moduleNumber = _object("moduleNumber", (*GLOBAL, 1, 3, 1, 1), _S, 1)
moduleDeviceNode = _object("moduleDeviceNode", (*GLOBAL, 1, 3, 1, 2), _S, syntax=Syntax.OID)
moduleMake = _object("moduleMake", (*GLOBAL, 1, 3, 1, 3), _S, syntax=Syntax.OCTETS)
moduleModel = _object("moduleModel", (*GLOBAL, 1, 3, 1, 4), _S, syntax=Syntax.OCTETS)
moduleVersion = _object("moduleVersion", (*GLOBAL, 1, 3, 1, 5), _S, syntax=Syntax.OCTETS)
moduleType = _object("moduleType", (*GLOBAL, 1, 3, 1, 6), _S, 1, 3)
controllerBaseStandards = _object("controllerBaseStandards", (*GLOBAL, 1, 4), _S, 0, 256, syntax=Syntax.OCTETS)
dbCreateTransaction = _object("dbCreateTransaction", (*GLOBAL, 2, 1), _C, 1, 6)
dbVerifyStatus = _object("dbVerifyStatus", (*GLOBAL, 2, 6), _S, 1, 3)
dbVerifyError = _object("dbVerifyError", (*GLOBAL, 2, 7), _S, syntax=Syntax.OCTETS)

# The clock, the schedule and day plans
globalTime = _object("globalTime", (*GLOBAL, 3, 1), _C, 0, _U32, syntax=Syntax.COUNTER)
globalDaylightSaving = _object("globalDaylightSaving", (*GLOBAL, 3, 2), _P, 1, 20)
controllerStandardTimeZone = _object("controllerStandardTimeZone", (*GLOBAL, 3, 5), _P, -43200, 43200)
controllerLocalTime = _object("controllerLocalTime", (*GLOBAL, 3, 6), _S, 0, _U32, syntax=Syntax.COUNTER)
maxTimeBaseScheduleEntries = _object("maxTimeBaseScheduleEntries", (*GLOBAL, 3, 3, 1), _S, 1, _U16)
timeBaseScheduleNumber = _object("timeBaseScheduleNumber", (*GLOBAL, 3, 3, 2, 1, 1), _S, 1, _U16)
timeBaseScheduleMonth = _object("timeBaseScheduleMonth", (*GLOBAL, 3, 3, 2, 1, 2), _P, 0, _U16)
timeBaseScheduleDay = _object("timeBaseScheduleDay", (*GLOBAL, 3, 3, 2, 1, 3), _P)
timeBaseScheduleDate = _object("timeBaseScheduleDate", (*GLOBAL, 3, 3, 2, 1, 4), _P, 0, _U32)
timeBaseScheduleDayPlan = _object("timeBaseScheduleDayPlan", (*GLOBAL, 3, 3, 2, 1, 5), _P)
maxDayPlans = _object("maxDayPlans", (*GLOBAL, 3, 3, 3), _S, 1)
maxDayPlanEvents = _object("maxDayPlanEvents", (*GLOBAL, 3, 3, 4), _S, 1)
dayPlanNumber = _object("dayPlanNumber", (*GLOBAL, 3, 3, 5, 1, 1), _S, 1)
dayPlanEventNumber = _object("dayPlanEventNumber", (*GLOBAL, 3, 3, 5, 1, 2), _S, 1)
dayPlanHour = _object("dayPlanHour", (*GLOBAL, 3, 3, 5, 1, 3), _P, 0, 23)
dayPlanMinute = _object("dayPlanMinute", (*GLOBAL, 3, 3, 5, 1, 4), _P, 0, 59)
dayPlanActionNumberOID = _object("dayPlanActionNumberOID", (*GLOBAL, 3, 3, 5, 1, 5), _P, syntax=Syntax.OID)
dayPlanStatus = _object("dayPlanStatus", (*GLOBAL, 3, 3, 6), _S)
timeBaseScheduleTableStatus = _object("timeBaseScheduleTableStatus", (*GLOBAL, 3, 3, 7), _S, 0, _U16)

# Only in version 3 of NTCIP 1202
phaseMaximum3 = _object("phaseMaximum3", (*ASC, 1, 2, 1, 24), _P, 0, 6000)
phaseYellowandRedChangeTimeBeforeEndPedClear = _object(
    "phaseYellowandRedChangeTimeBeforeEndPedClear", (*ASC, 1, 2, 1, 25), _P
)
phasePedAlternateClearance = _object("phasePedAlternateClearance", (*ASC, 1, 2, 1, 28), _P)
phasePedAlternateWalk = _object("phasePedAlternateWalk", (*ASC, 1, 2, 1, 29), _P)
phasePedAdvanceWalkTime = _object("phasePedAdvanceWalkTime", (*ASC, 1, 2, 1, 30), _P)
phasePedDelayTime = _object("phasePedDelayTime", (*ASC, 1, 2, 1, 31), _P)
volumeOccupancyPeriodV3 = _object("volumeOccupancyPeriodV3", (*ASC, 2, 5, 5), _P, 0, _U16)
patternCoordSyncPoint = _object("patternCoordSyncPoint", (*ASC, 4, 7, 1, 6), _P, 1, 8)
patternOptions = _object("patternOptions", (*ASC, 4, 7, 1, 7), _P, 1, 6)
patternSpatEnabledLanes = _object("patternSpatEnabledLanes", (*ASC, 4, 7, 1, 8), _P, syntax=Syntax.OCTETS)
unitCoordSyncPoint = _object("unitCoordSyncPoint", (*ASC, 4, 16), _P, 1, 7)
actionPlanControl = _object("actionPlanControl", (*ASC, 5, 5), _C)
splitOptions = _object("splitOptions", (*ASC, 4, 9, 1, 6), _P)
unitUserDefinedBackupTime = _object("unitUserDefinedBackupTime", (*ASC, 3, 19), _P, 0, 16777216)
maxUserDefinedBackupTimeContent = _object("maxUserDefinedBackupTimeContent", (*ASC, 3, 20), _S, 2)
unitUserDefinedBackupTimeContentOID = _object(
    "unitUserDefinedBackupTimeContentOID", (*ASC, 3, 21, 1, 2), _P, syntax=Syntax.OID
)

# Econolite's own. Its standard phase table shows timing plan 1, whichever plan is active.
_ECONOLITE: Oid = (1, 3, 6, 1, 4, 1, 1206, 3, 5, 2, 1)
econoliteTimingPlan = Object("econoliteTimingPlan", (*_ECONOLITE, 22), _S, 1, 255, Syntax.INTEGER)
ECONOLITE_COLUMNS = {
    column: Object(f"econolite_{column.name}", (*_ECONOLITE, 2, 1, number), _S, 0, 255, Syntax.INTEGER)
    for column, number in (
        (phaseWalk, 3),
        (phasePedestrianClear, 6),
        (phaseMinimumGreen, 9),
        (phaseYellowChange, 18),
        (phaseRedClear, 19),
    )
}
"""For a standard column, the one indexed by timing plan and phase."""
econoliteMaximum1 = Object("econolite_phaseMaximum1", (*_ECONOLITE, 2, 1, 15), _S, 0, 255, Syntax.INTEGER)

RELEASE = 0
"""systemPatternControl's value for no command."""
LAST_PATTERN, FREE, FLASH = 253, 254, 255
LOCAL_TIME_BASE = 255
"""systemSyncControl's value that keeps offsets on the controller's own clock."""
SYNC_TO_EVENT = 65535
NOT_FLASH, PREEMPT_FLASH = 2, 8
ALL_MONTHS, ALL_DATES = 2**13 - 2, 2**32 - 2
VERIFIED = 3
"""dbVerifyStatus's doneWithNoError."""
PHASE_ENABLED, MINIMUM_RECALL, MAXIMUM_RECALL, PEDESTRIAN_RECALL, SOFT_RECALL = 1 << 0, 1 << 6, 1 << 7, 1 << 8, 1 << 9
"""Bits of phaseOptions."""
WALKS_EVERY_CYCLE = (5, 6, 8)
"""Values of splitMode: pedestrian recall, that with maximum recall, and a fixed split."""
FIXED_FORCE_OFFS = 3
"""A value of coordForceMode."""
PHASE_OMITTED = 7
PREEMPT_ALARM, STOP_TIME_ALARM = 1 << 0, 1 << 7
"""Bits of shortAlarmStatus."""
COLLECTS_VOLUME = 1 << 0
"""A bit of vehicleDetectorOptions."""
VOLUME_OVERFLOW = 255
FULL_OCCUPANCY = 200
"""detectorOccupancy is in half-percents. Values above this are fault codes."""


class Free(IntEnum):
    """localFreeStatus: why the controller runs free."""

    OTHER = 1
    NOT_FREE = 2
    COMMANDED = 3
    TRANSITION = 4
    INPUT = 5
    PROGRAMMED = 6
    BAD_PLAN = 7
    BAD_CYCLE_TIME = 8
    SPLIT_OVERRUN = 9
    INVALID_OFFSET = 10
    FAILED = 11


class Control(IntEnum):
    """unitControlStatus: who selects the pattern."""

    SYSTEM = 2
    BACKUP = 4
    MANUAL = 5
    TIME_BASE = 6
    REMOTE_ADVANCE = 9
    LOCAL_ADVANCE = 10


class Transaction(IntEnum):
    """dbCreateTransaction."""

    NORMAL = 1
    OPEN = 2
    VERIFY = 3
    DONE = 6
