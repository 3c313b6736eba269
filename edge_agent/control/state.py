"""What the core is given, what it remembers, and what it asks for."""

from bisect import bisect_right
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property

from edge_agent.arrays import Floats
from edge_agent.control.schedule import DayGroup
from edge_agent.counts.calendar import Calendar, Day
from edge_agent.timing.plans import Designer, Plan


@dataclass(frozen=True)
class Refresh:
    """Splits may change within a period: after at least `intervals`, and by at most `step_s` on any phase."""

    intervals: int
    step_s: int


@dataclass(frozen=True)
class Setup:
    """All that stays fixed while the core runs. `reach` is half a window, in intervals.

    `coordinated` keeps changes of cycle or offset at their nominal times. `by_delay` is the `delay` strategy, which
    gives headroom to the `gapping` phases: those whose unused green goes to the next in their ring.
    """

    calendar: Calendar
    designer: Designer
    groups: tuple[DayGroup, ...]
    asymmetry: float
    adjust_splits: bool
    reach: int
    grace_s: float
    guards: bool
    coordinated: bool
    by_delay: bool = False
    refresh: Refresh | None = None
    gapping: frozenset[int] = frozenset()

    @property
    def movements(self) -> tuple[str, ...]:
        return self.designer.intersection.movements

    @property
    def intervals_per_hour(self) -> int:
        return 60 // self.calendar.interval_minutes

    @cached_property
    def usual_delay_veh_h(self) -> dict[tuple[str, ...], float]:
        """By each group's weekdays, the delay of its mean day on its nominal schedule."""
        return {
            group.weekdays: float(self.designer.slot_delays_veh_h(group.mean_day_vph, group.schedule.by_slot()).sum())
            for group in self.groups
        }


@dataclass(frozen=True)
class Decision:
    """Whether `period` starts at `boundary`. Its nominal start is `extra_s` past `nominal_boundary`."""

    day: Day
    period: int
    boundary: int
    nominal_boundary: int
    extra_s: int = field(default=0, kw_only=True)

    @property
    def nominal_minute(self) -> int:
        return self.day.minute(self.nominal_boundary) + self.extra_s // 60

    @property
    def minute(self) -> int:
        """When a start here takes effect: one that is not moved keeps its own minute."""
        return self.nominal_minute if self.boundary == self.nominal_boundary else self.day.minute(self.boundary)

    @property
    def instant(self) -> int:
        return self.day.instant(self.boundary) + 60 * (self.minute - self.day.minute(self.boundary))


@dataclass(frozen=True)
class Note:
    """One thing that bore on a decision, as a sentence. If it was a guard, `kind` is the guard's function name."""

    kind: str
    text: str


@dataclass(frozen=True)
class Traffic:
    """The forecast up to the time `until` against the typical day: in all, and on the movement that differs most."""

    until: str
    percent_above_typical: int
    movement: str
    movement_vph: int
    movement_typical_vph: int


@dataclass(frozen=True)
class Detail:
    """What a one-sentence reason leaves out. `saving_veh` is against the schedule, in vehicle-hours an hour."""

    traffic: Traffic | None = None
    saving_veh: float | None = None
    notes: tuple[Note, ...] = ()


@dataclass(frozen=True)
class Switch(Decision):
    """`plan` starts. Without `on_forecast`, that is the controller's own doing.

    A `refresh` gives new splits to the period that is already running.
    """

    plan: Plan
    on_forecast: bool
    reason: str
    refresh: bool = False
    detail: Detail = Detail()


@dataclass(frozen=True)
class Wait(Decision):
    """The running plan stays."""

    reason: str
    detail: Detail = Detail()


@dataclass(frozen=True)
class Forecast:
    """Flows (h, M) from `boundary` on, and where there are any, their quantiles (h, Q, M)."""

    day: Day
    boundary: int
    flows_vph: Floats
    quantiles_vph: Floats | None = None


@dataclass(frozen=True)
class Target:
    """The plan that should be running until the instant `until`, at the latest.

    `nominal` says that its timing is the controller's own for the period. `hold` says that it has to
    outlast the controller's next scheduled change.
    """

    date: date
    period: int
    plan: Plan
    nominal: bool
    hold: bool
    until: int


@dataclass(frozen=True)
class Steer:
    """Bring the controller to `target`, or with None leave it to its own schedule."""

    target: Target | None


Command = Switch | Wait | Forecast | Steer


@dataclass(frozen=True)
class State:
    """One day so far.

    `since` is the instant from which the core has been running today. `vehicles` is by real interval
    and movement, and `arrived` holds the intervals that any message has covered. `boundary` is the first
    one not yet decided. `holding` says that the next nominal time will wait for a decision. `lateness_s` is
    how long after a boundary the count of a steadily late sensor will have come, or 0.
    """

    day: Day
    group: DayGroup
    since: float
    vehicles: Floats
    arrived: frozenset[int]
    boundary: int
    switches: tuple[Switch, ...]
    holding: bool = False
    target: Target | None = None
    lateness_s: float = 0.0

    @property
    def running(self) -> Switch:
        return self.switches[-1]

    @property
    def next_period(self) -> int | None:
        period = self.running.period + 1
        return period if period < len(self.group.schedule.starts) else None

    def scheduled_plan(self, period: int) -> Plan:
        return self.group.schedule.plans[period]

    def ran(self, slots: range) -> list[Plan]:
        """The plan in each of those slots."""
        starts = [switch.boundary for switch in self.switches]
        return [self.switches[bisect_right(starts, slot) - 1].plan for slot in slots]

    def decision(self, period: int) -> Decision:
        """About `period`, at the boundary that is next to be decided."""
        schedule = self.group.schedule
        return Decision(self.day, period, self.boundary, schedule.starts[period], extra_s=schedule.extra_s(period))
