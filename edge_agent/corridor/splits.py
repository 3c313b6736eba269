"""One signal's splits, for several designs at once. They are whole seconds, and every crossing fits."""

from collections.abc import Callable
from itertools import permutations, product

import numpy as np

from edge_agent.arrays import Floats, Ints
from edge_agent.corridor.greens import START_UP_S, flow_ratios
from edge_agent.corridor.layout import SignalArrays

_STEPS_S = (6, 2)
_MOST_MOVES = 8
_WORTHWHILE = 2e-4
"""A move has to save this share of the signal's cost. Less is below what the model can tell."""


def balanced_splits(layout: SignalArrays, flows_vph: Floats, cycle_s: Floats) -> Floats:
    """(D, P): Webster's rule, which loads the critical phases equally, for flows (D, M) and cycles (D,)."""
    return fitted_splits(layout, flow_ratios(layout, flows_vph) * cycle_s[:, None] + START_UP_S, cycle_s)


def fitted_splits(layout: SignalArrays, greens_s: Floats, cycle_s: Floats) -> Floats:
    """(D, P): splits that fill the cycle, with greens in those proportions as far as the minimums allow."""

    def splits_at(generosity: Floats) -> Floats:
        wanted_s = np.round(generosity[:, None] * greens_s + layout.clearance_s)
        return np.asarray(np.maximum(wanted_s, layout.min_split_s))

    low, high = np.zeros(len(cycle_s)), np.full(len(cycle_s), 16.0)
    for _ in range(14):
        middle = (low + high) / 2
        fits = sum(_stage_lengths_s(layout, splits_at(middle))) <= cycle_s
        low, high = np.where(fits, middle, low), np.where(fits, high, middle)

    splits_s = splits_at(low)
    lengths_s = _stage_lengths_s(layout, splits_s)
    lengths_s[-1] = cycle_s - sum(lengths_s[:-1])
    for runs, length_s in zip(layout.stages, lengths_s, strict=True):
        for run in runs:
            splits_s[:, layout.resting[run]] += length_s - splits_s[:, list(run)].sum(axis=1)
    return splits_s


def improved_splits(layout: SignalArrays, splits_s: Floats, cost: Callable[[Ints, Floats], Floats]) -> Floats:
    """Moves time between phases for as long as it helps. `cost` takes designs' numbers, and splits for each."""
    splits_s, moves = splits_s.copy(), _moves(layout)
    best = cost(np.arange(len(splits_s)), splits_s)
    for step_s in _STEPS_S if len(moves) else ():
        moving = np.arange(len(splits_s))
        for _ in range(_MOST_MOVES):
            # A move is cut short where it would take a phase under its minimum.
            spare_s = np.where(moves < 0, (splits_s[moving] - layout.min_split_s)[:, None], step_s)
            sizes_s = np.minimum(spare_s.min(axis=2), step_s)
            trials_s = splits_s[moving, None] + sizes_s[:, :, None] * moves
            costs, possible = np.full(sizes_s.shape, np.inf), sizes_s > 0
            if not possible.any():
                break
            costs[possible] = cost(moving[np.nonzero(possible)[0]], trials_s[possible])
            helps = costs.min(axis=1) < best[moving] * (1 - _WORTHWHILE)
            moving = moving[helps]
            splits_s[moving], best[moving] = trials_s[helps, costs[helps].argmin(axis=1)], costs[helps].min(axis=1)
    return splits_s


def _stage_lengths_s(layout: SignalArrays, splits_s: Floats) -> list[Floats]:
    return [np.max([splits_s[:, list(run)].sum(axis=1) for run in runs], axis=0) for runs in layout.stages]


def _moves(layout: SignalArrays) -> Floats:
    """(moves, P) of +1 and -1: between two phases of a run, or across a barrier in every ring at once."""
    one = np.eye(len(layout.numbers))
    moves = [one[a] - one[b] for runs in layout.stages for run in runs for a, b in permutations(run, 2)]
    takers = []
    for runs in layout.stages:
        resting = [layout.resting[run] for run in runs]
        others = [next((phase for phase in run if phase != layout.resting[run]), run[0]) for run in runs]
        takers.append([one[resting].sum(axis=0), one[others].sum(axis=0)])
    moves += [gain - loss for a, b in permutations(takers, 2) for gain, loss in product(a, b)]
    return np.unique(np.reshape(moves, (-1, len(one))), axis=0)
