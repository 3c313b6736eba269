"""Two rows that give different counts for one interval: a slip, or a key that the layout lacks."""

from itertools import chain

from edge_agent.errors import InputError, quoted
from edge_agent.history.layout.evidence import NUMBER
from edge_agent.history.layout.labels import is_class
from edge_agent.history.layout.layout import A_TOTAL, ANOTHER_TIME, ROW_NUMBERS, Column, Role
from edge_agent.history.options import STATE_IT, flag
from edge_agent.history.sheets import read_sheets
from edge_agent.history.tables.table import CountTable

Said = tuple[CountTable, int, float]
"""A table, a line of it, and the count there."""


def disagreement(what: str, first: Said, second: Said) -> InputError:
    """If an ignored column tells the rows apart, adding them might merge movements, sites or bicycles."""
    (table, line, count), (other, other_line, other_count) = first, second
    problem = (
        f"{other.sheet.place}:{other_line}: {what} is {other_count:g}, but {table.sheet.place}:{line} says {count:g}."
    )
    mine, theirs = _ignored_cells(table, line), _ignored_cells(other, other_line)
    differing = [name for name, cell in mine.items() if theirs.get(name, cell) != cell]
    if not differing:
        return InputError(
            f"{problem} Remove the wrong row, or choose with {flag('--duplicates first')}, `last`, `sum` or `unknown`."
        )
    differing.sort(key=lambda name: bool(NUMBER.fullmatch(mine[name])))
    listed = ", ".join(f"{quoted(name)} ({quoted(mine[name])} and {quoted(theirs[name])})" for name in differing[:4])
    return InputError(
        f"{problem} The rows differ in {listed}, which is not read as a key. To make it a site, a movement, a "
        f"detector or a class, {STATE_IT}. If one row corrects the other, use {flag('--duplicates last')}."
    )


def _ignored_cells(table: CountTable, line: int) -> dict[str, str]:
    """Reading the file again here spares every import the memory for columns that it does not use."""
    layout = table.written or table.layout
    sheets = (sheet for sheet in read_sheets(table.sheet.path) if sheet.place == table.written_at)
    row = next((row for sheet in sheets for at, row in chain(sheet.head, sheet.rest) if at == line), [])
    return {
        layout.name(n): cell.strip()
        for n, (column, cell) in enumerate(zip(layout.columns, row, strict=False))
        if _may_be_a_key(column, cell.strip())
    }


def _may_be_a_key(column: Column, cell: str) -> bool:
    """A 0 or a 1 under `heavy` is read as a count of that class, unless the first rows show it to be a yes or a no."""
    if column.role == Role.COUNT:
        return not column.label.text and is_class(column.label.part) and cell in ("0", "1")
    return column.role == Role.IGNORE and column.why not in (A_TOTAL, ANOTHER_TIME, ROW_NUMBERS)
