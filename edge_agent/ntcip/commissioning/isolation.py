"""Whether an install would change a cycle that neighbouring signals may be timed to.

Nothing in a controller says that it is isolated. A corridor's reference signal has an offset of 0 in every
pattern, just as an isolated one has, so only the engineer can say.
"""

from collections.abc import Iterator, Sequence
from datetime import date, timedelta

from edge_agent.counts.calendar import hh_mm
from edge_agent.errors import InputError
from edge_agent.ntcip import mib
from edge_agent.ntcip.commissioning import apply
from edge_agent.ntcip.commissioning.install import Step
from edge_agent.ntcip.readers.status import Status
from edge_agent.ntcip.tables.database import Stored, select

_DAYS_AHEAD = 366
"""A year, so that every season's schedule is seen."""


def require_same_cycles(stored: Stored, steps: Sequence[Step], status: Status) -> None:
    """Raise if the controller already runs patterns, and the steps would change its cycle at any time of any day."""
    scheduled = stored.timed_patterns(row.day_plan for row in stored.schedule().values())
    if not scheduled and status.running not in stored.rows(mib.maxPatterns):
        return
    after = apply.after(stored, steps)
    today = status.local_time.date()
    for (day, old), (_, new) in zip(_days(stored, today), _days(after, today), strict=True):
        for minute in sorted(old.keys() | new.keys()):
            old_s, new_s = _cycle_at(old, minute), _cycle_at(new, minute)
            if old_s != new_s:
                raise InputError(
                    f"This would change the cycle from {_words(old_s)} to {_words(new_s)} at {hh_mm(minute)} on "
                    f"{day:%A}, and neighbouring signals may be timed to this one, even with its offsets at 0. "
                    "Nothing was written. If none is, say so with --isolated; otherwise adopt its schedule with "
                    "model.adopt."
                )


def _days(stored: Stored, first: date) -> Iterator[tuple[date, dict[int, int]]]:
    """Each day, with the cycle that starts at each minute. Until its first event, the day before's runs on."""
    rows = stored.schedule()
    cycles_s = {number: _day_cycles_s(stored, row.day_plan) for number, row in rows.items()}
    overnight_s = 0
    for days_on in range(-1, _DAYS_AHEAD):
        day = first + timedelta(days=days_on)
        starts = {0: overnight_s} | cycles_s.get(select(rows, day), {})
        overnight_s = starts[max(starts)]
        if day >= first:
            yield day, starts


def _day_cycles_s(stored: Stored, day_plan: int) -> dict[int, int]:
    """Free and flash have no row in the pattern table, and so a cycle of 0."""
    return {
        minute: stored.number(mib.patternCycleTime[stored.called_pattern(action)], 0)
        for minute, action in stored.day(day_plan).items()
    }


def _cycle_at(starts: dict[int, int], minute: int) -> int:
    return starts[max(start for start in starts if start <= minute)]


def _words(cycle_s: int) -> str:
    return f"{cycle_s} s" if cycle_s else "none"
