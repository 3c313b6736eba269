"""What each number counts: by its column, and by the keys in its row."""

from edge_agent.counts.movements import Movement, parse_movement, words
from edge_agent.history.layout.evidence import YES
from edge_agent.history.layout.labels import (
    Label,
    approach_in,
    is_measure,
    is_not_vehicles,
    is_subtotal,
    is_total,
    is_whole,
    leg_in,
)
from edge_agent.history.layout.languages import english
from edge_agent.history.layout.layout import PLACING, Layout, Role
from edge_agent.history.timestamps import WHOLE

_NO_DETECTOR = "no detector"
_CLOCKWISE = ("NB", "NE", "EB", "SE", "SB", "SW", "WB", "NW")
_TURN_BY_EIGHTHS = {0: "T", 2: "R", 4: "U", 6: "L"}
"""Between a straight leg and a diagonal one, the user has to say whether traffic turns."""


def row_label(layout: Layout, cells: tuple[str, ...], column: Label) -> Label:
    """What `column` counts in a row whose key columns hold `cells`."""
    said = [
        (role, _meaning(layout.header[n], role, cell.strip()))
        for (n, role), cell in zip(layout.keys.items(), cells, strict=True)
    ]

    def under(*roles: Role) -> list[str]:
        return [cell for role, cell in said if role in roles and cell]

    where, detector, parts = under(*PLACING), " ".join(under(Role.DETECTOR)), under(Role.CLASS, Role.DETECTOR)
    if not column.text and not set(PLACING) & set(layout.keys.values()):  # The detector is all the name there is.
        where, parts, movement = [detector or _NO_DETECTOR], under(Role.CLASS), Movement()
    else:
        movement = _movement(said, column.movement)
    text = " ".join([*where, column.text] if column.movement.turns else where) or column.text
    if any(map(is_total, where)):
        return Label(text, part="total")

    aside = next((cell for cell in (*parts, *where) if is_not_vehicles(cell) or is_measure(cell)), column.aside)
    aside = aside or next(filter(is_subtotal, parts), "")
    lacks_approach = movement.turns and not movement.approach
    lacks_turn = len(where) > 1 and not movement.turns and not all(map(leg_in, where))
    if lacks_approach or lacks_turn or text in ("", _NO_DETECTOR):
        aside = aside or text or "no movement"
    parts += under(Role.EXIT)
    if movement.approach and not movement.turns:
        text = " to ".join([text, *under(Role.EXIT)])
    if column.part == "total" or any(map(is_whole, parts)):
        return Label(text, movement, "total", aside, " ".join(cell for cell in parts if not is_whole(cell)), detector)
    if not movement.turns and not approach_in(text):  # Two streets may lie on one side.
        parts += under(Role.LEG)
    return Label(text, movement, " ".join(words("/".join([*parts, column.part]))), aside, detector=detector)


def _meaning(heading: str, role: Role, cell: str) -> str:
    """`true` under `is_bicycle` means a bicycle, and detector 2.0 is detector 2."""
    if whole := WHOLE.fullmatch(cell):
        cell = whole[1]
    return heading if role == Role.CLASS and cell.lower() in YES and is_not_vehicles(heading) else cell


def _movement(said: list[tuple[Role, str]], column: Movement) -> Movement:
    approach, turns, leaving = column.approach, column.turns, ""
    for role, cell in sorted(said):
        if role == Role.EXIT:
            leaving = approach_in(cell, legs=False)
        elif role in PLACING:
            found = parse_movement(english(cell), legs=role == Role.LEG) or Movement(leg_in(cell))
            approach, turns = approach or found.approach, turns or found.turns
    if not turns and approach in _CLOCKWISE and leaving in _CLOCKWISE:
        turns = _TURN_BY_EIGHTHS.get((_CLOCKWISE.index(leaving) - _CLOCKWISE.index(approach)) % 8, "")
    return Movement(approach, turns)
