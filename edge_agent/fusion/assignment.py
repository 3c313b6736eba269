"""The cheapest one-to-one matching in a sparse graph, by shortest augmenting paths.

scipy has this, and is the tests' oracle, but loading it would double the memory of a roadside process.
"""

import math
from collections.abc import Sequence
from heapq import heappop, heappush

Choices = Sequence[tuple[int, float]]
"""The columns that one row may take, each with its cost."""


def assign(rows: Sequence[Choices], costs_alone: Sequence[float], columns: int) -> list[int | None]:
    """Each row's column, or None where leaving it alone, at its own cost, makes the total least."""
    choices = [[*row, (columns + n, cost)] for n, (row, cost) in enumerate(zip(rows, costs_alone, strict=True))]
    prices = [0.0] * (columns + len(rows))
    holders: dict[int, int] = {}
    held = [(-1, 0.0)] * len(rows)
    for row in range(len(rows)):
        free, distances, steps = _shortest_path(row, choices, prices, holders, held)
        for column, distance in distances.items():
            prices[column] += distances[free] - distance
        column = free
        while column >= 0:
            mover, cost = steps[column]
            holders[column] = mover
            held[mover], column = (column, cost), held[mover][0]
    return [column if column < columns else None for column, _ in held]


def _shortest_path(
    row: int, choices: Sequence[Choices], prices: list[float], holders: dict[int, int], held: list[tuple[int, float]]
) -> tuple[int, dict[int, float], dict[int, tuple[int, float]]]:
    """Dijkstra's search to a free column. Returns it, the distances settled, and who would take each column."""
    settled: dict[int, float] = {}
    best: dict[int, float] = {}
    steps: dict[int, tuple[int, float]] = {}
    frontier: list[tuple[float, int]] = []
    base = 0.0
    while True:
        for column, cost in choices[row]:
            distance = base + cost + prices[column]
            if distance < best.get(column, math.inf) and column not in settled:
                best[column], steps[column] = distance, (row, cost)
                heappush(frontier, (distance, column))
        distance, column = heappop(frontier)
        while column in settled:
            distance, column = heappop(frontier)
        settled[column] = distance
        if column not in holders:
            return column, settled, steps
        row = holders[column]
        base = distance - held[row][1] - prices[column]
