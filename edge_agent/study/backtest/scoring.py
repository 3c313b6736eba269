"""One day's delay under each policy, interval by interval, over the same hours for them all."""

from dataclasses import dataclass
from datetime import date
from itertools import groupby

import numpy as np

from edge_agent.arrays import Bools, Floats
from edge_agent.study.backtest.policies import DayPlans
from edge_agent.timing.delay import interval_delays_veh_h
from edge_agent.timing.plans import Designer


@dataclass(frozen=True)
class ScoredDay:
    """`delays_veh_h` is (T,) by policy. It and `vehicles` cover only the intervals that are `scored`.

    `thin` says that the day's group had too few days to forecast from.
    """

    date: date
    vehicles: float
    scored: Bools
    delays_veh_h: dict[str, Floats]
    thin: bool


def score_day(designer: Designer, day: date, flows_vph: Floats, plans: dict[str, DayPlans], thin: bool) -> ScoredDay:
    """As in `replay`, time under a nominal plan that does not serve every phase is not scored, and clears queues."""
    intersection, nominal = designer.intersection, plans["nominal"].by_slot(len(flows_vph))
    scored = np.array([plan.serves(intersection) for plan in nominal])
    runs = [list(run) for wanted, run in groupby(range(len(scored)), key=scored.__getitem__) if wanted]
    delays_veh_h = {name: np.zeros(len(scored)) for name in plans}
    for name, chosen in plans.items():
        # Running such a plan for longer than nominal must not pass for a saving.
        ran = chosen.by_slot(len(scored))
        ran = [plan if plan.serves(intersection) else usual for plan, usual in zip(ran, nominal, strict=True)]
        for slots in runs:
            timings = [(ran[slot].cycle_s, ran[slot].splits_s) for slot in slots]
            delays = interval_delays_veh_h(intersection, flows_vph[slots], timings, designer.interval_h)
            delays_veh_h[name][slots] = delays
    return ScoredDay(day, float(flows_vph[scored].sum() * designer.interval_h), scored, delays_veh_h, thin)
