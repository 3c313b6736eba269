"""`retime` against its rivals in SUMO, on days that it has not seen, by delay plus stops. Exits 1 on a miss.

Run it as `python -m benchmarks.corridors [PART...] [--whole-days] [--cache FOLDER]`. The counts and timing are from
the folder that EDGE_AGENT_DATA names. docs/results/corridors.md has the method.
"""

import argparse
import json
import sys
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.study import DATA
from benchmarks.sumo_tools import designed_by_sumo
from edge_agent.config.corridor import load_corridor
from edge_agent.config.timing_file import load_timing
from edge_agent.corridor.conditions import Conditions
from edge_agent.corridor.design import Limits, PlanDesigner
from edge_agent.corridor.evaluate import evaluate
from edge_agent.corridor.steady import plan_rows
from edge_agent.corridor.timing import ALWAYS_FREE, FREE, Timing
from edge_agent.counts.calendar import WEEKDAYS
from edge_agent.sim.sumo.corridor.scene import build_corridor_scene
from edge_agent.study.corridor.counts import prepare_days, read_counts
from edge_agent.study.corridor.microsim import TrialDay, run_corridor_trial
from edge_agent.study.corridor.microsim_summary import corridor_sumo_tables
from edge_agent.study.corridor.retiming import retime
from edge_agent.study.corridor.totals import totals
from edge_agent.study.microsim.summary import percentage
from edge_agent.study.microsim.trial import SumoTrial, evenly_spaced

AR102 = DATA / "sites/ar102/corridor.yaml"
AR102_SEEN, AR102_UNSEEN = (date(2025, 10, 11), date(2025, 10, 31)), (date(2025, 11, 3), date(2025, 11, 8))
PAIR_SEEN, PAIR_UNSEEN = (date(2023, 4, 3), date(2023, 4, 30)), (date(2023, 5, 1), date(2023, 5, 7))
SYNCHRO = {"sedona_sr89a": "20,14,9,10,7,3", "grand_ave": "21,46,28,26,27,31,33,34"}
SYNCHRO_SEEDS = 4
PEAK_HOURS, PEAK_CYCLES_S, PEAK_SEEDS, PEAK_SHIFT_S = (16.75, 17.25), (100, 115, 130, 150), 2, 15
MAX_PICK_LOSS = 0.03


class Street:
    """A corridor with its counts, ready for SUMO."""

    def __init__(self, path, folder, options):
        self.config, self.options = load_corridor(path), options
        self.corridor, self.histories = self.config.corridor, read_counts(self.config)
        self.today = self.config.timing and load_timing(self.config.timing, self.corridor)
        self.scene = build_corridor_scene(self.corridor, [each.site for each in self.config.sites], folder)

    def days(self, first=None, last=None):
        return prepare_days(self.config, self.histories, first, last)

    def counted(self, day):
        return [history.flows_vph(day) for history in self.histories]

    def trial(self, timings, windows_by_day, seeds=1, flows=None):
        days = [
            TrialDay(day, flows or self.counted(day), {name: (t, t.on(day)) for name, t in timings.items()}, windows)
            for day, windows in windows_by_day.items()
        ]
        trial = SumoTrial(tuple(timings), seeds=seeds, jobs=self.options.jobs, cache=self.options.cache)
        results = run_corridor_trial(trial, self.scene, days)
        print(f"\n{self.corridor.id}, on {', '.join(map(str, windows_by_day))}")
        for table in corridor_sumo_tables(results):
            print(table.title, *(" | ".join(map(str, row)) for row in (table.headings, *table.rows)), sep="\n  ")
        return results

    def unseen(self, first, last):
        """Three weekdays and a weekend day, evenly spaced. Each has 45 minutes in every four hours, an hour later
        than the day before, so that together they cover every hour."""
        days = [first + timedelta(n) for n in range((last - first).days + 1)]
        chosen = evenly_spaced([day for day in days if day.weekday() < 5], 3)
        chosen += evenly_spaced([day for day in days if day.weekday() >= 5], 1)
        if self.options.whole_days:
            return {day: [(0, 24)] for day in chosen}
        return {day: [(hour + 0.25, hour + 1) for hour in range(n, 24, 4)] for n, day in enumerate(chosen)}


def judged(results, baseline, target, every_day=False):
    against = results.compare("retimed", baseline)
    change = against.changes["cost_veh_h"]
    met = change.mean <= target and not (every_day and against.worst_day_change > 0)
    print(
        f"{'ok    ' if met else 'MISSED'} against {baseline}: {percentage(change)}, worst day "
        f"{against.worst_day_change:+.1%} (target: {target:+.0%}); delay {percentage(against.changes['delay_veh_h'])}, "
        f"stops {percentage(against.changes['stops'])}",
        flush=True,
    )
    return met


def during(flows_vph, wanted):
    """The flows with every other interval unknown."""
    return [np.where(wanted[:, None], own, np.nan) for own in flows_vph]


