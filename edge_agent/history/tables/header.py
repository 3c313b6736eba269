"""Finding the header of the table in a sheet."""

from collections.abc import Iterator

from edge_agent.errors import InputError, quoted
from edge_agent.history import timestamps
from edge_agent.history.options import flag
from edge_agent.history.sheets import Row, Sheet
from edge_agent.history.tables.columns import NUMBER, Layout, with_columns
from edge_agent.history.tables.labels import RATE, column_labels, parse_label
from edge_agent.history.tables.time_columns import find_stamp_columns

_HEADER_ROWS = 4


class NoTableError(InputError):
    """This sheet is not a table of counts, though another in its workbook may be."""


def find_layout(sheet: Sheet, columns: tuple[str, ...] | None) -> Layout:
    """The first run of figures with a header above it. `columns` names those of a file with no header."""
    rows = [(line, row) for line, row in sheet.head if any(row)]
    figures = [_is_figures(row) for _, row in rows]
    starts = [n for n in range(len(rows) + 1) if [*figures, True][n] and not (n and figures[n - 1])]
    samples = {start: [row for _, row in rows[start : [*figures, False].index(False, start)]] for start in starts}
    for start, sample in samples.items():
        for layout in _headed(rows[:start], figures, sample):
            return layout
    for start, sample in samples.items():
        if sample and (bare := _headerless(sheet, rows, start, sample, columns)):
            return bare
    if any("recordname" in map(str.casefold, row) for _, row in rows):
        raise NoTableError(f"{sheet.place}: this is Synchro's network, with no counts. Give it to `edge-agent init`.")
    if across := next((line for line, row in rows if sum(timestamps.kind(c) == "time" for c in row[:20]) > 3), None):
        raise NoTableError(
            f"{sheet.place}:{across}: the times run across the columns, but no column before them names the "
            "movements. Add one headed Movement, with names like NBL."
        )
    for line, row in rows:
        if rate := RATE.search(" ".join(row)):
            raise NoTableError(
                f"{sheet.place}:{line}: there is no table of counts, and `{rate[0]}` says that these are hourly rates. "
                "Export the vehicles in each bin, under a heading like Volume."
            )
    found = f"the file starts {quoted(','.join(rows[0][1]))}" if rows else "the file is empty"
    raise NoTableError(
        f"{sheet.place}:1: no header; {found}. Name the time and the movements, as in `timestamp,NBL,NBT,NBR`."
    )


def _is_figures(row: list[str]) -> bool:
    cells = [cell for cell in row if cell]
    if len(row) < 2 or "timestamp" in map(str.casefold, cells):
        return False
    numbers = len(list(filter(NUMBER.fullmatch, cells)))
    return 2 * numbers > len(cells) or any(timestamps.kind(cell) for cell in cells[: 20 if numbers else 2])


def _headed(above: list[Row], figures: list[bool], sample: list[list[str]]) -> Iterator[Layout]:
    """Layouts for each row that could end the header, from the lowest up: a row of units may follow it."""
    for last in range(len(above) - 1, max(len(above) - 1 - _HEADER_ROWS, -1), -1):
        if figures[last]:
            return
        line, header = above[last]
        upper = [above[n][1] for n in range(max(last - _HEADER_ROWS, 0), last) if not figures[n]]
        if stamp := find_stamp_columns(header, sample):
            layout = Layout(line, header, [row for _, row in above[:last]], stamp, {}, {})
            if (layout := with_columns(layout, column_labels([*upper, header]), sample)).values:
                yield layout


def _headerless(
    sheet: Sheet, rows: list[Row], start: int, sample: list[list[str]], columns: tuple[str, ...] | None
) -> Layout | None:
    line, first = rows[start]
    stamp = find_stamp_columns([""] * len(first), sample)
    has_words_above = start and sum(map(bool, rows[start - 1][1])) >= sum(map(bool, first)) > 1
    if not stamp or not timestamps.kind(first[stamp.first]) or (has_words_above and not columns):
        return None
    width = max(n for row in sample for n, cell in enumerate(row, 1) if cell)
    counted = [n for n in range(width) if n not in stamp.columns]
    names = [name for name in columns or () if name.casefold() not in ("timestamp", "date", "time")]
    if not any(NUMBER.fullmatch(cell) for cell in first):
        return None
    if len(names) != len(counted):
        raise NoTableError(
            f"{sheet.place}:{line}: no header names the {len(counted)} columns of counts"
            f"{f', and --columns names {len(names)}' if columns else ''}. Name them in order, with - for one to "
            f"skip: {flag('--columns NBL,NBT,NBR,...')}."
        )
    named = dict(zip(counted, names, strict=True))
    header = [named.get(n, "time") for n in range(width)]
    values = {n: parse_label(name) for n, name in named.items() if name not in ("", "-")}
    return Layout(line - 1, header, [row for _, row in rows[:start]], stamp, values, {})
