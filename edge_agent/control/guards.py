"""Limits on what a forecast may do, and on when there is enough to forecast from."""

import numpy as np

from edge_agent.arrays import Floats

MIN_FLOW_SHARE = 0.7
MAX_FLOW_SHARE = 2.0


def shortfall(so_far_vph: Floats, recent_intervals: int) -> str | None:
    """Why the day so far, (t, M), is too thin to forecast from; None if it will do. Applies guards or not."""
    known = ~np.isnan(so_far_vph)
    if not known.any():
        return "no usable counts have arrived today"
    if known.mean() < 0.5:
        return f"only {int(100 * known.mean())}% of today's counts are known, and a forecast needs half"
    if not known[-recent_intervals:].any():
        return "no usable count has arrived in the last hour"
    return None


def clamp(flows_vph: Floats, nominal_vph: Floats) -> Floats:
    """Keep each movement's design flow near its nominal share of the traffic.

    The whole intersection may rise or fall with the forecast. One movement alone may not fall far,
    because a failing detector looks the same and would starve its phase.
    """
    level = flows_vph.sum() / nominal_vph.sum() if nominal_vph.any() else 1.0
    low, high = MIN_FLOW_SHARE * min(level, 1.0), MAX_FLOW_SHARE * max(level, 1.0)
    return np.clip(flows_vph, low * nominal_vph, high * nominal_vph)
