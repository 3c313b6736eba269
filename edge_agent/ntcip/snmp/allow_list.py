"""The one gate that every SET passes: an allow-list of objects, rows and values."""

from collections.abc import Container, Mapping

from edge_agent.ntcip import mib
from edge_agent.ntcip.errors import ForbiddenError
from edge_agent.ntcip.mib import Ref, Value
from edge_agent.ntcip.tables.columns import (
    ACTION_COLUMNS,
    EVENT_COLUMNS,
    MASK_COLUMNS,
    PATTERN_COLUMNS,
    SPLIT_COLUMNS,
    V3_PATTERN_COLUMNS,
    V3_SPLIT_COLUMNS,
)

CHANGEABLE = (
    *(*PATTERN_COLUMNS, *V3_PATTERN_COLUMNS, *SPLIT_COLUMNS, *V3_SPLIT_COLUMNS),
    *(*ACTION_COLUMNS, *EVENT_COLUMNS, *MASK_COLUMNS, mib.timeBaseScheduleDayPlan, mib.unitBackupTime),
)
"""The stored objects that any command of ours may write. Phase timing, the clock and manual mode are not here."""

_CONTROLS: dict[Ref, Container[Value]] = {
    mib.systemPatternControl[0]: range(mib.LAST_PATTERN + 1),  # never flash, and free only as `Gate` says
    mib.systemSyncControl[0]: {mib.LOCAL_TIME_BASE},
    mib.dbCreateTransaction[0]: {mib.Transaction.NORMAL, mib.Transaction.OPEN, mib.Transaction.VERIFY},
}

Allowed = dict[Ref, Container[Value]]

TRANSACTIONS: Allowed = {mib.dbCreateTransaction[0]: _CONTROLS[mib.dbCreateTransaction[0]]}


def any_value(ref: Ref) -> range:
    return range(ref.object.low, ref.object.high + 1)


class Gate:
    """Lets through the listed values of the listed instances, within outer limits that no list can widen.

    Only a corridor's member `may_call_free`, and it has to list free operation too.
    """

    def __init__(self, allowed: Allowed, may_call_free: bool = False) -> None:
        self._allowed, self._may_call_free = allowed, may_call_free

    def check(self, values: Mapping[Ref, Value]) -> None:
        for ref, value in values.items():
            within_limits = ref.object in CHANGEABLE or value in _CONTROLS.get(ref, ())
            if (ref, value) == (mib.systemPatternControl[0], mib.FREE):
                within_limits = self._may_call_free
            in_range = not isinstance(value, int) or ref.object.low <= value <= ref.object.high
            if not (within_limits and in_range and value in self._allowed.get(ref, ())):
                raise ForbiddenError(f"{ref} = {value!r} is not on the list of what may be written")
