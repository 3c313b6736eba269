"""From one plan to the next, a cycle at a time. SUMO's controller leaves transitions to its user.

A plan's offset is to the end of the main street's clearance, counted from time 0. So new splits at the same cycle
and offset need no transition. Otherwise cycles are lengthened or shortened, whichever is sooner back in step.
"""

import math
from collections import deque
from collections.abc import Iterator, Sequence

from edge_agent.sim.sumo.geometry import UnrepresentableError
from edge_agent.sim.sumo.nema import Rings, RunningCycle, Side
from edge_agent.timing.intersection import Splits
from edge_agent.timing.plans import Plan

MOST_CORRECTION = 0.2
"""The share of a cycle by which one cycle of a transition may differ."""


def first_timing(rings: Rings, plan: Plan, now_s: int) -> RunningCycle:
    """The plan's cycle that is under way, in step."""
    splits_s = whole_splits(rings, plan)
    return RunningCycle(plan.cycle_s, splits_s, now_s - (now_s - plan.offset_s) % plan.cycle_s)


def timing_changes(
    rings: Rings, first: RunningCycle, calls: Sequence[tuple[int, Plan]], until_s: int
) -> Iterator[tuple[int, dict[str, str]]]:
    """When to give the controller which settings, for plans whose calls are all known at the start."""
    running, plan, waiting = first, calls[0][1], deque(calls)
    while running.start_s < until_s:
        while waiting and waiting[0][0] <= running.start_s + running.cycle_s:
            plan = waiting.popleft()[1]
        following = next_timing(rings, running, plan)
        if rings.settings(following) != rings.settings(running):
            yield running.start_s, rings.settings(following)
        running = following


def next_timing(rings: Rings, running: RunningCycle, plan: Plan) -> RunningCycle:
    """The cycle after `running`.

    SUMO takes up a timing as a coordinated green starts, and ends that green by the new timing's clock. So the new
    cycle must be no shorter than what is left of the old one, and may have to start late to spare a leading phase.
    """
    splits_s, main_s = whole_splits(rings, plan), _length_s(running.splits_s, rings.main)
    delay_s = 0
    while True:
        start_s = running.start_s + running.cycle_s + delay_s
        change_s = max(_correction_s(rings, plan, splits_s, start_s), main_s + delay_s - plan.cycle_s)
        resized_s = _resized(rings, splits_s, change_s)
        if _least_main_s(rings, resized_s) <= main_s + delay_s:
            return RunningCycle(plan.cycle_s + change_s, resized_s, start_s)
        delay_s += 1


def _correction_s(rings: Rings, plan: Plan, splits_s: Splits, start_s: int) -> int:
    """How much longer than the plan's to make a cycle that starts at `start_s`."""
    most_s = math.ceil(MOST_CORRECTION * plan.cycle_s)
    spare_s = min(most_s, sum(_spare_s(rings, splits_s, side) for side in (rings.main, rings.cross)))
    early_s, late_s = (plan.offset_s - start_s) % plan.cycle_s, (start_s - plan.offset_s) % plan.cycle_s
    if spare_s and math.ceil(late_s / spare_s) < math.ceil(early_s / most_s):
        return -min(late_s, spare_s)
    return min(early_s, most_s)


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


def _least_main_s(rings: Rings, new_s: Splits) -> int:
    """Where one ring's coordinated green starts at the barrier, the other's leading phase has its new force-off."""
    if all(len(run) == 2 for run in rings.main):
        return 0
    return max((rings.min_splits_s[run[0]] + new_s[run[1]] for run in rings.main if len(run) == 2), default=0)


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
