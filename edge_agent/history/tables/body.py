"""Which rows under a header are counts, and for which intersection."""

import re
from collections.abc import Iterator
from itertools import chain

from edge_agent.errors import InputError, quoted
from edge_agent.history import timestamps
from edge_agent.history.layout.evidence import NUMBER
from edge_agent.history.layout.labels import approach_in, is_total
from edge_agent.history.layout.layout import ROW_NUMBERS, Layout, Role
from edge_agent.history.options import Choices, Findings
from edge_agent.history.sheets import Row, Sheet
from edge_agent.history.tables.titles import CLERICAL, SITE_TITLES, block_title, crossing, date_outside, titled


class Body:
    """The rows of counts, past blank rows, units, comments, totals and repeats of the header.

    `site` and `date` are those of the row last given.
    """

    def __init__(self, sheet: Sheet, layout: Layout, choices: Choices, findings: Findings) -> None:
        self._sheet, self._layout, self._findings = sheet, layout, findings
        self._other_header: InputError | None = None
        self.site_column = layout.find(Role.SITE)
        self.has_total_row = False
        self.block_titles: list[tuple[int, str]] = []
        self._site_title = next((label for label in SITE_TITLES if titled(layout.titles, label)), "")
        self.site = titled(layout.titles, self._site_title) if self._site_title and self.site_column is None else ""
        self.date = "" if layout.is_dated else date_outside(sheet, layout, choices)

    def __iter__(self) -> Iterator[Row]:
        layout, column = self._layout, self._layout.clock
        is_filled = [one.heading or one.role != Role.IGNORE or one.why == ROW_NUMBERS for one in layout.columns]
        width = max(n for n, filled in enumerate(is_filled, 1) if filled)
        is_undated = not layout.is_dated
        site_column = self.site_column
        for line, row in chain((row for row in self._sheet.head if row[0] > layout.line), self._sheet.rest):
            stamp = row[column] if len(row) > column else ""
            is_odd = not stamp[:1].isdigit() or "ot" in stamp or "OT" in stamp  # as in `7:00 - 8:00 Total`
            if is_odd and self._is_not_data(line, row, stamp.strip()):
                continue
            if self._other_header:
                raise self._other_header
            if is_undated and ":" not in stamp and timestamps.kind(stamp) == "date":
                self.date = stamp
                continue
            if len(row) != width and (len(row) < width or "".join(row[width:]).strip()):
                raise InputError(
                    f"{self._sheet.place}:{line}: {len(row)} fields, under a header of {width}. Give every column "
                    "a field, blank if it is unknown; if the file was cut off, remove this line."
                )
            if site_column is not None:
                self.site = row[site_column].strip() or self.site
            yield line, row

    def _is_not_data(self, line: int, row: list[str], stamp: str) -> bool:
        if stamp.startswith('="'):
            return False
        cells = [cell.strip().strip("\ufeff") for cell in row]
        text, layout = " ".join(cells).strip(), self._layout
        if self._follow_title(line, cells):
            return True
        self._check_crossing(line, cells)
        if not re.search(r"\d", text) or "timestamp" in text.casefold() or cells == layout.header:
            self._check_header(line, cells)
            return True
        if timestamps.kind(stamp) in ("stamp", "time") or stamp.startswith("##"):  # a spreadsheet's too-narrow date
            return False
        if any(map(is_total, cells)):
            self.has_total_row = True
            return True
        if not layout.is_dated and re.match(r"(?i)\W*((start|count|study) )?(date|day)|\w+day", text):
            self.date = next(iter(timestamps.dates_in(text)), self.date)
            self.block_titles.append((line, ""))
            return True
        if text.startswith("#") or self._follow_date(line, text) or cells in layout.titles:
            return True
        if layout.is_standard or not re.match(r"[^\W\d]|%", stamp or text):
            return False
        self._findings.text_lines.append(f"{self._sheet.place}:{line}, {quoted(stamp or text)}")
        return True

    def _follow_title(self, line: int, cells: list[str]) -> bool:
        """A title of the rows below it: their site, class or approach."""
        if self._site_title and self.site_column is None and (site := titled([cells], self._site_title)):
            if cells != self._layout.header:
                self.site = site
                self.block_titles.append((line, ""))
                self._follow_date(line, " ".join(cells))
            return True
        if title := block_title(cells, self._layout):
            self.block_titles.append((line, title))
        return bool(title)

    def _follow_date(self, line: int, title: str) -> bool:
        """A title between blocks of times dates the block below it."""
        found = set(timestamps.dates_in(title))
        if self._layout.is_dated or len(found) != 1 or CLERICAL.search(title):
            return False
        self.date = found.pop()
        self.block_titles.append((line, ""))
        return True

    def _check_crossing(self, line: int, cells: list[str]) -> None:
        if self.site or self.site_column is not None or any(map(NUMBER.fullmatch, cells)):
            return
        first = set(map(crossing, self._layout.titles)) - {""}
        if first and crossing(cells) not in ("", *first):
            self._other_header = InputError(
                f"{self._sheet.place}:{line}: {quoted(' '.join(cells).strip())} seems to start another intersection's "
                "counts. Keep each in a file of its own, or remove this line if it does not."
            )

    def _check_header(self, line: int, cells: list[str]) -> None:
        """Columns in another order would be misread. A summary's own header, with no counts after it, is harmless."""
        layout, folded = self._layout, [cell.casefold() for cell in cells if cell]
        if "timestamp" not in folded and sum(bool(approach_in(cell)) for cell in cells) < 2:
            return
        if all(folded != [cell.casefold() for cell in row if cell] for row in (layout.header, *layout.titles)):
            self._other_header = InputError(
                f"{self._sheet.place}:{line}: a second header differs from the first. Keep each in a file of its own."
            )
            if layout.is_standard:
                raise self._other_header
