"""The faults that only many days side by side can show, and the words that tell an engineer of them."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from edge_agent.arrays import Bools, Floats
from edge_agent.counts.false_calls import find_false_calls
from edge_agent.counts.lasting_faults import Fall, find_dead, find_falls
from edge_agent.counts.records import History

_HABIT_SHARE = 0.02
"""False calls on a few days a year are worth a line of a verdict, but not its headline."""
_WHOLE_DAY_SHARE = 0.9
"""A daily total says little of a movement's level if less of the day than this was counted."""


@dataclass(frozen=True)
class FalseCaller:
    """A movement with false calls. At their worst it read `read_vph`, where `expected_vph` was to be expected."""

    movement: str
    days: list[date]
    hours: float
    worst_day: date
    read_vph: float
    expected_vph: float

    def document(self) -> dict[str, object]:
        return {"movement": self.movement, "days": [str(day) for day in self.days], "hours": self.hours}

    def __str__(self) -> str:
        days = "1 day" if len(self.days) == 1 else f"{len(self.days):,} days"
        return (
            f"{self.movement} looks to have false calls on {days}, {self.hours:,.0f} hours in all: up to "
            f"{self.read_vph:,.0f} veh/h on {self.worst_day}, where its usual level and the other movements point to "
            f"{self.expected_vph:,.0f}. Its usual level stands in for those hours."
        )


def call_to_check(callers: Sequence[FalseCaller], days: int) -> str | None:
    """The sentence that opens a verdict on so many days of counts, if a movement has false calls on many of them."""
    if not callers or len(callers[0].days) <= _HABIT_SHARE * days:
        return None
    movement, faulty = callers[0].movement, len(callers[0].days)
    return f"Check {movement}'s detector first: it looks to have false calls on {faulty:,} of {days:,} days."


@dataclass(frozen=True)
class DetectorFaults:
    """Over the D `dates` that have counts. `dead` is (D, M), and the other arrays (D, T, M); see `FalseCalls`."""

    history: History
    dates: list[date]
    flows_vph: Floats
    dead: Bools
    false_calls: Bools
    overfull: Bools
    expected_vph: Floats

    def corrected(self) -> History:
        """The history with the expected flow in place of each false call."""
        calendar, vehicles = self.history.calendar, dict(self.history.vehicles)
        for n in np.flatnonzero(self.false_calls.any(axis=(1, 2))):
            day = self.dates[n]
            slots = list(calendar.day(day).slots)
            expected = self.expected_vph[n, slots] * calendar.interval_minutes / 60
            vehicles[day] = np.where(self.false_calls[n, slots], expected, vehicles[day])
        return replace(self.history, vehicles=vehicles)

    def false_callers(self, days: Collection[date] | None = None) -> list[FalseCaller]:
        """On those days, or on all. The movement with the most false vehicles is first."""
        found = self.false_calls & self._among(days)[:, None, None]
        excess_vph = np.where(found, self.flows_vph - self.expected_vph, 0)
        callers = []
        for m in np.argsort(-excess_vph.sum(axis=(0, 1))):
            if not found[..., m].any():
                continue
            n, slot = np.unravel_index(excess_vph[..., m].argmax(), found.shape[:2])
            caller = FalseCaller(
                movement=self.history.movements[m],
                days=[self.dates[row] for row in np.flatnonzero(found[..., m].any(axis=1))],
                hours=float(found[..., m].sum()) * self.history.calendar.interval_minutes / 60,
                worst_day=self.dates[n],
                read_vph=float(self.flows_vph[n, slot, m]),
                expected_vph=float(self.expected_vph[n, slot, m]),
            )
            callers.append(caller)
        return callers

    def falls(self) -> list[Fall]:
        sound = (~np.isnan(self.flows_vph)).mean(axis=1) >= _WHOLE_DAY_SHARE
        flows_vph = np.where(self.false_calls, self.expected_vph, self.flows_vph)
        vehicles = _daily_vehicles(self.history, flows_vph)
        sound &= ~self.dead & (vehicles > 0)
        return find_falls(self.dates, self.history.movements, np.where(sound, vehicles, np.nan))

    def notes(self, days: Collection[date] | None = None) -> list[str]:
        """What to tell someone who uses those days, or all, as `select_days` gives them."""
        notes = [str(caller) for caller in self.false_callers(days)]
        for name, dead in zip(self.history.movements, self.dead.T & self._among(days), strict=True):
            if dead.any():
                notes.append(
                    f"{name} counted next to nothing on {dead.sum():,} of the days, the latest "
                    f"{self.dates[np.flatnonzero(dead)[-1]]}. With guards on, its typical day stands in. Check the "
                    "detector, or take the movement out of the site file if it is closed for good."
                )
        notes += [
            f"{fall.movement} has been at {fall.factor:.0%} of its earlier level since {fall.first}, and the other "
            "movements have not followed. Its counts are taken as they are, so check the detector."
            for fall in self.falls()
            if fall.last == self.dates[-1]
        ]
        return notes

    def _among(self, days: Collection[date] | None) -> Bools:
        chosen = set(self.dates if days is None else days)
        return np.array([day in chosen for day in self.dates])


def find_faults(history: History, until: date = date.max, servable_vph: Floats | None = None) -> DetectorFaults:
    """Judge the days up to `until`, of which there must be one, by each other. No later day is looked at."""
    dates = sorted(day for day in history.vehicles if day <= until)
    flows_vph = np.array([history.flows_vph(day) for day in dates], dtype=float)
    dead = find_dead(_daily_vehicles(history, flows_vph))
    live_vph = np.where(dead[:, None], np.nan, flows_vph)
    calls = find_false_calls(dates, live_vph, history.calendar.interval_minutes / 60, servable_vph)
    return DetectorFaults(history, dates, flows_vph, dead, calls.found, calls.overfull, calls.expected_vph)


def _daily_vehicles(history: History, flows_vph: Floats) -> Floats:
    return np.asarray(np.nansum(flows_vph, axis=1) * history.calendar.interval_minutes / 60)
