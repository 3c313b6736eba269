"""Which columns are vehicles. A column is counted on evidence, left out for a reason, or else unclear.

The evidence is a heading that names a movement, a detector, a class or a count. Only where no heading does are columns
counted for their cells alone. A column that looks like traffic and is not counted is unclear, and stops the reading.
"""

import re

from edge_agent.history.layout.evidence import Sample
from edge_agent.history.layout.labels import Label, is_class, is_count_word, is_only_class, is_total
from edge_agent.history.layout.languages import english
from edge_agent.history.layout.layout import A_TOTAL, PLACING, ROW_NUMBERS, TEXT, Column, Role
from edge_agent.history.layout.readings import readings_of_detectors

_DETECTOR = re.compile(r"\b(detector|lane|zone|d|volume|count) \d+\b")
_ROADWAY = re.compile(
    r"\b(ramp|slip|main ?line|lanes?|hov|st|street|ave?|avenue|rd|road|blvd|boulevard|dr|drive(way)?|hwy|highway|"
    r"route|bridge|tunnel|gate|entry|exit|access|frontage|bypass|mall|school|garage|approach|leg)\b"
)
_NOT_A_COUNT = re.compile(
    r"\b(id|code|ref|reference|index|idx|row|record|records|seq|sequence|unnamed|lat|latitude|lng|lon|longitude|"
    r"year|month|week|weekday|dow|day|hour|minutes?|seconds?|interval|period|duration|notes|temp|temperature|battery|"
    r"voltage|status|quality|flag|errors?|alarm|cycle length|plan|pattern|gap|delay|queue|rain|humidity)\b|"
    r"^(number|line|phase)$"
)
_Verdicts = dict[int, Column]


