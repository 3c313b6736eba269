"""What the master's decision saves, what false counts can cost it, and how fast it is. Exits 1 on a miss.

Run it as `python -m benchmarks.master [PART...] [--sumo DAYS] [--cache FOLDER]`. The counts and timing are from the
folder that EDGE_AGENT_DATA names. docs/results/live-corridor.md has the method.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.study import DATA
from edge_agent.config.corridor import load_corridor
from edge_agent.config.timing_file import load_timing
from edge_agent.corridor.evaluate import evaluate
from edge_agent.corridor.live.master import step
from edge_agent.corridor.search import search
from edge_agent.corridor.timing import FREE
from edge_agent.counts.records import History
from edge_agent.demo.corridor_site import EARLY_PEAK_DAY, SIGNAL_IDS, write_corridor_site
from edge_agent.history.write import write_history
from edge_agent.model.corridor_file import master_setup
from edge_agent.model.corridor_training import train_corridor
from edge_agent.sim.sumo.corridor.scene import build_corridor_scene
from edge_agent.sim.traffic import synthetic_corridor
from edge_agent.study.corridor.backtest import LIVE, PLANS, TIMES, backtest_corridor
from edge_agent.study.corridor.backtest_summary import live_score
from edge_agent.study.corridor.counts import prepare_days, read_counts
from edge_agent.study.corridor.forecast_skill import FORECASTS, measure_forecasts
from edge_agent.study.corridor.microsim import TrialDay, run_corridor_trial
from edge_agent.study.corridor.replay import priced_in_advance, replay_corridor_day
from edge_agent.study.corridor.retiming import retime
from edge_agent.study.microsim.summary import percentage
from edge_agent.study.microsim.trial import SumoTrial, evenly_spaced

AR102 = DATA / "sites/ar102/corridor.yaml"
AR102_DAYS, PAIR_DAYS = (date(2025, 10, 25), date(2025, 11, 8)), (date(2023, 5, 1), date(2023, 6, 25))
GROWTH = 1.25, 1.45
WORST_DAY, MOST_CHANGES = 0.02, 12
DECISION_S, BACKTEST_S = 1.0, 120.0


def judged(met, text):
    print(f"{'ok    ' if met else 'MISSED'} {text}", flush=True)
    return met


def pair_file(folder):
    signals = [{"site": f"{DATA}/sites/udot_{n}.yaml", "counts": f"{DATA}/data/udot_{n}.csv"} for n in (7241, 7242)]
    signals[1] |= {"distance_m": 230, "speed_kph": 50}
    corridor = {"id": "7241-7242", "direction": "EB", "signals": signals}
    (folder / "pair.yaml").write_text(json.dumps({"version": 1, "corridor": corridor}))
    return folder / "pair.yaml"


def counts_until(config, last):
    return [replace(h, vehicles={d: v for d, v in h.vehicles.items() if d <= last}) for h in read_counts(config)]


def grown(histories, first):
    """Synthetic growth: from that day on, each movement's counts are multiplied by a factor of its own."""
    random, made = np.random.default_rng(0), []
    for history in histories:
        factors = random.uniform(*GROWTH, len(history.movements))
        vehicles = {day: np.round(own * factors) if day >= first else own for day, own in history.vehicles.items()}
        made.append(replace(history, vehicles=vehicles))
    return made


def backtests(config, first, last):
    """By name: the retimed schedule, and the first such timing kept while traffic grows."""
    histories = counts_until(config, last)
    today = config.timing and load_timing(config.timing, config.corridor)
    fresh = backtest_corridor(
        config, histories, today, ("retimed", FREE, *LIVE, "bound"), lambda day: True, first, retime_first=True
    )
    tuned = next(iter(fresh.ran.values()))["retimed"][0]
    aged = backtest_corridor(
        config, grown(histories, first), tuned, ("nominal", FREE, *LIVE, "bound"), lambda day: True, first
    )
    return {"fresh": fresh, "aged": aged}


def in_the_model(name, backtest):
    scheduled = backtest.daily(backtest.live_on).sum()
    others = ", ".join(f"{each} {backtest.daily(each).sum() / scheduled - 1:+.1%}" for each in (FREE, "bound"))
    days = len(backtest.costs)
    print(f"\n{backtest.corridor.id}, {name}: {scheduled / days:,.0f} veh-h a day over {days} days; {others}")
    for policy in LIVE:
        own = live_score(backtest, policy)
        target = 0 if policy == TIMES else {"fresh": -0.01, "aged": -0.15}[name]
        yield judged(own.change.mean <= target, f"{policy}: {percentage(own.change)} (target {target:+.0%})")
        if (policy, name) == (PLANS, "fresh"):
            yield judged(own.unusual_change <= -0.05, f"  least typical tenth {own.unusual_change:+.1%} (target -5%)")
        yield judged(
            own.worst_change <= WORST_DAY and own.most_plan_changes <= MOST_CHANGES,
            f"  worst day {own.worst_change:+.1%} ({own.worst_day}), at most {own.most_plan_changes} changes",
        )


