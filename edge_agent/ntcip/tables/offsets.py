"""Between a timing file's offsets and a controller's, which may be measured from and to other points.

A timing file counts cycles from midnight, and a controller from its sync reference (timebaseAscPatternSync).
Only version 3 of NTCIP 1202 lets a controller say which point of the cycle its offsets are measured to.
"""

from typing import Literal, NamedTuple

from edge_agent.corridor.street import Signal
from edge_agent.corridor.timing import OffsetReference, greens_in_ring_order, reference_point_s
from edge_agent.ntcip import mib
from edge_agent.ntcip.tables.database import Stored
from edge_agent.ntcip.tables.patterns import Pattern


class SyncPoint(NamedTuple):
    """The first or the last of the coordinated phases to begin showing a colour."""

    which: Literal["first", "last"]
    colour: Literal["green", "yellow", "red"]

    def __str__(self) -> str:
        moment = {"green": "start of green", "yellow": "end of green", "red": "end of yellow"}[self.colour]
        return f"the {moment} of the {self.which} coordinated phase"


POINT_OF: dict[OffsetReference, SyncPoint] = {
    "start-of-green": SyncPoint("first", "green"),
    "end-of-green": SyncPoint("first", "yellow"),
}
_BY_UNIT_SETTING = {
    2: SyncPoint("first", "green"),
    3: SyncPoint("last", "green"),
    4: SyncPoint("first", "yellow"),
    5: SyncPoint("last", "yellow"),
    6: SyncPoint("first", "red"),
    7: SyncPoint("last", "red"),
}
"""By unitCoordSyncPoint. patternCoordSyncPoint numbers the same points one higher, and its 2 defers to the unit."""
_AS_THE_UNIT = 2


def sync_point(stored: Stored, pattern: Pattern) -> SyncPoint | None:
    """What the pattern's offset is measured to. None unless the controller says."""
    own = pattern.settings.get((mib.patternCoordSyncPoint, None), _AS_THE_UNIT)
    assert isinstance(own, int)
    return _BY_UNIT_SETTING.get(stored.number(mib.unitCoordSyncPoint[0], 0) if own == _AS_THE_UNIT else own - 1)


def sync_minute(stored: Stored) -> int | None:
    """The minute of the day from which cycles are counted. None if they restart at each event of the day plan."""
    minute = stored.number(mib.timebaseAscPatternSync[0], 0)
    return None if minute == mib.SYNC_TO_EVENT else minute


def offset_shift_s(
    stored: Stored, pattern: Pattern, signal: Signal, reference: OffsetReference, assumed: OffsetReference | None = None
) -> int:
    """What to add to an offset that is measured to `reference`, for the pattern's greens to fall at the same times.

    A controller that does not say what it measures to is taken to use `assumed`, or else `reference` itself.
    The pattern needs a split for each of the signal's phases, and the controller a `sync_minute`.
    """
    point = sync_point(stored, pattern) or POINT_OF[assumed or reference]
    greens_s = greens_in_ring_order(signal, pattern.splits_s)

    def begins_s(phase: int) -> float:
        start_s, end_s = greens_s[phase]
        return {"green": start_s, "yellow": end_s, "red": end_s + signal.phases[phase].yellow_s}[point.colour]

    coordinated = [phase for phase in pattern.coordinated_phases if phase in greens_s] or signal.coordinated_phases
    moments_s = [begins_s(phase) for phase in coordinated]
    theirs_s = min(moments_s) if point.which == "first" else max(moments_s)
    minute = sync_minute(stored)
    assert minute is not None
    return round(theirs_s - reference_point_s(signal, pattern.splits_s, reference)) - 60 * minute
