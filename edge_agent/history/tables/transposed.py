"""A table whose times run across the columns, as a long table with a row for each of its cells."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice, pairwise

from edge_agent.errors import InputError
from edge_agent.history import timestamps
from edge_agent.history.sheets import HEAD_ROWS, Row, Sheet
from edge_agent.history.tables.labels import approach_in, is_class, is_total, parse_label

_FEWEST_TIMES = 4


def unpivoted(sheet: Sheet) -> Sheet | None:
    """None if no row is a run of times. Rows keep their lines' numbers."""
    at = next((n for n, (_, row) in enumerate(sheet.head) if _times(row)), None)
    if at is None:
        return None
    line, header = sheet.head[at]
    times = _times(header)
    below = [row for _, row in sheet.head[at + 1 :]]
    headings = [_heading(header[n], [row[n] for row in below if row[n:]]) for n in range(min(times))]
    if "Movement" not in headings:
        return None
    is_end = any(re.search(r"(?i)\bend(ing)?\b", cell) for cell in header)
    first = (line, [*headings, "End Time" if is_end else "Time", "Volume"])
    rows = chain(sheet.head[:at], [first], _cells(sheet, chain(sheet.head[at + 1 :], sheet.rest), header, times))
    return replace(sheet, head=list(islice(rows, at + HEAD_ROWS)), rest=rows)


def _times(row: list[str]) -> dict[int, str]:
    """The times by column. Numbers like 0715 are times only if the first few step evenly."""
    times = {n: cell for n, cell in enumerate(row) if timestamps.kind(cell) in ("time", "stamp")}
    if times and timestamps.kind(row[min(times)]) == "stamp":  # One at midnight reads as a date.
        times |= {n: cell for n, cell in enumerate(row) if n >= min(times) - 1 and timestamps.kind(cell) == "date"}
    if len(times) >= _FEWEST_TIMES:
        return times
    times = {n: cell for n, cell in enumerate(row) if re.fullmatch(r"[0-9]{0,2}[0-5]?[05]", cell)}
    minutes = [int(cell) // 100 * 60 + int(cell) % 100 for cell in times.values()]
    steps = {later - earlier for earlier, later in pairwise(minutes[:_FEWEST_TIMES])}
    is_clock = len(times) >= _FEWEST_TIMES and any(len(cell) > 2 for cell in times.values())
    return times if is_clock and steps in ({5}, {10}, {15}, {30}, {60}) else {}


def _heading(heading: str, cells: list[str]) -> str:
    """The corner above the movements is often blank, or is about the times."""
    if not heading or re.search(r"(?i)time|interval|period|start|end|mov|turn|dir", heading):
        if _names_a_turn(cells):
            return "Movement"
        if not heading and any(map(approach_in, cells)):
            return "Approach"
    return heading


def _names_a_turn(cells: list[str]) -> bool:
    return any(parse_label(cell).movement.turns for cell in cells)


def _is_text(row: list[str], first: int, last: int) -> bool:
    """A title, a row of units or a total of all movements, with times from column `first` to `last`."""
    if len(row) > last and _names_a_turn(row[:first]):
        return False
    if not any(row[first:]):
        return True
    is_units = not re.search(r"\d", "".join(row)) and not any(map(approach_in, row[:first]))
    return (is_units and not any(map(is_class, row[:first]))) or (is_total(row[0]) and not any(row[1:first]))


def _cells(sheet: Sheet, rows: Iterator[Row], header: list[str], times: dict[int, str]) -> Iterator[Row]:
    width = min(times)
    labels = [""] * width
    for line, written in rows:
        row = [cell.strip() for cell in written]
        if row[:width] == header[:width] and any(row[width:]):
            times = _times(row)
            if min(times, default=0) != width:
                raise InputError(f"{sheet.place}:{line}: this is no run of times, and names no movement. Remove it.")
        elif _is_text(row, width, max(times)):
            yield line, row[:width]
        elif len(row) <= max(times):
            raise InputError(
                f"{sheet.place}:{line}: {len(row)} fields, under a header of {max(times) + 1}. Give every column a "
                "field, blank if it is unknown."
            )
        else:
            same = next((n for n in range(width) if row[n]), 0)  # A merged cell's text is on its first row.
            labels = labels[:same] + row[same:width]
            yield from ((line, [*labels, time, row[n]]) for n, time in times.items())
