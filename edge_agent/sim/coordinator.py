"""The controller's coordinator: it takes up the pattern that is called, or runs free if that is invalid."""

from edge_agent.ntcip import mib
from edge_agent.ntcip.mib import Free
from edge_agent.ntcip.tables.database import Stored
from edge_agent.ntcip.tables.maximums import maximums
from edge_agent.ntcip.tables.patterns import Pattern, StoredPhase, ring_sums_s
from edge_agent.sim.profiles import Profile

SHORTEN, LENGTHEN, LENGTHEN_ONLY, DWELL_S = 0.12, 0.22, 0.17, 60
"""How much of a cycle a transition may cut or add. The standard leaves it to the vendor; these are one's samples."""
_DWELL, _ADD_ONLY, _SUBTRACT_ONLY = 2, 4, 5
"""Values of coordCorrectionMode. Any other takes the quicker way round."""


class Coordinator:
    """`pattern` is the timing in use for the pattern `number`; None while it runs free or flashes."""

    def __init__(self, database: Stored, profile: Profile) -> None:
        self._database, self._profile = database, profile
        self.number: int | None = None
        self.pattern: Pattern | None = None
        self._free = Free.COMMANDED
        self._due: float | None = None
        self._in_step_at = self._coordinated_at = 0.0
        self._drift = 0.0  # The seconds by which local zero is late, for each second of transition that is left.
        self._since_sync_s = 0

    def free_status(self, now: float) -> Free:
        return Free.TRANSITION if self.pattern and now < self._coordinated_at else self._free

    def in_transition(self, now: float) -> bool:
        return self.pattern is not None and now < self._in_step_at

    def cycle_remaining_s(self, now: float, since_sync_s: int) -> int:
        """The time to local zero. In a transition that comes late or early, by an error that shrinks steadily."""
        if self.pattern is None:
            return 0
        late_s = round(self._drift * max(0.0, self._in_step_at - now))
        return (self.pattern.offset_s - since_sync_s + late_s) % self.pattern.cycle_s

    def cut_short_s(self) -> dict[int, int]:
        """For each phase that a maximum green ends before its split does, the time that it gets."""
        if self.pattern is None:
            return {}
        limits = maximums(self._database, self.pattern)
        splits_s = self.pattern.splits_s
        return {n: limit.split_s for n, limit in limits.items() if limit.split_s < splits_s.get(n, 0)}

    def knock_out_of_step(self, now: float) -> None:
        """Put local zero a third of a cycle late, as a pedestrian call that overruns its split might."""
        if self.pattern:
            self._start_transition(self.pattern, self.pattern.cycle_s // 3, now)

    def edited(self, now: float) -> None:
        if self.number is not None and not self._profile.keeps_running_splits:
            self._take_up(self.number, now)

    def call(self, number: int, now: float, since_sync_s: int) -> None:
        self._since_sync_s = since_sync_s
        if number == self.number:
            self._due = None
            return
        if self._due is None:
            waits = self._profile.changes_at_cycle_end and number != mib.FLASH
            self._due = now + (self.cycle_remaining_s(now, since_sync_s) if waits else 0)
        if now >= self._due:
            self._take_up(number, self._due)
            self._due = None

    def _take_up(self, number: int, now: float) -> None:
        before, starting = self.pattern, self.number is None
        remaining_s = self.cycle_remaining_s(now, self._since_sync_s)
        self.number, (self._free, self.pattern) = number, self._judge(number)
        if self.pattern is None or starting:
            return
        if before is None:
            self._coordinated_at = now + self.pattern.cycle_s
        if before is None or (before.cycle_s, before.offset_s) != (self.pattern.cycle_s, self.pattern.offset_s):
            wanted_s = self.pattern.offset_s - self._since_sync_s
            self._start_transition(self.pattern, remaining_s - wanted_s, now)

    def _start_transition(self, pattern: Pattern, late_s: int, now: float) -> None:
        """Shorter cycles bring a late local zero forward. Longer ones put it back, to the next cycle's place."""
        cycle_s, mode = pattern.cycle_s, self._database.number(mib.coordCorrectionMode[0])
        adding = {_DWELL: DWELL_S / cycle_s, _ADD_ONLY: LENGTHEN_ONLY}.get(mode, LENGTHEN)
        by_shortening_s, by_lengthening_s = late_s % cycle_s / SHORTEN, -late_s % cycle_s / adding
        shortens = mode == _SUBTRACT_ONLY or (mode not in (_DWELL, _ADD_ONLY) and by_shortening_s < by_lengthening_s)
        self._drift = SHORTEN if shortens else -adding
        self._in_step_at = now + (by_shortening_s if shortens else by_lengthening_s)

    def _minimum_s(self, pattern: Pattern, number: int, phase: StoredPhase) -> int:
        """The shortest valid split. A crossing counts only if it is served in every cycle, and at its usual times."""
        timing, driving_s = self._database.in_force(), phase.min_split_s(pedestrians=False)
        recalled = timing.number(mib.phaseOptions[number]) & mib.PEDESTRIAN_RECALL
        if not recalled and pattern.settings[mib.splitMode, number] not in mib.WALKS_EVERY_CYCLE:
            return driving_s
        crossing_s = timing.number(mib.phaseWalk[number]) + timing.number(mib.phasePedestrianClear[number])
        delay_s = timing.number(mib.phasePedDelayTime[number], 0) / 10
        after_green_s = self._database.number(mib.phaseYellowandRedChangeTimeBeforeEndPedClear[number], 0) / 10
        needed_s = delay_s + crossing_s + max(0, phase.clearance_s - after_green_s)
        return max(driving_s, int(round(needed_s, 6)) + 1)

    def _judge(self, number: int) -> tuple[Free, Pattern | None]:
        if not 0 < number <= mib.LAST_PATTERN:
            return Free.COMMANDED, None
        if number not in self._database.rows(mib.maxPatterns):
            return Free.BAD_PLAN, None
        pattern = self._database.pattern(number)
        if objection := self._objection(pattern):
            return objection, None
        return Free.NOT_FREE, pattern

    def _objection(self, pattern: Pattern) -> Free | None:
        """The first reason to run free instead of that pattern."""
        if pattern.cycle_s == 0:
            return Free.PROGRAMMED
        phases, splits_s = self._database.phases(), pattern.splits_s
        minimums_s = {n: self._minimum_s(pattern, n, phases[n]) for n in splits_s}
        shortest_cycle_s = sum(max(by_ring.values()) for by_ring in ring_sums_s(phases, minimums_s))
        if shortest_cycle_s > pattern.cycle_s:
            return Free.BAD_CYCLE_TIME
        if any(splits_s[n] < least for n, least in minimums_s.items()):
            return Free.BAD_PLAN
        between_barriers = ring_sums_s(phases, splits_s)
        by_longest_ring_s = sum(max(by_ring.values()) for by_ring in between_barriers)
        by_shortest_ring_s = sum(min(by_ring.values()) for by_ring in between_barriers)
        if by_longest_ring_s > pattern.cycle_s:
            return Free.SPLIT_OVERRUN
        if self._profile.exact_ring_sums and by_shortest_ring_s != pattern.cycle_s:
            return Free.BAD_PLAN
        if pattern.offset_s >= pattern.cycle_s:
            return Free.INVALID_OFFSET
        return None