def with_hindsight(backtest):
    """How much there is to gain from other plans: a timing designed from the very days that it is costed on."""
    days = {day: backtest.days.flows_vph[day] for day in backtest.costs}
    timing = search(backtest.corridor, days)
    cost_veh_h = sum(evaluate(backtest.corridor, timing, timing.on(day), own).cost_veh_h for day, own in days.items())
    print(f"       retimed with hindsight: {cost_veh_h / backtest.daily(backtest.live_on).sum() - 1:+.1%}", flush=True)


def in_sumo(config, name, backtest, options):
    """Evenly spaced days, not chosen by their results, with the plan changes that the master made on them."""
    scene = build_corridor_scene(config.corridor, [s.site for s in config.sites], Path(mkdtemp(dir=options.folder)))
    dates, hours = evenly_spaced(list(backtest.ran), options.sumo), tuple(options.hours)
    days = [TrialDay(day, backtest.days.flows_vph[day], backtest.ran[day], [hours]) for day in dates]
    trial = SumoTrial((backtest.live_on, *options.policies), seeds=1, jobs=options.jobs, cache=options.cache)
    results = run_corridor_trial(trial, scene, days)
    print(f"\n{config.corridor.id}, {name}, in SUMO on {', '.join(map(str, dates))}, hours {hours}")
    for policy in trial.policies:
        by_interval = [
            evaluate(config.corridor, *day.ran[policy], day.flows_vph).cost_by_interval_veh_h for day in days
        ]
        modelled = np.sum(np.array(by_interval)[:, round(4 * hours[0]) : round(4 * hours[1])], axis=1)
        print(f"  {policy}: SUMO {results.measured(policy, 'cost_veh_h')[:, 0].round()}, model {modelled.round()}")
    for policy in options.policies:
        against = results.compare(policy, backtest.live_on)
        change = against.changes["cost_veh_h"]
        target = {"fresh": -0.01, "aged": -0.15}[name] if policy == PLANS else 0
        met = change.mean <= target and against.worst_day_change <= WORST_DAY
        yield judged(met, f"{policy}: {percentage(change)}, worst day {against.worst_day_change:+.1%}")


def table(config, span, options):
    for name, backtest in backtests(config, *span).items():
        yield from in_the_model(name, backtest)
        if name == "aged":
            with_hindsight(backtest)
        if options.sumo:
            yield from in_sumo(config, name, backtest, options)


def ar102(options):
    yield from table(load_corridor(AR102), AR102_DAYS, options)


def pair(options):
    yield from table(load_corridor(pair_file(options.folder)), PAIR_DAYS, options)


def forecasts(options):
    """Trained once, and tested on the two weeks that follow."""
    for path, (first, last) in ((AR102, AR102_DAYS), (pair_file(options.folder), PAIR_DAYS)):
        config = load_corridor(path)
        histories = counts_until(config, last)
        days = prepare_days(config, histories)
        skill = measure_forecasts(config, histories, days, [d for d in days.flows_vph if 0 <= (d - first).days < 14])
        errors = ", ".join(f"{name} {skill.error(name):.2%}" for name in FORECASTS)
        yield judged(skill.error("silent") < skill.error("usual"), f"{config.corridor.id}, error: {errors}")


def faults(options):
    """One detector is false all day, or one signal silent, and the plans are costed on the true counts."""
    config, first = load_corridor(pair_file(options.folder)), PAIR_DAYS[0]
    histories, eve = counts_until(config, first + timedelta(days=6)), first - timedelta(days=1)
    days = prepare_days(config, histories).flows_vph
    seen = prepare_days(config, histories, first - timedelta(days=28), eve)
    timing = retime(config.corridor, seen, reserves=True).with_reserves
    setup = replace(master_setup(config, timing, train_corridor(config, histories, eve)), any_plan=True)
    dates = evenly_spaced([day for day in days if day >= first and day.weekday() < 5], 2)
    busiest = np.argsort(-np.hstack(days[dates[0]]).sum(axis=0))[:8]

    def change(own_setup, day, movements, factor):
        vehicles = np.hstack([history.vehicles[day] for history in histories])
        vehicles[:, movements] = np.round(vehicles[:, movements] * factor)
        false = [
            History(h.calendar, h.movements, {day: v})
            for h, v in zip(histories, setup.by_signal(vehicles), strict=True)
        ]
        ran = replay_corridor_day(priced_in_advance(own_setup, false, day), false, day).schedule
        own, scheduled = (
            evaluate(config.corridor, timing, each, days[day]).cost_veh_h for each in (ran, timing.on(day))
        )
        return own / scheduled - 1

    cases = {
        "sound": ([[]], 1),
        "silent": (setup.columns.values(), np.nan),
        "a signal doubled": (setup.columns.values(), 2),
    }
    cases |= {"halved": (busiest, 0.5), "doubled": (busiest, 2)}
    for name, (faulty, factor) in cases.items():
        guarded, bare = (
            [change(each, day, movements, factor) for day, movements in product(dates, faulty)]
            for each in (setup, replace(setup, guards=False))
        )
        figures = [f"mean {np.mean(each):+.1%}, worst {max(each):+.1%}" for each in (guarded, bare)]
        yield judged(max(guarded) <= WORST_DAY, f"{name}: {figures[0]}; without guards {figures[1]}")


