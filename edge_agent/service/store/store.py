"""The daemon's memory on disk. No failure of the disk reaches the caller.

Today's rows are also held here, with any others that are not yet saved. So control goes on while the disk is
full, and what it did meanwhile is saved when there is room. A damaged file is set aside, and today is written
to a new one. Today is also written again when the file is deleted or replaced under the daemon.
"""

import sqlite3
import time
from collections import deque
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path
from typing import TypeVar

import structlog

from edge_agent.counts.calendar import Day
from edge_agent.files import set_aside
from edge_agent.service.store import schema
from edge_agent.service.store.open_database import OpenDatabase
from edge_agent.service.store.rows import DecisionRow, Interval, SetRow

MAX_UNSAVED = 5000
"""Rows of each kind. Past it the oldest are lost."""
REOPEN_S = 30.0

Result = TypeVar("Result")

log = structlog.get_logger()


class Store:
    """`on_loss` is called when the file has been deleted or replaced, as the rest of the folder may have been."""

    def __init__(self, folder: Path, on_loss: Callable[[], None] = lambda: None) -> None:
        self.path, self._on_loss = folder / schema.FILE_NAME, on_loss
        self._failure: str | None = None
        self._loss: str | None = None
        self._count_saved_since_loss = True
        self._date_to_replace: str | None = None
        self._highest_revision = 0
        self.set_aside: Path | None = None
        self._file: OpenDatabase | None = None
        self._next_open = 0.0
        self._day: Day | None = None
        self._intervals: dict[int, Interval] = {}
        self._decisions: list[DecisionRow] = []
        self._new_intervals: dict[tuple[int, int], Interval] = {}
        self._new_decisions: deque[DecisionRow] = deque(maxlen=MAX_UNSAVED)
        self._new_sets: deque[SetRow] = deque(maxlen=MAX_UNSAVED)

    def close(self) -> None:
        self.save()
        self._disconnect()

    @property
    def problem(self) -> str | None:
        """A lost file stays a problem until a later count is saved, so that whoever watches the status sees it."""
        return self._failure or (None if self._count_saved_since_loss else self._loss)

    @property
    def detail(self) -> str:
        """For when there is no problem: what has happened to the file since the daemon started."""
        damage = f"A damaged store was set aside as {self.set_aside}." if self.set_aside else None
        return " ".join(filter(None, ("Saving.", self._loss, damage)))

    @property
    def unsaved(self) -> int:
        return len(self._new_intervals) + len(self._new_decisions) + len(self._new_sets)

    def open_day(self, day: Day) -> tuple[list[Interval], list[DecisionRow]]:
        """Make `day` today, and return what is known of it."""
        if day != self._day:
            self._day, self._intervals, self._decisions = day, {}, []
            stored = self._read_intervals(day.start, day.end, day.interval_s)
            known = [*stored, *filter(self._is_today, self._new_intervals.values())]
            self._intervals = {interval.start: interval for interval in known}
            query = "SELECT date, schedule, made_at, kind, detail, forecast FROM decisions WHERE date = ? ORDER BY id"
            rows = self._read(lambda db: db.execute(query, (str(day.date),)).fetchall()) or []
            unsaved = [row for row in self._new_decisions if row.date == str(day.date)]
            self._decisions = [*map(DecisionRow._make, rows), *unsaved]
        return list(self._intervals.values()), list(self._decisions)

    def interval(self, start: int, seconds: int) -> Interval:
        empty = Interval(start, seconds)
        if self._is_today(empty):
            return self._intervals.get(start, empty)
        if unsaved := self._new_intervals.get((start, seconds)):
            return unsaved
        return next(iter(self._read_intervals(start, start + 1, seconds)), empty)

    def add_interval(self, interval: Interval) -> None:
        if self._is_today(interval):
            self._intervals[interval.start] = interval
        self._new_intervals[interval.start, interval.seconds] = interval
        if len(self._new_intervals) > MAX_UNSAVED:
            del self._new_intervals[next(iter(self._new_intervals))]

    def add_decision(self, row: DecisionRow) -> None:
        self._decisions.append(row)
        self._new_decisions.append(row)

    def add_set(self, row: SetRow) -> None:
        self._new_sets.append(row)

    def save(self) -> bool:
        """Commit all that was added, as one transaction. Returns whether nothing is left unsaved."""
        self._notice_loss()
        if (self.unsaved or self._date_to_replace) and self._attempt(self._write):
            if self._new_intervals and not self._date_to_replace:
                self._count_saved_since_loss = True
            self._date_to_replace = None
            self._new_intervals.clear()
            self._new_decisions.clear()
            self._new_sets.clear()
            if self._failure:
                log.info("store_recovered", path=str(self.path))
            self._failure = None
        return not self.unsaved

    def prune(self, intervals: int) -> None:
        self._attempt(lambda db: schema.prune(db, intervals))

    def highest_revision(self) -> int:
        """A second record of the pushes taken, so that losing one file does not let an old push in again."""
        stored = self._read(lambda db: db.execute("SELECT max(revision) FROM revisions").fetchone()[0]) or 0
        self._highest_revision = max(self._highest_revision, stored)
        return self._highest_revision

    def note_revision(self, revision: int) -> None:
        self._highest_revision = max(self._highest_revision, revision)
        self._attempt(lambda db: db.execute("INSERT OR IGNORE INTO revisions VALUES (?)", (revision,)))

    def _is_today(self, interval: Interval) -> bool:
        day = self._day
        return day is not None and day.start <= interval.start < day.end and interval.seconds == day.interval_s

    def _read_intervals(self, start: int, end: int, seconds: int) -> list[Interval]:
        def read(db: sqlite3.Connection) -> list[Interval]:
            query = "SELECT * FROM counts WHERE start >= ? AND start < ? AND seconds = ?"
            try:
                return [Interval.from_row(*row) for row in db.execute(query, (start, end, seconds)).fetchall()]
            except (ValueError, TypeError):
                raise schema.DamagedError("a count cannot be read") from None

        return self._read(read) or []

    def _write(self, db: sqlite3.Connection) -> bool:
        # A renewal is a SET every few seconds. Those survive a crash, and wait for the next count to be synced.
        db.execute(f"PRAGMA synchronous = {'FULL' if self._new_intervals or self._new_decisions else 'NORMAL'}")
        if self._date_to_replace:  # The file may have some of the day's decisions, and their order matters.
            db.execute("DELETE FROM decisions WHERE date = ?", (self._date_to_replace,))
            if self._highest_revision:
                db.execute("INSERT OR IGNORE INTO revisions VALUES (?)", (self._highest_revision,))
        db.executemany("REPLACE INTO counts VALUES (?, ?, ?, ?, ?)", map(Interval.row, self._new_intervals.values()))
        db.executemany("INSERT INTO decisions VALUES (NULL, ?, ?, ?, ?, ?, ?)", self._new_decisions)
        db.executemany("INSERT INTO sets VALUES (NULL, ?, ?, ?)", self._new_sets)
        return True

    def _read(self, work: Callable[[sqlite3.Connection], Result]) -> Result | None:
        """A file that cannot be opened for writing is still read, or its day would be begun again over it."""
        result = self._attempt(work)
        if self._file is None:
            with suppress(sqlite3.Error), closing(schema.connect_alone(self.path)) as db:
                schema.schema_version(db)
                return work(db)
        return result

    def _attempt(self, work: Callable[[sqlite3.Connection], Result], again: bool = True) -> Result | None:
        """The result of `work`, committed; None if the file cannot be used."""
        self._notice_loss()
        try:
            if self._file is None:
                if time.monotonic() < self._next_open:
                    return None
                self._next_open = time.monotonic() + REOPEN_S
                self._file = OpenDatabase(self.path)
            with self._file.transaction() as db:
                return work(db)
        except (sqlite3.Error, OSError) as error:
            if again and schema.is_damage(error) and self._start_afresh(error):
                return self._attempt(work, again=False)
            self._fail(error)
            return None

    def _start_afresh(self, error: Exception) -> bool:
        self._disconnect()
        try:
            self.set_aside = set_aside(self.path, "-wal", "-shm")
        except OSError:
            return False
        log.error("store_damaged", error=str(error), kept_as=str(self.set_aside))
        self._write_today_again()
        return True

    def _notice_loss(self) -> None:
        if self._file is None or (what := self._file.disturbance()) is None:
            return
        file, self._file = self._file, None
        if file.let_go():
            outcome = "Nothing is lost: the daemon still had it open, and wrote it again."
        else:
            outcome = "Today is written again from memory. Earlier days may be missing."
        self._loss = f"{what} while the daemon ran. {outcome} Stop the daemon before you change state_dir."
        self._count_saved_since_loss = False
        log.error("store_lost", detail=self._loss)
        self._write_today_again()
        self._on_loss()

    def _write_today_again(self) -> None:
        self._next_open = 0.0
        self._date_to_replace = str(self._day.date) if self._day else None
        self._new_intervals |= {(each.start, each.seconds): each for each in self._intervals.values()}
        earlier = [row for row in self._new_decisions if row not in self._decisions]
        self._new_decisions = deque([*earlier, *self._decisions], MAX_UNSAVED)

    def _fail(self, error: Exception) -> None:
        problem = f"{self.path} cannot be written: {error}. Control goes on from memory. Check the disk and state_dir."
        if not self._failure:
            log.error("store_failing", detail=problem)
        self._failure = problem

    def _disconnect(self) -> None:
        if self._file:
            self._file.close()
            self._file = None
