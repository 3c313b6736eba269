"""A simulated controller's stored settings: blank, or programmed with a model's nominal schedule."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import product

from edge_agent import __version__
from edge_agent.config.schema import Config
from edge_agent.control.schedule import DayGroup
from edge_agent.counts.calendar import WEEKDAYS
from edge_agent.errors import InputError
from edge_agent.ntcip import objects as mib
from edge_agent.ntcip.objects import Object, Ref, Value
from edge_agent.ntcip.preflight import start_minutes
from edge_agent.ntcip.survey import SIMULATOR_MAKE, SIMULATOR_MODEL

Database = dict[Ref, Value]

ALL_MONTHS, ALL_DATES = 2**13 - 2, 2**32 - 2


@dataclass(frozen=True)
class _Sizes:
    phases: int
    rings: int
    patterns: int
    day_plans: int = 10
    events: int = 24
    schedule_rows: int = 16
    preempts: int = 2


def blank(config: Config) -> Database:
    """The site's phases and clock, with no pattern, day plan or backup time."""
    needed = len(config.model.groups) * config.model.periods + 2
    patterns = max(48, needed, *(config.controller.spares.patterns or ()))
    sizes = _Sizes(max(8, *config.site.phases), max(2, len(config.site.rings)), patterns)
    database = _scalars(config, sizes) | _empty_tables(sizes)
    _program_phases(database, config)
    return database


def programmed(config: Config, groups: Iterable[DayGroup], backup_s: int) -> Database:
    """A day plan for each day group. Identical plans share a pattern, and the spares stay empty."""
    database = blank(config) | {mib.unitBackupTime[0]: backup_s}
    rows = sorted(ref.row[0] for ref in database if ref.object is mib.patternNumber)
    free = [row for row in rows if row not in (config.controller.spares.patterns or rows[-2:])]
    numbers: dict[object, int] = {}
    for day_plan, group in enumerate(groups, 1):
        database[mib.timeBaseScheduleMonth[day_plan]] = ALL_MONTHS
        database[mib.timeBaseScheduleDate[day_plan]] = ALL_DATES
        database[mib.timeBaseScheduleDay[day_plan]] = sum(weekday_bit(WEEKDAYS.index(d)) for d in group.weekdays)
        database[mib.timeBaseScheduleDayPlan[day_plan]] = day_plan
        for event, (minute, plan) in enumerate(
            zip(start_minutes(group.schedule), group.schedule.plans, strict=True), 1
        ):
            timing = (plan.cycle_s, *plan.splits_s.items())
            if timing not in numbers and not free:
                raise InputError(f"{config.model.path}: more plans than model.periods allows. Train again.")
            number = numbers[timing] = numbers.get(timing) or free.pop(0)
            database[mib.patternCycleTime[number]] = plan.cycle_s
            for phase, split_s in plan.splits_s.items():
                database[mib.splitTime[number, phase]] = split_s
                database[mib.splitCoordPhase[number, phase]] = int(phase in config.site.coordinated_phases)
            database[mib.timebaseAscPattern[number]] = number
            database[mib.dayPlanHour[day_plan, event]] = minute // 60
            database[mib.dayPlanMinute[day_plan, event]] = minute % 60
            database[mib.dayPlanActionNumberOID[day_plan, event]] = mib.timebaseAscActionNumber[number].oid
    return database


def weekday_bit(weekday: int) -> int:
    """Python counts from Monday as 0; NTCIP's bit 1 is Sunday."""
    return 1 << ((weekday + 1) % 7 + 1)


def _scalars(config: Config, sizes: _Sizes) -> Database:
    seasons = [datetime(2025, month, 1, tzinfo=UTC).astimezone(config.calendar.zone) for month in (1, 7)]
    offsets_s = {int(offset.total_seconds()) for moment in seasons if (offset := moment.utcoffset()) is not None}
    values: dict[Object, Value] = {
        mib.maxPhases: sizes.phases,
        mib.maxRings: sizes.rings,
        mib.maxSequences: 1,
        mib.maxPatterns: sizes.patterns,
        mib.maxSplits: sizes.patterns,
        mib.maxTimebaseAscActions: sizes.patterns,
        mib.maxDayPlans: sizes.day_plans,
        mib.maxDayPlanEvents: sizes.events,
        mib.maxTimeBaseScheduleEntries: sizes.schedule_rows,
        mib.maxPreempts: sizes.preempts,
        mib.coordOperationalMode: 0,
        mib.coordCorrectionMode: 3,  # shortway
        mib.coordMaximumMode: 4,  # maxInhibit
        mib.coordForceMode: 3,  # fixed
        mib.patternTableType: 2,  # patterns
        mib.systemPatternControl: 0,
        mib.systemSyncControl: 0,
        mib.unitControl: 0,
        mib.unitBackupTime: 0,
        mib.unitFlashStatus: mib.NOT_FLASH,
        mib.unitAlarmStatus2: 0,
        mib.shortAlarmStatus: 0,
        mib.timebaseAscPatternSync: 0,
        mib.globalSetIDParameter: 0,
        mib.globalMaxModules: 1,
        mib.controllerBaseStandards: b"NTCIP 1201:v02\r\nNTCIP 1202:v02",
        mib.dbCreateTransaction: mib.Transaction.NORMAL,
        mib.dbVerifyStatus: 1,
        mib.dbVerifyError: b"",
        mib.globalDaylightSaving: 1,  # other: the rules of the site's time zone
        mib.controllerStandardTimeZone: min(offsets_s),
    }
    return {scalar[0]: value for scalar, value in values.items()}


