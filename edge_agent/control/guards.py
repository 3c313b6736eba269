"""Limits on what a forecast may do, and on when there is enough to forecast from."""

import math

import numpy as np

from edge_agent.arrays import Floats
from edge_agent.forecast.outlook import Outlook
from edge_agent.timing.expected import Limits
from edge_agent.timing.intersection import Intersection
from edge_agent.timing.plans import Plan

MIN_FLOW_SHARE = 0.7
MAX_FLOW_SHARE = 2.0
MIN_FORECAST_SHARE = 0.85
FLOOR_PERCENTILE = 97
MAX_RISK_SHARE = 0.005
"""Should the detectors be wrong and the day a usual one, an hour of a plan may add this share of the day's delay."""
MAX_DAY_RISK_SHARE = 0.03
"""And all of the day's plans together, this share."""
SLIGHT_RISK = 0.1
"""This part of the hourly limit is allowed even when the day's is used up."""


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


def lift(outlook: Outlook) -> Floats:
    """What to add to the forecast, (h, M).

    A halved detector reads like a movement that has fallen alone, so none is taken to be far below the rest.
    """
    return np.maximum(MIN_FORECAST_SHARE * min(outlook.level, 1.0) * outlook.usual_vph - outlook.median_vph, 0)


def split_floors(intersection: Intersection, flows_vph: Floats, nominal: Plan) -> Limits:
    """No phase gives up green that flows (h, M) need, whatever another claims. The nominal plan always passes."""
    ratios = (flows_vph @ intersection.membership).max(axis=0) / intersection.saturation_vph
    least_s = dict.fromkeys(intersection.phases, 0)
    for group, green_s in zip(intersection.lane_groups, ratios * nominal.cycle_s, strict=True):
        if group.permitted_phase in (None, group.phase):
            needed_s = math.ceil(green_s + intersection.phases[group.phase].clearance_s)
            least_s[group.phase] = max(least_s[group.phase], min(needed_s, nominal.splits_s[group.phase]))
    return {phase: (split_s, nominal.cycle_s) for phase, split_s in least_s.items()}
