"""Phases and patterns as a controller stores them, and what makes a pattern unfit to run.

A controller accepts an invalid pattern when it is written, and runs free when it is called.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

from edge_agent.ntcip import mib
from edge_agent.ntcip.mib import Free, Object, Ref, Value

Setting = tuple[Object, int | None]
"""A pattern's column with no phase, or a column of its split table with one."""


@dataclass(frozen=True)
class StoredPhase:
    """`walk_s` and `ped_clear_s` are the green that the longest crossing takes, as a site file should give them."""

    ring: int
    concurrent: frozenset[int]
    min_green_s: int
    walk_s: float
    ped_clear_s: float
    clearance_s: float

    @classmethod
    def read(cls, values: Mapping[Ref, Value], number: int) -> "StoredPhase":
        def setting(column: Object) -> int:
            return _number(values.get(column[number], 0))

        concurrency = values[mib.phaseConcurrency[number]]
        assert isinstance(concurrency, bytes)
        clearance_s = (setting(mib.phaseYellowChange) + setting(mib.phaseRedClear)) / 10
        # The alternate times can be called in any cycle, as by a long press of the button, so the longer counts.
        walk_s = max(setting(mib.phaseWalk), setting(mib.phasePedAlternateWalk))
        ped_clear_s = max(setting(mib.phasePedestrianClear), setting(mib.phasePedAlternateClearance))
        # A walk that leads or lags the green may add that much to the phase.
        shift_s = (setting(mib.phasePedAdvanceWalkTime) + setting(mib.phasePedDelayTime)) / 10
        # The end of the pedestrian clearance may run through yellow and red, and so needs no green.
        after_green_s = min(setting(mib.phaseYellowandRedChangeTimeBeforeEndPedClear) / 10, clearance_s, ped_clear_s)
        has_crossing = walk_s + ped_clear_s > 0
        return cls(
            ring=setting(mib.phaseRing),
            concurrent=frozenset(concurrency),
            min_green_s=setting(mib.phaseMinimumGreen),
            walk_s=walk_s + shift_s if has_crossing else 0,
            ped_clear_s=ped_clear_s - after_green_s,
            clearance_s=clearance_s,
        )

    def split_for_s(self, green_s: float) -> int:
        """The whole seconds that hold that green with its yellow and red."""
        return math.ceil(round(green_s + self.clearance_s, 6))

    def min_split_s(self, pedestrians: bool) -> int:
        """A controller runs free unless a split is longer than its phase's minimum, hence the extra second."""
        crossing_s = self.walk_s + self.ped_clear_s if pedestrians else 0
        return self.split_for_s(max(self.min_green_s, crossing_s)) + 1

    def least_split_s(self, agency_s: int | None) -> int:
        """The least that may replace the agency's split: the lesser of that split and the crossing's.

        A split that looks too short for its crossing may fit it by a setting that we cannot read. If it does
        not, each second taken from it is one more that a pedestrian call overruns the split by.
        """
        crossing_s = self.min_split_s(pedestrians=True)
        if agency_s is None:
            return crossing_s
        return max(self.min_split_s(pedestrians=False), min(crossing_s, agency_s))


@dataclass(frozen=True)
class Slot:
    """Where a pattern is stored: its row, and the split table that the controller ties to that row."""

    pattern: int
    split_table: int

    def ref(self, setting: Setting) -> Ref:
        column, phase = setting
        return column[self.pattern] if phase is None else column[self.split_table, phase]


