"""What a heading, or a row's own cells, say that a number counts."""

import re
from dataclasses import dataclass, replace
from functools import lru_cache, reduce
from itertools import groupby, pairwise

from edge_agent.counts.movements import Movement, parse_movement, standard_name, words
from edge_agent.history.timestamps import dates_in

_TOTAL = re.compile(r"(sub|grand)?totals?|tot|sum|all")
_NOT_VEHICLES = re.compile(r"peds?|pedestrians?|(bi|pedal)?cycl(es?|ists?)|bikes?|crosswalks?|xwalk|c?cw|scooters?")
_VEHICLE_CLASS = re.compile(
    r"(car|auto|light|medium|truck|bus|van|motorcycle|motorbike|hgv|lgv|hv|lv|pc|semi|class)(e?s)?|heav(y|ies)|"
    r"articulated|single|unit|passenger|goods|work|(taxi|pickup|suv|ogv|psv|coach|minibus|moped|mcl?|other)(e?s)?|"
    r"lorr(y|ies)|(tram|streetcar|rv|trailer|tractor)s?"
)
_MOTORCYCLE = re.compile(r"\b(m|motor) (cycle|bike|scooter)")
_WHOLE = re.compile(r"(motor(i[sz]ed)? )?(vehicles?|veh|volumes?|counts?)")
_MEASURE = re.compile(r"%|pct|percent(age)?|occ|occupancy|speed|mph|kph|phf|headway")
_UNIT = re.compile(r"vol|volumes?|counts?|veh|vehicles?|vph")
_PART = re.compile(r"all|lane|\d+|on|red|rtor|hard|bear|sharp|slight")
_CLASS_FILLER = re.compile(r"all|vehicles?|volumes?|counts?|only|type|on|in|road|\d\d?")
RATE = re.compile(r"(?i)(?<![a-z])(vph(pl)?|(veh(icle)?s?|pcus?) ?(/|per) ?(h|hr|hour)|flow rates?)(?![a-z])")
_COMPASS = "(?:north|south)? ?(?:east|west)?"
_APPROACH_IN_TEXT = re.compile(rf"\b(?:from {_COMPASS}|{_COMPASS} ?(?:bound|leg|approach)|[nsew]b)\b")


@dataclass(frozen=True)
class Label:
    """`text` is as written. Labels that differ only in `part`, a vehicle class or a lane, are summed.

    `aside` says why these are not vehicles on a known movement, if they are not. `lane` keeps lanes' totals apart.
    """

    text: str
    movement: Movement = Movement()  # noqa: RUF009 - frozen
    part: str = ""
    aside: str = ""
    lane: str = ""

    @property
    def name(self) -> str:
        return self.movement.name if self.movement.approach else self.text


def is_total(text: str) -> bool:
    return any(map(_TOTAL.fullmatch, words(text))) and not {"other", "others"} & set(words(text))


def is_subtotal(text: str) -> bool:
    """The total of some classes only, such as `All Trucks`."""
    return is_total(text) and any(_VEHICLE_CLASS.fullmatch(word) for word in words(text) if "class" not in word)


def is_whole(text: str) -> bool:
    """Whether this stands for every class together."""
    return (is_total(text) and not is_subtotal(text)) or bool(_WHOLE.fullmatch(" ".join(words(text))))


def is_measure(text: str) -> bool:
    return any(map(_MEASURE.fullmatch, words(text)))


def sheet_class(name: str) -> str:
    """The vehicle class, in a workbook that has a sheet for each."""
    if not is_class(name) or is_total(name):
        return ""
    undated = reduce(lambda text, day: text.replace(day, ""), dates_in(name), name)
    return " ".join(_APPROACH_IN_TEXT.sub("", " ".join(words(undated))).split())


def is_only_class(text: str) -> bool:
    """Whether this names one class, or all together, and nothing else: `Heavy Trucks`, but not `Truck Route 9`."""
    rest = [word for word in _class_words(text) if not _CLASS_FILLER.fullmatch(word)]
    is_plain = not re.search(r"[&+,]| - ", text) and all(is_class(word) or is_total(word) for word in rest)
    return is_plain and (is_class(text) or is_whole(text))


def _class_words(text: str) -> list[str]:
    return _MOTORCYCLE.sub("motorcycle", " ".join(words(text))).split()


def is_not_vehicles(text: str) -> bool:
    is_motorized = "motor" in words(text) or _MOTORCYCLE.search(" ".join(words(text)))
    return not is_motorized and any(map(_NOT_VEHICLES.fullmatch, words(text)))


def is_class(text: str) -> bool:
    is_motorcycle = bool(_MOTORCYCLE.search(" ".join(words(text))))
    return is_motorcycle or is_not_vehicles(text) or any(map(_VEHICLE_CLASS.fullmatch, words(text)))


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


def is_on(movement: str, approach: str) -> bool:
    """Whether a table of this approach, or of every one if it is blank, should hold the movement."""
    return not approach or standard_name(movement).startswith(approach)


@lru_cache(maxsize=1024)
def parse_label(text: str) -> Label:
    """One heading, such as `NBL`, `Left`, `NB Left Trucks` or `NBT lane 2`."""
    parts = [word for word in _class_words(text) if not _UNIT.fullmatch(word)]
    if is_not_vehicles(text):
        return Label(text, aside=text)
    if is_measure(text) or is_subtotal(text):
        return Label(text, part="total" if is_total(text) or "%" in parts else "", aside=text)
    if is_total(text):
        whole = parse_movement(" ".join(word for word in parts if not _TOTAL.fullmatch(word)))
        return Label(text, whole if whole and whole.approach and whole.turns else Movement(), "total")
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
    row = next((r for r in reversed(above) if sum(is_class(c) or is_whole(c) for c in r) > 1), None)
    if row is None or len(set(named)) == len(named):
        return labels
    owners = _spread(row + [""] * len(labels))
    return [
        _under(label, parse_label(row[n])) if label.movement.turns else label
        for label, n in zip(labels, owners, strict=False)
    ]
