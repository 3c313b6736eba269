"""Headings such as D11Z and D11B share a detector's number, and only one of them is its count."""

import re
from collections import defaultdict

from edge_agent.counts.movements import parse_movement
from edge_agent.history.layout.evidence import Sample
from edge_agent.history.layout.labels import Label, is_class
from edge_agent.history.layout.languages import english
from edge_agent.history.layout.layout import Column, Role

_COUNT_WORD = re.compile(r"volumes?|counts?|vehicles?|veh|flow")
_COUNT_LETTER = re.compile(r"[zqnci]|int")
"""For Zählung, flow, number, count and intensidad."""
_OTHER = re.compile(r"[bo]|.*(occupancy|speed|%|pct|status|quality|error|gap|headway).*")
_OTHER_LETTER = re.compile(r"[vstpk]")
"""Speed, time, percent or density, but only beside a letter for the count."""
_SIDES = ({*"abcd"}, {*"nsew"}, {*"lrtg"}, {"in", "out", "on", "off", "up", "down", "entry", "exit"})
"""Marks that tell one detector from another, rather than one reading from another."""


def readings_of_detectors(header: list[str], sample: Sample, free: list[int], is_own_file: bool) -> dict[int, Column]:
    """A verdict on each column of the detectors that have several. The mark may follow the number or precede it."""
    after: dict[str, dict[str, int]] = defaultdict(dict)
    before: dict[str, dict[str, int]] = defaultdict(dict)
    for n in free:
        parts = re.fullmatch(r"(.*?)(\d[\d ]*)(\D*)", english(header[n]))
        stem, mark = header[n][:-1], header[n][-1:]
        if {f"{stem}Z", f"{stem}B"} <= set(header):  # These two marks need no number before them.
            after[stem][mark.lower()] = n
        elif parts and not sample.is_text(n) and not is_class(header[n]):
            prefix, number, suffix = (part.strip() for part in parts.groups())
            after[f"{prefix} {number}"][suffix] = n
            if not suffix:
                before[number][prefix] = n
    # `Main 1` and `Oak 1` are two detectors. `Q1` and `B1` may be one.
    known = (_COUNT_WORD, _COUNT_LETTER, _OTHER)
    marked = [marks for marks in before.values() if any(kind.fullmatch(mark) for kind in known for mark in marks)]
    found: dict[int, Column] = {}
    for marks in (*marked, *after.values()):
        if len(marks) > 1:
            found |= _count_among(marks, header, sample, is_own_file)
    return found


def _count_among(marks: dict[str, int], header: list[str], sample: Sample, is_own_file: bool) -> dict[int, Column]:
    columns = list(marks.values())
    has_occupancy = any(sample.may_be_occupancy(n, other) for n in columns for other in columns if n != other)
    are_sides = any(set(marks) <= sides for sides in _SIDES) or all(len(x) > 1 and parse_movement(x) for x in marks)
    if are_sides and (is_own_file or not has_occupancy):
        return {}
    possible = [mark for mark in marks if not _OTHER.fullmatch(mark)]
    if any(map(_COUNT_WORD.fullmatch, possible)):
        possible = list(filter(_COUNT_WORD.fullmatch, possible))
    elif any(map(_COUNT_LETTER.fullmatch, possible)):
        possible = [mark for mark in possible if not _OTHER_LETTER.fullmatch(mark)]
    if len(possible) == 1:
        count = marks[possible[0]]
        others = {n: Column(header[n], Role.IGNORE, why=f"another reading beside {header[count]}") for n in columns}
        return others | {count: Column(header[count], Role.COUNT, Label(header[count]))}
    if not possible or (is_own_file and not has_occupancy):
        return {}
    why = "it is one of several readings of a detector, and may be its occupancy"
    return {n: Column(header[n], Role.UNCLEAR, why=why) for n in columns}
