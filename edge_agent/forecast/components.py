"""Principal components of whole days (the paper's section 3)."""

from dataclasses import dataclass

import numpy as np

from edge_agent.arrays import Floats


@dataclass(frozen=True)
class Components:
    """Day d is about the mean day plus the sum over n of `weights[d, n]` times `shapes[n]`.

    `shapes`, (N, T, M), have unit length. `weights` are (D, N), and `residuals`, (D,), the length of what is left.
    `shares` holds every singular value over the sum of them all, descending.
    """

    shares: Floats
    shapes: Floats
    weights: Floats
    residuals: Floats


def principal_components(days_vph: Floats, count: int) -> Components:
    """Up to `count` components of days (D, T, M), each signed so that a positive weight adds traffic."""
    centred = (days_vph - days_vph.mean(axis=0)).reshape(len(days_vph), -1)
    _, values, shapes = np.linalg.svd(centred, full_matrices=False)
    shapes = shapes[: min(count, int((values > 1e-9 * np.linalg.norm(days_vph)).sum()))]
    shapes = shapes * np.where(shapes.sum(axis=1, keepdims=True) < 0, -1, 1)
    weights = centred @ shapes.T
    residuals = np.linalg.norm(centred - weights @ shapes, axis=1)
    shares = values / values.sum() if len(shapes) else np.zeros_like(values)
    return Components(shares, shapes.reshape(len(shapes), *days_vph.shape[1:]), weights, residuals)
