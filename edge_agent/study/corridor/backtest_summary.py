"""A corridor's backtest as one recommendation, as tables and as a JSON document."""

import math
from dataclasses import asdict, dataclass
from datetime import date

import numpy as np

from edge_agent.control.to_json import Document
from edge_agent.corridor.steady import STOP_S
from edge_agent.corridor.timing import FREE
from edge_agent.study.backtest.caveats import BAD_DAY
from edge_agent.study.corridor.backtest import LIVE, PLANS, CorridorBacktest
from edge_agent.study.corridor.microsim import CorridorResults
from edge_agent.study.corridor.recommendation import GOOD_ENOUGH, travel_headings
from edge_agent.study.findings import Table, Verdict, counted, share
from edge_agent.study.microsim.figures import Estimate, change

FORMAT_VERSION = 1
WORTH_RUNNING_LIVE = 0.005
"""A smaller saving does not repay a daemon in every cabinet, or the freer hand of `plans` over `times`."""
_ESTIMATES = (
    "These are a model's estimates, with the lanes, speeds, maximum greens and pedestrian calls that the files give. "
    "They are not field measurements."
)


@dataclass(frozen=True)
class PolicyScore:
    """Means are for a day. Changes are in cost, as shares of the first policy's."""

    cost_veh_h: float
    delay_veh_h: float
    stops: float
    forward_travel_s: float
    backward_travel_s: float
    change: Estimate
    worst_day: date
    worst_change: float
    days_worse: int
    plan_changes_per_day: float


def score(backtest: CorridorBacktest, policy: str) -> PolicyScore:
    own, baseline = backtest.daily(policy), backtest.daily(backtest.policies[0])
    by_day = {day: share(a - b, b) for day, a, b in zip(backtest.costs, own, baseline, strict=True)}
    worst_day = max(by_day, key=by_day.__getitem__)
    forward_s, backward_s = backtest.daily(policy, "travel_s").mean(axis=0).tolist()
    return PolicyScore(
        cost_veh_h=float(own.mean()),
        delay_veh_h=float(backtest.daily(policy, "delay_veh_h").mean()),
        stops=float(backtest.daily(policy, "stops").mean()),
        forward_travel_s=forward_s,
        backward_travel_s=backward_s,
        change=change(own[:, None], baseline[:, None]),
        worst_day=worst_day,
        worst_change=by_day[worst_day],
        days_worse=sum(each > 0 for each in by_day.values()),
        plan_changes_per_day=sum(len(ran[policy][1]) - 1 for ran in backtest.ran.values()) / len(by_day),
    )


@dataclass(frozen=True)
class LiveScore:
    """A live policy against the schedule that it started from. `unusual_change` is on the least typical days."""

    change: Estimate
    unusual_change: float
    worst_day: date
    worst_change: float
    most_plan_changes: int


def live_score(backtest: CorridorBacktest, policy: str) -> LiveScore:
    own, scheduled = backtest.daily(policy), backtest.daily(backtest.live_on)
    by_day = {day: share(a - b, b) for day, a, b in zip(backtest.costs, own, scheduled, strict=True)}
    odd_days = least_typical(backtest)
    worst_day, unusual = max(by_day, key=by_day.__getitem__), [n for n, day in enumerate(by_day) if day in odd_days]
    return LiveScore(
        change=_against(backtest, policy, backtest.live_on),
        unusual_change=share((own - scheduled)[unusual].sum(), scheduled[unusual].sum()),
        worst_day=worst_day,
        worst_change=by_day[worst_day],
        most_plan_changes=max(len(ran[policy][1]) - 1 for ran in backtest.ran.values()),
    )


def least_typical(backtest: CorridorBacktest) -> list[date]:
    """The tenth of the scored days whose hourly flows are furthest from the median scored day of their kind."""
    hourly_vph = {}
    for day in backtest.costs:
        flows_vph = np.nan_to_num(np.hstack(backtest.days.flows_vph[day]))
        hourly_vph[day] = flows_vph.reshape(24, -1, flows_vph.shape[1]).mean(axis=1)
    distances: dict[date, float] = {}
    for kind in ((0, 1, 2, 3, 4), (5,), (6,)):
        if alike := {day: flows_vph for day, flows_vph in hourly_vph.items() if day.weekday() in kind}:
            median_vph = np.median(list(alike.values()), axis=0)
            distances |= {day: share(np.abs(own - median_vph).sum(), median_vph.sum()) for day, own in alike.items()}
    return sorted(sorted(distances, key=distances.__getitem__)[-math.ceil(len(distances) / 10) :])


def _against(backtest: CorridorBacktest, policy: str, other: str) -> Estimate:
    return change(backtest.daily(policy)[:, None], backtest.daily(other)[:, None])


