"""A header of several rows, with approaches or classes above the turns, as one label for each column."""

import re
from dataclasses import replace
from itertools import groupby, pairwise

from edge_agent.counts.movements import Movement
from edge_agent.history.layout.labels import (
    Label,
    approach_in,
    is_class,
    is_not_vehicles,
    is_total,
    is_whole,
    parse_label,
)
from edge_agent.history.layout.languages import terms


def column_labels(rows: list[list[str]]) -> list[Label]:
    """A label for each cell of the last row. The rows above it, nearest last, may hold its approach or class."""
    *above, row = rows
    labels = [parse_label(cell) for cell in row]
    if any(label.movement.turns for label in labels):
        # Once to tell the columns apart, and again when each one's approach is known.
        labels = _with_shared_lefts(labels)
        placed = _with_approaches(labels, above)
        if not any(label.movement.approach for label in placed):  # Each approach may have its turns once a class.
            placed = _with_approaches(_with_classes(labels, above), above)
        return _with_classes(_with_shared_lefts(placed), above)
    if above and sum(map(is_class, row)) > 1:  # Cars and Trucks under each movement
        parents = column_labels([*above[:-1], above[-1] + [""] * (len(row) - len(above[-1]))])
        if any(parent.movement.turns for parent in parents):
            owners = _spread([parent.text for parent in parents])
            return [_under(parents[n], label) for n, label in zip(owners, labels, strict=False)]
    return labels


def _under(parent: Label, child: Label) -> Label:
    if not child.text or not parent.movement.turns:
        return child
    part = "total" if child.part == "total" or is_whole(child.text) else child.text
    return Label(f"{parent.text} {child.text}", parent.movement, part, parent.aside or child.aside)


def _spread(cells: list[str]) -> list[int]:
    """For each column, the nearest at or before it that is not blank: a merged cell keeps its text there."""
    owners = [0]
    for n, cell in enumerate(cells):
        owners.append(n if cell else owners[-1])
    return owners[1:]


def _with_shared_lefts(labels: list[Label]) -> list[Label]:
    """`LT` is a left turn, unless its approach has a plain left or a shared lane, or lacks a through where some do.

    The stem of a T-junction lacks one too, and writes its right turn alike, as `RT`.
    """
    short = [bool(re.search(r"(?<![a-z])([nsew]b)?lt$", label.text.casefold())) for label in labels]
    plain = {label.movement for label, is_short in zip(labels, short, strict=True) if not is_short}
    sharing = {movement.approach for movement in plain if len(movement.turns) > 1}

    with_rt = {x.movement.approach for x in labels if x.movement.turns == "R" and x.text.casefold().endswith("rt")}

    def meant(approach: str) -> Movement:
        lacks_through = bool(sharing) and approach not in with_rt and Movement(approach, "T") not in plain
        is_shared = approach in sharing or Movement(approach, "L") in plain or lacks_through
        return Movement(approach, "LT" if is_shared else "L")

    return [
        replace(label, movement=meant(label.movement.approach))
        if is_short and label.movement.turns in ("L", "LT")
        else label
        for label, is_short in zip(labels, short, strict=True)
    ]


def _with_approaches(labels: list[Label], above: list[list[str]]) -> list[Label]:
    candidates = [row for row in reversed(above) if any(map(approach_in, row))]
    if not candidates or any(label.movement.approach and label.movement.turns for label in labels):
        return labels
    # A row of directions of travel is surer than a row of legs.
    row = next((r for r in candidates if all(approach_in(c) == approach_in(c, False) for c in r)), candidates[0])
    end = _end_of_vehicles(labels) + 1
    labels = labels[:end] + [Label(f"{x.text} (after Vehicle Total)", part=x.part, aside=x.text) for x in labels[end:]]
    for n, heading in _headings_of_turns(labels, row).items():
        text, approach = f"{heading} {labels[n].text}", approach_in(heading)
        aside = "" if approach and not is_not_vehicles(heading) else heading
        labels[n] = Label(text, Movement(approach, labels[n].movement.turns), labels[n].part, aside)
    return labels


def _headings_of_turns(labels: list[Label], row: list[str]) -> dict[int, str]:
    """The approach heading of each turn's column; empty if they cannot be paired.

    Headings stand over their first column, or else they just come in the same order as the runs of turns.
    """
    end = _end_of_vehicles(labels)
    runs = _runs_of_turns(labels[:end])
    first = next(n for n, cell in enumerate(row) if approach_in(cell) or n == (runs or [[0]])[0][0])
    names = [name for name, _ in groupby(cell for cell in row[first:] if cell and not is_total(cell))]
    paired = len(names) == len(runs) or (end < len(labels) and len(names) > len(runs))
    in_order = {n: name for name, run in zip(names, runs, strict=False) for n in run} if paired else {}

    owners = _spread(row + [""] * len(labels))
    above = {n: row[owners[n]] for run in runs for n in run}
    distinct = {(owners[n], labels[n].movement, labels[n].part) for n in above}
    aligned = all(owners[n] >= first and row[owners[n]] for n in above) and len(distinct) == len(above)
    closed = all(labels[later[0] - 1].part == "total" for _, later in pairwise(runs))
    return in_order if not aligned or (closed and in_order) else above


def _end_of_vehicles(labels: list[Label]) -> int:
    """In ATSPM's table, pedestrians and bicycles follow the column `Vehicle Total`."""
    return next((n for n, label in enumerate(labels) if terms(label.text) == ["vehicle", "total"]), len(labels))


def _runs_of_turns(labels: list[Label]) -> list[list[int]]:
    """Columns of turns, cut at each total and wherever a turn comes again."""
    runs: list[list[int]] = [[]]
    for n, label in enumerate(labels):
        if label.part == "total" or any(labels[other] == label for other in runs[-1]):
            runs.append([])
        if label.movement.turns:
            runs[-1].append(n)
    return [run for run in runs if run]


def _with_classes(labels: list[Label], above: list[list[str]]) -> list[Label]:
    """Where the same movements come again under another class."""
    named = [label for label in labels if label.movement.turns]
    row = next((r for r in reversed(above) if sum(is_class(c) or is_whole(c) for c in r) > 1), None)
    if row is None or len(set(named)) == len(named):
        return labels
    owners = _spread(row + [""] * len(labels))
    return [
        _under(label, parse_label(row[n])) if label.movement.turns else label
        for label, n in zip(labels, owners, strict=False)
    ]
