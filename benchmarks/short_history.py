"""What `delay` saves in the 14 days after 14 days of history, at two real signals. Exits 1 if a target is missed.

    python -m benchmarks.short_history [FIRST_DAY_OF_HISTORY ...]

The counts are read from the folder that EDGE_AGENT_DATA names, by default ../shared.
"""

import sys
from datetime import date, timedelta

import numpy as np

from benchmarks.strategies import SITES, load, missed, report
from edge_agent.study.analysis.study import between
from edge_agent.study.backtest.policies import POLICIES
from edge_agent.study.backtest.scores import daily_changes, ratio_interval
from edge_agent.study.backtest.walk import walk_forward

DAYS = 14
STARTS = [date(2023, 1, 3) + timedelta(days=15 * n) for n in range(23)]
"""Every weekday comes up, and no day is scored twice.

The constants were chosen on other starts: 01-17, 04-13, 07-01 and 10-16.
"""
LEAST_GAP, WORST_DAY = 0.3, 0.02
COMPARED = [policy for policy in POLICIES if policy.name in ("nominal", "delay", "static", "bound")]


def backtest(config, history, start):
    month = between(history, start, start + timedelta(days=2 * DAYS - 1))
    return walk_forward(config, month, start + timedelta(days=DAYS), policies=COMPARED)


def saved(runs, policy):
    """Vehicle-hours by date, over all the runs."""
    by_date = {}
    for run in runs:
        for day, veh_h in zip(run.days, run.daily_veh_h("nominal") - run.daily_veh_h(policy), strict=True):
            by_date[day.date] = by_date.get(day.date, 0) + veh_h
    return dict(sorted(by_date.items()))


def gap_closed(runs, policy="delay"):
    return sum(saved(runs, policy).values()) / sum(saved(runs, "bound").values())


def interval(runs):
    ours, gap = saved(runs, "delay"), saved(runs, "bound")
    return ratio_interval(list(ours), np.array(list(ours.values())), np.array(list(gap.values())))


def show(title, runs, has_target=True):
    worst, day, site = max(
        (change, day.date, run.config.site.id)
        for run in runs
        for change, day in zip(daily_changes(run, "delay"), run.days, strict=True)
    )
    low, high = interval(runs)
    cut = sum(saved(runs, "delay").values()) / sum(run.daily_veh_h("nominal").sum() for run in runs)
    report(
        f"{title}: {sum(len(run.days) for run in runs)} days, gap closed {gap_closed(runs):.1%} ({low:.0%} to "
        f"{high:.0%}), static {gap_closed(runs, 'static'):z.0%}, delay cut {cut:.1%}, "
        f"worst {worst:+.2%} ({site} {day})",
        bool(gap_closed(runs) >= LEAST_GAP and worst <= WORST_DAY) if has_target else None,
    )


def main(starts):
    sites, by_start = [load(site) for site in SITES], []
    for start in starts:
        by_start.append([backtest(config, history, start) for config, history in sites])
        show(f"From {start}", by_start[-1])
    for site, runs in zip(SITES, zip(*by_start, strict=True), strict=True):
        show(f"{site} alone", runs, has_target=False)
    everything = [run for runs in by_start for run in runs]
    show("Pooled", everything)
    shares = [gap_closed(runs) for runs in by_start]
    report(f"By start: least {min(shares):.0%}, median {np.median(shares):.0%}, most {max(shares):.0%}")
    left = [1 - (1 - gap_closed(runs)) / (1 - gap_closed(runs, "static")) for runs in by_start]
    report(f"Of what static leaves: least {min(left):.0%}, median {np.median(left):.0%}, most {max(left):.0%}")
    sure = sum(low >= LEAST_GAP for low, _ in map(interval, by_start))
    report(f"{sure} of the {len(starts)} starts have their whole 95% interval above {LEAST_GAP:.0%}")
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main([date.fromisoformat(text) for text in sys.argv[1:]] or STARTS))
