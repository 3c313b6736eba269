"""The split search with permitted lefts, against trying every timing: how near it comes, and how long it takes."""

import statistics
import time
from itertools import product

import numpy as np

from edge_agent.config.site import SiteSection
from edge_agent.timing.delay import design_delay, permitted_delay_s, steady_delay_s
from edge_agent.timing.permitted import permitted_groups
from edge_agent.timing.splits import hcm_splits

CYCLE_S, TRIALS = 90, 100
APPROACHES = {"EB": (5, 2), "WB": (1, 6), "NB": (7, 4), "SB": (3, 8)}
LEADING = [[[1, 2], [3, 4]], [[5, 6], [7, 8]]]
SITES = {
    "protected only": ("protected", "protected", LEADING),
    "protected-permitted, leading": ("both", "both", LEADING),
    "protected-permitted, lead-lag": ("both", "both", [[[2, 1], [3, 4]], [[5, 6], [8, 7]]]),
    "side street permitted": ("both", "permitted", [[[1, 2], [4]], [[5, 6], [8]]]),
    "side street shared": ("both", "shared", [[[1, 2], [4]], [[5, 6], [8]]]),
}


def site(main, side, rings):
    groups = {}
    for name, (left, through) in APPROACHES.items():
        kind = main if name in ("EB", "WB") else side
        groups[name] = {"movements": [f"{name}T"], "phase": through, "lanes": 2, "saturation_flow": 1800}
        if kind == "shared":
            groups[name] |= {"movements": [f"{name}L", f"{name}T"], "permitted_phase": through}
            continue
        phases = {"phase": through if kind == "permitted" else left}
        phases |= {} if kind == "protected" else {"permitted_phase": through}
        groups[f"{name}L"] = {"movements": [f"{name}L"], "lanes": 1, "saturation_flow": 1750, **phases}
    numbers = [n for ring in rings for run in ring for n in run]
    phases = {n: {"min_green": 4 if n % 2 else 10, "yellow": 3.5, "red_clear": 1.5} for n in numbers}
    return SiteSection(id="x", timezone="UTC", lane_groups=groups, phases=phases, rings=rings).intersection


def least_delay(intersection, flows):
    """Every timing. No lane group here spans a barrier, so for each length of the two sides, each is tried alone."""
    permitted, flow = permitted_groups(intersection), flows @ intersection.membership
    column = {n: k for k, n in enumerate(intersection.phases)}
    least = {n: phase.min_split_s for n, phase in intersection.phases.items()}
    own = [column[group.phase] for group in intersection.lane_groups]

    def ways(run, total):
        if len(run) == 1:
            return [{run[0]: total}] * (total >= least[run[0]])
        return [{run[0]: s, run[1]: total - s} for s in range(least[run[0]], total - least[run[1]] + 1)]

    def delays(timings):
        splits = np.array([intersection.in_order(timing) for timing in timings])
        each = steady_delay_s(flow, intersection.saturation_vph, splits[:, own] - 5, CYCLE_S, 0.25)
        if permitted:
            service = permitted.service(flows, splits, CYCLE_S)
            each[:, permitted.groups] = permitted_delay_s(service, flow[permitted.groups], 0.25)
        return each @ flow

    best = np.inf
    for length in range(CYCLE_S):
        first, second = (
            [one | other for one, other in product(*(ways(run, total) for run in runs))]
            for runs, total in zip(intersection.barrier_groups, (length, CYCLE_S - length), strict=True)
        )
        if first and second:
            chosen = first[delays([one | second[0] for one in first]).argmin()]
            best = min(best, delays([chosen | other for other in second]).min())
    return best


def main():
    print(f"{'Site':32}{'median ms':>10}{'most ms':>9}{'exact':>7}{'worst excess':>14}")
    for name, layout in SITES.items():
        intersection, rng = site(*layout), np.random.default_rng(1)
        most = np.array([350 if movement.endswith("L") else 1400 for movement in intersection.movements])
        times, excesses = [], []
        for _ in range(TRIALS):
            flows = most * rng.uniform(0.1, 1) * rng.uniform(0.1, 1, len(most))
            hcm_splits(intersection, flows, CYCLE_S, 0.25)
            start = time.process_time()
            splits = hcm_splits(intersection, flows, CYCLE_S, 0.25)
            times.append(1000 * (time.process_time() - start))
            excesses.append(design_delay(intersection, flows, CYCLE_S, splits, 0.25) / least_delay(intersection, flows))
        exact = np.mean(np.array(excesses) < 1 + 1e-9)
        print(f"{name:32}{statistics.median(times):10.1f}{max(times):9.1f}{exact:7.0%}{max(excesses) - 1:14.2%}")


if __name__ == "__main__":
    main()
