"""What the text above a table says: its date, its intersection, its zone, and what it counts."""

import re
from collections.abc import Iterable

from edge_agent.counts.movements import parse_movement, words
from edge_agent.errors import InputError
from edge_agent.history import timestamps
from edge_agent.history.layout.labels import approach_in, is_only_class
from edge_agent.history.layout.layout import Layout
from edge_agent.history.options import Choices, flag
from edge_agent.history.sheets import Sheet

_PLACES = ("intersection", "junction", "location", "site", "signal", "station", "controller", "device")
SITE_TITLES = tuple(rf"{place} ?(name|id|code|no\.?|number|#)?" for place in _PLACES)
_STREET = re.compile(r"(?i)\b(st|street|ave?|avenue|rd|road|blvd|boulevard|dr|drive|hwy|highway|pkwy|parkway|way|ln)\b")
CLERICAL = re.compile(r"(?i)print|generat|export|creat")


def titled(titles: Iterable[list[str]], label: str) -> str:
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
    for text in (titled(layout.titles, r"((start|count|study) )?date"), sheet.name, others, sheet.stem):
        if len(found := set(timestamps.dates_in(text))) == 1:
            return found.pop()
    raise InputError(
        f"{sheet.place}:{layout.line}: the rows have times but no date, and neither the titles nor the file's name "
        f"give one. Give it with {flag('--date 2024-05-14')}."
    )


def titles_say_utc(layout: Layout) -> bool:
    pattern = r"(?i)\W*(time ?zone|(all )?times( are)?( in)?)\W+(utc|gmt)\)?\.?"
    return any(re.fullmatch(pattern, " ".join(row).strip()) for row in layout.titles)


def crossing(cells: list[str]) -> str:
    """The streets in a title with no label, such as `Main St & 1st Ave, 5/14/2024`."""
    text = " ".join(cells)
    if not _STREET.search(text) or not re.search(r"(?i) (&|@|at|and) ", text):
        return ""
    return " ".join(words(re.split(r" - |[,(]|\d+[-/.]\d+[-/.]", text)[0]))


def block_title(cells: list[str], layout: Layout) -> str:
    """The class or the approach, if the row names one and says nothing else."""
    text = re.sub(r"(?i)^((vehicle )?class|direction|approach) ?: *", "", " ".join(filter(None, cells)))
    is_alone = sum(map(bool, cells)) == 1 or (bool(cells) and cells[0].endswith(":"))
    if not text or not is_alone or not any(cells[: min(layout.counts, default=0) + 1]):
        return ""
    return text if is_only_class(text) or _is_only_approach(text) else ""


def _is_only_approach(text: str) -> bool:
    """`Northbound` or `Main St NB`, but not `NB lane closed`."""
    street, *after = _STREET.split(text)
    movement = parse_movement(after[-1] if after and ":" not in street else text, legs=not after)
    return bool(movement and movement.approach and approach_in(text)) and not crossing([text])
