"""What the text above a table says: its date and its intersection."""

import re

from edge_agent.errors import InputError
from edge_agent.history import stamps
from edge_agent.history.choices import Choices, flag
from edge_agent.history.layout import Layout
from edge_agent.history.sheets import Sheet

SITE_TITLES = tuple(rf"{place}( name| id| code)?" for place in ("intersection", "junction", "location", "site"))
CLERICAL = re.compile(r"(?i)print|generat|export|creat")


def titled(titles: list[list[str]], label: str) -> str:
    """The value after a label above the table, in the same cell or the next that is not blank."""
    for row in titles:
        cells = [cell for cell in row if cell]
        for n, cell in enumerate(cells):
            if match := re.fullmatch(rf"{label}\s*(?::\s*(?P<value>.*))?", cell, re.IGNORECASE):
                return match["value"] or " ".join(cells[n + 1 : n + 2])
    return ""


def date_outside(sheet: Sheet, layout: Layout, choices: Choices) -> str:
    """For a table of times alone. The date on which a report was printed is no use."""
    if choices.day:
        return str(choices.day)
    titles = (" ".join(row) for row in layout.titles)
    others = " ".join(title for title in titles if not CLERICAL.search(title))
    for text in (titled(layout.titles, r"((start|count|study) )?date"), sheet.name, others, sheet.path.stem):
        if len(found := set(stamps.dates_in(text))) == 1:
            return found.pop()
    raise InputError(
        f"{sheet.place}:{layout.line}: the rows have times but no date, and neither the titles nor the file's name "
        f"give one. Give it with {flag('--date 2024-05-14')}."
    )
