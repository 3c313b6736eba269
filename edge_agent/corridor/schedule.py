"""Which plans to keep, and when each runs, given what each would cost in every interval of the week.

K is the options, each a plan or free operation, and T the intervals of a day.
"""

from itertools import combinations

import numpy as np

from edge_agent.arrays import Floats, Ints

SHORTEST_PLAN_MINUTES = 30
"""A plan needs about this long to repay its transition."""
WORTH_A_PLAN = 0.003
"""One more plan to keep up has to save this share of the week's cost."""
WORTH_A_DAY_PLAN = 0.01
"""Days get schedules of their own only if that saves this share of their cost."""
WORTH_A_CHANGE = 0.001
"""On top of its transition, a change is charged this share of the day's cost, so that none is made for a trifle."""


def few_plans(costs: Floats, always: list[int], most: int) -> list[int]:
    """Up to `most` options, beside those `always` there, that between them are cheapest. `costs` is (intervals, K)."""

    def best_addition(others: list[int]) -> tuple[int, float]:
        cheapest = costs[:, always + others].min(axis=1, initial=np.inf)
        totals = np.minimum(cheapest[:, None], costs).sum(axis=0)
        return int(totals.argmin()), float(totals.min())

    chosen: list[int] = []
    total = np.inf
    while len(chosen) < most:
        trial = [*chosen, best_addition(chosen)[0]]
        for place in [*range(len(trial))] * 2:  # An early choice was a compromise, which a later one may free.
            trial[place], trial_total = best_addition(trial[:place] + trial[place + 1 :])
        if trial_total >= total * (1 - WORTH_A_PLAN):
            break
        chosen, total = trial, trial_total
    return [option for option in dict.fromkeys(chosen) if option not in always]


def best_day(costs: Floats, changes: Floats) -> tuple[Ints, float]:
    """The option for each interval, and the total, by dynamic programming.

    `costs` is (T, K), and `changes[t, old, new]` is the charge for a change as interval t starts.
    """
    count, options = costs.shape
    least = int(np.ceil(SHORTEST_PLAN_MINUTES * count / 1440))
    so_far = np.vstack([np.zeros(options), np.cumsum(costs, axis=0)])
    # best[t, k] is the least cost of the first t intervals, ending with k, which has run long enough.
    best, came_from = np.full((count + 1, options), np.inf), np.full((count + 1, options), -1)
    best[least] = so_far[least]
    for end in range(least + 1, count + 1):
        start = end - least
        entering = best[start][:, None] + changes[start]
        changed, stayed = entering.min(axis=0) + so_far[end] - so_far[start], best[end - 1] + costs[end - 1]
        best[end] = np.minimum(changed, stayed)
        came_from[end] = np.where(changed < stayed, entering.argmin(axis=0), -1)

    running, option, end = np.zeros(count, np.int64), int(best[count].argmin()), count
    while end:
        before = int(came_from[end, option])
        start = end - (1 if before < 0 else least)
        running[start:end] = option
        option, end = (option if before < 0 else before), start
    return running, float(best[count].min())


def best_week(costs: Floats, changes: Floats, weekdays: list[int]) -> dict[int, Ints]:
    """`best_day` for those weekdays, with like days sharing a schedule. The arrays start with an axis of 7."""
    solved: dict[tuple[int, ...], tuple[Ints, float]] = {}

    def total(days: tuple[int, ...]) -> float:
        if days not in solved:
            solved[days] = best_day(costs[list(days)].sum(axis=0), changes[list(days)].sum(axis=0))
        return solved[days][1]

    def loss(pair: tuple[tuple[int, ...], tuple[int, ...]]) -> float:
        """As a share of the lesser group's cost, or five working days would swallow a weekend."""
        one, other = map(total, pair)
        return (total(pair[0] + pair[1]) - one - other) / max(min(one, other), 1e-9)

    groups: list[tuple[int, ...]] = [(day,) for day in weekdays]
    total(groups[0])
    while len(groups) > 1 and loss(pair := min(combinations(groups, 2), key=loss)) < WORTH_A_DAY_PLAN:
        groups = [group for group in groups if group not in pair] + [pair[0] + pair[1]]
    return {day: solved[group][0] for group in groups for day in group}
