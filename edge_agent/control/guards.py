"""Every guard, as one function each, in the order in which a decision meets them.

docs/explanation/guards.md has the same list, and a test keeps the two in step. Counts alone cannot tell a halved or
doubled detector from real traffic, so the guards bound what believing them can cost. With `control.guards: false`
only `too_few_counts` acts.
"""

import math
from collections.abc import Callable

import numpy as np

from edge_agent.arrays import Bools, Floats
from edge_agent.control.scenarios import CORROBORATED_CHANCES, FIRST_CORROBORATED, MIDDLE, CorroboratedDay, Scenarios
from edge_agent.control.state import Setup, State
from edge_agent.counts.screening import Screened, screen
from edge_agent.forecast.quantiles import MEDIAN, PERCENTILES, Outlook
from edge_agent.forecast.rise import find_rise
from edge_agent.timing.expected_delay import Limits
from edge_agent.timing.intersection import Intersection
from edge_agent.timing.plans import Plan
from edge_agent.timing.splits import hcm_splits

# ---- Guards on the counts


def detector_check(setup: Setup, state: State, boundary: int) -> Screened:
    """Today's flows before `boundary`, the only ones that a decision there may see, with faulty counts unknown.

    A failed detector reports zeros and low counts, which would otherwise take the green from its phase.
    """
    flows_vph = state.day.flows_vph(state.vehicles)[:boundary]
    if not setup.guards:
        return Screened(flows_vph, {})
    lanes = setup.designer.intersection.movement_lanes
    return screen(flows_vph, state.group.mean_day_vph[:boundary], lanes, setup.designer.interval_h)


def too_few_counts(state: State, seen: Screened, recent_intervals: int) -> str | None:
    """Why there is too little to forecast from, or None. A forecast from no counts knows no more than the schedule."""
    intervals = state.day.intervals_before(len(seen.flows_vph))  # An hour that the clocks skip is not a gap.
    known = ~np.isnan(seen.flows_vph[list(state.day.slots[:intervals])])
    if not known.any():
        return "no usable counts have arrived today"
    if known.mean() < 0.5:
        return f"only {int(100 * known.mean())}% of today's counts are known, and a forecast needs half"
    if not known[-recent_intervals:].any():
        return "no usable count has arrived in the last hour"
    return None


# ---- Guards on the forecast

HEAVY_RISE = 1.1
"""From this rise over the typical day, the whole intersection is called heavy."""


def corroborated_day(so_far_vph: Floats, typical_vph: Floats, per_hour: int) -> CorroboratedDay:
    """The day that the later guards check against: the typical day, (T, M), raised by what most movements show.

    One detector can be false, but seldom most of them at once.
    """
    rise = find_rise(so_far_vph, typical_vph, per_hour)
    return CorroboratedDay(typical_vph * rise.by_movement, rise)


MIN_FORECAST_SHARE = 0.85
"""Real traffic is often a little under the corroborated day, and a halved detector is far under it."""


def no_lone_fall(outlook: Outlook, rise: Floats) -> Floats:
    """What to add to the forecast, (h, M), on a day with that corroborated `rise`, (h, M).

    A halved detector reads like a movement that has fallen alone, so none is taken to be far below the rest.
    """
    level = min(outlook.level, 1.0) * rise
    return np.maximum(MIN_FORECAST_SHARE * level * outlook.typical_vph - outlook.median_vph, 0)


LONE_FALL_SHARE = 0.75
"""Under this share of the corroborated day, a movement may have a detector that is missing vehicles."""


def no_hidden_queue(so_far_vph: Floats, day: CorroboratedDay) -> Floats:
    """The flows so far, (t, M), to work queues out from. On a heavy day, a low detector must not hide its queue."""
    now = len(so_far_vph)
    heavy = day.rise.shared[:now, None] >= HEAVY_RISE
    low = so_far_vph < LONE_FALL_SHARE * day.flows_vph[:now]
    return np.where(heavy & low, day.flows_vph[:now], so_far_vph)


FALSE_COUNTS_CHANCE = 0.05
"""Enough to tip a close choice toward the corroborated day, and too little to hide a real change in traffic."""


def weight_on_typical(forecast_chances: Floats, corroborated_chances: Floats) -> Floats:
    """The chances of all the scenarios. Expected delay always allows for today's counts being false."""
    return np.append(forecast_chances * (1 - FALSE_COUNTS_CHANCE), FALSE_COUNTS_CHANCE * corroborated_chances)


# ---- Guards on a candidate plan

MIN_FLOW_SHARE, MAX_FLOW_SHARE = 0.7, 2.0
"""The lower limit is the nearer one, because too little green costs far more than too much."""


