"""Kernel PLS (the paper's section 4.1): centred, not scaled, solved on D × D matrices.

The paper's score ω is the leading eigenvector of K L, with K = Z Zᵀ and L = Y Yᵀ. That product is not
symmetric, but for any G with K = G Gᵀ, ω is G v, where v leads the symmetric Gᵀ L G. Deflating Z is
deflating G, which changes Gᵀ L G by a rank-two term, so a component costs one symmetric eigenvector.
Y needs no deflation of its own, because each later score is orthogonal to the earlier ones.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.linalg.blas import dger, dsyr2
from scipy.linalg.lapack import dpstrf, dsyevx
from threadpoolctl import ThreadpoolController

from edge_agent.arrays import Floats
from edge_agent.forecast.pls import Loadings, predict

_EXHAUSTED = 1e-12
"""A component with less than this share of the greatest possible squared covariance is rounding error."""
_THREADS = ThreadpoolController()


def fit_spans(days_vph: Floats, spans: Sequence[tuple[int, int]], components: int) -> list[Loadings]:
    """For each span (t, end), fit intervals before t to those from t to end, over days (D, T, M).

    A kernel is a sum over intervals, so all the fits take theirs from one running sum.
    """
    count, _, movements = days_vph.shape
    centred = (days_vph - days_vph.mean(axis=0)).reshape(count, -1)
    fits = []
    # numpy and scipy each bring a pool of BLAS threads, and on matrices this small the two only fight.
    with _THREADS.limit(limits=1):
        kernels = {0: np.zeros((count, count))}
        reached = 0
        for cut in sorted({cut for span in spans for cut in span}):
            block = centred[:, reached * movements : cut * movements]
            kernels[cut] = kernels[reached] + block @ block.T
            reached = cut
        for elapsed, end in spans:
            scores = _scores(kernels[elapsed], kernels[end] - kernels[elapsed], components)
            both = centred[:, : end * movements].T @ scores
            fits.append(Loadings(both[: elapsed * movements], both[elapsed * movements :]))
    return fits


def leave_one_out(days_vph: Floats, elapsed: int, components: int) -> Iterator[Floats]:
    """For each of days (D, T, M), its flows from `elapsed` on, as forecast by a fit to all the other days.

    Leaving a day out only drops its row and column from each kernel and centres what remains.
    """
    count, _, movements = days_vph.shape
    mean_day_vph = days_vph.mean(axis=0)
    centred = (days_vph - mean_day_vph).reshape(count, -1)
    cut = elapsed * movements
    kernels = [block @ block.T for block in (centred[:, :cut], centred[:, cut:])]
    for day in range(count):
        with _THREADS.limit(limits=1):
            past_kernel, future_kernel = (_without(kernel, day) for kernel in kernels)
            # Scores sum to zero, so the loadings come out the same whichever mean was taken from the days.
            both = centred.T @ np.insert(_scores(past_kernel, future_kernel, components), day, 0.0, axis=0)
        others_vph = (count * mean_day_vph - days_vph[day]) / (count - 1)
        yield predict(Loadings(both[:cut], both[cut:]), others_vph, days_vph[day, :elapsed])


def _without(kernel: Floats, day: int) -> Floats:
    rest = np.delete(np.delete(kernel, day, axis=0), day, axis=1)
    means = rest.mean(axis=0)
    centred: Floats = rest - means - means[:, None] + means.mean()
    # Where the other days are all alike, what is left is the rounding error of the one that differs.
    return centred if np.trace(centred) > _EXHAUSTED * np.trace(kernel) else np.zeros_like(centred)


def _scores(past_kernel: Floats, future_kernel: Floats, components: int) -> Floats:
    """Orthonormal scores Ω, (D, N). N falls short of `components` where the data hold no more."""
    root = _root(past_kernel)
    rank = root.shape[1]
    # Column-major, so that LAPACK and BLAS work in place. Only the lower triangle is kept current.
    covariance = np.asfortranarray(root.T @ future_kernel @ root)
    floor = _EXHAUSTED * np.trace(past_kernel) * np.trace(future_kernel)
    scores = np.empty((len(root), min(components, rank)))
    for n in range(scores.shape[1]):
        values, vectors, *_, failed = dsyevx(covariance, range="I", il=rank, iu=rank, lower=True)
        if failed or values[0] <= floor:
            return scores[:, :n]
        score = root @ vectors[:, 0]
        scores[:, n] = score = score / np.sqrt(score @ score)

        loading, pulled = score @ root, future_kernel @ score
        change = pulled @ root - 0.5 * (score @ pulled) * loading
        covariance = dsyr2(-1.0, loading, change, a=covariance, lower=True, overwrite_a=True)
        root = dger(-1.0, score, loading, a=root, overwrite_a=True)
    return scores


def _root(kernel: Floats) -> Floats:
    """G, (D, rank), with G Gᵀ = kernel. The Cholesky factor is pivoted, as a centred kernel is singular."""
    factor, pivots, rank, _ = dpstrf(kernel, lower=True)
    root = np.empty((len(kernel), rank), order="F")
    root[pivots - 1] = np.tril(factor)[:, :rank]
    return root
