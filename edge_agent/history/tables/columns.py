"""Which columns of a table hold the stamp, the labels and the counts.

A wide table has a column for each movement. In a long one, *key* columns say what each row counts.
"""

import re
from dataclasses import dataclass, replace

from edge_agent.counts.movements import Movement, facing, parse_movement, words
from edge_agent.history.tables.labels import (
    Label,
    approach_in,
    is_class,
    is_measure,
    is_not_vehicles,
    is_subtotal,
    is_total,
    is_whole,
)
from edge_agent.history.tables.time_columns import StampColumns

NUMBER = re.compile(r'(=")?[-+]?[0-9][0-9.,]*"?')
_MEASURES = {"speed", "occupancy", "id", "lat", "lng", "lon", "phf", "minutes", "interval", "notes", "temperature"}
_PLACE = r"(int|intersection|signal|site|location|station|junction|node|controller|device)"
_ROLES = {
    role: re.compile(pattern)
    for role, pattern in {
        "site": rf"{_PLACE}(id|identifier|no|num|number|code|name)?|studyname",
        "exit": r"(exit|to|destination)(leg|dir|direction|dirname)?",
        "leg": r"(entry|from|origin|leg|arm|approach)(leg|dir|direction|dirname|name)?",
        "direction": r"(travel|approach)?(dir|direction|bound|heading)(oftravel|name)?",
        "turn": r"(turn|turning|movement|mvmt|mvt|move|man[oe]+uv[er]+)(movement|type|name|code|dir|direction)?",
        "class": r"(veh|vehicle|roaduser)?(class|classification|type|mode|category)(name)?|vehicle",
        "lane": r"(lane|detector|det|channel|zone)(id|no|num|number|name)?",
        "count": r"(total|veh|vehicle|traffic|bin|(no|num|number)(of)?)?"
        r"(vol|volumes?|counts?|cnt|vehicles|veh|value|total|qty|n)(veh|\d+min)?",
    }.items()
}


@dataclass(frozen=True)
class Layout:
    """Counts start after `line`. `titles` are the rows above the header's last; `header` is that row."""

    line: int
    header: list[str]
    titles: list[list[str]]
    stamp: StampColumns
    values: dict[int, Label]
    keys: dict[int, str]
    site_column: int | None = None
    unread: tuple[str, ...] = ()
    """The headings of a long table's other columns of numbers."""
    approach: str = ""
    """Set where the table is of one approach or one of its turns, and other tables hold the rest."""

    @property
    def is_standard(self) -> bool:
        return not self.keys and self.header[self.stamp.first].casefold() == "timestamp"

    def label(self, cells: tuple[str, ...], column: Label) -> Label:
        """What `column` counts in a row whose key columns hold `cells`."""
        said = [(role, cell.strip()) for role, cell in zip(self.keys.values(), cells, strict=True)]
        where = [cell for role, cell in said if role in ("leg", "direction", "turn") and cell]
        parts = [cell for role, cell in said if role in ("class", "lane") and cell]
        movement = _movement(said, column.movement)
        text = " ".join([*where, column.text] if column.movement.turns else where)
        aside = next((cell for cell in (*parts, *where) if is_not_vehicles(cell)), column.aside)
        aside = aside or next(filter(is_subtotal, parts), "")
        if any(map(is_total, where)):
            return Label(text, part="total")
        if (movement.turns and not movement.approach) or (len(where) > 1 and not movement.turns) or not text:
            aside = aside or text or "no movement"
        exits = [cell for role, cell in said if role == "exit"]
        if column.part == "total" or any(map(is_whole, parts)):
            return Label(text, movement, "total", aside, " ".join(c for c in (*parts, *exits) if not is_whole(c)))
        return Label(text, movement, " ".join(words("/".join([*parts, *exits, column.part]))), aside)