def clamp(flows_vph: Floats, scheduled_vph: Floats) -> Floats:
    """For `paper`: keep each movement's design flow near its share of the traffic in the scheduled plan.

    The whole intersection may rise or fall with the forecast. One movement alone may not fall far,
    because a failing detector looks the same and would starve its phase.
    """
    level = flows_vph.sum() / scheduled_vph.sum() if scheduled_vph.any() else 1.0
    low, high = MIN_FLOW_SHARE * min(level, 1.0), MAX_FLOW_SHARE * max(level, 1.0)
    return np.clip(flows_vph, low * scheduled_vph, high * scheduled_vph)


FLOOR_PERCENTILE = 97
"""High, because a queue left by one heavy interval delays the traffic of many after it."""


def floor(scenarios: Scenarios, scheduled: Plan, weights: Floats) -> Limits:
    """The least split for each phase, over the intervals that have weight. The scheduled plan always passes.

    No phase gives up green that heavy traffic would fill, whatever another phase claims.
    """
    if not scenarios.setup.guards:
        return {}
    weighed = weights > 0
    key = (scheduled.cycle_s, *scheduled.splits_s.items(), weighed.tobytes())
    if key not in scenarios.known_floors:
        prospect = scenarios.prospect
        flows_vph = prospect.flows_vph[weighed]
        filled = _filled_splits(prospect.intersection, flows_vph[:, PERCENTILES.index(FLOOR_PERCENTILE)], scheduled)
        corroborated_vph = prospect.flows_vph[:, FIRST_CORROBORATED:][:, MIDDLE].mean(axis=1)
        fallen = scenarios.raised & (scenarios.outlook.median_vph[0] < LONE_FALL_SHARE * corroborated_vph[0])
        scenarios.known_floors[key] = fair_share(
            prospect.intersection,
            filled,
            flows_vph[:, MEDIAN],
            corroborated_vph[weighed],
            fallen | scenarios.unknown,
            prospect.interval_h,
        )
    return scenarios.known_floors[key]


def _filled_splits(intersection: Intersection, flows_vph: Floats, scheduled: Plan) -> Limits:
    """The split that the heaviest of flows (h, M) would fill, or the scheduled split if that is less."""
    ratios = (flows_vph @ intersection.membership).max(axis=0) / intersection.saturation_vph
    least_s = dict.fromkeys(intersection.phases, 0)
    for group, green_s in zip(intersection.lane_groups, ratios * scheduled.cycle_s, strict=True):
        if group.permitted_phase in (None, group.phase):  # A protected-permitted left has another phase to use.
            needed_s = math.ceil(green_s + intersection.phases[group.phase].clearance_s)
            least_s[group.phase] = max(least_s[group.phase], min(needed_s, scheduled.splits_s[group.phase]))
    return {phase: (split_s, scheduled.cycle_s) for phase, split_s in least_s.items()}


FAIR_BAND = (0.95, 1.2)
"""A fair share of green follows a movement's forecast only between these multiples of the corroborated day."""
FAIR_MARGIN = 1.15
"""Fair shares are timed both for those flows and for this multiple of them, as too little green costs most."""
FAIR_GREEN_KEPT = 0.9
"""A floor gives way to this part of its phase's fair share, which leaves the rest of the cycle free to move."""


def fair_share(
    intersection: Intersection,
    floors: Limits,
    forecast_vph: Floats,
    corroborated_vph: Floats,
    suspect: Bools,
    interval_h: float,
) -> Limits:
    """Lower `floors` to just under each phase's fair share of the cycle, for flows (h, M).

    Near capacity every phase would fill its scheduled green, and the floors alone would let none of it move. The
    shares are those of the corroborated day, so a falsely high detector cannot take much from them. A phase with a
    `suspect` movement, (M,), may need more than its counts show, and keeps its whole floor. But that traffic is a
    guess, so it takes nothing from the others' shares.
    """
    phases, cycle_s = intersection.phases, max(most_s for _, most_s in floors.values())
    groups = zip(intersection.lane_groups, suspect @ intersection.membership, strict=True)
    keep_whole = {group.phase for group, is_suspect in groups if is_suspect}
    may_give = [n for n, phase in phases.items() if n not in keep_whole and floors[n][0] > phase.min_split_s]
    if not may_give or cycle_s < intersection.min_cycle_s:
        return floors
    banded_vph = np.clip(forecast_vph, FAIR_BAND[0] * corroborated_vph, FAIR_BAND[1] * corroborated_vph)
    flows_vph = np.where(suspect, 0, banded_vph)
    fair_s = hcm_splits(intersection, np.vstack([flows_vph, FAIR_MARGIN * flows_vph]), cycle_s, interval_h)
    lowered = dict(floors)
    for number in phases.keys() - keep_whole:
        clearance_s = phases[number].clearance_s
        kept_s = math.ceil(clearance_s + FAIR_GREEN_KEPT * (fair_s[number] - clearance_s))
        lowered[number] = (min(floors[number][0], kept_s), cycle_s)
    return lowered


