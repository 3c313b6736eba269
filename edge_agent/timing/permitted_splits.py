"""Splits where permitted phases couple them: steepest descent over every way of moving time between phases."""

from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import islice, permutations, product

import numpy as np

from edge_agent.arrays import Floats, Ints
from edge_agent.timing.delay import permitted_delay_s
from edge_agent.timing.intersection import Intersection, Splits
from edge_agent.timing.permitted import PermittedGroups

_STEPS_S = (1, 2, 4, 9)
"""The longer steps let the search cross a small rise in delay, and arrive in fewer moves."""
_SAMPLE_ROWS = 16
_MAX_MOVES_OF_A_KIND = 256
"""A dual ring has 16. Only far larger controllers reach this, and it bounds their work."""

Runs = tuple[tuple[int, ...], ...]


def search(
    intersection: Intersection,
    permitted: PermittedGroups,
    others: dict[int, Floats],
    starts: list[Splits],
    rows_vph: Floats,
    weights: Floats,
    interval_h: float,
) -> Splits:
    """The best splits found from `starts`. `others` holds each phase's delay by split, without the permitted groups."""
    tables = np.array([others[number] for number in intersection.phases])
    phases, cycle_s = np.arange(len(tables)), tables.shape[1] - 1
    least_s = np.array([phase.min_split_s for phase in intersection.phases.values()])
    moves = _moves(tuple(intersection.phases), intersection.barrier_groups)

    def delay_over(flows_vph: Floats, each: Floats) -> Callable[[Ints], Floats]:
        flow_vph = (flows_vph @ permitted.membership)[:, None]
        weighted_vph = each[:, None, None] * flow_vph

        def delay(splits_s: Ints) -> Floats:
            service = permitted.service(flows_vph[:, None], splits_s.astype(float), cycle_s)
            coupled = (weighted_vph * permitted_delay_s(service, flow_vph, interval_h)).sum(axis=0).sum(axis=1)
            return np.asarray(tables[phases, splits_s].sum(axis=1) + coupled)

        return delay

    # Many rows are costly, so a sample of them brings the search near first.
    sample = delay_over(*_sample(rows_vph, weights))
    points = np.array([[start[number] for number in intersection.phases] for start in starts])
    best = _descend(points, np.concatenate([step * moves for step in _STEPS_S]), least_s, sample)
    if len(rows_vph) > _SAMPLE_ROWS:
        best = _descend(best[None], moves, least_s, delay_over(rows_vph, weights))
    return dict(sorted(zip(intersection.phases, best.tolist(), strict=True)))


def _sample(rows_vph: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Rows from the lightest to the heaviest traffic, each standing for an equal share of the weight."""
    if len(rows_vph) <= _SAMPLE_ROWS:
        return rows_vph, weights
    order, share = np.argsort(rows_vph.sum(axis=1)), weights.sum() / _SAMPLE_ROWS
    chosen = np.searchsorted(weights[order].cumsum(), (np.arange(_SAMPLE_ROWS) + 0.5) * share, side="right")
    return rows_vph[order[chosen]], np.full(_SAMPLE_ROWS, share)


def _descend(points: Ints, moves: Ints, least_s: Ints, delay: Callable[[Ints], Floats]) -> Ints:
    """From each of `points` (S, P) at once, until no move helps. Returns the best place reached."""
    moves = np.vstack([np.zeros_like(least_s), moves])
    reached: list[tuple[float, list[int]]] = []
    while len(points):
        nearby = points[:, None] + moves
        allowed = (nearby >= least_s).all(axis=2)
        delays = np.full(allowed.shape, np.inf)
        delays[allowed] = delay(nearby[allowed])
        best, each = delays.argmin(axis=1), np.arange(len(points))
        gains = delays[each, best] < delays[:, 0] * (1 - 1e-12)
        reached += zip(delays[~gains, 0].tolist(), points[~gains].tolist(), strict=True)
        points = np.array(sorted(set(map(tuple, nearby[each, best][gains].tolist()))))
    return np.array(min(reached)[1])


@lru_cache(maxsize=8)
def _moves(phases: tuple[int, ...], barrier_groups: tuple[Runs, ...]) -> Ints:
    """(moves, P): the changes of one second that keep the cycle, and the rings meeting at each barrier."""
    rows = [[(n in gaining) - (n in losing) for n in phases] for gaining, losing in _trades(barrier_groups)]
    return np.array(rows, dtype=np.int64).reshape(-1, len(phases))


def _trades(barrier_groups: tuple[Runs, ...]) -> Iterator[tuple[tuple[int, ...], tuple[int, ...]]]:
    """The phases that gain a second, and those that lose one: within the rings, or across a barrier."""
    for runs in barrier_groups:
        yield from (((gaining,), (losing,)) for run in runs for gaining, losing in permutations(run, 2))
        if len(sharing := [run for run in runs if len(run) > 1]) > 1:
            for pairs in islice(product(*(permutations(run, 2) for run in sharing)), _MAX_MOVES_OF_A_KIND):
                yield tuple(pair[0] for pair in pairs), tuple(pair[1] for pair in pairs)
    for longer, shorter in permutations(barrier_groups, 2):
        for chosen in islice(product(*longer, *shorter), _MAX_MOVES_OF_A_KIND):
            yield chosen[: len(longer)], chosen[len(longer) :]
