"""`retime` against its rivals in SUMO, on days that it has not seen, by delay plus stops. Exits 1 on a miss.

Run it as `python -m benchmarks.corridors [PART...] [--whole-days] [--cache FOLDER]`. The counts and timing are from
the folder that EDGE_AGENT_DATA names. docs/results/corridors.md has the method.
"""

import argparse
import json
import subprocess
import sys
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp

import numpy as np

from benchmarks.study import DATA
from benchmarks.sumo_tools import designed_by_sumo
from edge_agent.config.corridor import load_corridor
from edge_agent.config.timing_file import load_timing
from edge_agent.corridor.conditions import Conditions
from edge_agent.corridor.design import Limits, PlanDesigner
from edge_agent.corridor.evaluate import evaluate
from edge_agent.corridor.steady import plan_rows
from edge_agent.corridor.timing import ALWAYS_FREE, FREE, Timing, plans_by_interval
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
AR102_UNSEEN = (date(2025, 11, 3), date(2025, 11, 8))
PAIR_SEEN_FROM, PAIR_UNSEEN = date(2023, 4, 3), (date(2023, 5, 1), date(2023, 5, 28))
PAIR_DAYS = 6
SYNCHRO = {"sedona_sr89a": "20,14,9,10,7,3", "grand_ave": "21,46,28,26,27,31,33,34"}
DESIGN_HOURS, SYNCHRO_SEEDS = (17.25, 18), 6
"""`init` puts the design hour at 17:00. Its first quarter fills the street."""
LONGER_CYCLES_S, SHIFTS_S, MAX_PICK_LOSS = (0, 10, 20, 35, 50), (-20, -8, 8, 20), 0.03


class Street:
    """A corridor with its counts, ready for SUMO. `flows_vph` are screened, as `backtest` has them."""

    def __init__(self, path, options):
        self.config, self.options = load_corridor(path), options
        self.corridor, self.histories = self.config.corridor, read_counts(self.config)
        self.today = self.config.timing and load_timing(self.config.timing, self.corridor)
        sites, folder = [each.site for each in self.config.sites], Path(mkdtemp(dir=options.folder))
        self.scene = build_corridor_scene(self.corridor, sites, folder)
        self.flows_vph = self.days().flows_vph

    def days(self, first=None, last=None):
        return prepare_days(self.config, self.histories, first, last)

    def between(self, first, last):
        return [day for day in self.flows_vph if first <= day <= last]

    def trial(self, timings, windows_by_day, seeds=1):
        days = [
            TrialDay(day, self.flows_vph[day], {name: (t, t.on(day)) for name, t in timings.items()}, windows)
            for day, windows in windows_by_day.items()
        ]
        trial = SumoTrial(tuple(timings), seeds=seeds, jobs=self.options.jobs, cache=self.options.cache)
        results = run_corridor_trial(trial, self.scene, days)
        print(f"\n{self.corridor.id}, on {', '.join(map(str, windows_by_day))}")
        for table in corridor_sumo_tables(results):
            print(table.title, *(" | ".join(map(str, row)) for row in (table.headings, *table.rows)), sep="\n  ")
        for name, timing in timings.items():
            modelled = [modelled_veh_h(self.corridor, timing, day) for day in days]
            simulated = results.measured(name, "cost_veh_h").mean(axis=1)
            print(f"  {name}, by day: SUMO {simulated.round(1)}, model {np.round(modelled, 1)}")
        return results


def modelled_veh_h(corridor, timing, day):
    """As in SUMO, each window starts from an empty street a quarter of an hour before."""
    total_veh_h = 0
    for first_h, last_h in day.windows:
        flows_vph = during(day.flows_vph, np.arange(96) >= 4 * first_h - 1)
        by_interval = evaluate(corridor, timing, timing.on(day.date), flows_vph).cost_by_interval_veh_h
        total_veh_h += by_interval[round(4 * first_h) : round(4 * last_h)].sum()
    return total_veh_h


def whole(dates):
    return {day: [(0, 24)] for day in dates}


def sampled(dates):
    """Every fourth hour, starting an hour later on each day, so that four days cover the clock."""
    return {day: [(hour, hour + 1) for hour in range(n % 4, 24, 4)] for n, day in enumerate(dates)}


def pair_street(options):
    signals = [{"site": f"{DATA}/sites/udot_{n}.yaml", "counts": f"{DATA}/data/udot_{n}.csv"} for n in (7241, 7242)]
    signals[1] |= {"distance_m": 230, "speed_kph": 50}
    corridor = {"id": "7241-7242", "direction": "EB", "signals": signals}
    (options.folder / "pair.yaml").write_text(json.dumps({"version": 1, "corridor": corridor}))
    return Street(options.folder / "pair.yaml", options)


def synchro_street(name, options):
    return Street(drafted_from_synchro(name, options.folder), options)


def drafted_from_synchro(name, folder):
    """The corridor file that `init` writes."""
    corridor = folder / name / "corridor.yaml"
    if not corridor.exists():
        flags = ["--intersection", SYNCHRO[name], "--timezone", "America/Phoenix", "-o", f"{corridor.parent}/"]
        command = [sys.executable, "-m", "edge_agent", "init", DATA / f"data/synchro/{name}.csv", *flags]
        subprocess.run(command, check=True, capture_output=True)
    return corridor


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
    return np.array(plans_by_interval(schedule, 96)) == name