def _clearly_saves(backtest: CorridorBacktest, policy: str, other: str, needed: float) -> bool:
    saves = _against(backtest, policy, other)
    could_be_chance = saves.interval is not None and not saves.clear
    return -saves.mean > needed and not could_be_chance


def recommended(backtest: CorridorBacktest) -> str:
    """The cheapest fixed timing, if it is worth changing to. Then each live policy, if it is worth its upkeep."""
    baseline = backtest.policies[0]
    fixed = [name for name in backtest.policies if name not in (*LIVE, "bound")]
    best = min(fixed, key=lambda name: backtest.daily(name).sum())
    if not _clearly_saves(backtest, best, baseline, GOOD_ENOUGH if baseline == "nominal" else 0):
        best = baseline
    for name in _live(backtest):
        # A master on retimed plans is a retiming too, and has to be worth one.
        needed = GOOD_ENOUGH if best == "nominal" != backtest.live_on else WORTH_RUNNING_LIVE
        beats_its_schedule = _clearly_saves(backtest, name, backtest.live_on, WORTH_RUNNING_LIVE)
        if beats_its_schedule and _clearly_saves(backtest, name, best, needed):
            best = name
    return best


def _live(backtest: CorridorBacktest) -> list[str]:
    return [name for name in backtest.policies if name in LIVE]


def _action(backtest: CorridorBacktest, policy: str) -> str:
    if policy not in LIVE:
        return "Run free all day" if policy == FREE else "Retime the corridor"
    adjust = f"with corridor.adjust set to {'plans' if policy == PLANS else 'times'}"
    return f"Run today's plans live, {adjust}" if backtest.live_on == "nominal" else f"Retime and run live, {adjust}"


def _no_change(backtest: CorridorBacktest) -> str:
    """A large saving that could be chance is no reason to keep things as they are, but to score more days."""
    rivals = [name for name in backtest.policies[1:] if name != "bound"]
    best = min(rivals, key=lambda name: backtest.daily(name).sum(), default=None)
    if best and (saving := -score(backtest, best).change.mean) > GOOD_ENOUGH and not score(backtest, best).change.clear:
        days = counted(len(backtest.costs), "day")
        return f'Backtest more days before choosing: "{best}" saves {saving:.1%}, but over {days} that could be chance.'
    action = "Keep today's timing" if backtest.policies[0] == "nominal" else _action(backtest, FREE)
    return f"{action}: nothing else that was tried clearly saves enough to be worth it."


def verdict(backtest: CorridorBacktest, simulated: CorridorResults | None = None) -> Verdict:
    policy, baseline, dates = recommended(backtest), backtest.policies[0], list(backtest.costs)
    against = "today's timing" if baseline == "nominal" else "free operation"
    if policy == baseline:
        headline = _no_change(backtest)
    else:
        saving = -score(backtest, policy).change.mean
        headline = f"{_action(backtest, policy)}: that cuts delay plus stops by {saving:.1%} from {against}."
    effects = [f'"{name}" {_effect(score(backtest, name).change)}' for name in backtest.policies[1:] if name != "bound"]
    evidence = (
        f"Over {counted(len(dates), 'day')} ({dates[0]} to {dates[-1]}) {against} costs "
        f"{backtest.daily(baseline).mean():,.1f} vehicle-hours a day, with a stop counted as {STOP_S:g} s."
    )
    if effects:
        evidence += f" Against that, {'; '.join(effects)}."
    return Verdict(
        backtest.days.doubted(headline), [f"Evidence: {evidence}", f"Main caveat: {caveats(backtest, simulated)[0]}"]
    )


def caveats(backtest: CorridorBacktest, simulated: CorridorResults | None = None) -> list[str]:
    """The gravest first."""
    policy, baseline, found = recommended(backtest), backtest.policies[0], list(backtest.days.detector_faults)
    if simulated and policy in simulated.trial.policies[1:]:
        in_sumo = simulated.compare(policy, baseline).changes["cost_veh_h"]
        if in_sumo.mean < 0 and not in_sumo.clear:
            found.append(f'SUMO has too few runs to confirm the saving: there "{policy}" {_effect(in_sumo)}.')
        elif in_sumo.mean >= 0:
            found.append(f'SUMO does not confirm the saving: there "{policy}" {_effect(in_sumo)}.')
    if (own := score(backtest, policy)).worst_change > BAD_DAY:
        found.append(f'"{policy}" made its worst day, {own.worst_day}, {own.worst_change:.0%} worse.')
    if baseline != "nominal":
        found.append("The corridor file names no timing, so nothing here is measured against what runs today.")
    found.append(_ESTIMATES)
    if backtest.without_forecast:
        found.append(
            f"On {counted(len(backtest.without_forecast), 'day')}, first on {backtest.without_forecast[0]}, there were "
            "too few counts to forecast from, so the live policies kept to the schedule."
        )
    if policy == "retimed" and _live(backtest) and backtest.live_on == "nominal":
        found.append("The live policies ran today's plans. Add --retime-first to see what they add to a retiming.")
    if policy == FREE:
        found.append("Free operation needs working detectors on every phase, and suffers most from pedestrian calls.")
    return [*found, *_gaps_in_counts(backtest)]