MAX_RISK_SHARE = 0.005
"""Should a detector be wrong, an hour of a plan may add this share of the corroborated day's delay."""
MAX_DAY_RISK_SHARE = 0.03
"""And all of the day's plans together, this share."""
SLIGHT_RISK = 0.1
"""This part of the hourly limit is allowed even when the day's is used up."""
_CORROBORATED_CHANCES = np.array(list(CORROBORATED_CHANCES.values()))


def too_risky(scenarios: Scenarios, plan: Plan, scheduled: Plan, weights: Floats) -> bool:
    """The risk limit: whether the plan would add too much to the schedule's delay if a detector is false.

    Each hour answers for itself, so that a gain hours away cannot pay for a loss now. Nor can a gain on a rare
    heavy day pay for a loss on an ordinary one.
    """
    if not scenarios.setup.guards:
        return False
    excess_veh_h = scenarios.excess_veh_h(plan, scheduled)[:, FIRST_CORROBORATED:]
    by_starting_queue = excess_veh_h.reshape(len(weights), -1, len(CORROBORATED_CHANCES))
    on_average = by_starting_queue @ _CORROBORATED_CHANCES
    on_an_ordinary_day = by_starting_queue[..., MIDDLE].mean(axis=2)
    risks_veh_h = weights * np.maximum(on_average, on_an_ordinary_day).max(axis=1)
    # The corroborated day's delay is costly to work out, and most plans pass on the mean day's, which is no more.
    if not _over_limit(scenarios, risks_veh_h, weights, scenarios.mean_day_veh_h):
        return False
    return _over_limit(scenarios, risks_veh_h, weights, scenarios.corroborated_day_veh_h)


def _over_limit(scenarios: Scenarios, risks_veh_h: Floats, weights: Floats, day_veh_h: float) -> bool:
    """Whether risks (h,) pass the hour's limit or the day's, on a day with that much delay."""
    limits_veh_h = weights * scenarios.prospect.interval_h * MAX_RISK_SHARE * day_veh_h
    hour = np.ones(min(scenarios.setup.intervals_per_hour, len(weights)))
    over_by_hour = np.convolve(risks_veh_h - limits_veh_h, hour, "valid")
    if (over_by_hour > 0).any():
        return True
    risk_veh_h = float(np.maximum(risks_veh_h, 0).sum())
    if risk_veh_h <= SLIGHT_RISK * limits_veh_h.sum():
        return False
    return risk_veh_h + scenarios.risked_so_far_veh_h > MAX_DAY_RISK_SHARE * day_veh_h


def no_saving(scenarios: Scenarios, plan: Plan, scheduled: Plan, weights: Floats, least_veh_h: float) -> bool:
    """Whether the plan is expected to save no more than `least_veh_h`, so that the scheduled splits should stay.

    Any other splits carry some risk, which only a saving can justify.
    """
    if not scenarios.setup.guards:
        return False
    return float(weights @ (scenarios.expected_veh_h(scheduled) - scenarios.expected_veh_h(plan))) <= least_veh_h


# ---- Guards on when a plan runs


def harmful_out_of_period(scenarios: Scenarios, plan: Plan, displaced: Plan, intervals: int) -> bool:
    """Whether the plan should not start early, or be extended, for the next `intervals` in place of `displaced`.

    Moving a plan change is a risk like new splits. `paper` moves it to suit the flows and not the delay, so there the
    move must also not be expected to add delay.
    """
    intersection = scenarios.prospect.intersection
    if not plan.serves(intersection):
        return False
    if not scenarios.setup.by_delay and displaced.serves(intersection):
        saving_veh_h = (scenarios.expected_veh_h(displaced) - scenarios.expected_veh_h(plan))[:intervals].sum()
        if saving_veh_h < 0:
            return True
    weights = (np.arange(len(scenarios.weights)) < intervals).astype(float)
    return too_risky(scenarios, plan, plan, weights)


def cut_losses(setup: Setup, state: State, rest_of_period: Callable[[], Scenarios]) -> bool:
    """Whether splits that were meant to last the period have just lost heavily, and are expected to go on losing.

    Without split updates, nothing else would end them before the period does.
    """
    ours, scheduled = state.running.plan, state.scheduled_plan(state.running.period)
    last_vph = np.nan_to_num(state.day.flows_vph(state.vehicles)[state.boundary - 1])
    loss_veh = setup.designer.delay_veh(ours, last_vph) - setup.designer.delay_veh(scheduled, last_vph)
    if loss_veh <= MAX_RISK_SHARE * setup.usual_delay_veh_h[state.group.weekdays]:
        return False
    scenarios = rest_of_period()
    return bool(scenarios.expected_veh_h(ours).sum() > scenarios.expected_veh_h(scheduled).sum())
