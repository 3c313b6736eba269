"""What the master is given, what it remembers, and what it decides."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date, datetime, timezone, tzinfo
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from edge_agent.arrays import Floats
from edge_agent.control.state import Note
from edge_agent.corridor.evaluate import evaluate
from edge_agent.corridor.live.forecast import CorridorForecast
from edge_agent.corridor.live.programme import Programme
from edge_agent.corridor.steady import PlanRows, plan_rows
from edge_agent.corridor.street import Corridor
from edge_agent.corridor.timing import Timing
from edge_agent.counts.calendar import Calendar, Day, hh_mm, minute_of

if TYPE_CHECKING:
    from edge_agent.corridor.live.prices import Appraisal

NOTICE_S = 120
"""An order needs a minute's notice, and before that a round in which every member confirms it."""
INTERVALS_AT_ONCE = 8
"""Costing a whole day at once would be the master's largest use of memory: 14 MB for ten signals."""


@dataclass(frozen=True)
class MasterSetup:
    """All that stays fixed while the master runs. With `any_plan` it is `adjust: plans`, and without it `times`.

    `appraised` is only a cache, for a study that has priced a whole day's forecasts at once.
    """

    corridor: Corridor
    timing: Timing
    forecast: CorridorForecast
    calendar: Calendar
    any_plan: bool
    window_minutes: int
    grace_s: float
    guards: bool = True
    appraised: Mapping[tuple[int, bytes], "Appraisal"] = field(default_factory=dict, repr=False)
    _usual_costs_veh_h: dict[int, float] = field(default_factory=dict, init=False, repr=False)

    @property
    def lead_minutes(self) -> int:
        """From a boundary to the first minute that its decision can change."""
        return math.ceil((self.grace_s + NOTICE_S) / 60)

    @property
    def intervals_per_hour(self) -> int:
        return 60 // self.calendar.interval_minutes

    @cached_property
    def plans(self) -> tuple[str, ...]:
        """What may be run: free operation if the schedule uses it, and the timing file's plans."""
        return self.timing.approved

    @cached_property
    def columns(self) -> dict[str, slice]:
        """By signal id, where its movements are among the corridor's."""
        ends = np.cumsum([len(signal.intersection.movements) for signal in self.corridor.signals]).tolist()
        return {s.id: slice(a, b) for s, a, b in zip(self.corridor.signals, [0, *ends], ends, strict=False)}

    @cached_property
    def movements(self) -> tuple[str, ...]:
        """As they are named to an engineer."""
        return tuple(f"{name} at {s.id}" for s in self.corridor.signals for name in s.intersection.movements)

    @cached_property
    def membership(self) -> Floats:
        """(M, G): flows by movement, times this, are flows by lane group, along the whole corridor."""
        blocks = [signal.intersection.membership for signal in self.corridor.signals]
        zeros = [[np.zeros((len(row), column.shape[1])) for column in blocks] for row in blocks]
        return np.block([[*row[:n], blocks[n], *row[n + 1 :]] for n, row in enumerate(zeros)])

    @cached_property
    def links(self) -> Floats:
        """(M, M): above 0 where one movement leaves a signal along a link, and the other arrives at its far end."""
        joined = np.zeros((len(self.movements),) * 2)
        for before, after in pairwise(self.corridor.signals):
            joined[self.columns[before.id], self.columns[after.id]] = np.outer(
                before.leaving(True), after.arriving(True)
            )
            joined[self.columns[after.id], self.columns[before.id]] = np.outer(
                after.leaving(False), before.arriving(False)
            )
        return joined + joined.T

    @cached_property
    def plan_rows(self) -> PlanRows:
        """The timing file's plans, of which there must be one, as the delay model takes them."""
        return plan_rows(self.corridor, list(self.timing.plans.values()), self.timing.offset_reference)

    def by_signal(self, values: Floats) -> list[Floats]:
        return [values[..., columns] for columns in self.columns.values()]

    def usual_cost_veh_h(self, day: date) -> float:
        """What the usual day costs on the schedule. Savings and risks are measured as shares of it."""
        if day.weekday() not in self._usual_costs_veh_h:
            flows_vph = self.by_signal(self.forecast.group_on(day).usual_vph(day))
            usual = evaluate(self.corridor, self.timing, self.timing.on(day), flows_vph, at_once=INTERVALS_AT_ONCE)
            self._usual_costs_veh_h[day.weekday()] = usual.cost_veh_h
        return self._usual_costs_veh_h[day.weekday()]


@dataclass(frozen=True)
class Departure:
    """Run this plan of the timing file, or `free`, from `start` to `until`, in place of the schedule's."""

    plan: str
    start: datetime
    until: datetime


@dataclass(frozen=True)
class Choice:
    """What came of one boundary. `plan` runs at `effective`, the first minute that it could change.

    `changed` says that `departures` are not what they were. `saving_veh_h` is what they are expected to save against
    the schedule over the time looked at, and `level` is the corridor's traffic as a multiple of the usual.
    """

    boundary: datetime
    effective: datetime
    plan: str
    scheduled: str
    changed: bool
    departures: tuple[Departure, ...]
    reason: str
    notes: tuple[Note, ...] = ()
    saving_veh_h: float | None = None
    level: float | None = None


@dataclass(frozen=True)
class MasterState:
    """One day so far, as of the instant `now`.

    `vehicles` is by real interval and movement. `boundary` is the first that is not yet decided, as the number of
    intervals before it. `risked_veh_h` is what the departures so far have added if today's counts are false.
    """

    day: Day
    zone: tzinfo
    now: float
    vehicles: Floats
    boundary: int
    schedule: Programme
    programme: Programme
    risked_veh_h: float = 0.0

    @property
    def departures(self) -> tuple[Departure, ...]:
        """Those that are running or still to come, in order."""
        return tuple(each for each in self.departures_today if each.until.timestamp() > self.now)

    @property
    def departures_today(self) -> tuple[Departure, ...]:
        """With those that are over, which count toward the day's plan changes."""
        stretches = self.programme.differences(self.schedule)
        return tuple(Departure(plan, self.moment(start), self.moment(until)) for start, until, plan in stretches)

    @property
    def boundary_minute(self) -> int:
        return self.boundary * self.day.interval_s // 60

    def moment(self, minute: float) -> datetime:
        """With a fixed offset, because two times in one named zone are compared by their wall clocks."""
        local = datetime.fromtimestamp(self.day.start + 60 * minute, self.zone)
        offset = local.utcoffset()
        assert offset is not None
        return local.astimezone(timezone(offset))

    def wall_minute(self, minute: int) -> int:
        local = datetime.fromtimestamp(self.day.start + 60 * minute, self.zone)
        return minute_of(local)

    def clock(self, minute: int) -> str:
        return "midnight" if minute >= self.schedule.end else hh_mm(self.wall_minute(minute))
