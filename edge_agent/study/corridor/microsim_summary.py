"""A corridor's results in SUMO in words, as tables, and as the `sumo` part of its backtest's JSON."""

from edge_agent.control.to_json import Document
from edge_agent.corridor.steady import STOP_S
from edge_agent.corridor.timing import FREE
from edge_agent.sim.sumo.corridor.outcome import CorridorOutcome, joined
from edge_agent.study.corridor.microsim import CorridorResults, PolicyComparison
from edge_agent.study.findings import Table
from edge_agent.study.microsim.summary import cautions, effects, estimates_document, extent, level, percentage, spread

FORMAT_VERSION = 1


def corridor_sumo_points(results: CorridorResults) -> list[str]:
    """Sentences for the verdict."""
    baseline, *others = results.trial.policies
    changes = {name: results.compare(name, baseline).changes["cost_veh_h"] for name in others}
    overall = [_overall(results, name) for name in results.trial.policies]
    return [
        f'In SUMO, over {extent(results)}, "{baseline}" costs {results.means(baseline)["cost_veh_h"].mean:,.1f} '
        f"vehicle-hours of delay and stops a day.{effects(changes, 'delay and stops')}",
        *cautions(sum(each.teleports for each in overall), sum(each.unfinished for each in overall)),
    ]


def corridor_sumo_tables(results: CorridorResults) -> list[Table]:
    return [_cost_table(results), _travel_table(results), _signal_table(results)]


def _baselines(results: CorridorResults) -> list[str]:
    """Free all day is a rival to every timing, so it is a baseline whenever it ran."""
    first, *others = results.trial.policies
    return [first, FREE] if FREE in others else [first]


def _overall(results: CorridorResults, policy: str) -> CorridorOutcome:
    return joined([outcome for day in results.outcomes[policy] for outcome in day])


def _cost_table(results: CorridorResults) -> Table:
    baselines, rows = _baselines(results), []
    for name in results.trial.policies:
        first = results.compare(name, baselines[0])
        changes = ["" if name == b else percentage(results.compare(name, b).changes["cost_veh_h"]) for b in baselines]
        days = ["", ""] if name == baselines[0] else [str(first.days_better), f"{first.worst_day_change:+z.1%}"]
        rows.append([name, level(results.means(name)["cost_veh_h"], ",.1f"), *changes, *days])
    return Table(
        "Delay plus stops a day in SUMO",
        ["Policy", "Veh·h", *(f"Against {name}" for name in baselines), "Days better", "Worst day"],
        rows,
        f"Over {extent(results)}. {spread(results, '±')}. A stop counts as {STOP_S:g} s. Every policy meets the same "
        f"vehicles. Days are against {baselines[0]}.",
    )


def _travel_table(results: CorridorResults) -> Table:
    forms = {"delay_veh_h": ",.1f", "stops": ",.0f", "forward_travel_s": ".0f", "backward_travel_s": ".0f"}
    rows = []
    for name in results.trial.policies:
        means = results.means(name)
        cells = [f"{means[measure].mean:{form}}" if measure in means else "" for measure, form in forms.items()]
        rows.append([name, *cells, f"{_overall(results, name).teleports:,}"])
    return Table(
        "Delay, stops and travel times in SUMO",
        ["Policy", "Delay veh·h", "Stops", "Forward s", "Back s", "Teleports"],
        rows,
        "Delay and stops are for a mean day. A travel time is for through traffic along the whole main street.",
    )


def _signal_table(results: CorridorResults) -> Table:
    by_policy = [_overall(results, name).groups for name in results.trial.policies]
    rows = []
    for signal_id in by_policy[0]:
        groups = [own[signal_id].values() for own in by_policy]
        delays_s = [3600 * sum(g.delay_veh_h for g in own) / max(1, sum(g.vehicles for g in own)) for own in groups]
        rows.append([signal_id, *(f"{delay_s:.1f}" for delay_s in delays_s)])
    return Table("Seconds of delay a vehicle in SUMO", ["Signal", *results.trial.policies], rows)


def corridor_sumo_document(results: CorridorResults) -> Document:
    return {
        "version": FORMAT_VERSION,
        "sumo_version": results.sumo_version,
        "days": [str(day) for day in results.days],
        "seeds": results.trial.seeds,
        "policies": {
            name: {
                **estimates_document(results.means(name)),
                "against": {other: _comparison(results.compare(name, other)) for other in _baselines(results)},
                "runs": [list(map(_run, day)) for day in results.outcomes[name]],
            }
            for name in results.trial.policies
        },
    }


def _comparison(comparison: PolicyComparison) -> Document:
    days = {"days_better": int(comparison.days_better), "worst_day_change": round(comparison.worst_day_change, 4)}
    return {**estimates_document(comparison.changes), **days}


def _run(outcome: CorridorOutcome) -> Document:
    totals = ("vehicles", "cost_veh_h", "delay_veh_h", "entry_wait_veh_h", "stops", "teleports", "unfinished")
    signals = {
        signal_id: {name: {"vehicles": g.vehicles, "delay_veh_h": round(g.delay_veh_h, 4)} for name, g in own.items()}
        for signal_id, own in outcome.groups.items()
    }
    return {key: round(getattr(outcome, key), 4) for key in totals} | {"lane_groups": signals}