def with_offsets_retuned(corridor, today, days):
    """Each plan's offsets by `retime`'s own search, for the hours that it runs, unless today's cost less."""
    designer, timing = PlanDesigner(corridor, Limits(), today.offset_reference), today
    for name, plan in today.plans.items():
        own = {day: during(flows, _running(today.on(day), name)) for day, flows in days.flows_vph.items()}
        conditions = Conditions(own)
        rows = plan_rows(corridor, [plan], today.offset_reference)
        (retuned,) = designer.written(designer.with_best_offsets(conditions.summary(conditions.periods(1)), rows, 8))
        rivals = [timing, replace(timing, plans={**timing.plans, name: retuned})]
        timing = min(rivals, key=lambda rival: totals(corridor, rival, days.flows_vph).cost_veh_h)
    return timing


def _running(schedule, name):
    return np.array([max(start for start in schedule if start[0] <= 15 * n)[1] == name for n in range(96)])


def ar102(folder, options):
    street = Street(AR102, folder, options)
    seen = street.days(*AR102_SEEN)
    timings = {
        "city": street.today,
        "offsets": with_offsets_retuned(street.corridor, street.today, seen),
        "sumo-tools": designed_by_sumo(street.scene, street.today, seen.flows_vph),
        FREE: ALWAYS_FREE,
        "retimed": retime(street.corridor, seen, street.today).timing,
    }
    results = street.trial(timings, street.unseen(*AR102_UNSEEN))
    yield from (judged(results, name, -0.10, every_day=True) for name in ("city", "offsets"))
    yield judged(results, "sumo-tools", -0.05)
    yield judged(results, FREE, 0)


def pair(folder, options):
    signals = [{"site": f"{DATA}/sites/udot_{n}.yaml", "counts": f"{DATA}/data/udot_{n}.csv"} for n in (7241, 7242)]
    signals[1] |= {"distance_m": 230, "speed_kph": 50}
    corridor = {"id": "7241-7242", "direction": "EB", "signals": signals}
    (folder / "corridor.yaml").write_text(json.dumps({"version": 1, "corridor": corridor}))
    street = Street(folder / "corridor.yaml", folder, options)
    timings = {FREE: ALWAYS_FREE, "retimed": retime(street.corridor, street.days(*PAIR_SEEN)).timing}
    yield judged(street.trial(timings, street.unseen(*PAIR_UNSEEN)), FREE, 0)


def all_day(plan, reference):
    return Timing(reference, {"plan": plan}, dict.fromkeys(WEEKDAYS, ((0, "plan"),)))


def pick(folder, options):
    """The model's plan at each cycle for an evening peak, and its best with half of the street shifted either way."""
    street, day = Street(AR102, folder, options), AR102_UNSEEN[0]
    hours = np.arange(96) / 4
    flows_vph = during(street.counted(day), (PEAK_HOURS[0] <= hours) & (hours < PEAK_HOURS[1]))
    conditions, designer = Conditions({day: flows_vph}), PlanDesigner(street.corridor, Limits(), "end-of-green")
    traffic = conditions.summary(conditions.periods(1)).take(np.zeros(len(PEAK_CYCLES_S), int))
    plans = designer.written(designer.refine(traffic, designer.sketch(traffic, np.array(PEAK_CYCLES_S, float))))
    timings = {f"{plan.cycle_s} s": all_day(plan, designer.reference) for plan in plans}

    def modelled(name):
        return evaluate(street.corridor, timings[name], ((0, "plan"),), flows_vph).cost_veh_h

    best = timings[min(timings, key=modelled)].plans["plan"]
    for shift_s in (-PEAK_SHIFT_S, PEAK_SHIFT_S):
        later = list(best.signals.items())[-2:]
        moved = {name: replace(own, offset_s=(own.offset_s + shift_s) % best.cycle_s) for name, own in later}
        shifted = replace(best, signals={**best.signals, **moved})
        timings[f"{best.cycle_s} s, {shift_s:+}"] = all_day(shifted, designer.reference)
    results = street.trial(timings, {day: [PEAK_HOURS]}, PEAK_SEEDS)
    simulated = {name: results.means(name)["cost_veh_h"].mean for name in timings}
    print(*(f"  {name}: model {modelled(name):.1f}, SUMO {cost:.1f}" for name, cost in simulated.items()), sep="\n")
    picked = min(timings, key=modelled)
    loss = simulated[picked] / min(simulated.values()) - 1
    print(f"{'ok    ' if loss <= MAX_PICK_LOSS else 'MISSED'} the model picks {picked}, {loss:.1%} over SUMO's best")
    yield loss <= MAX_PICK_LOSS


PARTS = {part.__name__: part for part in (ar102, pair, pick)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--whole-days", action="store_true", help="every hour of each day, at four times the cost")
    parser.add_argument("--cache", type=Path, help="a folder in which to keep finished runs")
    parser.add_argument("--jobs", type=int, default=1)
    options, met = parser.parse_args(), []
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"{min(unknown)} is not a part")
    if not AR102.exists():
        sys.exit(f"{AR102} is not distributed with the project. Set EDGE_AGENT_DATA to the folder that has it.")
    for name in options.parts or PARTS:
        with TemporaryDirectory() as folder:
            met += PARTS[name](Path(folder), options)
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
