"""The paper's fit function F: squared error, weighted `asymmetry` times where flow exceeds μ."""

import numpy as np

from edge_agent.arrays import Floats, Ints

_TIE = 1e-11


def misfit(flows_vph: Floats, design_vph: Floats, asymmetry: float) -> Floats:
    """How badly design flows (M,) fit each interval of flows (T, M): (T,)."""
    excess = flows_vph - design_vph
    return np.asarray((np.where(excess > 0, asymmetry, 1.0) * excess**2).sum(axis=1))


def best_fits(flows_vph: Floats, starts: Ints, ends: Ints, asymmetry: float) -> tuple[Floats, Floats]:
    """For each segment [start, end) of flows (T, M), the best μ, (S, M), and its misfit, (S,).

    The best μ is each movement's C/(1 + C) expectile, for C = `asymmetry` ≥ 1.
    """
    fits = [_expectiles(movement, starts, ends, asymmetry) for movement in flows_vph.T]
    return np.array([fit[0] for fit in fits]).T, np.sum([fit[1] for fit in fits], axis=0)


def tail_fits(flows_vph: Floats, starts: Ints, asymmetry: float) -> tuple[Floats, Floats]:
    """As `best_fits`, for a few segments that all run to the end: every movement is reweighted at once."""
    inside = (np.arange(len(flows_vph)) >= starts[:, None])[:, :, None]
    above = np.broadcast_to(inside, (len(starts), *flows_vph.shape))
    while True:
        weights = inside + (asymmetry - 1) * above
        centres = (weights * flows_vph).sum(axis=1) / weights.sum(axis=1)
        excess = flows_vph - centres[:, None]
        still = above & (excess > 0)
        if np.array_equal(still, above):
            return centres, (weights * excess**2).sum(axis=(1, 2))
        above = still


def earliest_minimum(costs: Floats, flows_vph: Floats) -> Ints:
    """The first index on axis 0 whose misfit to `flows_vph` is the least, to within rounding error."""
    return np.asarray((costs <= costs.min(axis=0) + _TIE * (flows_vph**2).sum()).argmax(axis=0))


def _expectiles(values: Floats, starts: Ints, ends: Ints, asymmetry: float) -> tuple[Floats, Floats]:
    """An expectile is the mean with the values above it weighted C times.

    Starting from the plain mean, each reweighting can only leave fewer values above, so this ends, at the
    exact answer. Running sums for every possible cut make each step constant work per segment.
    """
    ordered = np.sort(values)
    # weights[k, t]: the weight of values[t] when the k least values lie at or below μ.
    weights = np.where(values >= np.append(ordered, np.inf)[:, None], asymmetry, 1.0)
    running = np.zeros((3, len(values) + 1, len(values) + 1))
    running[:, :, 1:] = np.cumsum([weights, weights * values, weights * values**2], axis=2)

    below = np.zeros_like(starts)
    while True:
        weight, total, squares = running[:, below, ends] - running[:, below, starts]
        centre = total / weight
        passed = np.maximum(below, np.searchsorted(ordered, centre, side="right"))
        if (passed == below).all():
            return centre, np.maximum(squares - total * centre, 0.0)
        below = passed
