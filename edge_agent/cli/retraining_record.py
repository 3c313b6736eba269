"""Turns a retraining test, which `study` runs, into the figures and words of the record that `service` keeps."""

from edge_agent.arrays import Floats
from edge_agent.config.schema import Config
from edge_agent.control.schedule import DayGroup
from edge_agent.counts.calendar import hh_mm
from edge_agent.service.retraining.record import Comparison, RetimingAdvice
from edge_agent.study.retraining_test import RetrainingTest

_REPROGRAM = "stop the daemon, `export` its counts, `train` on them with the history, and run `controller install`"
_ADVICE = {
    "schedule": ("A newly trained schedule", f"To have it, {_REPROGRAM}."),
    "static": (
        "A newly trained schedule with static splits",
        f"To have it, set timing.nominal_splits: static, {_REPROGRAM}.",
    ),
    "splits": (
        "Other splits, at the same times, cycles and offsets,",
        "`status --json` lists them. Check them against the corridor's progression, program them, take a "
        "`controller backup` for model.adopt, and `train` again.",
    ),
}


def comparison(config: Config, trial: RetrainingTest) -> Comparison:
    return Comparison(
        days=list(trial.days),
        strategy=config.control.strategy,
        in_force_veh_h=round(trial.in_force_veh_h.sum(), 2),
        candidate_veh_h=round(trial.candidate_veh_h.sum(), 2),
        nominal_veh_h=round(trial.nominal_veh_h.sum(), 2),
        schedules_veh_h={kind: round(each.delays_veh_h.sum(), 2) for kind, each in trial.alternatives.items()},
    )


def verdict(trial: RetrainingTest) -> str:
    old, new = trial.in_force_veh_h.sum(), trial.candidate_veh_h.sum()
    change = f" ({new / old - 1:+.2%})" if old else ""
    result = f"It was then refitted through {trial.model.last_day}." if trial.model else "The model in force stays."
    outcome = (
        f"On {len(trial.days)} days from {trial.days[0]} to {trial.days[-1]}, which neither had seen, a refitted "
        f"forecast gave {new:,.1f} vehicle-hours of delay and the one in force {old:,.1f}{change}. {result}"
    )
    return " ".join([outcome, *trial.faults])


def recommendation(config: Config, trial: RetrainingTest) -> RetimingAdvice | None:
    nominal_veh_h, days = trial.nominal_veh_h.sum(), len(trial.days)
    savings_veh_h = {
        kind: nominal_veh_h - each.delays_veh_h.sum()
        for kind, each in trial.alternatives.items()
        if pays(trial.nominal_veh_h, each.delays_veh_h, config.retraining.recommend_percent)
    }
    if not savings_veh_h:
        return None
    kind = max(savings_veh_h, key=savings_veh_h.__getitem__)
    share, daily_veh_h = savings_veh_h[kind] / nominal_veh_h, savings_veh_h[kind] / days
    daemon_share = 1 - trial.in_force_veh_h.sum() / nominal_veh_h
    subject, action = _ADVICE[kind]
    return RetimingAdvice(
        kind=kind,
        saving_percent=round(100 * share, 1),
        saving_veh_h_per_day=round(daily_veh_h, 1),
        detail=(
            f"{subject} would have had {share:.1%} less delay than the controller's own schedule on the {days} test "
            f"days to {trial.days[-1]}, or {daily_veh_h:,.1f} vehicle-hours a day, with the daemon off. The daemon's "
            f"plans had {abs(daemon_share):.1%} {'less' if daemon_share >= 0 else 'more'}. {action}"
        ),
        splits={group.name: _splits(group) for group in trial.alternatives[kind].groups} if kind == "splits" else None,
    )


def pays(own_veh_h: Floats, other_veh_h: Floats, percent: float) -> bool:
    """It has to pay without its best day: one incident is no case for reprogramming a controller."""
    saved_veh_h = own_veh_h - other_veh_h
    rest = saved_veh_h.argsort()[:-1]
    return bool(100 * saved_veh_h[rest].sum() > percent * own_veh_h[rest].sum())


def _splits(group: DayGroup) -> dict[str, dict[int, int]]:
    plans = zip(group.schedule.minutes, group.schedule.plans, strict=True)
    return {hh_mm(minute): dict(plan.splits_s) for minute, plan in plans if plan.timed}
