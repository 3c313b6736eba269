"""Working out a sheet's layout: finding its header, and then asking what each column is."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import takewhile

from edge_agent.errors import InputError, quoted
from edge_agent.history import timestamps
from edge_agent.history.layout import times
from edge_agent.history.layout.counts import Candidates
from edge_agent.history.layout.evidence import NUMBER, Sample
from edge_agent.history.layout.header_rows import column_labels
from edge_agent.history.layout.keys import key_roles
from edge_agent.history.layout.labels import RATE, Label, approach_in, is_only_class, is_total
from edge_agent.history.layout.languages import english
from edge_agent.history.layout.layout import A_TOTAL, ANOTHER_TIME, PLACING, Column, Layout, NoTableError, Role
from edge_agent.history.options import STATE_IT
from edge_agent.history.sheets import HEAD_ROWS, Row, Sheet

_HEADER_ROWS = 4
_BETWEEN_MINUTES = re.compile(r":\d\d?:(?!00(?![.,]0*[1-9])|59)\d|\b\d{10,19}\b")
"""A stamp with seconds, or a time since 1970 in any unit."""
_CLOCKS = (Role.STAMP, Role.TIME, Role.HOUR)


def guess_layout(sheet: Sheet, known_names: tuple[str, ...] = (), is_named_by_flag: bool = False) -> Layout:
    """The first run of figures with a header above it, or else a table with its times across, or with no header."""
    rows = [(line, row) for line, row in sheet.head[:HEAD_ROWS] if any(row)]
    _refuse_event_log(sheet, [row for _, row in rows])
    runs = _runs_of_figures(sheet, rows)
    doubtful = []
    for start, figures in runs.items():
        headed = list(_headed(rows[:start], figures, known_names))
        doubtful += sorted(headed, key=_likeness_to_a_header, reverse=True)
        best = max(headed, key=_likeness_to_a_header, default=None)
        if best and best.counts:
            return best
    bare = (_headerless(rows, start, figures, is_named_by_flag) for start, figures in runs.items() if figures)
    if layout := _across(sheet, rows) or next(iter(doubtful), None) or next(filter(None, bare), None):
        return layout
    raise _no_table(sheet, rows)


def blank_layout(sheet: Sheet) -> Layout:
    """For the user to fill in, where nothing could be guessed: the first of the widest rows is taken for the header."""
    header = max((row for _, row in sheet.head[:HEAD_ROWS]), key=lambda row: sum(map(bool, row)), default=[])
    return Layout(tuple(Column("" if is_figures(header) else heading, Role.UNCLEAR) for heading in header))


def is_figures(row: list[str]) -> bool:
    cells = [cell for cell in row if cell]
    if len(row) < 2 or "timestamp" in map(str.casefold, cells):
        return False
    numbers = len(list(filter(NUMBER.fullmatch, cells)))
    return 2 * numbers > len(cells) or any(timestamps.kind(cell) for cell in cells[: 20 if numbers else 2])


def _runs_of_figures(sheet: Sheet, rows: list[Row]) -> dict[int, list[list[str]]]:
    """Each run's rows, by where it starts. The last is empty if the sheet ends in a header."""
    figures = [is_figures(row) for _, row in rows]
    starts = [n for n, is_run in enumerate([*figures, True]) if is_run and not (n and figures[n - 1])]
    runs = {start: [row for _, row in rows[start : [*figures, False].index(False, start)]] for start in starts}
    if last := runs[starts[-1]] if figures and figures[-1] else None:
        # More rows show more of each column: the first hours of a day may have no traffic.
        is_digit = [cell[:1].isdigit() for cell in last[-1]]
        last += [row for _, row in sheet.head[HEAD_ROWS:] if [cell[:1].isdigit() for cell in row] == is_digit]
    return runs


def _likeness_to_a_header(layout: Layout) -> tuple[bool, ...]:
    """A row of units under the header may pass for it, but names neither movements nor the time."""
    is_placed = _names_approaches(layout) or layout.find(*PLACING) is not None
    names_time = bool(times.TIME_HEADING.search(english(layout.header[layout.clock])))
    return is_placed, names_time, len(set(layout.header)) == len(layout.header), bool(layout.counts)


def _names_approaches(layout: Layout) -> bool:
    return any(label.movement.approach for label in layout.counts.values())