def long_street(folder, signals, days):
    """The synthetic corridor's first signal, that many times over, with five plans and free nights."""
    path = write_corridor_site(folder, "plans")
    site, timing, corridor = (
        json.loads((folder / f"{n}.yaml").read_text()) for n in (SIGNAL_IDS[0], "timing", "corridor")
    )
    first, ids = load_corridor(path).sites[0], [f"s{n}" for n in range(signals)]
    histories = synthetic_corridor(first.calendar, first.site.intersection.movements, signals, EARLY_PEAK_DAY, days)
    for name, history in zip(ids, histories, strict=True):
        (folder / f"{name}.yaml").write_text(json.dumps(site | {"site": site["site"] | {"id": name}}))
        write_history(history, folder / f"{name}.csv")
    timing["plans"] |= {f"{name}-2": timing["plans"][name] for name in ("am", "pm")}
    for number, (name, plan) in enumerate(timing["plans"].items()):
        own = plan["signals"][SIGNAL_IDS[0]]
        offsets = {each: own | {"offset": (22 + 3 * number) * n % plan["cycle"]} for n, each in enumerate(ids)}
        timing["plans"][name] = plan | {"signals": offsets}
    (folder / "timing.yaml").write_text(json.dumps(timing))
    link = {"distance_m": 300, "speed_kph": 50}
    entries = [{"site": f"{name}.yaml", "counts": f"{name}.csv"} | (link if n else {}) for n, name in enumerate(ids)]
    path.write_text(json.dumps(corridor | {"corridor": corridor["corridor"] | {"signals": entries}}))
    return path


def decision(options):
    config = load_corridor(long_street(Path(mkdtemp(dir=options.folder)), 10, 29))
    histories, timing = read_counts(config), load_timing(config.timing, config.corridor)
    setup = master_setup(config, timing, train_corridor(config, histories, EARLY_PEAK_DAY - timedelta(days=1)))
    day, seconds = setup.calendar.day(EARLY_PEAK_DAY), []
    state, _ = step(setup, None, [], datetime.fromtimestamp(day.start, UTC))
    for counts in list(zip(*(history.counts(day) for history in histories), strict=True))[:-1]:
        now, start = datetime.fromtimestamp(counts[0].start + day.interval_s, UTC), time.process_time()
        state, (_,) = step(setup, state, list(zip(setup.columns, counts, strict=True)), now)
        seconds.append(time.process_time() - start)
    text = f"a decision for ten signals: median {np.median(seconds):.2f} s of CPU, slowest {max(seconds):.2f} s"
    yield judged(max(seconds) <= DECISION_S, text)


def backtest(options):
    """The whole command, with all six policies, on two months after one of history."""
    path, first = long_street(Path(mkdtemp(dir=options.folder)), 6, 89), EARLY_PEAK_DAY - timedelta(days=60)
    command = [sys.executable, "-m", "edge_agent", "backtest", "-c", path, "--from", str(first)]
    before, start = os.times(), time.perf_counter()
    subprocess.run(command, stdout=subprocess.DEVNULL, check=True)
    wall_s, cpu_s = time.perf_counter() - start, sum(os.times()[2:4]) - sum(before[2:4])
    yield judged(min(wall_s, cpu_s) <= BACKTEST_S, f"61 days of six signals: {wall_s:.0f} s, and {cpu_s:.0f} s of CPU")


PARTS = {part.__name__: part for part in (ar102, pair, forecasts, faults, decision, backtest)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--sumo", type=int, default=0, metavar="DAYS", help="also run this many days in SUMO")
    parser.add_argument("--hours", type=float, nargs=2, default=(6, 20), help="the hours that SUMO runs")
    parser.add_argument("--policies", nargs="+", default=LIVE, choices=LIVE, help="those that SUMO runs")
    parser.add_argument("--cache", type=Path, help="a folder in which to keep finished SUMO runs")
    parser.add_argument("--jobs", type=int, default=1)
    options, met = parser.parse_args(), []
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"{min(unknown)} is not a part")
    if not AR102.exists() and set(options.parts or PARTS) - {"decision", "backtest"}:
        sys.exit(f"{AR102} is not distributed with the project. Set EDGE_AGENT_DATA to the folder that has it.")
    with TemporaryDirectory() as folder, threadpool_limits(1):
        options.folder = Path(folder)
        for name in options.parts or PARTS:
            met += PARTS[name](options)
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
