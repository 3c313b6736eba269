"""What a heading, or a row's own cells, say that a number counts."""

import re
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import groupby, pairwise

from edge_agent.counts.movements import Movement, parse_movement, words

_TOTAL = re.compile(r"(sub|grand)?totals?|tot|sum|all")
_NOT_VEHICLES = re.compile(r"peds?|pedestrians?|(bi|pedal)?cycl(es?|ists?)|bikes?|crosswalks?|xwalk|c?cw|scooters?")
_VEHICLE_CLASS = re.compile(
    r"(car|auto|light|medium|truck|bus|van|motorcycle|motorbike|hgv|lgv|hv|lv|pc|semi|class)(e?s)?|heav(y|ies)|"
    r"articulated|single|unit|passenger|goods|work"
)
_PART = re.compile(r"lane|\d+|on|red|rtor|hard|bear|sharp|slight")
_COMPASS = "(?:north|south)? ?(?:east|west)?"
_APPROACH_IN_TEXT = re.compile(rf"\b(?:from {_COMPASS}|{_COMPASS} ?(?:bound|leg|approach)|[nsew]b)\b")


@dataclass(frozen=True)
class Label:
    """`text` is as written. Labels that differ only in `part`, a vehicle class or a lane, are summed.

    `aside` says why these are not vehicles on a known movement, if they are not.
    """

    text: str
    movement: Movement = Movement()  # noqa: RUF009 - frozen
    part: str = ""
    aside: str = ""

    @property
    def name(self) -> str:
        return self.movement.name if self.movement.approach else self.text


def is_total(text: str) -> bool:
    return any(map(_TOTAL.fullmatch, words(text)))


def is_not_vehicles(text: str) -> bool:
    return "motor" not in words(text) and any(map(_NOT_VEHICLES.fullmatch, words(text)))


def is_class(text: str) -> bool:
    return is_not_vehicles(text) or any(map(_VEHICLE_CLASS.fullmatch, words(text)))


def is_bare_compass(text: str, name: str) -> bool:
    """Whether the text of the movement `name` leaves open which way traffic is heading."""
    spaced = " ".join(words(text))
    return name[:2].casefold() not in spaced.split()[0] and not re.search(r"bound|from|leg|app|\b[nsew]b", spaced)


def approach_in(text: str, legs: bool = True) -> str:
    """The direction of travel in a heading that may also name the street: `Main St Northbound`."""
    if movement := parse_movement(text, legs):
        return movement.approach
    for phrase in reversed(_APPROACH_IN_TEXT.findall(" ".join(words(text)))):
        if movement := parse_movement(phrase):
            return movement.approach
    return ""


@lru_cache(maxsize=1024)
def parse_label(text: str) -> Label:
    """One heading, such as `NBL`, `Left`, `NB Left Trucks` or `NBT lane 2`."""
    parts = words(text)
    if is_not_vehicles(text):
        return Label(text, aside=text)
    if is_total(text) or "%" in parts:
        return Label(text, part="total")
    classes = [word for word in parts if _VEHICLE_CLASS.fullmatch(word) or _PART.fullmatch(word)]
    rest = ["right" if word == "rtor" else word for word in parts if word == "rtor" or word not in classes]
    movement = parse_movement(" ".join(rest))
    if not movement and (after_street := re.search(r" ((?:[nsew]b|\w+bound) .+)", " ".join(rest))):
        movement = parse_movement(after_street[1])
    return Label(text, movement or Movement(), " ".join(classes))


def column_labels(rows: list[list[str]]) -> list[Label]:
    """A label for each cell of the last row. The rows above it, nearest last, may hold its approach or class."""
    *above, row = rows
    labels = [parse_label(cell) for cell in row]
    if any(label.movement.turns for label in labels):
        return _with_classes(_with_approaches(_with_shared_lefts(labels), above), above)
    if above and sum(map(is_class, row)) > 1:  # Cars and Trucks under each movement
        parents = column_labels([*above[:-1], above[-1] + [""] * (len(row) - len(above[-1]))])
        if any(parent.movement.turns for parent in parents):
            owners = _spread([parent.text for parent in parents])
            return [_under(parents[n], label) for n, label in zip(owners, labels, strict=False)]
    return labels


def _under(parent: Label, child: Label) -> Label:
    if not child.text or not parent.movement.turns:
        return child
    part = "total" if child.part == "total" else child.text
    return Label(f"{parent.text} {child.text}", parent.movement, part, parent.aside or child.aside)


def _spread(cells: list[str]) -> list[int]:
    """For each column, the nearest at or before it that is not blank: a merged cell keeps its text there."""
    owners = [0]
    for n, cell in enumerate(cells):
        owners.append(n if cell else owners[-1])
    return owners[1:]


def _with_shared_lefts(labels: list[Label]) -> list[Label]:
    """`LT` is a left turn, unless the table also has a plain left there or names other lanes as shared."""
    short = [bool(re.search(r"(?<![a-z])([nsew]b)?lt$", label.text.casefold())) for label in labels]
    plain = {label.movement for label, is_short in zip(labels, short, strict=True) if not is_short}
    shares = any(len(movement.turns) > 1 for movement in plain)
    return [
        replace(label, movement=replace(label.movement, turns="LT"))
        if is_short and (shares or label.movement in plain)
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
    labels = labels[:end] + [Label(f"{x.text} (after Vehicle Total)", part=x.part) for x in labels[end:]]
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
    return next((n for n, label in enumerate(labels) if words(label.text) == ["vehicle", "total"]), len(labels))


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
    row = next((r for r in reversed(above) if sum(map(is_class, r)) > 1), None)
    if row is None or len(set(named)) == len(named):
        return labels
    owners = _spread(row + [""] * len(labels))
    return [
        _under(label, parse_label(row[n])) if label.movement.turns else label
        for label, n in zip(labels, owners, strict=False)
    ]
