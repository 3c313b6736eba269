"""Which columns say when a row was counted, or which headings are themselves the times."""

import re
from collections import Counter, defaultdict
from itertools import pairwise

from edge_agent.history import timestamps
from edge_agent.history.layout.evidence import Sample
from edge_agent.history.layout.languages import english
from edge_agent.history.layout.layout import DATE_PARTS, Role

TIME_HEADING = re.compile(
    r"time|date|stamp|start|begin|zeit|epoch|unix|hhmm|"
    r"\b(end|ending|from|to|von|bis|interval|period|bin|hour|day|ts|dt|data)\b|"
    r"^(observed|recorded|measured|counted)( at| on)?$"
)
_END = re.compile(r"\b(end|ending|endtime|to|until|bis)\b")
_UTC = re.compile(r"(?i)(?<![a-z])(utc|gmt|zulu)(?![a-z]| ?[-+] ?\d)")
_CLERICAL = re.compile(r"export|print|creat|generat|upload|download|modif|updat|process")
_DURATION = re.compile(
    r"(?=.*(duration|length|min|sec|^interval$))"
    r"((bin|interval|period|count|duration|length|in|min(ute)?s?|sec(ond)?s?|s) ?)+"
)
_PARTS = {"year": Role.YEAR, "month": Role.MONTH, "day": Role.DAY, "hour": Role.HOUR, "minute": Role.MINUTE}
_PARTS |= {"y": Role.YEAR, "mon": Role.MONTH, "d": Role.DAY, "h": Role.HOUR, "min": Role.MINUTE, "mi": Role.MINUTE}
_AROUND_A_PART = re.compile(r"^(count|start|begin|local|obs) | (of (year|month|day|hour)|start|number)$")
_CELLS_JUDGED = 20
_BINS_IN_A_DAY = (24, 48, 96, 144, 288)


def time_roles(header: list[str], sample: Sample, across: bool = False) -> dict[int, Role]:
    """Columns about time that are not needed are ignored. Where times run `across`, only a date is looked for."""
    headings = list(map(english, header))
    parts = _parts(headings, sample)
    kinds = _kinds(headings, sample, parts, across)
    roles = dict.fromkeys([*kinds, *parts.values()], Role.IGNORE)

    counted = [n for n in kinds if not _CLERICAL.search(headings[n])]
    if not counted and Role.YEAR not in parts:
        counted = list(kinds)

    def doubts(n: int) -> tuple[bool, ...]:
        is_unnamed = bool(headings[n]) and not TIME_HEADING.search(headings[n])
        return is_unnamed, says_utc(header[n]), says_end(header[n]), "report" in headings[n], headings[n] != "timestamp"

    ranked = sorted(counted, key=doubts)
    day = next((n for n in ranked if kinds[n] != "time"), None)
    clock = None if across else next((n for n in ranked if kinds[n] != "date"), None)
    clock_parts = {role: parts[role] for role in (Role.HOUR, Role.MINUTE) if role in parts and Role.HOUR in parts}
    if clock_parts and not across and _is_finer(list(clock_parts.values()), clock, sample):
        roles |= {n: role for role, n in clock_parts.items()}
        clock = parts[Role.HOUR]
    elif clock is not None and kinds[clock] == "stamp":
        roles[clock], day = Role.STAMP, clock
    elif clock is not None:
        roles[clock] = Role.TIME
    elif day is not None and not across and "time" in headings[day]:  # Every row so far is at midnight.
        roles[day], clock = Role.STAMP, day

    if day is None and Role.YEAR in parts:
        roles |= {parts[role]: role for role in DATE_PARTS}
    elif day is not None and day != clock:
        roles[day] = Role.DATE
    return roles if clock is None else roles | _beside(clock, header, kinds, roles, sample)


def says_end(heading: str) -> bool:
    return bool(_END.search(english(heading)))


def says_utc(heading: str) -> bool:
    return bool(_UTC.search(heading))


def _parts(headings: list[str], sample: Sample) -> dict[Role, int]:
    """Columns that each hold one part of a stamp. `M` and `MM` are the month if their cells allow."""
    parts: dict[Role, int] = {}
    for n, heading in enumerate(headings):
        role = _PARTS.get(_AROUND_A_PART.sub("", heading))
        numbers = [int(match[1]) for match in map(timestamps.WHOLE.fullmatch, sample.values[n]) if match]
        if heading in ("m", "mm"):
            is_month = all(1 <= number <= 12 for number in numbers) and Role.MONTH not in parts
            role = Role.MONTH if is_month else Role.MINUTE
        elif heading == "date" and numbers and max(numbers) <= 31:
            role = Role.DAY
        elif (parts.get(Role.HOUR) == n - 1 or heading.startswith("min")) and _are_minutes(numbers):
            role = Role.MINUTE
        fitting = sum(number < (10_000 if role == Role.YEAR else 100) for number in numbers)
        # One odd cell is a slip, which the reader reports at its line. A month may have a name.
        if role and (len(sample.values[n]) - fitting <= min(fitting, 1) or role == Role.MONTH):
            parts.setdefault(role, n)
    has_date = all(role in parts for role in DATE_PARTS)
    return {role: n for role, n in parts.items() if (has_date if role in DATE_PARTS else Role.HOUR in parts)}


def _are_minutes(numbers: list[int]) -> bool:
    """Whether these divide an hour evenly. Next to the hour, that outweighs a heading that is not known."""
    return any(sorted(numbers) == [*range(0, 60, step)] for step in (1, 5, 10, 15, 30))


