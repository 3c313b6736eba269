"""A simulated controller's stored settings: blank, or programmed with a model's nominal schedule."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import product

from edge_agent import __version__
from edge_agent.config.schema import Config
from edge_agent.control.schedule import DayGroup
from edge_agent.ntcip import mib
from edge_agent.ntcip.commissioning.install import Step, plan_install
from edge_agent.ntcip.mib import Object, Ref, Value
from edge_agent.ntcip.tables.columns import V3_PHASE_COLUMNS
from edge_agent.ntcip.tables.database import Stored
from edge_agent.ntcip.tables.day_plan import SIMULATOR_MAKE, SIMULATOR_MODEL
from edge_agent.sim.agency_setups import apply_setups
from edge_agent.sim.profiles import STANDARD, Profile

Database = dict[Ref, Value]


@dataclass(frozen=True)
class _Sizes:
    phases: int
    rings: int
    patterns: int
    splits: int
    actions: int
    day_plans: int
    events: int
    schedule_rows: int
    preempts: int = 2


def blank(config: Config, profile: Profile = STANDARD, plans: int = 0, events: int = 0) -> Stored:
    """The site's phases and clock, with no pattern, day plan or backup time. Tables grow to fit the site file."""
    spares, periods = config.controller.spares, config.model.periods
    patterns = max(48, plans + 2, len(config.model.groups) * periods + 2, *(spares.patterns or ()))
    sizes = _Sizes(
        phases=max(8, *config.site.phases),
        rings=max(2, len(config.site.rings)),
        patterns=patterns,
        splits=profile.split_tables or patterns,
        actions=max([profile.actions or patterns, *(spares.actions or ())]),
        day_plans=max(10, spares.day_plan or 0),
        events=max(16, periods + 2, events + 2),
        schedule_rows=max(16, spares.schedule_row or 0),
    )
    database = Stored(_scalars(config, sizes) | _empty_tables(sizes))
    _program_phases(database, config)
    if profile.version_3_objects:
        database |= _version_3_objects(sizes)
    if profile.timing_plan:
        _activate_timing_plan(database, profile.timing_plan)
    return database


def programmed(config: Config, groups: Iterable[DayGroup], backup_s: int, profile: Profile = STANDARD) -> Stored:
    """As `controller install` would leave a blank one."""
    groups = list(groups)
    database = blank(config, profile, sum(len(group.schedule.plans) for group in groups))
    return installed(database, plan_install(database, config, groups), backup_s, profile)


def installed(database: Stored, steps: Iterable[Step], backup_s: int, profile: Profile) -> Stored:
    """`database` itself, after the steps of an install, and with what the profile's agency has set."""
    for step in steps:
        database |= step
    for timer in (mib.unitBackupTime[0], mib.unitUserDefinedBackupTime[0]):
        if timer in database:
            database[timer] = backup_s
    apply_setups(database, profile)
    return database


def _version_3_objects(sizes: _Sizes) -> Database:
    """Its user-defined backup timer is restarted by systemPatternControl alone."""
    phases, patterns, tables = (range(1, size + 1) for size in (sizes.phases, sizes.patterns, sizes.splits))
    return {
        **{column[n]: 0 for column in V3_PHASE_COLUMNS for n in phases},
        **{mib.phaseMaximum3[n]: 255 for n in phases},
        **{mib.patternSpatEnabledLanes[n]: b"" for n in patterns},
        **{column[n]: 2 for column in (mib.patternCoordSyncPoint, mib.patternOptions) for n in patterns},
        **{mib.splitOptions[row]: 0 for row in product(tables, phases)},
        mib.actionPlanControl[0]: mib.RELEASE,
        mib.unitUserDefinedBackupTime[0]: 300,
        mib.maxUserDefinedBackupTimeContent[0]: 2,
        mib.unitUserDefinedBackupTimeContentOID[1]: mib.systemPatternControl[0].oid,
        mib.unitUserDefinedBackupTimeContentOID[2]: mib.NULL_OID,
    }


def _activate_timing_plan(database: Stored, plan: int) -> None:
    """Put the site's timing in that plan, and leave misleadingly short greens in the standard table."""
    database[mib.econoliteTimingPlan[0]] = plan
    for phase in database.rows(mib.maxPhases):
        database |= {theirs[plan, phase]: database[column[phase]] for column, theirs in mib.ECONOLITE_COLUMNS.items()}
        database[mib.econoliteMaximum1[plan, phase]] = database[mib.phaseMaximum1[phase]]
        database |= {column[phase]: 1 for column in (mib.phaseMinimumGreen, mib.phaseWalk, mib.phasePedestrianClear)}


def _scalars(config: Config, sizes: _Sizes) -> Database:
    seasons = [datetime(2025, month, 1, tzinfo=UTC).astimezone(config.calendar.zone) for month in (1, 7)]
    offsets_s = {int(offset.total_seconds()) for moment in seasons if (offset := moment.utcoffset()) is not None}
    values: dict[Object, Value] = {
        mib.maxPhases: sizes.phases,
        mib.maxRings: sizes.rings,
        mib.maxSequences: 1,
        mib.maxPatterns: sizes.patterns,
        mib.maxSplits: sizes.splits,
        mib.maxTimebaseAscActions: sizes.actions,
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
    database |= {mib.patternSplitNumber[row]: (row - 1) % sizes.splits + 1 for row in range(1, sizes.patterns + 1)}
    table(
        {mib.splitNumber: sizes.splits, mib.splitPhase: sizes.phases},
        zeros(mib.splitTime, mib.splitCoordPhase) | {mib.splitMode: 2},  # none
    )
    table(
        {mib.timebaseAscActionNumber: sizes.actions},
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
