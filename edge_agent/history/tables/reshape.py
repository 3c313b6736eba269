"""Two shapes of table are recast before they are read, so that every row has one date and one time."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

from edge_agent.errors import InputError
from edge_agent.history import timestamps
from edge_agent.history.layout.labels import approach_in, is_class, is_total, parse_label
from edge_agent.history.layout.layout import ANOTHER_TIME, DATE_PARTS, Column, Layout, Role
from edge_agent.history.layout.times import times_across
from edge_agent.history.sheets import Row, Sheet


def with_one_time_a_row(sheet: Sheet, layout: Layout) -> tuple[Sheet, Layout]:
    """Rows keep their lines' numbers."""
    sheet, layout = _joined(sheet, layout, DATE_PARTS, Role.DATE)
    sheet, layout = _joined(sheet, layout, (Role.HOUR, Role.MINUTE), Role.TIME)
    times = {n: column.at for n, column in enumerate(layout.columns) if column.at}
    if not times:
        return sheet, layout
    clock = Role.STAMP if any(timestamps.kind(time) == "stamp" for time in times.values()) else Role.TIME
    kept = [column for column in layout.columns if not column.at]
    columns = (*kept, Column("Time", clock), Column("Volume", Role.COUNT, layout.counts[min(times)]))
    head = [row for row in sheet.head if row[0] <= layout.line]
    rows = _row_for_each_time(sheet.place, chain(sheet.head[len(head) :], sheet.rest), layout.header, times)
    return replace(sheet, head=head, rest=rows), replace(layout, columns=columns)


def _joined(sheet: Sheet, layout: Layout, parts: tuple[Role, ...], whole: Role) -> tuple[Sheet, Layout]:
    """The first of the parts' columns takes the whole date or time."""
    places = [n for n in map(layout.find, parts) if n is not None]
    if not places:
        return sheet, layout

    def join(numbered: Row) -> Row:
        line, row = numbered
        if line <= layout.line or len(row) <= max(places):
            return numbered
        first, *others = (re.sub(r"[.,]0+$", "", row[n].strip()) for n in places)
        if is_total(row[0]):
            text = row[0]
        elif not first.isdigit():
            return numbered
        elif whole == Role.DATE:
            text = "-".join([f"20{first}" if len(first) == 2 else first, *others])
        else:
            text = f"{first}:{others[0] if others else '0':0>2}"
        return line, [*row[: places[0]], text, *row[places[0] + 1 :]]

    columns = {n: Column(layout.header[n], Role.IGNORE, why=ANOTHER_TIME) for n in places}
    columns[places[0]] = Column(layout.header[places[0]], whole)
    return replace(sheet, head=list(map(join, sheet.head)), rest=map(join, sheet.rest)), layout.changed(columns)


def _row_for_each_time(place: str, rows: Iterator[Row], header: list[str], times: dict[int, str]) -> Iterator[Row]:
    first = min(times)
    others = [n for n in range(len(header)) if n not in times]
    above = [""] * len(others)
    for line, written in rows:
        row = [cell.strip() for cell in written]
        names = [row[n] if n < len(row) else "" for n in others]
        if row[: len(header)] == header and not times_across(row):
            continue
        if (first and row[:first] == header[:first] and any(row[first:])) or row == header:  # It may have later times.
            times = times_across(row)
            if min(times, default=-1) != first:
                raise InputError(f"{place}:{line}: this is no run of times, and names no movement. Remove it.")
        elif _is_text(names, [row[n] for n in times if n < len(row)], len(times)):
            yield line, row[: min(first, len(others))]
        elif len(row) <= max(times):
            raise InputError(
                f"{place}:{line}: {len(row)} fields, under a header of {max(times) + 1}. Give every column a "
                "field, blank if it is unknown."
            )
        else:
            same = next((n for n in range(first) if row[n]), 0)  # A merged cell's text is on its first row.
            above = above[:same] + names[same:]
            yield from ((line, [*above, time, row[n]]) for n, time in times.items())


def _is_text(names: list[str], counts: list[str], times: int) -> bool:
    """A title, a row of units or a total of all movements."""
    if len(counts) == times and any(parse_label(cell).movement.turns for cell in names):
        return False
    has_digits = re.search(r"\d", "".join(names + counts))
    is_units = not has_digits and not any(approach_in(cell) or is_class(cell) for cell in names)
    return not any(counts) or is_units or any(map(is_total, names[:1]))
