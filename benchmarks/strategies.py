"""What the strategies save on two real intersections, and how they bear faults. Exits 1 if a floor is missed.

    python -m benchmarks.strategies [results forecast ceiling pedestrians groups traffic heavy faults]

The counts are read from the folder that EDGE_AGENT_DATA names, by default ../shared. All of it takes 15 minutes.
"""

import sys
from dataclasses import replace
from datetime import date, timedelta
from functools import partial

import numpy as np
from ruamel.yaml import YAML

from benchmarks.study import COUNTS, DATA
from edge_agent.counts.calendar import WEEKDAYS
from edge_agent.history.read import read_history
from edge_agent.study.analysis.calibration import calibrate
from edge_agent.study.analysis.skill import Horizon
from edge_agent.study.backtest.policies import POLICIES, Policy, run_day
from edge_agent.study.backtest.scores import daily_changes, score_policies
from edge_agent.study.backtest.walk import walk_forward
from tests.support.faults import FAULTS, with_fault
from tests.support.heavy import with_heavy_spells
from tests.support.sites import config_with

SITES, FIRST, MON_THU = ("7241", "7242"), date(2023, 5, 1), WEEKDAYS[:4]
STRATEGIES = {"paper-guarded": {"guards": True}, "delay": {"guards": True, "strategy": "delay", "refresh": True}}
LEAST_GAP = {"7241": {"delay": 0.83, "delay-no-refresh": 0.71}, "7242": {"delay": 0.47, "delay-no-refresh": 0.22}}
WORST_DAY = {"delay": 0.02, "paper-guarded": 0.05}
HEAVY = {"7241": (1.25, 11), "7242": (1.15, 22)}
"""Each site's scale and seed. The first seed played no part in designing the guards."""
WITH_FAULTS = "delay with faults"
missed = []


def report(text, met=None):
    print(f"{'' if met is None else 'ok' if met else 'MISSED':6} {text}", flush=True)
    missed.extend([text] if met is not None and not met else [])


def load(site, /, **sections):
    config = config_with(DATA / f"sites/udot_{site}.yaml", **sections)
    return config, read_history([DATA / f"data/udot_{site}.csv"], config.calendar, config.site.intersection.movements)


def backtest(config, history, names, weekdays=MON_THU, more=()):
    chosen = [policy for policy in POLICIES if policy.name in ("nominal", "bound", *names)]
    return walk_forward(config, history, FIRST, weekdays=weekdays, policies=[*chosen, *more])


def show(title, run, least_gap=()):
    for name, score in score_policies(run, 0).items():
        met = [score.worst_change <= WORST_DAY[name]] if name in WORST_DAY else []
        met += [score.gap_closed >= least_gap[name]] if name in least_gap else []
        report(
            f"{title} {name}: {score.mean_veh_h:.1f} veh·h, gap closed {score.gap_closed:z.1%}, median day "
            f"{score.median_change:+z.1%}, worst {score.worst_change:+z.1%}, {score.plan_changes_per_day:.0f} changes",
            all(met) if met else None,
        )


def results(site):
    show(site, backtest(*load(site), [policy.name for policy in POLICIES]), LEAST_GAP[site])


def forecast(site):
    config, history = load(site)
    dates = [day.date for day in backtest(config, history, []).days]
    found = calibrate(config, history, MON_THU, dates, Horizon())
    better, as_counted = (found.days_better(screened) / len(dates) for screened in (True, False))
    report(f"{site}: from 10:00, better than the mean day on {better:.0%} of days, on believed counts", better >= 0.85)
    report(f"{site}: and on {as_counted:.0%} with dropouts scored as traffic")
    covered = ", ".join(f"{found.coverage(percent):.1%} under the {percent}th" for percent in (50, 90, 99))
    report(f"{site}: {covered}", 0.87 <= found.coverage(90) <= 0.93)


def ceiling(site):
    """Take each real count as a true rate, and draw traffic from it. What could a policy that knew the rates save?"""
    config, history = load(site)
    random = np.random.default_rng(0)
    drawn = {day: random.poisson(np.nan_to_num(rates)) + 0 * rates for day, rates in history.vehicles.items()}
    knowing = Policy("knowing", "", partial(_knowing, history))
    run = backtest(config, replace(history, vehicles=drawn), [], more=[knowing])
    report(f"{site}: knowing every rate, but not chance, closes {score_policies(run, 0)['knowing'].gap_closed:.0%}")


def _knowing(rates, refit):
    return POLICIES[-1].prepare(replace(refit, history=rates))


def pedestrians(site):
    phases = YAML(typ="safe").load(DATA / f"sites/udot_{site}.yaml")["site"]["phases"]
    phases |= {number: phases[number] | {"walk": 7, "ped_clear": 20} for number in (2, 4, 6, 8)}
    config, history = load(site, site={"phases": phases}, timing={"cycle": 120})
    show(f"{site} at 120 s with pedestrians", backtest(config, history, [policy.name for policy in POLICIES]))


