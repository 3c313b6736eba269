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
        if line <= layout.line or len(row) <= max(places) or not row[places[0]].strip().isdigit():
            return numbered
        first, *others = (row[n].strip() for n in places)
        if whole == Role.DATE:
            text = "-".join([f"20{first}" if len(first) == 2 else first, *others])
        else:
            text = f"{first}:{others[0] if others else '0':0>2}"
        return line, [*row[: places[0]], text, *row[places[0] + 1 :]]

    columns = {n: Column(layout.header[n], Role.IGNORE, why=ANOTHER_TIME) for n in places}
    columns[places[0]] = Column(layout.header[places[0]], whole)
    return replace(sheet, head=list(map(join, sheet.head)), rest=map(join, sheet.rest)), layout.changed(columns)


def _row_for_each_time(place: str, rows: Iterator[Row], header: list[str], times: dict[int, str]) -> Iterator[Row]:
    first = min(times)
    after = [n for n in range(first, len(header)) if n not in times]
    labels = [""] * first
    for line, written in rows:
        row = [cell.strip() for cell in written]
        if row[: len(header)] == header and not times_across(row):
            continue
        if row[:first] == header[:first] and any(row[first:]):  # The header again, for later times.
            times = times_across(row)
            if min(times, default=0) != first:
                raise InputError(f"{place}:{line}: this is no run of times, and names no movement. Remove it.")
        elif _is_text(row, first, max(times)):
            yield line, row[:first]
        elif len(row) <= max(times):
            raise InputError(
                f"{place}:{line}: {len(row)} fields, under a header of {max(times) + 1}. Give every column a "
                "field, blank if it is unknown."
            )
        else:
            same = next((n for n in range(first) if row[n]), 0)  # A merged cell's text is on its first row.
            labels = labels[:same] + row[same:first]
            others = labels + [row[n] if n < len(row) else "" for n in after]
            yield from ((line, [*others, time, row[n]]) for n, time in times.items())


def _is_text(row: list[str], first: int, last: int) -> bool:
    """A title, a row of units or a total of all movements, with times from column `first` to `last`."""
    names = row[:first]
    if len(row) > last and any(parse_label(cell).movement.turns for cell in names):
        return False
    if not any(row[first:]):
        return True
    is_units = not re.search(r"\d", "".join(row)) and not any(approach_in(cell) or is_class(cell) for cell in names)
    return is_units or (is_total(row[0]) and not any(row[1:first]))
