"""What the user says about columns, in a layout file or with `--columns`, and the check that nothing is unclear."""

from dataclasses import replace

from edge_agent.errors import InputError, quoted
from edge_agent.history.layout.evidence import NUMBER
from edge_agent.history.layout.guess import upper_headings
from edge_agent.history.layout.labels import RATE, parse_label
from edge_agent.history.layout.layout import ANOTHER_TIME, PLACING, Column, Layout, NoTableError, Role
from edge_agent.history.options import STATE_IT, flag
from edge_agent.history.sheets import Sheet


def fitted(sheet: Sheet, layouts: tuple[Layout, ...]) -> Layout:
    """The first layout whose headings the sheet has. One with no headings fits from the first row of counts."""
    rows = [(line, row) for line, row in sheet.head if any(row)]
    for layout in sorted(layouts, key=lambda layout: not any(layout.header)):
        headings = _folded(layout.header)
        for at, (line, row) in enumerate(rows):
            if not (_folded(row) == headings if headings else _is_counts(row, layout)):
                continue
            titles = tuple(row for _, row in rows[:at])
            if not layout.under or layout.under == upper_headings(titles):
                return replace(layout, line=line if headings else line - 1, titles=titles)
    raise NoTableError(
        f"{sheet.place}: no row has the headings of a table in the layout. Give each column's heading as the file "
        "has it, and in its order, or save this file's own layout with --save-layout."
    )


def _folded(cells: list[str]) -> list[str]:
    return [" ".join(cell.casefold().split()) for cell in cells if cell.strip()]


def _is_counts(row: list[str], layout: Layout) -> bool:
    if len(row) < len(layout.columns) or not any(map(str.isdigit, row[layout.clock])):
        return False
    return any(NUMBER.fullmatch(row[n]) for n in layout.counts)


def with_names(sheet: Sheet, layout: Layout, given: tuple[str, ...]) -> Layout:
    """`--columns` names the columns that may be counts, or else all that are not the time. Equal names are added."""
    names = [name for name in given if name.casefold() not in ("timestamp", "date", "time")]
    if {*PLACING, Role.DETECTOR} & set(layout.keys.values()) and not any(x.text for x in layout.counts.values()):
        raise InputError(
            f"{sheet.place}:{layout.line}: here the rows name what is counted, so --columns has nothing to name. "
            f"Use {flag('--map NAME=NBT,...')}."
        )
    likely = [n for n, column in enumerate(layout.columns) if column.role in (Role.COUNT, Role.UNCLEAR)]
    others = [n for n, x in enumerate(layout.columns) if x.role == Role.IGNORE and x.heading and x.why != ANOTHER_TIME]
    places = likely if len(names) == len(likely) else sorted(likely + others)
    if len(names) != len(places):
        listed = f" ({', '.join(map(layout.name, likely))})" if any(layout.header) else ""
        raise InputError(
            f"{sheet.place}:{max(layout.line, 1)}: there are {len(likely)} columns of counts{listed}, and --columns "
            f"names {len(names)}. Name each in order, with - for one to skip."
        )
    columns = {}
    for n, name in zip(places, names, strict=True):
        label = parse_label(name)
        if name in ("", "-"):
            columns[n] = Column(layout.header[n], Role.IGNORE, why="--columns skips it")
        else:
            part = f"{label.part} {n + 1}".strip() if names.count(name) > 1 else label.part
            columns[n] = Column(layout.header[n], Role.COUNT, replace(label, part=part))
    return layout.changed(columns)


def require_clear(sheet: Sheet, layout: Layout, for_a_site: bool) -> None:
    """A site file names its movements, and so says that a wide table's other columns are not wanted."""
    unclear = [n for n, column in enumerate(layout.columns) if column.role == Role.UNCLEAR]
    if not unclear or (for_a_site and any(label.text for label in layout.counts.values())):
        return
    refusal = InputError if layout.counts else NoTableError
    if not any(layout.header):
        raise refusal(
            f"{sheet.place}:{layout.line + 1}: no header names the {len(unclear)} columns of counts. Name them in "
            f"order, with - for one to skip: {flag('--columns NBL,NBT,NBR,...')}."
        )
    if rate := RATE.search(" ".join(layout.header[n] for n in unclear)):
        raise refusal(
            f"{sheet.place}:{layout.line}: `{rate[0]}` says that these are hourly rates, not counts. Export the "
            "vehicles in each bin, under a heading like Volume."
        )
    more = f" So too for {', '.join(quoted(layout.name(n)) for n in unclear[1:9])}." if unclear[1:] else ""
    why = layout.columns[unclear[0]].why or "the layout does not say what it is"
    raise refusal(
        f"{sheet.place}:{layout.line}: the column {quoted(layout.name(unclear[0]))} is unclear: {why}.{more} Rename "
        f"or remove it, or {STATE_IT}."
    )
