"""Settings that an agency may have made, and that the site file does not show. Each is fitted to the schedule."""

import math

from edge_agent.ntcip import mib
from edge_agent.ntcip.mib import Object, Ref
from edge_agent.ntcip.tables.database import Stored
from edge_agent.ntcip.tables.patterns import Pattern
from edge_agent.sim.profiles import Profile

WALK_S = 7
CLEARANCE_AFTER_GREEN_S = 3.5
ENABLED_LANES = bytes([3, 4])
_USE_MAXIMUM_1 = 2


def apply_setups(database: Stored, profile: Profile) -> None:
    patterns = database.timed_patterns(row.day_plan for row in database.schedule().values())
    if profile.long_crossings:
        _lengthen_crossings(database, list(patterns.values()))
    if profile.maximum_greens:
        _limit_greens(database, list(patterns.values()))
    if profile.enabled_lanes:
        database |= {mib.patternSpatEnabledLanes[number]: ENABLED_LANES for number in patterns}


def _lengthen_crossings(database: Stored, patterns: list[Pattern]) -> None:
    """Recall a crossing on each coordinated phase, which fits its shortest split only by running into the yellow."""
    phases = database.phases()
    for number in {phase for pattern in patterns for phase in pattern.coordinated_phases}:
        green_s = _shortest_split_s(patterns, number) - phases[number].clearance_s
        after_green_s = min(CLEARANCE_AFTER_GREEN_S, phases[number].clearance_s)
        crossing_s = math.ceil(green_s + after_green_s) - 1  # A split has to be longer than its minimum.
        walk_s = min(WALK_S, crossing_s)
        database[in_force(database, mib.phaseWalk, number)] = walk_s
        database[in_force(database, mib.phasePedestrianClear, number)] = crossing_s - walk_s
        database[mib.phaseYellowandRedChangeTimeBeforeEndPedClear[number]] = round(10 * after_green_s)
        database[mib.phaseOptions[number]] = database.number(mib.phaseOptions[number]) | mib.PEDESTRIAN_RECALL


def _limit_greens(database: Stored, patterns: list[Pattern]) -> None:
    """Leave Maximum 1 in force during coordination, at the green of each phase's shortest split."""
    database[mib.coordMaximumMode[0]] = _USE_MAXIMUM_1
    for number, phase in database.phases().items():
        green_s = int(_shortest_split_s(patterns, number) - phase.clearance_s)
        database[in_force(database, mib.phaseMaximum1, number)] = green_s


def _shortest_split_s(patterns: list[Pattern], phase: int) -> int:
    splits_s = [pattern.splits_s[phase] for pattern in patterns if phase in pattern.splits_s]
    return min(splits_s, default=mib.splitTime.high)


def in_force(database: Stored, column: Object, phase: int) -> Ref:
    """Where that setting is, in whichever timing plan is active."""
    if plan := database.number(mib.econoliteTimingPlan[0], 0):
        return {**mib.ECONOLITE_COLUMNS, mib.phaseMaximum1: mib.econoliteMaximum1}[column][plan, phase]
    return column[phase]
