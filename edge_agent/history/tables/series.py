"""From a table's labels to movements. A *series* is one label's counts over time: a class on a movement, say."""

import re
from collections import Counter
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from edge_agent.arrays import Floats, Ints
from edge_agent.counts.movements import standard_name
from edge_agent.errors import InputError, quoted
from edge_agent.history.layout.labels import (
    Label,
    is_bare_compass,
    is_class,
    is_measure,
    is_not_vehicles,
    is_subtotal,
    is_total,
)
from edge_agent.history.layout.layout import A_TOTAL, ANOTHER_TIME, TEXT, Layout, NoTableError, Role
from edge_agent.history.options import Duplicates, Findings, flag
from edge_agent.history.sheets import Sheet
from edge_agent.history.tables.dates import may_come_twice
from edge_agent.history.tables.repeats import disagreement
from edge_agent.history.tables.table import ABSENT, MAX_COUNTS, CountTable, too_large
from edge_agent.history.tables.totals import without_double_counts

_NO_MOVEMENT = re.compile(r"(?i)assign|unknown|undefined|none|n/a|left out")


@dataclass(frozen=True)
class Series:
    """A table made wide: N rows, and the movement that each column of `vehicles` adds to."""

    table: CountTable
    lines: Ints
    wall_s: Ints
    offsets_s: Floats
    movements: list[str]
    vehicles: Floats


def columns_to_read(
    sheet: Sheet, layout: Layout, wanted: tuple[str, ...] | None, findings: Findings
) -> dict[int, Label]:
    """Those of a site's movements, or else all. Bicycles and the like are read so as to say how many there are."""
    unsaid = (A_TOTAL, ANOTHER_TIME, TEXT) if layout.keys else (A_TOTAL, ANOTHER_TIME)
    findings.unused_columns.update(
        layout.name(n)
        for n, column in enumerate(layout.columns)
        if column.role in (Role.IGNORE, Role.UNCLEAR) and column.heading and column.why not in unsaid
    )
    if layout.keys:
        return layout.counts
    labels = list(layout.counts.values())
    named = _movements(labels, wanted)
    unplaced = [label for label in labels if label.movement.turns and not label.movement.approach]
    if (wanted is None and set(unplaced) & set(named)) or (unplaced and not named and is_total(sheet.name)):
        raise (NoTableError if is_total(sheet.name) else InputError)(
            f"{sheet.place}:{layout.line}: the turns in {quoted(','.join(layout.header))} cannot be matched with "
            "approaches. Put each approach's name above its first column, name the sheet or the file for its one "
            "approach, or name the columns like NBL."
        )
    used = {n: label for n, label in layout.counts.items() if label in named}
    for (name, _), times in Counter((named[label], label.part) for label in used.values()).items():
        if times > 1:
            raise InputError(f"{sheet.place}:{layout.line}: two columns are named {name}. Rename or remove one.")
    _require_clear_classes(sheet, layout, named)
    tallied = {n: label for n, label in layout.counts.items() if label.aside and label.movement.turns}
    findings.unused_columns.update(
        label.text for n, label in layout.counts.items() if n not in used | tallied and not is_total(label.text)
    )
    return tallied | used


def _require_clear_classes(sheet: Sheet, layout: Layout, named: dict[Label, str]) -> None:
    plain = {name: label for label, name in named.items() if not label.part}
    for label, name in named.items():
        if name in plain and is_class(label.part):
            raise InputError(
                f"{sheet.place}:{layout.line}: {quoted(plain[name].text)} may or may not include "
                f"{quoted(label.text)}. Name it `{name} Total` if it does, or `{name} Cars` if it does not."
            )


