"""Vehicle counts, one interval at a time and by the year. NaN is unknown, and unknown is never zero."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from edge_agent.arrays import Floats
from edge_agent.counts.calendar import Calendar, Day
from edge_agent.errors import InputError

MAX_COUNT = 100_000
"""Vehicles on one movement in one interval, past which a value is no count at all."""


@dataclass(frozen=True)
class Count:
    """The interval that starts at the instant `start`: vehicles by movement, (M,)."""

    start: int
    vehicles: Floats


@dataclass(frozen=True)
class History:
    """For each date with any count, vehicles by real interval and movement."""

    calendar: Calendar
    movements: tuple[str, ...]
    vehicles: dict[date, Floats]

    def flows_vph(self, day: date) -> Floats:
        """The day's flows by slot, (T, M)."""
        return self.calendar.day(day).flows_vph(self.vehicles[day])

    def unknown_share(self, day: date) -> float:
        return float(np.isnan(self.vehicles[day]).mean())

    def counts(self, day: Day) -> list[Count]:
        """The day as a sensor would report it: in order, and silent where nothing is known."""
        if day.date not in self.vehicles:
            raise InputError(
                f"There are no counts for {day.date}. Choose a day that has some, between "
                f"{min(self.vehicles)} and {max(self.vehicles)}."
            )
        return [
            Count(day.start + n * day.interval_s, row)
            for n, row in enumerate(self.vehicles[day.date])
            if not np.isnan(row).all()
        ]
