"""A day group's nominal schedule, and what is needed to forecast around it."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from functools import cached_property

from edge_agent.arrays import Floats
from edge_agent.counts.calendar import WEEKDAYS
from edge_agent.forecast.pls import Loadings
from edge_agent.forecast.quantiles import Forecaster
from edge_agent.timing.plans import Plan


@dataclass(frozen=True)
class Schedule:
    """What the controller runs by itself: `plans[i]` from the boundary `starts[i]`.

    An `adopted` schedule is the agency's own. Its starts may lie `extra_minutes` past their boundaries.
    """

    starts: tuple[int, ...]
    plans: tuple[Plan, ...]
    slot_count: int
    extra_minutes: tuple[int, ...] = ()
    adopted: bool = False

    @cached_property
    def minutes(self) -> tuple[int, ...]:
        """Each period's start, in minutes after midnight."""
        return tuple(start * 1440 // self.slot_count + self.extra_s(n) // 60 for n, start in enumerate(self.starts))

    def extra_s(self, period: int) -> int:
        return 60 * self.extra_minutes[period] if period < len(self.extra_minutes) else 0

    def end(self, period: int) -> int:
        return (*self.starts, self.slot_count)[period + 1]

    def by_slot(self) -> list[Plan]:
        return [plan for n, plan in enumerate(self.plans) for _ in range(self.starts[n], self.end(n))]

    def same_timing(self, other: "Schedule") -> bool:
        return self.minutes == other.minutes and all(map(Plan.same_timing, self.plans, other.plans))

    def window(self, period: int, reach: int) -> range:
        """The boundaries at which `period` may start: up to `reach` either way, and inside its own end."""
        start = self.starts[period]
        first = min(start - reach + (self.extra_s(period) > 0), start)
        return range(max(first, 1), min(start + reach, self.end(period) - 1) + 1)

    def keeps_its_time(self, period: int, coordinated: bool) -> bool:
        """Changes to or from free, flash or an omitted phase never move; nor, if coordinated, do cycle and offset."""
        before, after = self.plans[period - 1 : period + 1]
        resynchronises = (before.cycle_s, before.offset_s) != (after.cycle_s, after.offset_s)
        return not after.timed or before.splits_s.keys() != after.splits_s.keys() or (coordinated and resynchronises)

    def decision_points(self, reach: int) -> list[tuple[int, int]]:
        """Every (period, boundary) at which a forecast may be needed."""
        return [(period, t) for period in range(1, len(self.starts)) for t in self.window(period, reach)]


@dataclass(frozen=True)
class DayGroup:
    """`fits[period, boundary]` forecasts from that boundary to the period's nominal end.

    `trained_on` are the group's own days. If they are few, its forecasts are learned from `shared_days` days of all
    the groups. With too few even of those it has no fits and no forecaster, and runs its nominal schedule.
    """

    weekdays: tuple[str, ...]
    trained_on: tuple[date, ...]
    schedule: Schedule
    mean_day_vph: Floats
    fits: Mapping[tuple[int, int], Loadings]
    forecaster: Forecaster | None = None
    shared_days: int = 0

    @property
    def name(self) -> str:
        return group_name(self.weekdays)


def group_name(weekdays: tuple[str, ...]) -> str:
    """`Mon-Thu`, `Fri` or `Mon, Wed`."""
    if len(weekdays) > 2 and "".join(weekdays) in "".join(WEEKDAYS):
        return f"{weekdays[0]}-{weekdays[-1]}".title()
    return ", ".join(weekdays).title()


def group_on(groups: tuple[DayGroup, ...], day: date) -> DayGroup:
    return next(group for group in groups if WEEKDAYS[day.weekday()] in group.weekdays)
