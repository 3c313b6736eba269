"""A corridor's policies in SUMO, each on the same days and vehicles, and their figures with 95% intervals."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from itertools import product
from operator import attrgetter

import numpy as np

from edge_agent.arrays import Floats
from edge_agent.corridor.timing import DaySchedule, Timing
from edge_agent.sim.sumo.corridor.outcome import CorridorOutcome, joined
from edge_agent.sim.sumo.corridor.scene import CorridorScene
from edge_agent.study.findings import OnProgress, share
from edge_agent.study.microsim.corridor_run import corridor_run, run_corridors
from edge_agent.study.microsim.figures import Estimate, change, estimate
from edge_agent.study.microsim.trial import SumoTrial

MEASURES = ("cost_veh_h", "delay_veh_h", "stops", "forward_travel_s", "backward_travel_s")


@dataclass(frozen=True)
class TrialDay:
    """`flows_vph` is each signal's whole day, (T, M). `ran` has each policy's plans, and when it ran them.

    `windows` are the hours to simulate, from and to. Each is a run of its own, and the day is their sum.
    """

    date: date
    flows_vph: Sequence[Floats]
    ran: Mapping[str, tuple[Timing, DaySchedule]]
    windows: Sequence[tuple[float, float]] = ((0, 24),)


@dataclass(frozen=True)
class PolicyComparison:
    """A policy against another. Changes are shares of the other's mean, and days are judged by their cost."""

    changes: dict[str, Estimate]
    days_better: int
    worst_day_change: float


@dataclass(frozen=True)
class CorridorResults:
    """`outcomes[policy][d][s]` is for `days[d]` with the seed s. The first policy is the one to measure against."""

    trial: SumoTrial
    sumo_version: str
    days: Sequence[date]
    outcomes: Mapping[str, Sequence[Sequence[CorridorOutcome]]]

    def measured(self, policy: str, measure: str) -> Floats:
        """(days, seeds), of any attribute of an outcome. NaN where it has none."""
        return np.array([list(map(attrgetter(measure), day)) for day in self.outcomes[policy]], dtype=float)

    def means(self, policy: str) -> dict[str, Estimate]:
        """Without a travel time that some run does not have."""
        values = {measure: self.measured(policy, measure) for measure in MEASURES}
        return {measure: estimate(own) for measure, own in values.items() if not np.isnan(own).any()}

    def compare(self, policy: str, baseline: str) -> PolicyComparison:
        shared = [measure for measure in self.means(policy) if measure in self.means(baseline)]
        own, other = (self.measured(name, "cost_veh_h").sum(axis=1) for name in (policy, baseline))
        by_day = [share(difference, whole) for difference, whole in zip(own - other, other, strict=True)]
        return PolicyComparison(
            changes={each: change(self.measured(policy, each), self.measured(baseline, each)) for each in shared},
            days_better=sum(each < 0 for each in by_day),
            worst_day_change=max(by_day),
        )


def run_corridor_trial(
    trial: SumoTrial,
    scene: CorridorScene,
    days: Sequence[TrialDay],
    on_progress: OnProgress = lambda doing, done: None,
    announce: Callable[[str], None] = lambda text: None,
) -> CorridorResults:
    """Runs every one of `days`, under the trial's policies and seeds."""
    runs = {}
    for policy, day, seed in product(trial.policies, days, range(trial.seeds)):
        interval_s, own_seed = 86_400 // len(day.flows_vph[0]), 1000 * day.date.toordinal() + seed
        for hours in day.windows:
            run = corridor_run(*day.ran[policy], day.flows_vph, interval_s, own_seed, hours)
            runs[policy, day.date, seed, hours] = run
    made = run_corridors(scene, list(runs.values()), trial.jobs, trial.cache, on_progress, announce)
    done = dict(zip(runs, made, strict=True))

    def outcome(policy: str, day: TrialDay, seed: int) -> CorridorOutcome:
        return joined([done[policy, day.date, seed, hours] for hours in day.windows])

    outcomes = {
        policy: [[outcome(policy, day, seed) for seed in range(trial.seeds)] for day in days]
        for policy in trial.policies
    }
    return CorridorResults(trial, scene.sumo.version, [day.date for day in days], outcomes)
