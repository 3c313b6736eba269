"""Prediction from fitted PLS loadings (the paper's section 4.2)."""

from dataclasses import dataclass

import numpy as np

from edge_agent.arrays import Floats


@dataclass(frozen=True)
class Loadings:
    """P, (t·M, N), for the first t intervals of a day; C, (h·M, N), for the h that follow."""

    past: Floats
    future: Floats


def predict(loadings: Loadings, mean_day_vph: Floats, so_far_vph: Floats) -> Floats:
    """Forecast flows (h, M) from the day so far (t, M): (z − z̄) pinv(Pᵀ) Cᵀ + ȳ, clipped at 0.

    Unknown readings are dropped from z and P before the pseudo-inverse.
    """
    elapsed, movements = so_far_vph.shape
    departure = (so_far_vph - mean_day_vph[:elapsed]).ravel()
    known = ~np.isnan(departure)
    scores = np.linalg.lstsq(loadings.past[known], departure[known], rcond=None)[0]
    ahead = (loadings.future @ scores).reshape(-1, movements)
    return np.maximum(ahead + mean_day_vph[elapsed : elapsed + len(ahead)], 0.0)