def _movement(said: list[tuple[str, str]], column: Movement) -> Movement:
    approach, turns, leaving = column.approach, column.turns, ""
    for role, cell in sorted(said):
        if role == "exit":
            leaving = approach_in(cell, legs=False)
        elif role in ("leg", "direction", "turn"):
            found = parse_movement(cell, legs=role == "leg") or Movement(approach_in(cell))
            approach, turns = approach or found.approach, turns or found.turns
    clockwise = ("NB", "EB", "SB", "WB")
    if not turns and approach in clockwise and leaving in clockwise:
        turns = "U" if leaving == facing(approach) else "TR.L"[clockwise.index(leaving) - clockwise.index(approach)]
    return Movement(approach, turns)


def with_columns(layout: Layout, labels: list[Label], sample: list[list[str]]) -> Layout:
    free = {n: label for n, label in enumerate(labels) if label.text and n not in layout.stamp.columns}
    cells = {n: [row[n] for row in sample if n < len(row) and row[n]] for n in free}
    roles = {n: role for n in free if (role := _role(layout.header[n], cells[n]))}
    keys = {n: role for n, role in roles.items() if role not in ("site", "count")}
    others = {n: label for n, label in free.items() if n not in roles}
    moving = {n: label for n, label in others.items() if label.movement.name}
    if {"leg", "direction", "turn"} & set(keys.values()):
        turning = {n: label for n, label in moving.items() if label.movement.turns}
        counts = [n for n in free if roles.get(n) == "count" or (n in others and is_whole(free[n].text))]
        values = turning or _long_values(others, {n: free[n] for n in counts}, cells, "class" in keys.values())
        unread = (n for n in free if n not in values and n not in keys and roles.get(n) != "site")
        numbers = (free[n].text for n in unread if any(map(NUMBER.fullmatch, cells[n])) and not is_total(free[n].text))
        layout = replace(layout, unread=tuple(numbers))
    elif any(label.movement.approach for label in moving.values()) or layout.stamp.is_named:
        keys = keys if moving else {}
        values = {
            n: label if n in moving or _may_count(label.text, cells[n]) else replace(label, aside=label.text)
            for n, label in free.items()
            if n not in keys and roles.get(n) != "site"
        }
    else:
        values = {}
    sites = (n for n, role in roles.items() if role == "site")
    site = min(sites, key=lambda n: "device" in layout.header[n].casefold(), default=None)
    return replace(layout, values=values, keys=keys, site_column=site)


def _long_values(
    others: dict[int, Label], counts: dict[int, Label], cells: dict[int, list[str]], has_class_key: bool
) -> dict[int, Label]:
    """A long table's columns of classes and of all vehicles. Several of the latter remain only if they disagree."""
    classes = {
        n: Label("", part=label.text, aside=label.aside)
        for n, label in others.items()
        if n not in counts and is_class(label.text) and _may_count(label.text, cells[n])
    }
    plain = [n for n in counts if cells[n] and not is_total(counts[n].text)] or list(counts)
    distinct = {tuple(cells[n]): n for n in reversed(plain)}.values()
    if counts and (has_class_key or not classes):
        return dict.fromkeys(sorted(distinct), Label(""))
    return classes | dict.fromkeys(sorted(distinct), Label("", part="total"))


def _may_count(heading: str, cells: list[str]) -> bool:
    """Whether a column with a name of the user's own could be a movement."""
    is_other = is_measure(heading) or _MEASURES & set(words(heading))
    return not is_other and (not cells or any(map(NUMBER.fullmatch, cells)))


def _role(heading: str, cells: list[str]) -> str | None:
    squashed = "".join(words(heading))
    role = next((role for role, pattern in _ROLES.items() if pattern.fullmatch(squashed)), None)
    is_text = any(not NUMBER.fullmatch(cell) for cell in cells)
    if role == "class" and squashed == "vehicle" and not is_text:
        return "count"
    return None if role in ("exit", "leg", "direction", "turn") and not is_text else role
