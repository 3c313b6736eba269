"""Movement names, however they are spelled: `NBL`, `NB Left`, `northbound_left_turn`, `From South, L`."""

import re
from dataclasses import dataclass

APPROACHES = ("NB", "SB", "EB", "WB", "NE", "SW", "NW", "SE")
"""Directions of travel, each beside the one that it faces."""

_TURNS = {
    "U": "uturn|ut|u",
    "L": "left|lt(?!r$)|l",
    "R": "right|rt|r",
    "T": "through|thru|thr(?!t)|th|straight|ahead|t",
}
_TURN = re.compile("|".join(f"(?P<{letter}>{words})" for letter, words in _TURNS.items()))
_NAME = re.compile(
    r"(?P<origin>from)?(?P<along>north|south|n|s)?(?P<across>east|west|e|w)?"
    r"(?:(?P<bound>bound|bnd|bd|b)|(?P<leg>leg|approach|appr|app|arm))?(?:approach)?"
    rf"(?P<turns>(?:(?:{'|'.join(_TURNS.values())})(?:turns?|and)?){{0,4}})"
)
_NOISE = re.compile(r"veh|vehs|vehicles?|vol|volumes?|counts?|movement|traffic|only")


@dataclass(frozen=True)
class Movement:
    """Either part may be empty. `turns` holds letters from `ULTR`, several for a shared lane."""

    approach: str = ""
    turns: str = ""

    @property
    def name(self) -> str:
        return self.approach + self.turns

    @property
    def is_left(self) -> bool:
        return bool(self.turns) and set(self.turns) <= set("LU")


def facing(approach: str) -> str:
    place = APPROACHES.index(approach)
    return APPROACHES[place + 1 if place % 2 == 0 else place - 1]


def words(text: str) -> list[str]:
    return re.findall(r"[^\W\d_]+|\d+|%", re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", text).casefold())


def parse_movement(text: str, legs: bool = False) -> Movement | None:
    """None if it names neither approach nor turn. With `legs`, a bare `North` is where traffic comes from."""
    parts = [word for word in words(text) if not _NOISE.fullmatch(word)]
    if parts and re.fullmatch(r"left|right|thru|through", parts[0]):  # Left NB
        parts = sorted(parts, key=lambda word: bool(_TURN.fullmatch(word)) or word == "turn")
    if not (match := _NAME.fullmatch("".join(parts))):
        return None
    compass = "".join(part[0].upper() for part in (match["along"], match["across"]) if part)
    found = [turn.lastgroup for turn in _TURN.finditer(re.sub(r"(?<!u)turns?|(?<=uturn)s|and", "", match["turns"]))]
    repeats_a_turn = len(set(found)) < len(found)
    one_bare_word = len(parts) == 1 and bool(compass) and not match["bound"]
    if repeats_a_turn or (len(found) > 1 and one_bare_word):
        return None  # An ordinary word, such as null.
    turns = "".join(letter for letter in "ULTR" if letter in found)
    if not compass:
        return Movement("", turns) if turns and match.start("turns") == 0 else None
    approach = compass.ljust(2, "B")
    is_leg = not match["bound"] and (match["origin"] or match["leg"] or legs)
    return Movement(facing(approach) if is_leg else approach, turns)


def standard_name(text: str) -> str:
    """`NB Left` becomes `NBL`. A name that is no movement stays as it is."""
    movement = parse_movement(text)
    return movement.name if movement and movement.approach else text


def reading_order(name: str) -> tuple[int, int, str]:
    """A sort key: NBL, NBT, NBR, NBU, SBL and so on, then other names."""
    movement = parse_movement(name)
    if not movement or not movement.approach:
        return len(APPROACHES), 0, name
    return APPROACHES.index(movement.approach), "LTRU".find(movement.turns[:1]), name