def _headed(above: list[Row], figures: list[list[str]], known_names: tuple[str, ...]) -> Iterator[Layout]:
    """A layout for each row that could end the header, from the lowest up."""
    for last in reversed(range(max(len(above) - _HEADER_ROWS, 0), len(above))):
        if is_figures(above[last][1]):
            return
        titles = tuple(row for _, row in above[:last])
        gap = [""] * _headings_lacking(above[last][1], figures if last == len(above) - 1 else [])
        header = gap + above[last][1]
        upper = [gap + row for row in titles[-_HEADER_ROWS:] if not is_figures(row)]
        sample = Sample([row for row in figures if row[0][:1].isdigit() or not is_total(row[0])], len(header))
        roles = times.time_roles(header, sample)
        clock = next((n for n, role in roles.items() if role in _CLOCKS), None)
        if clock is None or (_is_daily(sample.values[clock]) and _bins_across(header)):
            continue
        layout = _by_columns(header, column_labels([*upper, header]), sample, roles, known_names)
        is_plain = header[clock] or layout.keys or _names_approaches(layout) or any(map(str.isdigit, "".join(header)))
        if is_plain and layout.find(Role.COUNT, Role.UNCLEAR) is not None:
            day = next((header[n] for n, role in roles.items() if role == Role.DATE), "")
            yield replace(
                layout,
                under=upper_headings(titles) if layout.header != list(map(layout.name, range(len(header)))) else (),
                marks_end=times.says_end(header[clock]),
                is_utc=times.says_utc(header[clock]) or (times.says_utc(day) and "local" not in english(header[clock])),
                line=above[last][0],
                titles=titles,
            )


def upper_headings(titles: tuple[list[str], ...]) -> tuple[str, ...]:
    """The approaches and classes that stand side by side just above a header's last row."""
    rows = [[approach_in(cell) or cell * is_only_class(cell) for cell in row] for row in titles[-_HEADER_ROWS:]]
    return tuple(name for names in rows if sum(map(bool, names)) > 1 for name in names if name)


def _bins_across(header: list[str]) -> dict[int, str]:
    return times.numbered_bins(header) or times.times_across(header)


def _is_daily(stamps: list[str]) -> bool:
    return all(timestamps.kind(stamp) == "date" for stamp in stamps)


def _headings_lacking(header: list[str], figures: list[list[str]]) -> int:
    """A table pasted from a browser has no cell above its times, so its header is short by that many."""
    if not figures or not header[0] or times.TIME_HEADING.search(english(header[0])):
        return 0
    stamps = len(list(takewhile(timestamps.kind, figures[0])))
    width = max(n for row in [*figures, [" "]] for n, cell in enumerate(row, 1) if cell)
    return stamps if width - stamps == max(n for n, cell in enumerate(header, 1) if cell) else 0


def _by_columns(
    header: list[str], labels: list[Label], sample: Sample, roles: dict[int, Role], known_names: tuple[str, ...]
) -> Layout:
    known = set(map(str.casefold, known_names))
    free = [n for n, heading in enumerate(header) if n not in roles and heading.casefold() not in known]
    is_wide = any(labels[n].movement.approach and labels[n].movement.turns and not sample.is_text(n) for n in free)
    roles = roles | key_roles(header, sample, free, list(roles), is_wide)
    columns = {n: Column(header[n], role, why=ANOTHER_TIME * (role == Role.IGNORE)) for n, role in roles.items()}
    columns |= Candidates(header, labels, sample, roles).judged(known_names)
    return Layout(tuple(columns[n] for n in range(len(header))))


def _across(sheet: Sheet, rows: list[Row]) -> Layout | None:
    """A row for each movement or detector, and a column for each time."""
    for at, (line, header) in enumerate(rows):
        bins = _bins_across(header)
        below = [row for _, row in rows[at + 1 :] if any(NUMBER.fullmatch(row[n]) for n in bins if n < len(row))]
        if not below or any(NUMBER.fullmatch(cell) for n, cell in enumerate(header) if n not in bins):
            continue
        sample = Sample([row for row in below if not is_total(row[0])], len(header))
        roles = times.time_roles(["-" if n in bins else cell for n, cell in enumerate(header)], sample, across=True)
        free = [n for n in range(len(header)) if n not in bins and n not in roles]
        roles |= key_roles(header, sample, free, list(roles), is_wide=False)
        if not {*PLACING, Role.DETECTOR} & set(roles.values()):
            roles[_row_names(sheet, line, sample, [n for n in free if n < min(bins) or sample.is_text(n)], roles)] = (
                Role.DETECTOR
            )
        columns = [
            Column(heading, Role.COUNT, at=bins[n])
            if n in bins
            else Column(heading, roles.get(n, Role.IGNORE), why=A_TOTAL if is_total(heading) else "")
            for n, heading in enumerate(header)
        ]
        for n in _stray_bins(header, bins):
            columns[n] = Column(header[n], Role.UNCLEAR, why="it is written like the times beside it, but is none")
        marks_end = any(times.says_end(cell) for n, cell in enumerate(header) if n not in bins and n in free)
        titles = tuple(row for _, row in rows[:at])
        is_scats = bool(times.numbered_bins(header))  # It writes a detector's alarm as a negative count.
        return Layout(tuple(columns), marks_end=marks_end, negative_is_unknown=is_scats, line=line, titles=titles)
    return None


