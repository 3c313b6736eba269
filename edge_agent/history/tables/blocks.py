"""Tables of one class or one approach, which a title, the sheet's name or the file's gives.

Blocks that stand one under another become tables of their own, named as sheets would be.
"""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from edge_agent.counts.movements import Movement, parse_movement
from edge_agent.history.layout.labels import Label, approach_in, is_class, is_only_class, is_whole, parse_label
from edge_agent.history.layout.languages import english
from edge_agent.history.layout.layout import Layout
from edge_agent.history.options import Findings
from edge_agent.history.sheets import Sheet
from edge_agent.history.tables.table import CountTable
from edge_agent.history.tables.titles import block_title


def with_named_approach(sheet: Sheet, layout: Layout, wanted: tuple[str, ...] | None, findings: Findings) -> Layout:
    """The layout of a wide table whose columns are all for the approach that it is named for."""
    name = next(filter(approach_in, [*reversed(_titles(layout)), sheet.name, sheet.stem]), "")
    counted = {n: label for n, label in layout.counts.items() if label.movement.name and not label.aside}
    counted = counted or {n: Label(x.text) for n, x in layout.counts.items() if is_whole(x.text)}
    approaches = {label.movement.approach for label in counted.values()}
    if not name or layout.keys or approaches not in ({""}, {approach_in(name)}):
        return layout
    if approaches == {""}:
        is_sites_own = {label.text.casefold() for label in counted.values()} & set(map(str.casefold, wanted or ()))
        if is_sites_own or len(set(counted.values())) < len(counted):
            return layout
        if name == sheet.stem:
            findings.note(f"{sheet.member or sheet.path.name} is read as {_named(name).name}, going by its name.")
        layout = layout.relabelled({n: _on(name, x, x.text) for n, x in counted.items()})
    return replace(layout, approach=_named(name).name)


def _named(name: str) -> Movement:
    """A table may be of one turn, too."""
    return parse_movement(english(name), legs=True) or Movement(approach_in(name), parse_label(name).movement.turns)


def _on(name: str, label: Label, heading: str) -> Label:
    turns = _named(name).turns if is_whole(heading) else label.movement.turns
    return replace(label, text=f"{name} {heading}", movement=Movement(approach_in(name), turns))


def _titles(layout: Layout) -> list[str]:
    return [title for row in layout.titles if (title := block_title(row, layout))]


def split_blocks(table: CountTable) -> list[CountTable]:
    """A table for each class and approach that the titles name."""
    classes = [title for title in _titles(table.layout) if is_only_class(title)]
    first_class = classes[0] if len(classes) == 1 and not is_class(table.sheet.name) else ""
    titles_at: dict[int, list[str]] = defaultdict(list)
    for line, title in table.block_titles:
        titles_at[int(np.searchsorted(table.lines, line))].append(title)
    if not first_class and not any(title for _, title in table.block_titles):
        return [table]

    kind, approach = first_class, ""
    blocks, codes = {(kind, approach): 0}, [0]
    for titles in titles_at.values():
        if "" in titles and not first_class:  # A new date or site starts untitled, as the first did.
            kind = ""
        kind = next(filter(is_only_class, reversed(titles)), kind)
        if table.layout.approach:
            approach = next(filter(approach_in, reversed(titles)), approach)
        codes.append(blocks.setdefault((kind, approach), len(blocks)))
    block_of_row = np.repeat(codes, np.diff([0, *titles_at, len(table.lines)]))
    return [
        _block(table if rows.all() else table.only(rows), *titles)
        for titles, code in blocks.items()
        if (rows := block_of_row == code).any()
    ]


def _block(table: CountTable, kind: str, approach: str) -> CountTable:
    name = " ".join(filter(None, (table.sheet.name, approach, kind)))
    table = replace(table, sheet=replace(table.sheet, name=name), class_title=kind)
    if not approach:
        return table
    layout = table.layout
    moved = {x: _on(approach, x, layout.header[n]) for n, x in layout.counts.items() if x.movement.approach}
    values = {n: moved.get(label, label) for n, label in layout.counts.items()}
    layout = replace(layout.relabelled(values), approach=_named(approach).name)
    return replace(table, layout=layout, labels=[[moved.get(label, label) for label in table.labels[0]]])
