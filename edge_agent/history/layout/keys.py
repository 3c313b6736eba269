"""Which columns say where a row was counted, and what it counts."""

import re
from collections.abc import Callable

from edge_agent.counts.movements import parse_movement
from edge_agent.history.layout.evidence import Sample
from edge_agent.history.layout.labels import (
    approach_in,
    is_class,
    is_count_word,
    is_measure,
    is_only_class,
    is_whole,
    leg_in,
)
from edge_agent.history.layout.languages import english, terms
from edge_agent.history.layout.layout import PLACING, Role

_TAG = r"(id|identifier|number|code|name|nb|of|de|description)*"
_HEADINGS = {
    role: re.compile(f"{_TAG}({pattern}){_TAG}")
    for role, pattern in {
        Role.SITE: r"int|intersection|signal|(scats)?site|scats|location|station|junction|node|controller|device|"
        r"segment|studyname",
        Role.EXIT: r"(direction|leg|arm)?(exit|to|out)(leg|arm|approach|direction)?",
        Role.LEG: r"(direction|leg|arm)?(entry|from|in|leg|arm|approach)(leg|arm|approach|direction)?",
        Role.DIRECTION: r"(travel)?(direction|bound|heading)(oftravel)?",
        Role.MOVEMENT: r"(turn|movement)(movement|type|direction)?",
        Role.CLASS: r"(veh|vehicles?|roaduser)?(class|type)(de|of)?(vehicles?)?|vehicle",
        Role.DETECTOR: r"(lane|det(ector)?|zone|sensor|loop|channel)+",
    }.items()
}
_ENDS = {
    Role.LEG: {"entry", "from", "in", "source", "src", "start", "upstream", "o"},
    Role.EXIT: {"exit", "to", "out", "target", "dst", "end", "downstream", "d"},
}
"""Any of these words tells two columns of compass points apart."""
_BOUND = re.compile(r"(?i)bound|\b[nsew]b\b")
_WHICH_LEG = re.compile(r"\b\w+ (?:of|leg|approach)\b|\b\w+bound\b|\b[nsew]b\b")
_ABOUT_QUALITY = re.compile(r"valid|qual|flag|imput|estim|correct|error|fault|final|raw|total|status|\bok\b|adjust")


def key_roles(header: list[str], sample: Sample, free: list[int], timing: list[int], is_wide: bool) -> dict[int, Role]:
    """The roles among the `free` columns. A table `is_wide` if its headings name movements with their approaches."""
    roles = {n: role for n in free if (role := _by_heading(header[n], sample, n))}
    if sample.groups(timing) == sample.size and not _has_count(header, sample):
        # With one row for each stamp, changing numbers under `Loop` or `Lane` are its counts.
        changing = [n for n in roles if len(sample.values[n]) > 2 and not sample.is_text(n)]
        roles = {n: role for n, role in roles.items() if role == Role.SITE or n not in changing}
    if not is_wide:
        roles |= _entry_and_exit(header, sample, free)
        roles |= _placing_by_cells(sample, free, roles)
    roles = _without_streets(sample, roles, timing)
    sites = sorted((n for n in roles if roles[n] == Role.SITE), key=lambda n: "device" in english(header[n]))
    for n in sites[1:]:
        del roles[n]

    for n in free:
        if n not in roles and _holds_classes(header[n], sample, n, [*timing, *roles]):
            roles[n] = Role.CLASS
    if not is_wide and not {*PLACING, Role.DETECTOR} & set(roles.values()):
        known = [*timing, *roles]
        if (
            names := next((n for n in free if n not in roles and _names_rows(header, sample, n, known)), None)
        ) is not None:
            roles[names] = Role.DETECTOR
    return roles


def _entry_and_exit(header: list[str], sample: Sample, free: list[int]) -> dict[int, Role]:
    pointing = [n for n in free if sample.is_text(n) and _mostly(approach_in, sample.values[n])]
    ends = {n: role for n in pointing for role, words in _ENDS.items() if words & set(terms(header[n]))}
    return ends if sorted(ends.values()) == sorted(_ENDS) else {}


def _has_count(header: list[str], sample: Sample) -> bool:
    return any(is_count_word(heading) and not sample.is_text(n) for n, heading in enumerate(header))


def _names_rows(header: list[str], sample: Sample, n: int, known: list[int]) -> bool:
    """Beside one count, a column of a few names that alone tells rows apart keeps them apart, whatever it is called."""
    if not _has_count(header, sample) or is_count_word(header[n]) or _ABOUT_QUALITY.search(english(header[n])):
        return False
    is_few = 1 < len(sample.values[n]) <= sample.size / 2 and not (sample.is_yes_or_no(n) and sample.is_text(n))
    return is_few and sample.explains_repeats(n, known) and sample.groups([*known, n]) == sample.size