def ar102(options):
    street = Street(AR102, options)
    seen = street.days(last=AR102_UNSEEN[0] - timedelta(1))
    timings = {
        "city": street.today,
        FREE: ALWAYS_FREE,
        "retimed": retime(street.corridor, seen, street.today).timing,
        "offsets": with_offsets_retuned(street.corridor, street.today, seen),
        "sumo-tools": designed_by_sumo(street.scene, street.today, seen.flows_vph),
    }
    for name in ("retimed", "sumo-tools"):
        cycles_s = {plan_name: plan.cycle_s for plan_name, plan in timings[name].plans.items()}
        print(f"{name}: cycles {cycles_s}, Monday {timings[name].schedule['mon']}", flush=True)
    unseen = street.between(*AR102_UNSEEN)
    results = street.trial(timings, whole(unseen) if options.whole_days else sampled(unseen))
    yield from (judged(results, name, -0.10, every_day=True) for name in ("city", "offsets"))
    yield judged(results, "sumo-tools", -0.05)
    yield judged(results, FREE, 0)


def pair(options):
    street = pair_street(options)
    seen = street.days(PAIR_SEEN_FROM, PAIR_UNSEEN[0] - timedelta(1))
    timings = {FREE: ALWAYS_FREE, "retimed": retime(street.corridor, seen).timing}
    unseen = evenly_spaced(street.between(*PAIR_UNSEEN), PAIR_DAYS)
    yield judged(street.trial(timings, whole(unseen)), FREE, 0)


def synchro(options):
    for name in SYNCHRO:
        street = synchro_street(name, options)
        (plan,) = street.today.plans.values()
        at_its_cycle = Limits(plan.cycle_s, plan.cycle_s, allow_free=False)
        timings = {"file": street.today, "retimed": retime(street.corridor, street.days(), None, at_its_cycle).timing}
        yield judged(street.trial(timings, {min(street.flows_vph): [DESIGN_HOURS]}, SYNCHRO_SEEDS), "file", 0)


def pick(options):
    sedona = synchro_street("sedona_sr89a", options)
    yield picks_well(sedona, min(sedona.flows_vph), DESIGN_HOURS, seeds=3)
    yield picks_well(pair_street(options), PAIR_UNSEEN[0], (16.5, 17.5), seeds=3)
    yield picks_well(Street(AR102, options), AR102_UNSEEN[0], (12, 12.5), seeds=2)


def picks_well(street, day, hours, seeds):
    """Among a plan at each of five cycles, and the best of those with half of the street shifted either way."""
    clock_h = np.arange(96) / 4
    conditions = Conditions({day: during(street.flows_vph[day], (hours[0] <= clock_h) & (clock_h < hours[1]))})
    designer = PlanDesigner(street.corridor, Limits(), "end-of-green")
    cycles_s = Limits().cycles_s(street.corridor)[0] + np.array(LONGER_CYCLES_S, float)
    traffic = conditions.summary(conditions.periods(1)).take(np.zeros(len(cycles_s), int))
    plans = designer.written(designer.refine(traffic, designer.sketch(traffic, cycles_s)))
    timings = {f"{plan.cycle_s} s": all_day(plan, designer.reference) for plan in plans}

    def modelled(name):
        return modelled_veh_h(street.corridor, timings[name], TrialDay(day, street.flows_vph[day], {}, [hours]))

    best = timings[min(timings, key=modelled)].plans["plan"]
    later = list(best.signals.items())[len(best.signals) // 2 :]
    for shift_s in SHIFTS_S:
        moved = {name: replace(own, offset_s=(own.offset_s + shift_s) % best.cycle_s) for name, own in later}
        shifted = replace(best, signals={**best.signals, **moved})
        timings[f"{best.cycle_s} s, {shift_s:+}"] = all_day(shifted, designer.reference)

    results = street.trial(timings, {day: [hours]}, seeds)
    picked = min(timings, key=modelled)
    cheapest = min(timings, key=lambda name: results.means(name)["cost_veh_h"].mean)
    loss = results.compare(picked, cheapest).changes["cost_veh_h"]
    met = loss.mean <= MAX_PICK_LOSS
    print(f"{'ok    ' if met else 'MISSED'} the model picks {picked}: {percentage(loss)} on SUMO's best, {cheapest}")
    return met


def all_day(plan, reference):
    return Timing(reference, {"plan": plan}, dict.fromkeys(WEEKDAYS, ((0, "plan"),)))


PARTS = {part.__name__: part for part in (ar102, pair, synchro, pick)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--whole-days", action="store_true", help="every hour at ar102, which takes an hour of CPU")
    parser.add_argument("--cache", type=Path, help="a folder in which to keep finished runs")
    parser.add_argument("--jobs", type=int, default=1)
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"{min(unknown)} is not a part")
    if not AR102.exists():
        sys.exit(f"{AR102} is not distributed with the project. Set EDGE_AGENT_DATA to the folder that has it.")
    with TemporaryDirectory() as folder:
        options.folder = Path(folder)
        met = [each for name in options.parts or PARTS for each in PARTS[name](options)]
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
