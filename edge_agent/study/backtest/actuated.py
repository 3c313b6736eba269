"""Scoring one signal's day as actuated, where phases gap out and pass their spare green on."""

from dataclasses import replace

import numpy as np

from edge_agent.arrays import Floats
from edge_agent.corridor.evaluate import evaluate
from edge_agent.corridor.street import Corridor
from edge_agent.corridor.timing import FREE, CorridorPlan, SignalPlan, Timing
from edge_agent.study.backtest.policies import DayPlans
from edge_agent.study.backtest.scoring import ScoredDay
from edge_agent.timing.plans import Plan


def as_actuated(day: ScoredDay, alone: Corridor, flows_vph: Floats, plans: dict[str, DayPlans]) -> ScoredDay:
    """The same day and hours by the corridor's model. The pretimed formula's figures are kept beside them."""
    delays_veh_h = {}
    scored_vph = np.nan_to_num(flows_vph) * day.scored[:, None]
    for name, chosen in plans.items():
        delays_veh_h[name] = _delays_veh_h(alone, scored_vph, chosen.by_slot(len(scored_vph)))
    pretimed_veh_h = {name: delays for name, delays in day.delays_veh_h.items() if name != FREE}
    return replace(day, delays_veh_h=delays_veh_h, pretimed_veh_h=pretimed_veh_h)


def _delays_veh_h(alone: Corridor, flows_vph: Floats, by_slot: list[Plan]) -> Floats:
    [signal], interval_minutes = alone.signals, 1440 // len(by_slot)
    named, schedule = {}, []
    for slot, plan in enumerate(by_slot):
        name = FREE
        if plan.serves(signal.intersection):
            name = f"{plan.cycle_s} {plan.offset_s} {dict(plan.splits_s)}"
            named[name] = CorridorPlan(plan.cycle_s, {signal.id: SignalPlan(plan.offset_s, plan.splits_s)})
        schedule.append((slot * interval_minutes, name))
    return evaluate(alone, Timing("end-of-green", named, {}), tuple(schedule), [flows_vph]).delay_by_interval_veh_h
