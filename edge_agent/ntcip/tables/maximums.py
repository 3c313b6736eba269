"""Maximum greens under coordination. Green beyond the maximum in force is not served against a waiting call."""

from dataclasses import dataclass

from edge_agent.ntcip import mib
from edge_agent.ntcip.mib import Object, Value
from edge_agent.ntcip.tables.database import Stored
from edge_agent.ntcip.tables.patterns import Pattern

# The two objects number the same choices differently. Any other value inhibits the maximums, or is the vendor's own.
_BY_UNIT_MODE: dict[Value, Object] = {2: mib.phaseMaximum1, 3: mib.phaseMaximum2, 5: mib.phaseMaximum3}
_BY_PATTERN_OPTION: dict[Value, Object] = {4: mib.phaseMaximum1, 5: mib.phaseMaximum2, 6: mib.phaseMaximum3}
_AS_THE_UNIT = 2

CURE = "Raise that maximum, or inhibit the maximums during coordination"


@dataclass(frozen=True)
class Maximum:
    """A phase's maximum green, the object that holds it, and the longest split that it lets the phase use."""

    column: Object
    green_s: int
    split_s: int


def maximums(stored: Stored, pattern: Pattern) -> dict[int, Maximum]:
    """By phase, those in force while the pattern runs. A maximum that the controller does not show is left out."""
    option = pattern.settings.get((mib.patternOptions, None), _AS_THE_UNIT)
    if option == _AS_THE_UNIT:
        column = _BY_UNIT_MODE.get(stored.number(mib.coordMaximumMode[0], 0))
    else:
        column = _BY_PATTERN_OPTION.get(option)
    if column is None:
        return {}
    timing, found = stored.in_force(), {}
    for number, phase in stored.phases().items():
        if column[number] in timing:
            green_s = timing.number(column[number])
            # A maximum never cuts the minimum green or the crossing short.
            split_s = max(phase.split_for_s(green_s), phase.min_split_s(pedestrians=True))
            found[number] = Maximum(column, green_s, split_s)
    return found


def cut_short(stored: Stored, pattern: Pattern, nominal: Pattern | None = None) -> str | None:
    """The first split that a maximum green would end early, in words; None if there is none.

    In place of the agency's `nominal`, only a split longer than theirs counts: the time that it took from
    other phases would not be served.
    """
    agency_s = nominal.splits_s if nominal else {}
    for number, maximum in maximums(stored, pattern).items():
        split_s = pattern.splits_s.get(number, 0)
        if split_s > max(maximum.split_s, agency_s.get(number, 0)):
            return (
                f"phase {number} has a split of {split_s} s, and its maximum green of {maximum.green_s} s "
                f"({maximum.column.name}) ends it after {maximum.split_s}"
            )
    return None
