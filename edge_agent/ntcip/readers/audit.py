"""Whether a survey is still true, where the controller's settings id does not say.

Some controllers have no settings id, and on others an edit may not move it. Reading everything again can take a
minute, in which a corridor's member would not be ready. So the settings are read back a few at a time.
"""

import math
from collections.abc import Iterable
from itertools import cycle, islice

from edge_agent.ntcip import mib
from edge_agent.ntcip.mib import Ref
from edge_agent.ntcip.snmp.client import Client
from edge_agent.ntcip.tables.columns import PHASE_COLUMNS, V3_PHASE_COLUMNS
from edge_agent.ntcip.tables.database import Stored

_UNDER_EVERY_PATTERN = {
    *(mib.phaseOptions, mib.phaseRing, *PHASE_COLUMNS, *V3_PHASE_COLUMNS, *mib.ECONOLITE_COLUMNS.values()),
    *(mib.timebaseAscPatternSync, mib.unitUserDefinedBackupTime),
}
"""What decides whether a pattern is valid, where its offset falls, and whether a command for it would lapse."""


class SurveyAudit:
    """Each method says whether the controller no longer holds what is in `stored`."""

    def __init__(self, client: Client, stored: Stored) -> None:
        self._client, self._stored = client, stored
        self._turns = cycle(list(stored))

    async def next_share_differs(self, share: float) -> bool:
        """That share of all the settings, going on from where the last call ended."""
        return await self._differs(islice(self._turns, math.ceil(share * len(self._stored))))

    async def pattern_differs(self, number: int) -> bool:
        slot = self._stored.slot(number)
        return await self._differs([mib.patternSplitNumber[number], *map(slot.ref, self._stored.settings())])

    async def phases_differ(self) -> bool:
        return await self._differs(ref for ref in self._stored if ref.object in _UNDER_EVERY_PATTERN)

    async def _differs(self, refs: Iterable[Ref]) -> bool:
        found = await self._client.get(refs)
        return any(value != self._stored[ref] for ref, value in found.items())