@dataclass(frozen=True)
class Pattern:
    """A pattern's settings, apart from where they are stored."""

    settings: Mapping[Setting, Value]

    @classmethod
    def read(cls, values: Mapping[Ref, Value], slot: Slot, settings: Iterable[Setting]) -> "Pattern":
        return cls({setting: values[slot.ref(setting)] for setting in settings})

    @property
    def cycle_s(self) -> int:
        return _number(self.settings[mib.patternCycleTime, None])

    @property
    def coordinated_phases(self) -> list[int]:
        return [phase for phase in self.splits_s if self.settings[mib.splitCoordPhase, phase]]

    @property
    def offset_s(self) -> int:
        return _number(self.settings[mib.patternOffsetTime, None])

    @property
    def sequence(self) -> int:
        return _number(self.settings[mib.patternSequenceNumber, None])

    @property
    def enabled_lanes(self) -> bytes:
        """The revocable lanes that connected vehicles are told are open while it runs, one in each byte."""
        lanes = self.settings.get((mib.patternSpatEnabledLanes, None), b"")
        assert isinstance(lanes, bytes)
        return lanes

    @property
    def splits_s(self) -> dict[int, int]:
        """For the phases that it serves."""
        return {
            phase: _number(seconds)
            for (column, phase), seconds in self.settings.items()
            if column is mib.splitTime and phase and self.settings[mib.splitMode, phase] != mib.PHASE_OMITTED
        }

    def with_timing(self, cycle_s: int, offset_s: int) -> "Pattern":
        changes: dict[Setting, int] = {(mib.patternCycleTime, None): cycle_s, (mib.patternOffsetTime, None): offset_s}
        return replace(self, settings={**self.settings, **changes})

    def with_splits(self, splits_s: Mapping[int, int]) -> "Pattern":
        changes: dict[Setting, int] = {(mib.splitTime, phase): split for phase, split in splits_s.items()}
        return replace(self, settings={**self.settings, **changes})

    def at(self, slot: Slot) -> dict[Ref, Value]:
        return {slot.ref(setting): value for setting, value in self.settings.items()}


def is_enabled(values: Mapping[Ref, Value], phase: int) -> bool:
    return bool(_number(values[mib.phaseOptions[phase]]) & mib.PHASE_ENABLED and values[mib.phaseRing[phase]])


def ring_sums_s(phases: Mapping[int, StoredPhase], splits_s: Mapping[int, int]) -> list[dict[int, int]]:
    """For each barrier group, the time that each ring with a served phase in it takes there.

    Barriers have no object. Phases that concurrency links, directly or through others, share a group.
    """
    groups: list[set[int]] = []
    for number, phase in phases.items():
        linked = {number, *(phase.concurrent & phases.keys())}
        merged = linked.union(*(group for group in groups if group & linked))
        groups = [*(group for group in groups if not group & linked), merged]
    sums_s: list[dict[int, int]] = []
    for group in groups:
        by_ring: dict[int, int] = {}
        for number in group & splits_s.keys():
            by_ring[phases[number].ring] = by_ring.get(phases[number].ring, 0) + splits_s[number]
        if by_ring:
            sums_s.append(by_ring)
    return sums_s


def unfit(phases: Mapping[int, StoredPhase], pattern: Pattern, nominal: Pattern | None = None) -> str | None:
    """Why `pattern` may not run, in place of the agency's `nominal` if there is one; None if it may.

    This is stricter than the standard, as some controllers are: the rings have to fill the cycle exactly.
    """
    scheduled_s = nominal.splits_s if nominal else {}
    for number, split_s in pattern.splits_s.items():
        least_s = phases[number].least_split_s(scheduled_s.get(number))
        if split_s < least_s:
            return f"phase {number} would get {split_s} s, and the controller's own timing needs {least_s}"
    sums_s = [set(by_ring.values()) for by_ring in ring_sums_s(phases, pattern.splits_s)]
    if any(len(lengths) > 1 for lengths in sums_s):
        return "the rings would not meet at the controller's barriers"
    if (total_s := sum(map(max, sums_s))) != pattern.cycle_s:
        return f"the splits would take {total_s} s of a {pattern.cycle_s} s cycle"
    if pattern.offset_s >= pattern.cycle_s:
        return f"the offset of {pattern.offset_s} s is not inside the {pattern.cycle_s} s cycle"
    return None


def free_reason(code: int) -> str:
    return next((reason.name.lower().replace("_", " ") for reason in Free if reason == code), str(code))


def _number(value: Value) -> int:
    assert isinstance(value, int)
    return value