def _movements(labels: list[Label], wanted: tuple[str, ...] | None) -> dict[Label, str]:
    """The movement for each label that is used. A name spelled exactly as the site spells it comes first."""
    exact = {name.casefold(): name for name in wanted or ()}
    found = {label: exact[label.text.casefold()] for label in labels if label.text.casefold() in exact}
    spelled = {standard_name(name): name for name in wanted or () if name not in found.values()}
    counted = [label for label in labels if not label.aside and label not in found]
    turning = {label.movement.approach for label in counted if label.movement.turns}
    for label in counted:
        is_sum = label.part == "total" and not label.movement.name and is_total(label.text)
        if is_sum or (label.movement.approach and not label.movement.turns and label.movement.approach in turning):
            continue
        if wanted is None or label.name in spelled:
            found[label] = spelled.get(label.name, label.name)
    return found


def to_series(
    table: CountTable, wall_s: Ints, wanted: tuple[str, ...] | None, duplicates: Duplicates | None, findings: Findings
) -> Series:
    labels = [label for row in table.labels for label in row]
    named = _movements(labels, wanted)
    if bare := next((x for x in named if x.movement.approach and is_bare_compass(x.text, x.name)), None):
        findings.note(
            f"{quoted(bare.text)} is read as {bare.name}. A compass point may be the leg or the direction of travel, "
            "so check that; `Northbound` and `From South` are never in doubt."
        )
    if wanted is None:
        _require_placed(table)
    kept = without_double_counts(table, named, findings)
    if any(label.aside for label in labels):
        for label, total in table.label_sums().items():
            if label.aside and label not in kept:
                findings.left_out[label.aside] += int(total)
    if table.layout.keys:
        _note_strange_classes(table, kept, findings)
        series = _pivot(table, wall_s, kept, duplicates, findings)
        findings.unused_columns.update(x.name for x in labels if x not in named and not x.aside and x.part != "total")
        return series
    used = [n for n, label in enumerate(labels) if label in kept]
    vehicles = table.vehicles if len(used) == len(labels) else table.vehicles[:, used]
    return Series(table, table.lines, wall_s, table.offsets_s, [named[labels[n]] for n in used], vehicles)


def _require_placed(table: CountTable) -> None:
    """Vehicles are left out for want of a movement only where the file itself says that it does not know."""
    has_exits = Role.EXIT in table.layout.keys.values()
    turning = {label.movement.approach for labels in table.labels for label in labels if label.movement.turns}
    for key, labels in enumerate(table.labels):
        for n, label in enumerate(labels):
            lacks_turn = has_exits and not label.movement.turns and label.movement.approach in turning - {""}
            if not (_is_unplaced(label) or (lacks_turn and not label.aside and label.part != "total")):
                continue
            rows = (table.vehicles[:, n] > 0) & (table.keys == key)
            if rows.any():
                raise InputError(
                    f"{table.sheet.place}:{table.lines[rows][0]}: {quoted(label.text)} has vehicles, but is no "
                    f"movement that is known. Name it, or give - to leave it out, with {flag('--map NAME=NBT')}."
                )


def _is_unplaced(label: Label) -> bool:
    """Set aside for its own words, and not for a class or by the user."""
    if not label.aside or label.aside not in label.text or _NO_MOVEMENT.search(label.aside):
        return False
    return not any(test(label.aside) for test in (is_not_vehicles, is_subtotal, is_measure))


def _note_strange_classes(table: CountTable, named: dict[Label, str], findings: Findings) -> None:
    """A word for bicycles that is not known would pass for a class of motor vehicles."""
    if set(table.layout.keys.values()) & {Role.DETECTOR, Role.EXIT} or Role.CLASS not in table.layout.keys.values():
        return
    if strange := sorted(
        {x.part for x in named if not is_class(x.part) and x.part not in ("", "total", "true", "false")}
    ):
        findings.note(f"These classes are not known, and are counted as motor vehicles: {', '.join(strange[:20])}.")