def _empty_tables(sizes: _Sizes) -> Database:
    database: Database = {}

    def table(index: dict[Object, int], columns: dict[Object, Value]) -> None:
        for row in product(*(range(1, size + 1) for size in index.values())):
            database.update({column[row]: part for column, part in zip(index, row, strict=True)})
            database.update({column[row]: value for column, value in columns.items()})

    def zeros(*columns: Object) -> dict[Object, Value]:
        return dict.fromkeys(columns, 0)

    greens = zeros(
        mib.phaseMinimumGreen, mib.phasePassage, mib.phaseMaximum1, mib.phaseMaximum2, mib.phaseMaximumInitial
    )
    clearances = zeros(mib.phaseWalk, mib.phasePedestrianClear, mib.phaseYellowChange, mib.phaseRedClear)
    wiring = zeros(mib.phaseOptions, mib.phaseRing) | {mib.phaseConcurrency: b""}
    table({mib.phaseNumber: sizes.phases}, greens | clearances | wiring)
    table({mib.sequenceNumber: 1, mib.sequenceRingNumber: sizes.rings}, {mib.sequenceData: b""})
    table(
        {mib.patternNumber: sizes.patterns},
        zeros(mib.patternCycleTime, mib.patternOffsetTime) | {mib.patternSequenceNumber: 1},
    )
    database |= {mib.patternSplitNumber[row]: row for row in range(1, sizes.patterns + 1)}
    table(
        {mib.splitNumber: sizes.patterns, mib.splitPhase: sizes.phases},
        zeros(mib.splitTime, mib.splitCoordPhase) | {mib.splitMode: 2},  # none
    )
    table(
        {mib.timebaseAscActionNumber: sizes.patterns},
        zeros(mib.timebaseAscPattern, mib.timebaseAscAuxiliaryFunction, mib.timebaseAscSpecialFunction),
    )
    table(
        {mib.timeBaseScheduleNumber: sizes.schedule_rows},
        zeros(
            mib.timeBaseScheduleMonth,
            mib.timeBaseScheduleDay,
            mib.timeBaseScheduleDate,
            mib.timeBaseScheduleDayPlan,
        ),
    )
    table(
        {mib.dayPlanNumber: sizes.day_plans, mib.dayPlanEventNumber: sizes.events},
        zeros(mib.dayPlanHour, mib.dayPlanMinute) | {mib.dayPlanActionNumberOID: mib.NULL_OID},
    )
    database |= {mib.preemptState[row]: 2 for row in range(1, sizes.preempts + 1)}  # notActive
    table(
        {mib.moduleNumber: 1},
        {
            mib.moduleDeviceNode: mib.ASC,
            mib.moduleMake: SIMULATOR_MAKE,
            mib.moduleModel: SIMULATOR_MODEL,
            mib.moduleVersion: __version__.encode(),
            mib.moduleType: 3,  # software
        },
    )
    return database


def _program_phases(database: Database, config: Config) -> None:
    rings = config.site.rings
    for ring, runs in enumerate(rings, 1):
        database[mib.sequenceData[1, ring]] = bytes(phase for run in runs for phase in run)
        for group, run in enumerate(runs):
            beside = bytes(phase for other in rings if other is not runs for phase in other[group])
            for number in run:
                phase = config.site.phases[number]
                settings: dict[Object, Value] = {
                    mib.phaseOptions: mib.PHASE_ENABLED,
                    mib.phaseRing: ring,
                    mib.phaseConcurrency: beside,
                    mib.phaseMinimumGreen: int(phase.min_green),
                    mib.phaseWalk: int(phase.walk),
                    mib.phasePedestrianClear: int(phase.ped_clear),
                    mib.phaseYellowChange: int(round(phase.yellow * 10, 6)),
                    mib.phaseRedClear: int(round(phase.red_clear * 10, 6)),
                    mib.phasePassage: 30,
                    mib.phaseMaximum1: 255,
                    mib.phaseMaximum2: 255,
                }
                database |= {column[number]: value for column, value in settings.items()}