def _stray_bins(header: list[str], bins: dict[int, str]) -> list[int]:
    """The headings that differ from those of the bins only in their digits."""
    shapes = [re.sub(r"\d+", "0", heading) for heading in header]
    of_bins = {shapes[n] for n in bins}
    return [n for n, shape in enumerate(shapes) if shape in of_bins and n not in bins]


def _row_names(sheet: Sheet, line: int, sample: Sample, before: list[int], roles: dict[int, Role]) -> int:
    """The column that best tells the rows apart. The site's serves only if there is no other."""
    names = [
        n for n in before if roles.get(n, Role.SITE) == Role.SITE and (sample.is_text(n) or any(sample.numbers(n)))
    ]
    if not names:
        raise NoTableError(
            f"{sheet.place}:{line}: the times run across the columns, but no column before them names the "
            "movements. Add one headed Movement, with names like NBL."
        )

    def fitness(n: int) -> tuple[bool, bool, int]:
        return n not in roles, sample.is_text(n) and len(sample.values[n]) > 1, len(sample.values[n])

    return max(names, key=fitness)


def _headerless(rows: list[Row], start: int, figures: list[list[str]], is_named_by_flag: bool) -> Layout | None:
    line, first = rows[start]
    width = max(n for row in figures for n, cell in enumerate(row, 1) if cell)
    roles = times.time_roles([""] * width, Sample(figures, width))
    columns = tuple(Column("", roles.get(n, Role.UNCLEAR)) for n in range(width))
    layout = Layout(columns, line=line - 1, titles=tuple(row for _, row in rows[:start]))
    has_words_above = start and sum(map(bool, rows[start - 1][1])) >= sum(map(bool, first)) > 1
    if layout.find(*_CLOCKS) is None or (has_words_above and not is_named_by_flag):
        return None
    is_timed = layout.clock < len(first) and timestamps.kind(first[layout.clock])
    return layout if is_timed and any(map(NUMBER.fullmatch, first)) else None


def _refuse_event_log(sheet: Sheet, rows: list[list[str]]) -> None:
    """Known by its headings, or by stamps between the minutes beside a detector's on and off codes."""
    headings = ["".join(english(cell).split()) for row in rows[:_HEADER_ROWS] for cell in row[:20]]
    has_code = any(re.fullmatch(r"event(id|code|type|number)*|code", heading) for heading in headings)
    has_parameter = any(re.fullmatch(r"(event)?param(eter)?", heading) for heading in headings)
    events = [row for row in rows if _BETWEEN_MINUTES.search(" ".join(row[:8]))]
    detections = sum(bool({"81", "82"} & set(row)) for row in events if len(row) <= 8)
    if (has_code and has_parameter) or 4 * detections > max(len(rows), 20):
        raise InputError(
            f"{sheet.place}: this is a controller's event log, not a table of counts. Turn it into counts with "
            f"`edge-agent fuse {sheet.path.name} -c site.yaml -o counts.csv`."
        )


def _no_table(sheet: Sheet, rows: list[Row]) -> NoTableError:
    if any("recordname" in map(str.casefold, row) for _, row in rows):
        return NoTableError(f"{sheet.place}: this is Synchro's network, with no counts. Give it to `edge-agent init`.")
    for line, row in rows:
        if rate := RATE.search(" ".join(row)):
            return NoTableError(
                f"{sheet.place}:{line}: there is no table of counts, and `{rate[0]}` says that these are hourly rates. "
                "Export the vehicles in each bin, under a heading like Volume."
            )
    if rows and re.search(r"[\x01-\x08\x0e-\x19]", "".join(cell for _, row in rows for cell in row)):
        return NoTableError(f"{sheet.place}: not a text file. Unpack it, or convert it to text, and give the table.")
    if len(rows) == 1 and len(rows[0][1]) > 1 and times.TIME_HEADING.search(english(" ".join(rows[0][1]))):
        return NoTableError(f"{sheet.place}: there are no counts under the header. Add a row for each interval.")
    found = f"the file starts {quoted(','.join(rows[0][1]))}" if rows else "the file is empty"
    return NoTableError(
        f"{sheet.place}:1: no header; {found}. Name the time and the movements, as in `timestamp,NBL,NBT,NBR`. "
        f"Or {STATE_IT}."
    )
