"""The columns of a controller's tables that are read and written together."""

from edge_agent.ntcip import mib

ACTION_COLUMNS = (mib.timebaseAscPattern, mib.timebaseAscAuxiliaryFunction, mib.timebaseAscSpecialFunction)
EVENT_COLUMNS = (mib.dayPlanHour, mib.dayPlanMinute, mib.dayPlanActionNumberOID)
MASK_COLUMNS = (mib.timeBaseScheduleMonth, mib.timeBaseScheduleDate, mib.timeBaseScheduleDay)


PHASE_COLUMNS = (
    mib.phaseWalk,
    mib.phasePedestrianClear,
    mib.phaseMinimumGreen,
    mib.phaseYellowChange,
    mib.phaseRedClear,
    mib.phaseConcurrency,
)
PATTERN_COLUMNS = (mib.patternCycleTime, mib.patternOffsetTime, mib.patternSequenceNumber)
SPLIT_COLUMNS = (mib.splitTime, mib.splitMode, mib.splitCoordPhase)
V3_PHASE_COLUMNS = (
    mib.phasePedAdvanceWalkTime,
    mib.phasePedDelayTime,
    mib.phaseYellowandRedChangeTimeBeforeEndPedClear,
    mib.phasePedAlternateWalk,
    mib.phasePedAlternateClearance,
)
MAXIMUM_COLUMNS = (mib.phaseMaximum1, mib.phaseMaximum2, mib.phaseMaximum3)
V3_PATTERN_COLUMNS = (mib.patternCoordSyncPoint, mib.patternOptions, mib.patternSpatEnabledLanes)
V3_SPLIT_COLUMNS = (mib.splitOptions,)
