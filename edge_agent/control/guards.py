"""Limits on what a forecast may do, and on when there is enough to forecast from."""

import math

import numpy as np

from edge_agent.arrays import Bools, Floats
from edge_agent.forecast.quantiles import Outlook
from edge_agent.timing.expected_delay import Limits
from edge_agent.timing.intersection import Intersection
from edge_agent.timing.plans import Plan
from edge_agent.timing.splits import hcm_splits

MIN_FLOW_SHARE = 0.7
MAX_FLOW_SHARE = 2.0
MIN_FORECAST_SHARE = 0.85
FLOOR_PERCENTILE = 97
FAIR_BAND = (0.95, 1.2)
"""A fair share of green follows a movement's forecast only between these multiples of the corroborated day."""
FAIR_MARGIN = 1.15
"""Fair shares are timed both for those flows and for this multiple of them, as too little green costs most."""
FAIR_GREEN_KEPT = 0.9
"""A floor gives way to this part of its phase's fair share, which leaves the rest of the cycle free to move."""
LONE_FALL_SHARE = 0.75
"""Under this share of the corroborated day, a movement may have a detector that is missing vehicles."""
HEAVY_RISE = 1.1
"""From this rise over the usual day, the whole intersection is called heavy."""
MAX_RISK_SHARE = 0.005
"""Should a detector be wrong, an hour of a plan may add this share of the corroborated day's delay."""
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


def lift(outlook: Outlook, rise: Floats) -> Floats:
    """What to add to the forecast, (h, M), on a day with that corroborated `rise`, (h, M).

    A halved detector reads like a movement that has fallen alone, so none is taken to be far below the rest.
    """
    level = min(outlook.level, 1.0) * rise
    return np.maximum(MIN_FORECAST_SHARE * level * outlook.usual_vph - outlook.median_vph, 0)


def queueing_vph(so_far_vph: Floats, corroborated_vph: Floats, rise: Floats) -> Floats:
    """The flows so far, (t, M), to work queues out from. On a heavy day, a low detector must not hide its queue."""
    low = (so_far_vph < LONE_FALL_SHARE * corroborated_vph) & (rise[:, None] >= HEAVY_RISE)
    return np.where(low | np.isnan(so_far_vph), corroborated_vph, so_far_vph)


def split_floors(intersection: Intersection, flows_vph: Floats, nominal: Plan) -> Limits:
    """No phase gives up green that flows (h, M) need, whatever another claims. The nominal plan always passes."""
    ratios = (flows_vph @ intersection.membership).max(axis=0) / intersection.saturation_vph
    least_s = dict.fromkeys(intersection.phases, 0)
    for group, green_s in zip(intersection.lane_groups, ratios * nominal.cycle_s, strict=True):
        if group.permitted_phase in (None, group.phase):
            needed_s = math.ceil(green_s + intersection.phases[group.phase].clearance_s)
            least_s[group.phase] = max(least_s[group.phase], min(needed_s, nominal.splits_s[group.phase]))
    return {phase: (split_s, nominal.cycle_s) for phase, split_s in least_s.items()}


def fair_floors(
    intersection: Intersection,
    floors: Limits,
    forecast_vph: Floats,
    corroborated_vph: Floats,
    doubted: Bools,
    interval_h: float,
) -> Limits:
    """Lower `floors` to just under each phase's fair share of the cycle, for flows (h, M).

    Near capacity every phase would fill its nominal green, and the floors alone would let none of it move. The
    shares are those of the corroborated day, so a falsely high detector cannot take much from them. A phase with a
    `doubted` movement, (M,), may need more than its counts show, and keeps its whole floor. But that traffic is a
    guess, so it takes nothing from the others' shares.
    """
    phases, cycle_s = intersection.phases, max(most_s for _, most_s in floors.values())
    if cycle_s < intersection.min_cycle_s or all(floors[n][0] <= phase.min_split_s for n, phase in phases.items()):
        return floors
    flows_vph = ~doubted * np.clip(forecast_vph, FAIR_BAND[0] * corroborated_vph, FAIR_BAND[1] * corroborated_vph)
    fair_s = hcm_splits(intersection, np.vstack([flows_vph, FAIR_MARGIN * flows_vph]), cycle_s, interval_h)
    groups = zip(intersection.lane_groups, doubted @ intersection.membership, strict=True)
    lowered = dict(floors)
    for number in phases.keys() - {group.phase for group, in_doubt in groups if in_doubt}:
        clearance_s = phases[number].clearance_s
        kept_s = math.ceil(clearance_s + FAIR_GREEN_KEPT * (fair_s[number] - clearance_s))
        lowered[number] = (min(floors[number][0], kept_s), cycle_s)
    return lowered