def groups(site):
    for splits in ("paper", "static"):
        weekdays = WEEKDAYS if splits == "static" else WEEKDAYS[4:]
        config, history = load(site, timing={"nominal_splits": splits})
        run = backtest(config, history, STRATEGIES, weekdays)
        for group in (group for group in config.model.groups if group[0] in weekdays):
            days = replace(run, days=[day for day in run.days if WEEKDAYS[day.date.weekday()] in group])
            for name in STRATEGIES:
                change = days.daily_veh_h(name).sum() / days.daily_veh_h("nominal").sum() - 1
                worst = daily_changes(days, name).max()
                report(f"{site} {group[0]}, {splits} splits, {name}: {change:+.2%}, worst {worst:+z.1%}", change <= 0)


def traffic(site):
    """The busier site with more vehicles, up to far over its capacity, and the quieter one with half of its own."""
    config, history = load(site)
    random = np.random.default_rng(0)
    for scale in (1.25, 1.8) if site == SITES[0] else (0.5,):
        vehicles = {day: _scaled(counts, scale, random) for day, counts in history.vehicles.items()}
        show(f"{site} × {scale}", backtest(config, replace(history, vehicles=vehicles), [*STRATEGIES, "static"]))


def _scaled(vehicles, scale, random):
    """Fewer vehicles are drawn at random from those counted. An unknown count stays unknown."""
    if scale > 1:
        return np.round(scale * vehicles)
    return random.binomial(np.nan_to_num(vehicles).astype(int), scale) + 0 * vehicles


def heavy(site):
    """Synthetic: the site is brought near its capacity, and for weeks at a time every movement is heavier still."""
    config, history = load(site)
    scale, seed = HEAVY[site]
    history, spells = with_heavy_spells(history, FIRST, scale, seed)
    policies = [policy for policy in POLICIES if policy.name in ("nominal", "bound", *STRATEGIES)]
    policies.append(Policy(WITH_FAULTS, "", partial(_seeing_faults, STRATEGIES["delay"])))
    policies = [replace(policy, prepare=partial(_only_on, spells, policy.prepare)) for policy in policies]
    run = walk_forward(config, history, FIRST, weekdays=MON_THU, policies=policies)
    run = replace(run, days=[day for day in run.days if day.date in spells])
    title = f"{site} × {scale}, {len(run.days)} synthetic heavy days,"
    show(title, run, {"delay": 0.67})
    _show_faults(title, run, WITH_FAULTS)


def _only_on(days, prepare, refit):
    """Other days are not scored, so they run the nominal schedule, which takes no time."""
    planner, nominal = prepare(refit), POLICIES[0].prepare(refit)
    return lambda day: planner(day) if day in days else nominal(day)


def faults(site):
    """Every day has one fault, for two to eight hours over a movement's peak. Busy movements are likelier."""
    faulty = [Policy(name, "", partial(_seeing_faults, control)) for name, control in STRATEGIES.items()]
    run = backtest(*load(site), [], more=faulty)
    for name in STRATEGIES:
        _show_faults(site, run, name, 0.05)


def _show_faults(title, run, name, most=None):
    kinds = np.array([_fault_of(day.date) for day in run.days])
    worst = {fault: daily_changes(run, name)[kinds == fault].max() for fault in FAULTS}
    each = ", ".join(f"{fault} {change:+z.1%}" for fault, change in worst.items())
    report(f"{title} {name}, worst day: {each}", most and max(worst.values()) <= most)


def _fault_of(day):
    return list(FAULTS)[(day - FIRST) // timedelta(days=1) % len(FAULTS)]


def _seeing_faults(control, refit):
    setup = refit.setup(**control)

    def plan(day):
        random, vehicles = np.random.default_rng(day.toordinal()), np.nan_to_num(refit.history.vehicles[day])
        totals = vehicles.sum(axis=0) + 1
        movement, length = random.choice(len(totals), p=totals / totals.sum()), int(random.integers(8, 33))
        start = max(int(vehicles[:, movement].argmax() - random.integers(length)), 1)
        seen = with_fault(refit.history, day, _fault_of(day), movement, slice(start, start + length))
        return run_day(setup, seen, day)

    return plan


def main():
    parts = {part.__name__: part for part in (results, forecast, ceiling, pedestrians, groups, traffic, heavy, faults)}
    if not COUNTS.exists() or set(sys.argv[1:]) - set(parts):
        sys.exit(__doc__)
    for name in sys.argv[1:] or parts:
        for site in SITES:
            parts[name](site)
    sys.exit(bool(missed))


if __name__ == "__main__":
    main()