def _gaps_in_counts(backtest: CorridorBacktest) -> list[str]:
    found = []
    if (hours := backtest.days.counted_hours) < 24:
        found.append(f"The counts cover {hours:g} of the 24 hours, and no other hour is scored.")
    for signal_id, faults in backtest.days.estimated.items():
        if scored := sorted(faults.keys() & backtest.costs.keys()):
            found.append(
                f"Signal {signal_id} lacks usable counts on {counted(len(scored), 'scored day')}, first on "
                f"{scored[0]}: {faults[scored[0]]}. Its usual day fills the gaps."
            )
    return found


def _effect(estimate: Estimate) -> str:
    interval = " (95% interval {:+z.1%} to {:+z.1%})".format(*estimate.interval) if estimate.interval else ""
    return f"changes it by {estimate.mean:+z.1%}{interval}"


def cost_table(backtest: CorridorBacktest) -> Table:
    baseline, rows = backtest.policies[0], []
    for name in backtest.policies:
        own = score(backtest, name)
        against = ["", ""] if name == baseline else [f"{own.change.mean:+z.1%}", f"{own.worst_change:+z.1%}"]
        means = [f"{own.delay_veh_h:,.1f}", f"{own.stops:,.0f}"]
        travel = [f"{(own.forward_travel_s, own.backward_travel_s)[way]:.0f}" for way in backtest.corridor.ways]
        rows.append([name, f"{own.cost_veh_h:,.1f}", *against, *means, *travel, f"{own.plan_changes_per_day:.0f}"])
    ways, note = travel_headings(backtest.corridor)
    return Table(
        "The mean day, in the model",
        ["Policy", "Cost", f"Against {baseline}", "Worst day", "Delay", "Stops", *ways, "Changes"],
        rows,
        f"{note} Changes are changes of plan a day.",
    )


def live_table(backtest: CorridorBacktest) -> Table:
    rows = []
    for name in _live(backtest):
        own = live_score(backtest, name)
        changes = [f"{each:+z.1%}" for each in (own.change.mean, own.unusual_change, own.worst_change)]
        rows.append([name, *changes, own.most_plan_changes])
    return Table(
        f"What the master adds to the {backtest.live_on} schedule",
        ["Policy", "Every day", "Least typical days", "Worst day", "Most changes"],
        rows,
        "The least typical days are the tenth whose flows are furthest from the median day of their kind: "
        f"{counted(len(least_typical(backtest)), 'day')} here. Most changes are the most changes of plan in one day.",
    )


def document(backtest: CorridorBacktest, simulated: CorridorResults | None = None) -> Document:
    found, (caveat, *notes) = verdict(backtest, simulated), caveats(backtest, simulated)
    return {
        "version": FORMAT_VERSION,
        "corridor": backtest.corridor.id,
        "verdict": asdict(found) | {"policy": recommended(backtest), "caveat": caveat, "notes": notes},
        "baseline": backtest.policies[0],
        "refits": [str(day) for day in backtest.refits],
        "days_scored": len(backtest.costs),
        "policies": {name: _score_document(score(backtest, name)) for name in backtest.policies},
        "live": {
            "schedule": backtest.live_on,
            "least_typical_days": [str(day) for day in least_typical(backtest)],
            "days_without_forecast": [str(day) for day in backtest.without_forecast],
            "policies": {name: _score_document(live_score(backtest, name)) for name in _live(backtest)},
        },
        "days": [
            {"date": str(day)}
            | {
                measure: {name: round(getattr(cost, measure), 4) for name, cost in costs.items()}
                for measure in ("cost_veh_h", "delay_veh_h", "stops")
            }
            for day, costs in backtest.costs.items()
        ],
        "left_out": [str(day) for day in backtest.days.left_out],
    }


def _score_document(own: PolicyScore | LiveScore) -> Document:
    figures = {key: round(value, 4) for key, value in vars(own).items() if isinstance(value, int | float)}
    interval = own.change.interval and [round(end, 4) for end in own.change.interval]
    return figures | {"change": round(own.change.mean, 4), "change_interval": interval, "worst_day": str(own.worst_day)}
