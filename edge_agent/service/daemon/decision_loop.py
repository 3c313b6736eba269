"""The core, run against the store: each decision is kept, and the day can be taken up again at any moment."""

import time
from collections.abc import Iterable
from dataclasses import replace

import structlog

from edge_agent.control import resume
from edge_agent.control.core import next_wake, record, step
from edge_agent.control.resume import Entry
from edge_agent.control.schedule import group_on
from edge_agent.control.state import Command, Detail, Setup, State, Steer, Switch, Target
from edge_agent.counts.calendar import Day
from edge_agent.service.store.rows import DecisionRow, Interval, decision_row, entry_from, schedule_id
from edge_agent.service.store.store import Store

CLOCK_STEP_S = 60.0
"""A change between the wall clock and the monotonic one that is a step, not drift."""
WITHDRAWN = "Back to the scheduled splits: split updates were turned off."

log = structlog.get_logger()


class DecisionLoop:
    """`advance` has to be called once before `state` is read. It adds to the store, and the caller saves.

    `target` is where the core last steered the controller.
    While the clock is behind what the day has already decided, `problem` says so, and there is no decision or target.
    """

    state: State

    def __init__(self, setup: Setup, store: Store, kept_intervals: int) -> None:
        self.setup, self._store, self._kept_intervals = setup, store, kept_intervals
        self.journal: list[Entry] = []
        self.wake = 0.0
        self.target: Target | None = None
        self.problem: str | None = None
        self._decided_until = 0.0
        self._schedule = ""
        self._clock_offset_s: float | None = None

    def advance(
        self, now: float, intervals: Iterable[Interval] = (), more_coming: bool = False, lateness_s: float = 0.0
    ) -> list[Entry]:
        """Take in those counts, and return what has been decided by `now`.

        `more_coming` is as for `step`, and `lateness_s` as in `State`.
        """
        commands: list[Command] = []
        intervals = list(intervals)
        for interval in intervals:
            self._store.add_interval(interval)
        caught_up = self.problem is not None and now >= self._decided_until
        if self._clock_stepped() or caught_up or not self.state.day.start <= now < self.state.day.end:
            commands, intervals = self._take_up(now)
        counts = [each.count(self.setup.movements) for each in intervals if each.whole or each.vehicles]
        if self.problem:  # The core stands still, but the status goes on showing the counts.
            self.state, self.wake = record(self.state, counts), self._decided_until
            return []
        before = replace(self.state, lateness_s=lateness_s)
        self.state, stepped = step(self.setup, before, counts, now, more_coming)
        for command in stepped:
            if isinstance(command, Steer):
                self.target = command.target
        self.wake = next_wake(self.setup, self.state, now)
        made = resume.entries(before, self.state, commands + stepped, now)
        for entry in made:
            self._store.add_decision(decision_row(entry, self.state.day, self._schedule))
        self.journal += made
        return made

    def _clock_stepped(self) -> bool:
        """Also true the first time."""
        last_s, self._clock_offset_s = self._clock_offset_s, time.time() - time.monotonic()
        if last_s is not None and abs(self._clock_offset_s - last_s) > CLOCK_STEP_S:
            log.warning("clock_stepped", seconds=round(self._clock_offset_s - last_s))
            return True
        return last_s is None

    def _take_up(self, now: float) -> tuple[list[Command], list[Interval]]:
        """Rebuild the day from its decisions. Its stored counts are returned, for the core to take in."""
        day = self.setup.calendar.day_at(now)
        self._schedule = schedule_id(self.setup, day, refreshing=self.setup.refresh is not None)
        intervals, rows = self._store.open_day(day)
        self._store.prune(self._kept_intervals)
        entries = self._entries(rows, day)
        self._check_clock(entries, intervals, now)
        self.journal = resume.standing(entries, now)
        self.state, commands = resume.resume(self.setup, self.journal, now)
        self.target = None
        if self.journal:
            log.info("resumed", date=str(day.date), intervals=len(intervals), switches=len(self.state.switches))
        return commands, intervals

    def _check_clock(self, entries: list[Entry], intervals: list[Interval], now: float) -> None:
        """The counts carry the sensor's time. A decision long after the last of them may be from a clock ahead."""
        vouched = max((each.start + 2 * each.seconds + self.setup.grace_s for each in intervals), default=0.0)
        self._decided_until, self.problem = resume.decided_until(entries, vouched), None
        if now < self._decided_until:
            until = self.setup.calendar.local(self._decided_until)
            self.problem = (
                f"The clock is behind a decision stored at {until:%H:%M:%S} today. Until then nothing is decided or "
                "commanded. Check the clock; to play a day again, use another state_dir."
            )
            log.warning("clock_behind", detail=self.problem)

    def _entries(self, rows: list[DecisionRow], day: Day) -> list[Entry]:
        """Times stand when refreshing is turned on or off, or an early start would go new, old, new."""
        other = schedule_id(self.setup, day, refreshing=self.setup.refresh is None)
        journal: list[Entry] = []
        refreshed: int | None = None
        for row in (row for row in rows if row.schedule in (self._schedule, other)):
            try:
                entry = entry_from(row, self.setup, day)
            except (ValueError, TypeError, LookupError):
                log.error("decision_unreadable", date=row.date, detail="The day goes on without it.")
                continue
            if isinstance(entry.decision, Switch):
                refreshed = len(journal) if row.schedule == other and not self.setup.refresh else None
            journal.append(entry)
        if refreshed is not None:
            journal[refreshed] = self._with_nominal_splits(journal[refreshed])
        return journal

    def _with_nominal_splits(self, entry: Entry) -> Entry:
        """Splits chosen to be refreshed must not outlast refreshing."""
        switch = entry.decision
        assert isinstance(switch, Switch)
        nominal = group_on(self.setup.groups, switch.day.date).schedule.plans[switch.period]
        if switch.plan.same_timing(nominal):
            return entry
        return replace(entry, decision=replace(switch, plan=nominal, reason=WITHDRAWN, detail=Detail()))
