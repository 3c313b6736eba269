"""Which days, policies and seeds go to SUMO, and with what vehicles and plans."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import partial
from itertools import groupby, product
from pathlib import Path
from typing import TypeVar

import numpy as np

from edge_agent.counts.records import History
from edge_agent.sim.sumo.nema import SignalControl
from edge_agent.sim.sumo.outcome import Outcome
from edge_agent.sim.sumo.simulation import Scene
from edge_agent.sim.sumo.transition import whole_splits
from edge_agent.study.backtest.policies import DayPlans
from edge_agent.study.backtest.scoring import ScoredDay
from edge_agent.study.backtest.walk import Backtest
from edge_agent.study.findings import OnProgress
from edge_agent.study.microsim.pool import Job, run_all, usable_cores
from edge_agent.study.microsim.run import Run, run_day
from edge_agent.timing.plans import Plan

Item = TypeVar("Item")


@dataclass(frozen=True)
class SumoTrial:
    """`policies` starts with nominal."""

    policies: tuple[str, ...]
    controls: tuple[SignalControl, ...] = tuple(SignalControl)
    days: int = 5
    seeds: int = 3
    jobs: int = field(default_factory=usable_cores)
    cache: Path | None = None


@dataclass(frozen=True)
class Results:
    """`outcomes[control, policy][d][s]` is for `days[d]` with the seed s, whose vehicles all policies share."""

    trial: SumoTrial
    sumo_version: str
    days: Sequence[ScoredDay]
    outcomes: Mapping[tuple[SignalControl, str], Sequence[Sequence[Outcome]]]


class PlanLog:
    """Takes every day's plans, since which days are scored is known only at the end. Equal timings are kept once."""

    def __init__(self, policies: Sequence[str]) -> None:
        self.days: dict[date, dict[str, DayPlans]] = {}
        self._policies = policies
        self._timings: dict[tuple[object, ...], Plan] = {}

    def add(self, day: date, by_policy: dict[str, DayPlans]) -> None:
        self.days[day] = {
            name: replace(by_policy[name], plans=[self._timing(plan) for plan in by_policy[name].plans])
            for name in self._policies
        }

    def _timing(self, plan: Plan) -> Plan:
        key = (plan.cycle_s, plan.offset_s, *sorted(plan.splits_s.items()))
        return self._timings.setdefault(key, replace(plan, flows_vph=()))


def evenly_spaced(items: Sequence[Item], count: int) -> list[Item]:
    """The middle one of each of `count` equal parts."""
    count = min(count, len(items))
    return [items[(2 * part + 1) * len(items) // (2 * count)] for part in range(count)]


def run_trial(
    trial: SumoTrial,
    scene: Scene,
    backtest: Backtest,
    history: History,
    log: PlanLog,
    on_progress: OnProgress = lambda doing, done: None,
    announce: Callable[[str], None] = lambda text: None,
) -> Results:
    """Runs that must come out the same, as where a policy kept the nominal plans all day, are made once."""
    days, interval_s = evenly_spaced(backtest.days, trial.days), 60 * history.calendar.interval_minutes
    keys, runs = {}, {}
    for day, policy in product(days, trial.policies):
        vehicles = np.nan_to_num(history.flows_vph(day.date)) * day.scored[:, None] * interval_s / 3600
        calls = _calls(scene, day, log.days[day.date], policy, interval_s)
        for control, seed in product(trial.controls, range(trial.seeds)):
            run = Run(vehicles, interval_s, calls, control, 1000 * day.date.toordinal() + seed)
            keys[control, policy, day.date, seed] = key = run.key(scene)
            runs[key] = Job(partial(run_day, scene, run), len(vehicles))
    done = run_all(runs, Outcome, trial.jobs, trial.cache, on_progress, announce)
    outcomes = {
        (control, policy): [[done[keys[control, policy, day.date, s]] for s in range(trial.seeds)] for day in days]
        for control, policy in product(trial.controls, trial.policies)
    }
    return Results(trial, scene.sumo.version, days, outcomes)


def _calls(
    scene: Scene, day: ScoredDay, plans: dict[str, DayPlans], policy: str, interval_s: int
) -> tuple[tuple[int, Plan], ...]:
    """The plans that the formula scored. Hours that it left out have no vehicles, and keep the plan before."""
    chosen, nominal = (plans[name].by_slot(len(day.scored)) for name in (policy, "nominal"))
    intersection, slots = scene.junction.site.intersection, np.flatnonzero(day.scored).tolist()
    ran = [(slot * interval_s, chosen[slot] if chosen[slot].serves(intersection) else nominal[slot]) for slot in slots]
    calls = tuple(next(same) for _, same in groupby(ran, key=lambda call: call[1]))
    for _, plan in calls:
        whole_splits(scene.rings, plan)  # Refuse now what would fail in the middle of a run.
    return calls