def _pivot(
    table: CountTable, wall_s: Ints, named: dict[Label, str], duplicates: Duplicates | None, findings: Findings
) -> Series:
    """A row for each stamp. A second value for the same stamp and series goes on a second row."""
    columns = {key: n for n, key in enumerate(dict.fromkeys((name, x.part, x.lane) for x, name in named.items()))}
    targets = np.array([[columns[named[x], x.part, x.lane] if x in named else -1 for x in row] for row in table.labels])

    # Rows that are left out still show that the counter was running.
    _, offset_codes = np.unique(np.nan_to_num(table.offsets_s, nan=0.5), return_inverse=True)
    _, moments = np.unique(wall_s * (offset_codes.max() + 1) + offset_codes, return_inverse=True)
    kinds = np.unique(targets, axis=0, return_inverse=True)[1].reshape(-1)[table.keys]
    cells, counts = moments * len(targets) + kinds, table.vehicles
    repeats = _earlier_equals(cells) * (targets.max(axis=1) >= 0)[table.keys]
    if repeats.any() and duplicates is None and _is_tally(table, wall_s):
        findings.note(
            "Some minutes have a second row for one class and movement. In a tally by the minute those are more "
            f"vehicles, so they are added. To decide otherwise, use {flag('--duplicates')}."
        )
        adds = ~np.isnan(table.offsets_s) | ~may_come_twice(wall_s)
        counts, repeats = (
            np.where(adds[:, None], _tallied(cells, moments, counts[:, 0])[:, None], counts),
            repeats * ~adds,
        )
    if repeats.any() and duplicates is None:
        _require_agreement(table, wall_s, cells, np.where(targets[table.keys] >= 0, counts, np.nan))
    _, first, rows = np.unique(moments * (repeats.max() + 1) + repeats, return_index=True, return_inverse=True)
    if len(first) * (len(columns) + 1) > MAX_COUNTS:
        raise too_large(table.sheet)
    vehicles = np.full((len(first), len(columns) + 1), ABSENT)
    # A row that is there with its one count blank says that the count is unknown.
    vehicles[rows[:, None], targets[table.keys]] = np.where((counts.shape[1] == 1) & (counts < 0), np.nan, counts)
    names = [name for name, *_ in columns]
    return Series(table, table.lines[first], wall_s[first], table.offsets_s[first], names, vehicles[:, :-1])


def _require_agreement(table: CountTable, wall_s: Ints, cells: Ints, counts: Floats) -> None:
    """Checked here, where each count still has its own line. An hour that may come twice is left for later."""
    order = np.argsort(cells, kind="stable")
    order = order[(~np.isnan(table.offsets_s) | ~may_come_twice(wall_s))[order]]
    is_repeat = np.diff(cells[order]) == 0
    before, after = order[:-1][is_repeat], order[1:][is_repeat]
    differs = (counts[before] != counts[after]) & (counts[before] >= 0) & (counts[after] >= 0)
    if differs.any():
        pair, column = np.argwhere(differs)[0]
        name = table.labels[table.keys[after[pair]]][column].name
        raise disagreement(
            f"{name} at {datetime.fromtimestamp(wall_s[after[pair]], UTC):%Y-%m-%d %H:%M}",
            *((table, int(table.lines[row]), counts[row, column]) for row in (before[pair], after[pair])),
        )


def _is_tally(table: CountTable, wall_s: Ints) -> bool:
    """A row for each class, movement and minute that had a vehicle, as video counters keep."""
    is_sparse = table.vehicles.shape[1] == 1 and bool((table.vehicles > 0).all())
    return is_sparse and Role.CLASS in table.layout.keys.values() and 60 in np.diff(np.unique(wall_s))


def _tallied(cells: Ints, moments: Ints, counts: Floats) -> Floats:
    """For each row, the sum over its cell. A minute whose every row comes twice is from overlapping exports."""
    _, alike, times = np.unique(np.c_[cells, counts], axis=0, return_inverse=True, return_counts=True)
    copies = np.zeros(moments.max() + 1, dtype=np.int64)
    np.gcd.at(copies, moments, times[alike.reshape(-1)])
    _, cell = np.unique(cells, return_inverse=True)
    return np.asarray(np.bincount(cell, counts)[cell] / copies[moments])


def _earlier_equals(values: Ints) -> Ints:
    """For each value, how many equal ones come before it."""
    order = np.argsort(values, kind="stable")
    earlier = np.empty_like(order)
    earlier[order] = np.arange(len(values)) - np.searchsorted(values[order], values[order])
    return earlier
