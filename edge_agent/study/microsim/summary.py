"""SUMO's results in words, as tables, and as the `sumo` part of the backtest's JSON."""

from collections.abc import Mapping, Sized
from typing import Protocol

from edge_agent.control.to_json import Document
from edge_agent.sim.sumo.nema import SignalControl
from edge_agent.sim.sumo.outcome import Outcome
from edge_agent.study.findings import Table, counted
from edge_agent.study.microsim.figures import BASELINES, Estimate, Figures, by_policy
from edge_agent.study.microsim.trial import Results, SumoTrial

FORMAT_VERSION = 1
CONTROL_NAMES = {SignalControl.PRETIMED: "pretimed", SignalControl.ACTUATED: "coordinated-actuated"}


class Extent(Protocol):
    """What the results of a site's trial and of a corridor's both say of its size."""

    @property
    def trial(self) -> SumoTrial: ...
    @property
    def days(self) -> Sized: ...


def extent(results: Extent) -> str:
    return f"{counted(len(results.days), 'day')} with {counted(results.trial.seeds, 'seed')} each"


def spread(results: Extent, mark: str) -> str:
    """What an interval, shown as `mark`, allows for."""
    if len(results.days) > 1:
        return f"{mark} is the 95% interval"
    if results.trial.seeds > 1:
        return f"{mark} is the 95% interval for that day, and says nothing of others"
    return "One run gives no interval"


def microsim_points(results: Results) -> list[str]:
    """Sentences for the verdict."""
    points, teleports, unfinished = [], 0, 0
    for control in results.trial.controls:
        figures = by_policy(results, control)
        teleports += sum(each.teleports for each in figures.values())
        unfinished += sum(each.unfinished for each in figures.values())
        nominal_veh_h = figures.pop("nominal").means["delay_veh_h"].mean
        changes = {name: each.delay_change for name, each in figures.items()}
        points.append(
            f"In SUMO under {CONTROL_NAMES[control]} control, over {extent(results)}, the fixed schedule costs "
            f"{nominal_veh_h:,.1f} vehicle-hours a day.{effects(changes, 'delay')}"
        )
    return points + cautions(teleports, unfinished)


def cautions(teleports: int, unfinished: int) -> list[str]:
    points = []
    if teleports:
        points.append(f"SUMO had to move on {counted(teleports, 'stuck vehicle')}, so it understates their delay.")
    if unfinished:
        points.append(
            f"Over all of SUMO's runs, {counted(unfinished, 'vehicle')} had not left an hour after the day ended, so "
            "it understates their delay. Check the site file's lanes against the counts."
        )
    return points


def effects(changes: Mapping[str, Estimate], measure: str) -> str:
    kinds: dict[str, list[str]] = {
        f"Less {measure}": [],
        f"More {measure}": [],
        "Within what chance could give": [],
        "Too few runs to tell from chance": [],
    }
    less, more, unclear, untested = kinds.values()
    for name, change in changes.items():
        kind = untested if change.margin is None else unclear if not change.clear else less if change.mean < 0 else more
        kind.append(f'"{name}" ({change.mean:+z.1%})')
    return "".join(f" {kind}: {', '.join(names)}." for kind, names in kinds.items() if names)


def microsim_tables(results: Results) -> list[Table]:
    """For each kind of control, one of delay and one of stops and queues."""
    return [table(results, control) for control in results.trial.controls for table in (_delay_table, _queue_table)]


def _delay_table(results: Results, control: SignalControl) -> Table:
    figures = by_policy(results, control)
    baselines = BASELINES if "static" in figures and len(figures) > 2 else BASELINES[:1]
    changes = ["Change", "Against static"][: len(baselines)]

    def row(name: str, each: Figures) -> list[str]:
        compared = [_change(each, name, "delay_veh_h", baseline) for baseline in baselines]
        compared += [str(each.days_better), f"{each.worst_day_change:+z.1%}"]
        hcm_change, *compared = ("" if name == "nominal" else cell for cell in (f"{each.hcm_change:+z.1%}", *compared))
        return [name, f"{each.hcm_veh_h:,.1f}", hcm_change, level(each.means["delay_veh_h"], ",.1f"), *compared]

    return Table(
        f"Delay a day in SUMO, {CONTROL_NAMES[control]}",
        ["Policy", "HCM veh·h", "Change", "SUMO veh·h", *changes, "Days better", "Worst day"],
        [row(name, each) for name, each in figures.items()],
        f"Over {extent(results)}. {spread(results, '±')}. Changes are against nominal on the same vehicles. HCM is "
        "the pretimed formula on the same days.",
    )


def _queue_table(results: Results, control: SignalControl) -> Table:
    return Table(
        f"Stops and queues in SUMO, {CONTROL_NAMES[control]}",
        ["Policy", "Stops a vehicle", "Change", "Longest queue", "Change", "Entry wait veh·h", "Teleports"],
        [
            [
                name,
                level(each.means["stops_per_vehicle"], ".2f"),
                _change(each, name, "stops_per_vehicle"),
                level(each.means["longest_queue_veh"], ",.0f"),
                _change(each, name, "longest_queue_veh"),
                f"{each.entry_wait_veh_h:,.1f}",
                f"{each.teleports:,}",
            ]
            for name, each in by_policy(results, control).items()
        ],
        "The queue is a day's longest, in vehicles a lane. The entry wait, of vehicles that could not yet enter the "
        "simulated road, is part of the delay.",
    )


def level(value: Estimate, form: str) -> str:
    return f"{value.mean:{form}}" + ("" if value.margin is None else f" ± {value.margin:{form}}")


def _change(figures: Figures, policy: str, measure: str, baseline: str = "nominal") -> str:
    return "" if policy == baseline else percentage(figures.changes[baseline][measure])


def percentage(value: Estimate) -> str:
    return f"{value.mean:+z.1%}" + ("" if value.margin is None else f" ± {100 * value.margin:.1f}")


def microsim_document(results: Results) -> Document:
    return {
        "version": FORMAT_VERSION,
        "sumo_version": results.sumo_version,
        "days": [str(day.date) for day in results.days],
        "seeds": results.trial.seeds,
        "controls": {
            control.value: {
                name: _figures(each) | {"runs": [list(map(_run, day)) for day in results.outcomes[control, name]]}
                for name, each in by_policy(results, control).items()
            }
            for control in results.trial.controls
        },
    }


def _figures(figures: Figures) -> Document:
    return {
        **estimates_document(figures.means),
        "change_against": {baseline: estimates_document(changes) for baseline, changes in figures.changes.items()},
        **{key: round(value, 4) for key, value in vars(figures).items() if not isinstance(value, dict)},
    }


def estimates_document(estimates: dict[str, Estimate]) -> Document:
    return {
        measure: {"mean": round(each.mean, 4), "interval": each.interval and [round(end, 4) for end in each.interval]}
        for measure, each in estimates.items()
    }


def _run(outcome: Outcome) -> Document:
    totals = ("vehicles", "delay_veh_h", "entry_wait_veh_h", "stops", "teleports", "unfinished")
    groups = {
        name: {"delay_veh_h": round(delay_veh_h, 4), "longest_queue_veh": round(outcome.group_queues_veh[name], 4)}
        for name, delay_veh_h in outcome.group_delays_veh_h.items()
    }
    return {key: round(getattr(outcome, key), 4) for key in totals} | {"lane_groups": groups}