class Candidates:
    """The columns that are neither times nor keys. `roles` has the others."""

    def __init__(self, header: list[str], labels: list[Label], sample: Sample, roles: dict[int, Role]) -> None:
        self._header, self._labels, self._sample, self._roles = header, labels, sample, roles
        self._keys = [n for n, role in roles.items() if role in (Role.SITE, Role.DETECTOR, Role.CLASS, *PLACING)]
        self._clock = next((n for n, role in roles.items() if role in (Role.STAMP, Role.TIME)), None)
        self._free = [n for n in range(len(header)) if n not in roles]

    def judged(self, known_names: tuple[str, ...]) -> _Verdicts:
        """`known_names` are a site's movements, which are evidence too."""
        known = set(map(str.casefold, known_names))
        named = [n for n in self._free if self._labels[n].text.casefold() in known]
        moving = [n for n in self._free if self._is_movement(n)]
        turning = [n for n in moving if self._labels[n].movement.turns]
        is_placed = any(role in PLACING for role in self._roles.values())
        has_detectors = Role.DETECTOR in self._roles.values()
        readings = readings_of_detectors(self._header, self._sample, self._free, self._is_own_file())
        if set(moving) < set(readings) or (has_detectors and all(map(self._is_count_word, moving))):
            moving = []  # Beside S1Z, S1B is not southbound. Beside a detector, N is a number.

        if is_placed:
            found = self._beside_movements(turning) if turning else self._long()
        elif moving:
            found = self._beside_movements(moving) | {n: self._count(n) for n in named}
        elif has_detectors:
            found = self._long() or self._for_each_detector(self._under_own_names(readings))
        else:
            found = self._under_own_names(readings) | {n: self._count(n) for n in named}
        counted = [n for n, column in found.items() if column.role == Role.COUNT and column.label.part != "total"]
        return {n: found.get(n) or self._left_out(n, counted) for n in self._free}

    def _is_movement(self, n: int) -> bool:
        """A column of words is none, as `fromSt` is not. Under a plain name like NBL, they are bad counts."""
        label = self._labels[n]
        if not label.movement.name or label.text.upper() == label.name:
            return bool(label.movement.name)
        is_letter = not label.movement.turns and len(label.text) < 4
        return not self._sample.is_text(n) and not (is_letter and self._numbers_rows(n))

    def _numbers_rows(self, n: int) -> bool:
        """Under `N` or `N°`, that outweighs the heading."""
        return self._sample.why_not_traffic(n, [], None) == ROW_NUMBERS

    def _count(self, n: int, label: Label | None = None) -> Column:
        return Column(self._header[n], Role.COUNT, label or self._labels[n])

    def _ignore(self, n: int, why: str) -> Column:
        return Column(self._header[n], Role.IGNORE, Label(self._labels[n].text), why=why)

    def _unclear(self, n: int, why: str = "it looks like traffic, but its heading does not say of what") -> Column:
        return Column(self._header[n], Role.UNCLEAR, Label(self._labels[n].text), why=why)

    def _is_count_word(self, n: int) -> bool:
        return is_count_word(self._header[n]) and not self._sample.is_text(n)

    def _why_not(self, n: int) -> str:
        """Empty if nothing speaks against the column being vehicles."""
        label = self._labels[n]
        if is_total(label.text):
            return A_TOTAL
        if self._sample.is_text(n):
            return TEXT
        if label.aside or _NOT_A_COUNT.search(english(label.text)):
            return "not vehicles, by its heading"
        if len(label.text) < 4 and self._is_count_word(n) and self._numbers_rows(n):
            return ROW_NUMBERS
        is_evident = _DETECTOR.search(english(label.text)) or self._is_count_word(n) or is_class(label.text)
        if is_evident or (self._is_own_file() and label.text[:1].isdigit()):
            return ""
        why = self._sample.why_not_traffic(n, self._keys, self._clock)
        return "" if self._is_own_file() and why == "not numbers of vehicles" and self._is_fused(n) else why

    def _is_own_file(self) -> bool:
        """The standard count file, in which every column is a movement under whatever name."""
        return self._header[0] == "timestamp" and not self._keys

    def _is_fused(self, n: int) -> bool:
        """Counts from several sensors have fractions."""
        return all(re.fullmatch(r"[0-9]{1,4}(\.[0-9]+)?", cell) for cell in self._sample.values[n])

    def _left_out(self, n: int, counted: list[int]) -> Column:
        if why := self._why_not(n):
            return self._ignore(n, why)
        if not any(self._sample.numbers(n)):
            return self._ignore(n, "no vehicles in its first rows")
        if self._sample.is_sum(n, counted):
            return self._ignore(n, A_TOTAL)
        totals = (k for k in self._free if k not in counted and is_total(self._labels[k].text))
        if any(self._sample.is_sum(k, counted) for k in totals):
            return self._ignore(n, "the total beside it leaves it out")
        return self._unclear(n)

    def _beside_movements(self, moving: list[int]) -> _Verdicts:
        found = {n: self._count(n) for n in moving}
        for n in self._free:
            if n in found or self._why_not(n):
                continue
            if self._is_own_file() and self._header[n]:
                found[n] = self._count(n)
            elif self._is_count_word(n) or is_only_class(self._labels[n].text):
                found[n] = self._ignore(n, "vehicles on all the movements together")
        return found

    def _long(self) -> _Verdicts:
        """A column of all vehicles, columns of classes, or both. Beside the first, no other column adds any."""
        sample = self._sample
        wholes = [n for n in self._free if self._is_count_word(n)]
        wholes = wholes or [n for n in self._free if english(self._header[n]) == "flow" and not sample.is_text(n)]
        plain = [n for n in wholes if sample.values[n] and not is_total(self._header[n])] or wholes
        distinct = sorted({tuple(sample.cells[n]): n for n in reversed(plain)}.values())
        classes = {
            n: self._count(n, Label("", part=label.text, aside=label.aside))
            for n, label in ((n, self._labels[n]) for n in self._free if n not in wholes)
            if is_class(label.text) and not sample.is_text(n) and not _is_share(label.text)
        }
        if not wholes:
            return classes
        if Role.CLASS in self._roles.values():
            classes = {}
        found = {n: self._ignore(n, self._why_not(n) or "another column has all the vehicles") for n in self._free}
        found |= classes | {n: self._count(n, Label("", part="total" if classes else "")) for n in distinct}
        if len(distinct) > 1:
            rivals = " and ".join(repr(self._header[n]) for n in distinct)
            found |= {n: self._unclear(n, f"{rivals} differ, and each could be the vehicles") for n in distinct}
        return found

    def _for_each_detector(self, found: _Verdicts) -> _Verdicts:
        """A lone column of counts is each row's detector's, and takes no name from its heading.

        Of several, only numbered ones such as lanes can all be vehicles. The others are likely its other readings.
        """
        counted = [n for n, column in found.items() if column.role == Role.COUNT]
        if len(counted) == 1:
            return found | {counted[0]: self._count(counted[0], Label(""))}
        return found | {n: self._unclear(n) for n in counted if not self._is_numbered(n)}

    def _under_own_names(self, readings: _Verdicts) -> _Verdicts:
        """Detectors, channels or streets. Where some headings are evidence, any other has to name a roadway."""
        found = dict(readings)
        possible = [n for n in self._free if n not in found and self._header[n] and not self._why_not(n)]
        for n in list(possible):
            others = [k for k in (*possible, *found) if k != n and (k not in found or found[k].role == Role.COUNT)]
            if len(others) > 1 and not self._is_numbered(n) and self._sample.is_sum(n, others):
                found[n] = self._ignore(n, A_TOTAL)
                possible.remove(n)
        sure = [n for n in possible if self._is_numbered(n) or self._is_count_word(n) or is_class(self._header[n])]
        has_evidence = sure or any(column.role == Role.COUNT for column in found.values())
        counted = possible
        if has_evidence and not self._is_own_file():
            counted = [n for n in possible if n in sure or _ROADWAY.search(english(self._header[n]))]
        if len(counted) > 1:  # `Volume` beside other counts may be their sum, or only a part of it.
            found |= {n: self._left_out(n, []) for n in counted if self._is_count_word(n)}
        totals = [n for n in self._free if self._why_not(n) == A_TOTAL and self._is_count_word(n)]
        if not counted and not found and len(totals) == 1:  # A total is all that there is.
            return {totals[0]: self._count(totals[0], Label(self._header[totals[0]]))}
        return {n: self._count(n) for n in counted} | found

    def _is_numbered(self, n: int) -> bool:
        """`Channel 1`, or else one of a series such as `K1` and `K2`."""
        headings = [english(self._header[k]) for k in self._free]
        pattern = _DETECTOR if any(map(_DETECTOR.search, headings)) else re.compile(r"\d")
        is_series = pattern is _DETECTOR or len(list(filter(pattern.search, headings))) > 1
        return is_series and bool(pattern.search(english(self._header[n])))


def _is_share(heading: str) -> bool:
    return bool(re.search(r"%|pct|percent|speed|occupancy|\bid\b", english(heading)))
