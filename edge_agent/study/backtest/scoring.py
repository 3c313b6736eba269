"""One day's delay under each policy, interval by interval, over the same hours for them all."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from edge_agent.arrays import Bools, Floats
from edge_agent.study.backtest.policies import DayPlans
from edge_agent.timing.plans import Designer


@dataclass(frozen=True)
class ScoredDay:
    """`delays_veh_h` is (T,) by policy. It and `vehicles` cover only the intervals that are `scored`.

    `thin` says that the day's group had too few days to forecast from. `forecasting` names the policies that made a
    forecast that day.
    """

    date: date
    vehicles: float
    scored: Bools
    delays_veh_h: dict[str, Floats]
    thin: bool
    plan_changes: dict[str, int]
    forecasting: frozenset[str]
    pretimed_veh_h: dict[str, Floats] | None = None
    """Only where `delays_veh_h` is by the model of an actuated signal."""

    @property
    def formula_veh_h(self) -> dict[str, Floats]:
        """Delay by the pretimed formula, whichever model the backtest goes by."""
        return self.pretimed_veh_h or self.delays_veh_h


def score_day(designer: Designer, day: date, flows_vph: Floats, plans: dict[str, DayPlans], thin: bool) -> ScoredDay:
    """The nominal schedule says which hours are scored: a plan that omits a phase saves nothing by running longer."""
    intersection, nominal = designer.intersection, plans["nominal"].by_slot(len(flows_vph))
    scored = np.array([plan.serves(intersection) for plan in nominal])
    delays_veh_h = {}
    for name, chosen in plans.items():
        pairs = zip(chosen.by_slot(len(scored)), nominal, scored, strict=True)
        ran = [plan if counts and plan.serves(intersection) else usual for plan, usual, counts in pairs]
        delays_veh_h[name] = designer.slot_delays_veh_h(flows_vph, ran)
    changes = {name: chosen.changes for name, chosen in plans.items()}
    forecasting = frozenset(name for name, chosen in plans.items() if chosen.forecast)
    vehicles = float(flows_vph[scored].sum() * designer.interval_h)
    return ScoredDay(day, vehicles, scored, delays_veh_h, thin, changes, forecasting)
