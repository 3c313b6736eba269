"""The optimal division of a day into periods (the paper's section 5.2), by dynamic programming."""

from dataclasses import dataclass

import numpy as np

from edge_agent.arrays import Floats
from edge_agent.timing.misfit import best_fits, earliest_minimum


@dataclass(frozen=True)
class Segmentation:
    """Each period's first interval and design flows, (S, M), and the whole day's misfit."""

    starts: tuple[int, ...]
    flows_vph: Floats
    cost: float


def segment(flows_vph: Floats, periods: int, min_intervals: int, asymmetry: float) -> Segmentation:
    """Divide flows (T, M) into `periods` of at least `min_intervals` each, with the least total misfit."""
    size = len(flows_vph)
    if periods * min_intervals > size:
        raise ValueError(f"{periods} periods of {min_intervals} intervals do not fit in {size}")
    starts, ends = np.triu_indices(size + 1, min_intervals)
    costs = np.full((size + 1, size + 1), np.inf)
    costs[starts, ends] = best_fits(flows_vph, starts, ends, asymmetry)[1]

    # least[t]: the misfit of the intervals before t, in as many periods as have been placed so far.
    least = costs[0]
    last_starts = []
    for _ in range(periods - 1):
        options = least[:, None] + costs
        last_starts.append(earliest_minimum(options, flows_vph))
        least = options.min(axis=0)

    cuts = [size]
    for last_start in reversed(last_starts):
        cuts.insert(0, int(last_start[cuts[0]]))
    edges = np.array([0, *cuts])
    design_vph = best_fits(flows_vph, edges[:-1], edges[1:], asymmetry)[0]
    return Segmentation((0, *cuts[:-1]), design_vph, float(least[size]))
