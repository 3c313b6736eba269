"""The controller's coordinator: it takes up the pattern that is called, or runs free if that is invalid."""

from edge_agent.ntcip import objects as mib
from edge_agent.ntcip.objects import Free
from edge_agent.ntcip.patterns import Pattern, ring_sums_s
from edge_agent.ntcip.stored import Stored
from edge_agent.sim.profiles import Profile

TRANSITION_CYCLES = 2


class Coordinator:
    """`pattern` is the timing in use for the pattern `number`; None while it runs free or flashes."""

    def __init__(self, database: Stored, profile: Profile) -> None:
        self._database, self._profile = database, profile
        self.number: int | None = None
        self.pattern: Pattern | None = None
        self._free = Free.COMMANDED
        self._due: float | None = None
        self._in_step_at = self._coordinated_at = 0.0

    def free_status(self, now: float) -> Free:
        return Free.TRANSITION if self.pattern and now < self._coordinated_at else self._free

    def in_transition(self, now: float) -> bool:
        return self.pattern is not None and now < self._in_step_at

    def cycle_remaining_s(self, since_sync_s: int) -> int:
        return (self.pattern.offset_s - since_sync_s) % self.pattern.cycle_s if self.pattern else 0

    def edited(self, now: float) -> None:
        if self.number is not None and not self._profile.keeps_running_splits:
            self._take_up(self.number, now)

    def call(self, number: int, now: float, since_sync_s: int) -> None:
        if number == self.number:
            self._due = None
            return
        if self._due is None:
            waits = self._profile.changes_at_cycle_end and number != mib.FLASH
            self._due = now + (self.cycle_remaining_s(since_sync_s) if waits else 0)
        if now >= self._due:
            self._take_up(number, self._due)
            self._due = None

    def _take_up(self, number: int, now: float) -> None:
        before, starting = self.pattern, self.number is None
        self.number, (self._free, self.pattern) = number, self._judge(number)
        if self.pattern is None or starting:
            return
        if before is None:
            self._coordinated_at = now + self.pattern.cycle_s
        if before is None or (before.cycle_s, before.offset_s) != (self.pattern.cycle_s, self.pattern.offset_s):
            self._in_step_at = now + TRANSITION_CYCLES * self.pattern.cycle_s

    def _judge(self, number: int) -> tuple[Free, Pattern | None]:
        if not 0 < number <= mib.LAST_PATTERN:
            return Free.COMMANDED, None
        if number not in self._database.rows(mib.maxPatterns):
            return Free.BAD_PLAN, None
        pattern, phases = self._database.pattern(number), self._database.phases()
        splits_s = pattern.splits_s
        # Pedestrians count only where they are served in every cycle.
        walking = {n for n in splits_s if pattern.settings[mib.splitMode, n] in (5, 6)}
        minimums_s = {n: phases[n].min_split_s(pedestrians=n in walking) for n in splits_s}
        sums_s, least_sums_s = ring_sums_s(phases, splits_s), ring_sums_s(phases, minimums_s)
        ragged = {sum(pick(by_ring.values()) for by_ring in sums_s) for pick in (min, max)} != {pattern.cycle_s}
        for free, applies in (
            (Free.PROGRAMMED, pattern.cycle_s == 0),
            (Free.BAD_CYCLE_TIME, sum(max(by_ring.values()) for by_ring in least_sums_s) > pattern.cycle_s),
            (Free.BAD_PLAN, any(splits_s[n] < least for n, least in minimums_s.items())),
            (Free.SPLIT_OVERRUN, sum(max(by_ring.values()) for by_ring in sums_s) > pattern.cycle_s),
            (Free.BAD_PLAN, ragged and self._profile.exact_ring_sums),
            (Free.INVALID_OFFSET, pattern.offset_s >= pattern.cycle_s),
        ):
            if applies:
                return free, None
        return Free.NOT_FREE, pattern
