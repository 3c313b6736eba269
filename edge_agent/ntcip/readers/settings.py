"""Reading stored settings from a controller, table by table. Optional objects are optional."""

from collections.abc import Collection, Iterable
from itertools import product

from edge_agent.ntcip import mib
from edge_agent.ntcip.mib import Ref
from edge_agent.ntcip.snmp.client import Client
from edge_agent.ntcip.tables.columns import (
    ACTION_COLUMNS,
    MASK_COLUMNS,
    MAXIMUM_COLUMNS,
    PHASE_COLUMNS,
    V3_PATTERN_COLUMNS,
    V3_PHASE_COLUMNS,
    V3_SPLIT_COLUMNS,
)
from edge_agent.ntcip.tables.database import Stored

IDENTITY = (mib.moduleMake[1], mib.moduleModel[1], mib.moduleVersion[1])

_SCALARS = (
    *(mib.maxPhases, mib.maxPatterns, mib.maxTimebaseAscActions, mib.maxTimeBaseScheduleEntries),
    *(mib.maxDayPlans, mib.maxDayPlanEvents, mib.timebaseAscPatternSync, mib.unitBackupTime),
)
_OPTIONAL_PHASE_COLUMNS = (*V3_PHASE_COLUMNS, *MAXIMUM_COLUMNS)
_OPTIONAL = (
    mib.globalSetIDParameter[0],
    mib.econoliteTimingPlan[0],
    mib.coordMaximumMode[0],
    mib.unitCoordSyncPoint[0],
    mib.unitUserDefinedBackupTime[0],
    mib.maxUserDefinedBackupTimeContent[0],
    *(column[1] for column in (*_OPTIONAL_PHASE_COLUMNS, *V3_PATTERN_COLUMNS)),
    *(column[1, 1] for column in V3_SPLIT_COLUMNS),
)


class Loader:
    """Fills `stored`, starting with `basics`."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self.stored = Stored()

    async def require(self, refs: Iterable[Ref]) -> None:
        wanted = [ref for ref in refs if ref not in self.stored]
        values = await self._client.get(wanted)
        self.stored |= {ref: values[ref] for ref in wanted}

    async def basics(self) -> None:
        """Table sizes, phases, the backup timer, each action's pattern and each pattern's split table."""
        stored = self.stored
        self._client.forget_absences()
        # The settings' id is read first, so that an edit made while we read shows as a change afterwards.
        stored |= await self._client.get(_OPTIONAL)
        await self.require(scalar[0] for scalar in _SCALARS)
        await self.require(c[row] for row in stored.rows(mib.maxPhases) for c in (mib.phaseOptions, mib.phaseRing))
        phases = stored.enabled_phases()
        columns = [*PHASE_COLUMNS, *(column for column in _OPTIONAL_PHASE_COLUMNS if column[1] in stored)]
        await self.require(column[phase] for phase in phases for column in columns)
        if (plan := stored.number(mib.econoliteTimingPlan[0], 1)) != 1:
            await self.require(column[plan, phase] for phase in phases for column in mib.ECONOLITE_COLUMNS.values())
            stored |= await self._client.get(mib.econoliteMaximum1[plan, phase] for phase in phases)
        if stored.get(mib.unitUserDefinedBackupTime[0]):
            rows = stored.rows(mib.maxUserDefinedBackupTimeContent)
            await self.require(mib.unitUserDefinedBackupTimeContentOID[row] for row in rows)
        await self.require(mib.timebaseAscPattern[row] for row in stored.rows(mib.maxTimebaseAscActions))
        await self.require(mib.patternSplitNumber[row] for row in stored.rows(mib.maxPatterns))

    async def schedule(self, whole: bool = False) -> None:
        """The schedule table. Rows that select no day plan are skipped unless it is wanted `whole`."""
        rows = self.stored.rows(mib.maxTimeBaseScheduleEntries)
        await self.require(mib.timeBaseScheduleDayPlan[row] for row in rows)
        used = [row for row in rows if whole or self.stored[mib.timeBaseScheduleDayPlan[row]]]
        await self.require(column[row] for row in used for column in MASK_COLUMNS)

    async def day_plans(self, numbers: Iterable[int], whole: bool = False) -> None:
        plans = sorted(set(numbers).intersection(self.stored.rows(mib.maxDayPlans)))
        rows = [(plan, row) for plan in plans for row in self.stored.rows(mib.maxDayPlanEvents)]
        await self.require(mib.dayPlanActionNumberOID[row] for row in rows)
        used = [row for row in rows if whole or self.stored[mib.dayPlanActionNumberOID[row]] != mib.NULL_OID]
        await self.require(column[row] for row in used for column in (mib.dayPlanHour, mib.dayPlanMinute))

    async def actions(self, numbers: Iterable[int]) -> None:
        rows = sorted(set(numbers).intersection(self.stored.rows(mib.maxTimebaseAscActions)))
        await self.require(column[row] for row in rows for column in ACTION_COLUMNS)

    async def patterns(self, numbers: Iterable[int]) -> None:
        rows, settings = sorted(set(numbers).intersection(self.stored.rows(mib.maxPatterns))), self.stored.settings()
        await self.require(self.stored.slot(row).ref(setting) for row in rows for setting in settings)

    async def patterns_with_cycles(self, cycles_s: Collection[int]) -> None:
        """Every pattern that has one of those cycles, whether or not an action calls it."""
        rows = self.stored.rows(mib.maxPatterns)
        await self.require(mib.patternCycleTime[row] for row in rows)
        await self.patterns(row for row in rows if self.stored[mib.patternCycleTime[row]] in cycles_s)

    async def sequences(self) -> None:
        """The order of the phases in each ring, if the controller shows it."""
        sizes = await self._client.get([mib.maxSequences[0], mib.maxRings[0]])
        if len(sizes) == 2:
            self.stored |= sizes
            rows = product(self.stored.rows(mib.maxSequences), self.stored.rows(mib.maxRings))
            self.stored |= await self._client.get(mib.sequenceData[row] for row in rows)


async def load_everything(client: Client) -> Stored:
    """All that any command of ours can change, with what is needed to make sense of it."""
    loader = Loader(client)
    await loader.basics()
    stored = loader.stored
    stored |= await client.get([*IDENTITY, mib.coordForceMode[0]])
    await loader.sequences()
    await loader.schedule(whole=True)
    await loader.day_plans(stored.rows(mib.maxDayPlans), whole=True)
    await loader.actions(stored.rows(mib.maxTimebaseAscActions))
    await loader.patterns(stored.rows(mib.maxPatterns))
    return stored
