"""One forecast for the whole corridor. M is every movement of every signal, in the corridor's order."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

from edge_agent.arrays import Floats
from edge_agent.counts.calendar import WEEKDAYS
from edge_agent.forecast.quantiles import Forecaster, to_flows


@dataclass(frozen=True)
class GroupForecast:
    """The forecast for like days of the week. There is no `forecaster` if they had too few counts."""

    weekdays: tuple[str, ...]
    trained_on: tuple[date, ...]
    forecaster: Forecaster | None

    def place_of(self, day: date) -> int:
        return self.weekdays.index(WEEKDAYS[day.weekday()])

    def usual_vph(self, day: date) -> Floats:
        """(T, M): the usual flows on that day of the week."""
        assert self.forecaster is not None
        roots = self.forecaster.usual[self.place_of(day)].astype(float)
        return to_flows(roots, len(roots) // 24)


@dataclass(frozen=True)
class CorridorForecast:
    """`movements` is by signal id, in order. It knows nothing of the timing, so new plans need no new training."""

    movements: Mapping[str, tuple[str, ...]]
    interval_minutes: int
    groups: tuple[GroupForecast, ...]

    @property
    def last_day(self) -> date:
        return max(day for group in self.groups for day in group.trained_on)

    def group_on(self, day: date) -> GroupForecast:
        return next(group for group in self.groups if WEEKDAYS[day.weekday()] in group.weekdays)
