"""The map from UTC to the local day, clock changes included.

An *instant* is Unix time. A *slot* is an interval's place on the wall clock: with 15-minute intervals,
slot 4 starts at 01:00. *Boundary* t is the moment when slot t starts. Every day has the same slots, but
a clock change leaves some with no real interval and gives others two.
"""

from dataclasses import dataclass
from datetime import date, datetime, time, timedelta, tzinfo

import numpy as np

from edge_agent.arrays import Floats

DAY_S = 86_400
WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")


def minute_of(local: datetime) -> int:
    """Since midnight, by the wall clock."""
    return 60 * local.hour + local.minute


def hh_mm(minute_of_day: int) -> str:
    return f"{minute_of_day // 60:02d}:{minute_of_day % 60:02d}"


@dataclass(frozen=True)
class Day:
    """One local day. `slots` holds the slot of each real interval, in order of time."""

    date: date
    start: int
    interval_s: int
    slots: tuple[int, ...]

    @property
    def end(self) -> int:
        return self.start + len(self.slots) * self.interval_s

    @property
    def slot_count(self) -> int:
        return DAY_S // self.interval_s

    def intervals_before(self, boundary: int) -> int:
        """How many real intervals have ended when the wall clock first reaches `boundary`."""
        if len(self.slots) == self.slot_count:
            return min(max(boundary, 0), len(self.slots))
        return next((n for n, slot in enumerate(self.slots) if slot >= boundary), len(self.slots))

    def instant(self, boundary: int) -> int:
        return self.start + self.intervals_before(boundary) * self.interval_s

    def boundary_after(self, boundary: int) -> int:
        """The next boundary that the wall clock shows."""
        return next((slot for slot in self.slots if slot > boundary), self.slot_count)

    def minute(self, boundary: int) -> int:
        return boundary * self.interval_s // 60

    def flows_vph(self, counts: Floats) -> Floats:
        """Counts by real interval to flows by slot, (T, M). Skipped slots are NaN; repeated ones average."""
        per_hour = 3600 / self.interval_s
        if len(self.slots) == self.slot_count:
            return counts * per_hour
        totals, passes = np.zeros((2, self.slot_count, counts.shape[1]))
        np.add.at(totals, list(self.slots), np.nan_to_num(counts))
        np.add.at(passes, list(self.slots), ~np.isnan(counts))
        return totals * per_hour / np.where(passes > 0, passes, np.nan)


@dataclass(frozen=True)
class Calendar:
    zone: tzinfo
    interval_minutes: int

    @property
    def interval_s(self) -> int:
        return self.interval_minutes * 60

    def local(self, instant: float) -> datetime:
        return datetime.fromtimestamp(instant, self.zone)

    def midnight(self, day: date) -> int:
        return int(datetime.combine(day, time(), self.zone).timestamp())

    def day(self, day: date) -> Day:
        start, end = self.midnight(day), self.midnight(day + timedelta(days=1))
        if end - start == DAY_S:
            slots = tuple(range(DAY_S // self.interval_s))
        else:
            moments = map(self.local, range(start, end, self.interval_s))
            slots = tuple(minute_of(moment) // self.interval_minutes for moment in moments)
        return Day(day, start, self.interval_s, slots)

    def day_at(self, instant: float) -> Day:
        return self.day(self.local(instant).date())
