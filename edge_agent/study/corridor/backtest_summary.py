"""A corridor's backtest as one recommendation, as tables and as a JSON document."""

from dataclasses import asdict, dataclass
from datetime import date

from edge_agent.control.to_json import Document
from edge_agent.corridor.steady import STOP_S
from edge_agent.corridor.timing import FREE
from edge_agent.study.backtest.caveats import BAD_DAY
from edge_agent.study.corridor.backtest import CorridorBacktest
from edge_agent.study.corridor.microsim import CorridorResults
from edge_agent.study.corridor.recommendation import GOOD_ENOUGH
from edge_agent.study.findings import Table, Verdict, counted, share
from edge_agent.study.microsim.figures import Estimate, change

FORMAT_VERSION = 1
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


def recommended(backtest: CorridorBacktest) -> str:
    """The cheapest policy that can be run, if it saves enough to be worth changing to."""
    baseline = backtest.policies[0]
    runnable = [name for name in backtest.policies if name != "bound"]
    best = min(runnable, key=lambda name: backtest.daily(name).sum())
    saves = score(backtest, best).change
    needed = GOOD_ENOUGH if baseline == "nominal" else 0
    could_be_chance = saves.interval is not None and not saves.clear
    return best if -saves.mean > needed and not could_be_chance else baseline


def verdict(backtest: CorridorBacktest, simulated: CorridorResults | None = None) -> Verdict:
    policy, baseline, dates = recommended(backtest), backtest.policies[0], list(backtest.costs)
    against = "today's timing" if baseline == "nominal" else "free operation"
    if policy == baseline:
        headline = f"Keep {against}: nothing that was tried clearly saves enough to be worth a change."
    else:
        action = "Run free all day" if policy == FREE else "Retime the corridor"
        headline = f"{action}: that cuts delay plus stops by {-score(backtest, policy).change.mean:.1%} from {against}."
    effects = [f'"{name}" {_effect(score(backtest, name).change)}' for name in backtest.policies[1:] if name != "bound"]
    evidence = (
        f"Over {counted(len(dates), 'day')} ({dates[0]} to {dates[-1]}) {against} costs "
        f"{backtest.daily(baseline).mean():,.1f} vehicle-hours a day, with a stop counted as {STOP_S:g} s."
    )
    if effects:
        evidence += f" Against that, {' and '.join(effects)}."
    return Verdict(headline, [f"Evidence: {evidence}", f"Main caveat: {caveats(backtest, simulated)[0]}"])


def caveats(backtest: CorridorBacktest, simulated: CorridorResults | None = None) -> list[str]:
    """The gravest first."""
    policy, baseline, found = recommended(backtest), backtest.policies[0], list(backtest.days.detector_faults)
    if simulated and policy in simulated.trial.policies[1:]:
        in_sumo = simulated.compare(policy, baseline).changes["cost_veh_h"]
        if not (in_sumo.clear and in_sumo.mean < 0):
            found.append(f'SUMO does not confirm the saving: there "{policy}" {_effect(in_sumo)}.')
    if (own := score(backtest, policy)).worst_change > BAD_DAY:
        found.append(f'"{policy}" made its worst day, {own.worst_day}, {own.worst_change:.0%} worse.')
    if baseline != "nominal":
        found.append("The corridor file names no timing, so nothing here is measured against what runs today.")
    found.append(_ESTIMATES)
    if policy == FREE:
        found.append("Free operation needs working detectors on every phase, and suffers most from pedestrian calls.")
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
        travel = [f"{own.forward_travel_s:.0f}", f"{own.backward_travel_s:.0f}"]
        rows.append([name, f"{own.cost_veh_h:,.1f}", *against, *means, *travel, f"{own.plan_changes_per_day:.0f}"])
    ways = [f"{backtest.corridor.signals[0].approach(forward)} s" for forward in (True, False)]
    return Table(
        "The mean day, in the model",
        ["Policy", "Cost", f"Against {baseline}", "Worst day", "Delay", "Stops", *ways, "Changes"],
        rows,
        f"Cost is delay plus {STOP_S:g} s a stop. Both are in vehicle-hours. {ways[0]} and {ways[1]} are the main "
        "street's travel times, in seconds. Changes are changes of plan a day.",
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


def _score_document(own: PolicyScore) -> Document:
    figures = {key: round(value, 4) for key, value in vars(own).items() if isinstance(value, int | float)}
    interval = own.change.interval and [round(end, 4) for end in own.change.interval]
    return figures | {"change": round(own.change.mean, 4), "change_interval": interval, "worst_day": str(own.worst_day)}
