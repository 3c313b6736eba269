"""The mean day in one period, two, three and so on, and what each further period buys."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from edge_agent.arrays import Floats
from edge_agent.config.schema import Config
from edge_agent.errors import InputError
from edge_agent.timing.delay import interval_delays_veh_h
from edge_agent.timing.plans import Designer, Plan
from edge_agent.timing.segmentation import Segmentation, segment

USUAL_MOST_PERIODS = 10


@dataclass(frozen=True)
class Division:
    """`delay_veh_h` is that of the mean day, under the plans that training would design for these periods."""

    periods: Segmentation
    delay_veh_h: float


def most_periods(config: Config, wanted: int | None) -> int:
    settings = config.model
    room = 1440 // settings.interval_minutes // settings.min_period_intervals
    if wanted is not None and wanted > room:
        raise InputError(
            f"--periods {wanted}: only {room} periods of model.min_period_minutes ({settings.min_period_minutes}) fit "
            "in a day. Ask for fewer, or lower that key."
        )
    return wanted or min(max(USUAL_MOST_PERIODS, settings.periods), room)


def divide(config: Config, mean_day_vph: Floats, most: int) -> list[Division]:
    settings = config.model
    designer = Designer(config.site.intersection, settings.interval_minutes / 60, config.timing.flow_inflation)

    @cache
    def plan_for(flows_vph: tuple[float, ...]) -> Plan:
        return designer.best_plan(np.array(flows_vph), config.cycles_s)

    divisions = []
    for count in range(1, most + 1):
        periods = segment(mean_day_vph, count, settings.min_period_intervals, settings.asymmetry)
        by_slot = np.repeat(periods.flows_vph, np.diff([*periods.starts, len(mean_day_vph)]), axis=0)
        timings = ((plan.cycle_s, plan.splits_s) for plan in map(plan_for, map(tuple, by_slot)))
        delays_veh_h = interval_delays_veh_h(designer.intersection, mean_day_vph, timings, designer.interval_h)
        divisions.append(Division(periods, float(delays_veh_h.sum())))
    return divisions
