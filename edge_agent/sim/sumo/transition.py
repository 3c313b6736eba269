"""From one plan to the next, a cycle at a time. SUMO's controller leaves transitions to its user.

A plan's offset is to the end of the main street's clearance, counted from time 0. So new splits at the same cycle
and offset need no transition. Otherwise cycles are lengthened or shortened, whichever is sooner back in step.
"""

import math

from edge_agent.sim.sumo.junction import UnrepresentableError
from edge_agent.sim.sumo.nema import Rings, Side, Timing
from edge_agent.timing.intersection import Splits
from edge_agent.timing.plans import Plan

MOST_CORRECTION = 0.2
"""The share of a cycle by which one cycle of a transition may differ."""


def first_timing(rings: Rings, plan: Plan, now_s: int) -> Timing:
    """The plan's cycle that is under way, in step."""
    splits_s = whole_splits(rings, plan)
    return Timing(plan.cycle_s, splits_s, now_s - (now_s - plan.offset_s) % plan.cycle_s)


def next_timing(rings: Rings, running: Timing, plan: Plan) -> Timing:
    """The cycle after `running`."""
    splits_s = whole_splits(rings, plan)
    start_s = running.start_s + running.cycle_s
    start_s += _overrun_s(rings, running.splits_s, splits_s)
    most_s = math.ceil(MOST_CORRECTION * plan.cycle_s)
    spare_s = min(most_s, sum(_spare_s(rings, splits_s, side) for side in (rings.main, rings.cross)))
    early_s, late_s = (plan.offset_s - start_s) % plan.cycle_s, (start_s - plan.offset_s) % plan.cycle_s
    if spare_s and math.ceil(late_s / spare_s) < math.ceil(early_s / most_s):
        change_s = -min(late_s, spare_s)
    else:
        change_s = min(early_s, most_s)
    return Timing(plan.cycle_s + change_s, _resized(rings, splits_s, change_s), start_s)


def whole_splits(rings: Rings, plan: Plan) -> dict[int, int]:
    """As a controller runs an agency's plan: a short ring waits at the barrier, and the main street has the rest."""
    if not plan.timed:
        raise UnrepresentableError("its schedule runs free or flashes at times, and only timed plans are simulated")
    splits_s = {phase: plan.splits_s.get(phase, 0) for phase in rings.min_splits_s}
    if short := [phase for phase, least_s in rings.min_splits_s.items() if splits_s[phase] < least_s]:
        raise UnrepresentableError(f"a plan omits phase {short[0]}, or gives it less than its minimum green")
    cross_s = _length_s(splits_s, rings.cross)
    if cross_s + _length_s(splits_s, rings.main) > plan.cycle_s:
        raise UnrepresentableError(f"a plan's splits overrun its {plan.cycle_s} s cycle")
    for side, length_s in ((rings.cross, cross_s), (rings.main, plan.cycle_s - cross_s)):
        for run in side:
            splits_s[run[-1]] += length_s - sum(splits_s[phase] for phase in run)
    return splits_s


def _length_s(splits_s: Splits, side: Side) -> int:
    return max(sum(splits_s[phase] for phase in run) for run in side)


def _spare_s(rings: Rings, splits_s: Splits, side: Side) -> int:
    return min(sum(splits_s[phase] - rings.min_splits_s[phase] for phase in run) for run in side)


def _overrun_s(rings: Rings, old_s: Splits, new_s: Splits) -> int:
    """SUMO takes up a timing as a coordinated green starts. Where that is at the barrier, the other ring's leading
    phase already has its new force-off, and the old cycle has to run on if that would leave it no minimum green.
    """
    if all(len(run) == 2 for run in rings.main):
        return 0
    needed_s = [rings.min_splits_s[run[0]] + new_s[run[1]] for run in rings.main if len(run) == 2]
    return max(0, max(needed_s, default=0) - _length_s(old_s, rings.main))


def _resized(rings: Rings, splits_s: Splits, change_s: int) -> dict[int, int]:
    """Each second goes to, or comes from, the phases that have so far changed least for their size."""
    resized_s, step = dict(splits_s), 1 if change_s > 0 else -1

    def strain(phase: int) -> float:
        if resized_s[phase] + step < rings.min_splits_s[phase]:
            return math.inf
        return abs(resized_s[phase] + step - splits_s[phase]) / splits_s[phase]

    for _ in range(abs(change_s)):
        choices = ([min(run, key=strain) for run in side] for side in (rings.main, rings.cross))
        for phase in min(choices, key=lambda phases: max(map(strain, phases))):
            resized_s[phase] += step
    return resized_s
