"""SUMO's runs as means with 95% intervals. A policy is compared with another on the same days and vehicles."""

from dataclasses import dataclass
from operator import attrgetter

import numpy as np
from scipy.special import stdtrit

from edge_agent.arrays import Floats
from edge_agent.sim.sumo.nema import SignalControl
from edge_agent.study.findings import share
from edge_agent.study.microsim.trial import Results

MEASURES = ("delay_veh_h", "stops_per_vehicle", "longest_queue_veh")
BASELINES = ("nominal", "static")


@dataclass(frozen=True)
class Estimate:
    """The 95% interval is `margin` either side of the mean. A single run gives none."""

    mean: float
    margin: float | None

    @property
    def interval(self) -> tuple[float, float] | None:
        return None if self.margin is None else (self.mean - self.margin, self.mean + self.margin)

    @property
    def clear(self) -> bool:
        """Whether the interval leaves out zero."""
        return self.margin is not None and abs(self.mean) > self.margin


@dataclass(frozen=True)
class Figures:
    """One policy under one kind of control, for a mean day. Changes are shares of the baseline's mean.

    `changes[baseline][measure]` covers the baselines that were run. Teleports and unfinished are over all runs.
    """

    means: dict[str, Estimate]
    changes: dict[str, dict[str, Estimate]]
    days_better: int
    worst_day_change: float
    hcm_veh_h: float
    hcm_change: float
    entry_wait_veh_h: float
    teleports: int
    unfinished: int

    @property
    def delay_change(self) -> Estimate:
        return self.changes["nominal"]["delay_veh_h"]


def measured(results: Results, control: SignalControl, policy: str, measure: str) -> Floats:
    """(days, seeds), of any attribute of an outcome."""
    return np.array([list(map(attrgetter(measure), day)) for day in results.outcomes[control, policy]], dtype=float)


def estimate(values: Floats) -> Estimate:
    """Student's interval over the days' means, which carry the seeds' noise too; for one day, over its seeds."""
    samples = values.mean(axis=1) if len(values) > 1 else values[0]
    if (count := len(samples)) == 1:
        return Estimate(float(samples[0]), None)
    return Estimate(float(samples.mean()), float(stdtrit(count - 1, 0.975) * samples.std(ddof=1) / np.sqrt(count)))


def change(values: Floats, baseline: Floats) -> Estimate:
    """The ratio of the means, less one. Its interval is from what that ratio leaves unexplained in each pair."""
    if not baseline.any():
        return Estimate(0.0, None)
    ratio = values.mean() / baseline.mean()
    return Estimate(float(ratio - 1), estimate((values - ratio * baseline) / baseline.mean()).margin)


def figures(results: Results, control: SignalControl, policy: str) -> Figures:
    def of(measure: str, name: str = policy) -> Floats:
        return measured(results, control, name, measure)

    hcm, hcm_nominal = (np.mean([day.formula_veh_h[n].sum() for day in results.days]) for n in (policy, "nominal"))
    days = zip(of("delay_veh_h").sum(axis=1), of("delay_veh_h", "nominal").sum(axis=1), strict=True)
    day_changes = [share(own - nominal, nominal) for own, nominal in days]
    return Figures(
        means={measure: estimate(of(measure)) for measure in MEASURES},
        changes={
            baseline: {measure: change(of(measure), of(measure, baseline)) for measure in MEASURES}
            for baseline in BASELINES
            if baseline in results.trial.policies
        },
        days_better=sum(each < 0 for each in day_changes),
        worst_day_change=max(day_changes),
        hcm_veh_h=float(hcm),
        hcm_change=share(hcm - hcm_nominal, hcm_nominal),
        entry_wait_veh_h=float(of("entry_wait_veh_h").mean()),
        teleports=int(of("teleports").sum()),
        unfinished=int(of("unfinished").sum()),
    )


def by_policy(results: Results, control: SignalControl) -> dict[str, Figures]:
    return {policy: figures(results, control, policy) for policy in results.trial.policies}