def _without_streets(sample: Sample, roles: dict[int, Role], timing: list[int]) -> dict[int, Role]:
    """Beside a direction, `From` and `To` may only be the streets at the ends of a block."""
    pointing = [n for n, role in roles.items() if role in (*PLACING, Role.EXIT) and any(map(leg_in, sample.values[n]))]
    streets = [n for n, role in roles.items() if role in (Role.LEG, Role.EXIT) and pointing and n not in pointing]
    others = [n for n in (*timing, *roles) if n not in streets]
    return (
        roles
        if sample.groups([*others, *streets]) > sample.groups(others)
        else {n: roles[n] for n in others if n in roles}
    )


def _named_role(heading: str) -> Role | None:
    squashed = "".join(terms(heading))
    return next((role for role, pattern in _HEADINGS.items() if pattern.fullmatch(squashed)), None)


def _by_heading(heading: str, sample: Sample, n: int) -> Role | None:
    """Under `Vehicle`, `In` or `Exit`, numbers are more likely counts than names."""
    role = _named_role(heading)
    needs_words = role in (*PLACING, Role.EXIT) or english(heading) in ("vehicle", "vehicles")
    has_words = any(re.search(r"[^\W\d]", cell) for cell in sample.values[n])
    return None if needs_words and not has_words else role


def _placing_by_cells(sample: Sample, free: list[int], roles: dict[int, Role]) -> dict[int, Role]:
    """Columns whose cells leave no doubt, as `NBL`, `Northbound` and `Main St N of 1st Ave` do, but `N` does not."""
    found: dict[int, Role] = {}
    for n in free:
        if roles.get(n, Role.SITE) != Role.SITE or not sample.is_text(n):
            continue
        taken, cells = {*roles.values(), *found.values()}, sample.values[n]
        if n not in roles and Role.MOVEMENT not in taken and _mostly(_names_a_turn, cells):
            found[n] = Role.MOVEMENT
        elif not taken & {Role.LEG, Role.DIRECTION} and (n not in roles or Role.MOVEMENT not in taken):
            has_other_site = any(role == Role.SITE and k != n for k, role in roles.items())
            is_one_site = n not in roles or has_other_site or _are_of_one_crossing(cells)
            if is_one_site and _mostly(_names_an_approach, cells):
                found[n] = Role.DIRECTION if _mostly(_BOUND.search, cells) else Role.LEG
    return found


def _mostly(test: Callable[[str], object], cells: list[str]) -> bool:
    return 2 * sum(bool(test(cell)) for cell in cells) > len(cells)


def _names_a_turn(cell: str) -> bool:
    """`Elm St` and `ST` are no movements, though their letters could be."""
    movement = parse_movement(english(cell))
    is_spelled = bool(re.search(r"^[nsew]b|bound|left|right|thr|straight|^[ltru]$", english(cell)))
    return bool(movement and movement.turns and is_spelled)


def _names_an_approach(cell: str) -> bool:
    return bool(leg_in(cell)) and (approach_in(cell) == approach_in(cell, legs=False))


def _are_of_one_crossing(cells: list[str]) -> bool:
    """Each leg comes once, and no more than two streets are named between them."""
    streets = {part.strip() for cell in cells for part in _WHICH_LEG.split(english(cell))}
    return len(set(map(leg_in, cells))) == len(cells) > 1 and len(streets - {""}) <= 2


def _holds_classes(heading: str, sample: Sample, n: int, known: list[int]) -> bool:
    """Names of classes, or a true or false such as `heavy_vehicle`. Either way the rows add up."""
    if sample.is_yes_or_no(n):
        if is_class(heading) and sample.is_text(n):
            return True
        is_about_vehicles = is_class(heading) or (sample.is_text(n) and not _ABOUT_QUALITY.search(english(heading)))
        return is_about_vehicles and sample.explains_repeats(n, known)
    cells = sample.values[n]
    if not sample.is_text(n) or not _mostly(lambda cell: is_class(cell) or is_whole(cell) or is_measure(cell), cells):
        return False
    # In a file sorted by class, the first rows show only one.
    return sample.explains_repeats(n, known) or (len(cells) == 1 and _is_one_class(cells[0]))


def _is_one_class(cell: str) -> bool:
    """`Light` may as well be the rain, and `Other` anything."""
    return is_only_class(cell) and not is_whole(cell) and english(cell) not in ("light", "heavy", "medium", "other")
