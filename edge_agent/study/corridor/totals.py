"""What a timing costs on the mean day of many."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import date

import numpy as np

from edge_agent.arrays import Floats
from edge_agent.corridor.evaluate import evaluate
from edge_agent.corridor.steady import STOP_S, Flows
from edge_agent.corridor.street import Corridor
from edge_agent.corridor.timing import Timing


@dataclass(frozen=True)
class GroupTotals:
    """A lane group's mean day. `overloaded_h` is the time for which more arrives than it can serve."""

    signal: str
    name: str
    is_side_street: bool
    vehicles: float
    delay_veh_h: float
    stops: float
    overloaded_h: float

    @property
    def delay_s(self) -> float:
        return 3600 * self.delay_veh_h / self.vehicles if self.vehicles else 0.0


@dataclass(frozen=True)
class Totals:
    """`travel_s` is the main street's mean travel time, forward and back. `by_interval_veh_h` (T,) is the cost."""

    groups: tuple[GroupTotals, ...]
    travel_s: tuple[float, float]
    by_day_veh_h: dict[date, float]
    by_interval_veh_h: Floats
    through_cost_veh_h: float

    @property
    def delay_veh_h(self) -> float:
        return sum(group.delay_veh_h for group in self.groups)

    @property
    def stops(self) -> float:
        return sum(group.stops for group in self.groups)

    @property
    def cost_veh_h(self) -> float:
        return self.delay_veh_h + self.stops * STOP_S / 3600

    def weighted_veh_h(self, main_weight: float) -> float:
        return self.cost_veh_h + (main_weight - 1) * self.through_cost_veh_h

    @property
    def worst_side_street(self) -> GroupTotals | None:
        """The side-street lane group whose drivers wait longest."""
        return max((g for g in self.groups if g.is_side_street and g.vehicles), key=lambda g: g.delay_s, default=None)


def totals(
    corridor: Corridor, timing: Timing, days: Mapping[date, Flows], on_day: Callable[[], None] = lambda: None
) -> Totals:
    sums = [np.zeros((4, len(signal.group_names))) for signal in corridor.signals]
    travel_veh_s, through_veh = np.zeros((2, 2))
    by_day = {}
    for day, flows_vph in days.items():
        performance = evaluate(corridor, timing, timing.on(day), flows_vph)
        for total, own in zip(sums, performance.signals, strict=True):
            overloaded_h = (own.vehicles > own.capacity_veh) * 24 / len(own.vehicles)
            total += np.sum([own.vehicles, own.delay_veh_h, own.stops, overloaded_h], axis=1) / len(days)
        travel_veh_s += (performance.travel_s * performance.through_veh).sum(axis=0)
        through_veh += performance.through_veh.sum(axis=0)
        by_day[day] = performance.cost_by_interval_veh_h
        on_day()

    groups, through_cost_veh_h = [], 0.0
    for signal, total in zip(corridor.signals, sums, strict=True):
        for n, name in enumerate(signal.group_names):
            groups.append(GroupTotals(signal.id, name, n in signal.layout.side, *map(float, total[:, n])))
        is_through = signal.layout.through[True] | signal.layout.through[False]
        through_cost_veh_h += float((total[1] + total[2] * STOP_S / 3600) @ is_through)
    forward_s, back_s = map(float, travel_veh_s / np.maximum(through_veh, 1e-9))
    return Totals(
        groups=tuple(groups),
        travel_s=(forward_s, back_s),
        by_day_veh_h={day: float(costs.sum()) for day, costs in by_day.items()},
        by_interval_veh_h=np.mean(list(by_day.values()), axis=0),
        through_cost_veh_h=through_cost_veh_h,
    )