def _kinds(headings: list[str], sample: Sample, parts: dict[Role, int], across: bool) -> dict[int, str]:
    """One column of stamps under a strange heading could be anything. A date beside a time leaves no doubt."""
    named = {n for n, heading in enumerate(headings) if not heading or TIME_HEADING.search(heading)}
    kinds = {
        n: kind
        for n, heading in enumerate(headings)
        if n not in parts.values() and (kind := _kind(heading if n in named else "", sample.values[n]))
    }
    is_pair = {"date", "time"} <= set(kinds.values()) or Role.HOUR in parts or across
    return {n: kind for n, kind in kinds.items() if n in named or is_pair}


def _is_finer(parts: list[int], clock: int | None, sample: Sample) -> bool:
    return clock is None or sample.groups([*parts, clock]) > sample.groups([clock])


def _beside(
    clock: int, header: list[str], kinds: dict[int, str], taken: dict[int, Role], sample: Sample
) -> dict[int, Role]:
    """The columns that say how long a row was counted for, or in which half of the day."""
    found: dict[Role, int] = {}
    for n, heading in enumerate(header):
        if taken.get(n, Role.IGNORE) != Role.IGNORE:
            continue
        if kinds.get(n, "date") != "date" and says_end(heading) and not says_end(header[clock]):
            is_the_studys = len(sample.values[n]) < min(len(sample.values[clock]), 2)
            if not is_the_studys and says_utc(heading) == says_utc(header[clock]):
                found.setdefault(Role.END, n)
        elif _is_duration(english(heading), list(filter(None, sample.cells[n]))):
            found.setdefault(Role.DURATION, n)
        elif sample.values[n] and set(map(timestamps.half_of_day, sample.values[n])) <= {"AM", "PM"}:
            found.setdefault(Role.AM_PM, n)
    return {n: role for role, n in found.items()}


def _is_duration(heading: str, cells: list[str]) -> bool:
    """Most rows have the same one, unlike the minute of the hour or an interval's number."""
    if not cells or len(heading) > 40 or not _DURATION.fullmatch(heading):
        return False
    usual, times = Counter(cells).most_common(1)[0]
    is_plain = 2 * times > len(cells) or bool(re.search("duration|length", heading))
    return is_plain and 60 <= timestamps.duration_s(usual, heading) <= 3600


def _kind(heading: str, cells: list[str]) -> str | None:
    """`stamp`, `date` or `time`. Bare numbers count only under a heading that says what they are."""
    cells = cells[:_CELLS_JUDGED]
    found = Counter(timestamps.kind(cell) or (_numeric_kind(heading, cell) if heading else None) for cell in cells)
    if found["stamp"] and found["stamp"] + found["date"] >= found["time"]:
        return "stamp"
    kind = max(("date", "time"), key=found.__getitem__)
    if found[kind] and 4 * found[kind] >= len(cells):
        return kind
    return "stamp" if heading.replace(" ", "") == "timestamp" else None


def _numeric_kind(heading: str, cell: str) -> str | None:
    if re.fullmatch(r"[0-9]{5}[.,][0-9]+|[0-9]{10}([0-9]{2,4})?", cell):
        return "stamp"
    if re.fullmatch(r"[0-9]{5}|[0-9]{8}", cell):
        return "date"
    is_clock = re.search(r"time|start|begin|ending|zeit|hhmm|^hour$", heading) or (
        re.fullmatch(r"[0-9]{4}", cell) and re.search(r"\b(end|interval|period|from|to)\b", heading)
    )
    return "time" if is_clock and timestamps.parse_time(timestamps.clock_text(cell)) else None


def times_across(row: list[str]) -> dict[int, str]:
    """The headings that are times, by column. Numbers like 0715 are times only if the first four step evenly."""
    times = {n: cell for n, cell in enumerate(row) if timestamps.kind(cell) in ("time", "stamp")}
    if times and timestamps.kind(row[min(times)]) == "stamp":  # One at midnight reads as a date.
        times |= {n: cell for n, cell in enumerate(row) if n >= min(times) - 1 and timestamps.kind(cell) == "date"}
    if any(n + 1 in times for n in times):
        return dict(sorted(times.items()))
    bare = (re.sub(r"^[A-Za-z_]+(?=[0-9]{4}$)", "", cell) for cell in row)  # V0715
    times = {n: cell for n, cell in enumerate(bare) if re.fullmatch(r"[0-9]{0,2}[0-5]?[05]", cell)}
    minutes = [int(cell) // 100 * 60 + int(cell) % 100 for cell in times.values()]
    steps = {later - earlier for earlier, later in pairwise(minutes[:4])}
    is_clock = len(times) >= 4 and any(len(cell) > 2 for cell in times.values())
    return times if is_clock and steps in ({5}, {10}, {15}, {30}, {60}) else {}


def numbered_bins(row: list[str]) -> dict[int, str]:
    """The time of each heading in a series that numbers a whole day's bins, such as V00 to V95, or 0-1 to 23-24."""
    series: dict[str, dict[int, int]] = defaultdict(dict)
    for n, cell in enumerate(row):
        if match := re.fullmatch(r"(\D*)([0-9]{1,3})(?:-[0-9]{1,2})?(\D*)", cell):
            series[f"{match[1]} {match[3]}"][n] = int(match[2])
    for name, numbers in series.items():
        size, first = len(numbers), min(numbers.values())
        is_a_day = size in _BINS_IN_A_DAY and first <= 1 and sorted(numbers.values()) == [*range(first, first + size)]
        if is_a_day and not re.search(r"detector|lane|zone|class|speed|occupancy|^d$", english(name)):
            return {n: "{}:{:02}".format(*divmod((k - first) * 1440 // size, 60)) for n, k in numbers.items()}
    return {}
