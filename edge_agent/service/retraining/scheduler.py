"""Retraining as the daemon sees it: when it is due, the child that does it, and how it went."""

import contextlib
import math
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import date, datetime, timedelta
from pathlib import Path

import structlog

from edge_agent.clock import Clock
from edge_agent.config.schema import Config
from edge_agent.control.to_json import Document
from edge_agent.counts.calendar import WEEKDAYS
from edge_agent.errors import InputError
from edge_agent.host.child_process import Background
from edge_agent.service.retraining.record import FILE_NAME, Attempt, Outcome, add_attempt, read_attempts
from edge_agent.service.settings.in_force import InForce
from edge_agent.service.settings.retrained_models import waiting_path

LATEST_START_S = 2 * 3600
"""A daemon that comes up later than this after `retraining.at` leaves it for the next night."""
_DAY = timedelta(days=1)

log = structlog.get_logger()


def next_start(config: Config, attempts: Sequence[Attempt], now: float) -> float:
    """At most one attempt a day: on `retraining.days`, and on others while one was missed or has not finished."""
    section, calendar = config.retraining, config.calendar
    scheduled = [attempt for attempt in attempts if attempt.scheduled]
    day = calendar.local(now - LATEST_START_S).date()
    while True:
        start = datetime.combine(day, section.time_of_day, calendar.zone).timestamp()
        tried = bool(scheduled) and scheduled[-1].until + _DAY == day
        if now < start + LATEST_START_S and not tried and _is_owed(section.days, scheduled, day):
            return start
        day += _DAY


def _is_owed(weekdays: Sequence[str], scheduled: Sequence[Attempt], day: date) -> bool:
    if scheduled and scheduled[-1].outcome in ("failed", "stopped"):
        return True
    days_since = (day - scheduled[-1].until).days - 1 if scheduled else 1
    # Today counts in any case, and a week back covers every weekday.
    days_back = range(min(max(days_since, 1), 7))
    return any(WEEKDAYS[(day.weekday() - back) % 7] in weekdays for back in days_back)


def _as_shown(attempt: Attempt) -> Document:
    """The status gives the recommendation apart, and a lone site's has no `retiming`."""
    hidden = {"recommendation"} if attempt.retiming else {"recommendation", "retiming"}
    return attempt.model_dump(mode="json", exclude=hidden)


class Retrainer:
    """Nothing here waits, and no failure reaches the caller. Attempts made by hand are noticed too."""

    def __init__(self, site_file: Path, settings: InForce, clock: Clock, tally: Counter[str]) -> None:
        self._site_file, self._settings, self._clock, self._tally = site_file.absolute(), settings, clock, tally
        self._folder = settings.config.state_dir
        self._child: Background | None = None
        self._until = date.min
        self._attempts: list[Attempt] = []
        self._stamp: tuple[int, int] | None = None
        self._read()
        self.start = self._next_start(clock.now())

    @property
    def running(self) -> bool:
        return self._child is not None

    def reconfigure(self, settings: InForce) -> None:
        if (settings.config, settings.base) != (self._settings.config, self._settings.base):
            self.stop("The settings changed while it ran.")
        self._settings = settings

    def poll(self, may_start: bool) -> bool:
        """Returns whether there is news."""
        before, config, now = (self._child, self._stamp, self.start), self._settings.config, self._clock.now()
        if self._child:
            self._watch(self._child)
        self._catch_up()
        self.start = self._next_start(now)
        if may_start and not self._child and now >= self.start:
            self._begin(config.calendar.local(self.start).date() - _DAY)
        return before != (self._child, self._stamp, self.start)

    def stop(self, reason: str) -> None:
        if self._child:
            self._end("stopped", reason)

    def document(self) -> Document:
        """Attempts on a model that has since been replaced say nothing about this one."""
        settings = self._settings
        attempts = [attempt for attempt in self._attempts if attempt.base == settings.base]
        tested = next((attempt for attempt in reversed(attempts) if attempt.test or attempt.retiming), None)
        advice = tested.recommendation if tested and self._is_about_the_timing_in_force(tested) else None
        waiting = os.path.exists(waiting_path(self._folder, settings.base))  # noqa: PTH110 - Path's can raise
        start = None if self._child or self.start == math.inf else settings.config.calendar.local(self.start)
        if self._child:
            state = "running"
        elif settings.retrains:
            state = "scheduled"
        else:
            state = "off"
        return {
            "state": state,
            "detail": " ".join(self._sentences(attempts, waiting, start)),
            "next": start and start.isoformat(timespec="seconds"),
            "model_in_force": settings.retrained,
            "model_waiting": waiting,
            "last": _as_shown(attempts[-1]) if attempts else None,
            "recommendation": advice and advice.model_dump(mode="json"),
        }

    def _is_about_the_timing_in_force(self, attempt: Attempt) -> bool:
        """A corridor's timing can be replaced without its model, as it is when the advice has been taken."""
        return attempt.retiming is None or attempt.retiming.timing == self._settings.timing_digest

    def _sentences(self, attempts: list[Attempt], model_waiting: bool, start: datetime | None) -> Iterator[str]:
        if self._settings.retrained_problem:
            yield self._settings.retrained_problem
        if attempts:
            last = attempts[-1]
            yield f"Last attempt, {last.until + _DAY}: {last.outcome}. {last.reason}"
            if last.retiming and self._is_about_the_timing_in_force(last):
                yield last.retiming.detail
        if model_waiting:
            yield "A retrained model takes over at midnight."
        if self._child:
            yield "Running now."
        elif start:
            yield f"Next on {start:%A %Y-%m-%d at %H:%M}."
        if not self._settings.retrains:
            yield "The schedule is off."

    def _next_start(self, now: float) -> float:
        return next_start(self._settings.config, self._attempts, now) if self._settings.retrains else math.inf

    def _begin(self, until: date) -> None:
        self._until = until
        options = (f"--config={self._site_file}", f"--until={until}", f"--for-daemon={self._settings.base}")
        try:
            self._child = Background("retrain", *options)
        except OSError as error:
            self._end("failed", f"It could not be started: {error.strerror}.")
        else:
            log.info("retraining_started", until=str(until), pid=self._child.pid)

    def _watch(self, child: Background) -> None:
        limit_minutes = self._settings.config.retraining.time_limit_minutes
        if child.ended():
            self._end("failed", child.failure or "It left no record.")
        elif child.age_s > 60 * limit_minutes:
            self._end("failed", f"It was not done in retraining.time_limit_minutes, {limit_minutes:g}.")

    def _end(self, outcome: Outcome, reason: str) -> None:
        """Record that outcome, unless the child has recorded its own."""
        if self._child:
            self._child.close()
            self._child = None
        self._catch_up()
        scheduled = [attempt for attempt in self._attempts if attempt.scheduled]
        if scheduled and scheduled[-1].until == self._until:
            return
        attempt = Attempt(until=self._until, scheduled=True, base=self._settings.base, outcome=outcome, reason=reason)
        self._attempts.append(attempt)  # On a full disk this is all that keeps it from being tried again at once.
        self._report(attempt)
        with contextlib.suppress(InputError, OSError):
            add_attempt(self._folder, attempt)

    def _catch_up(self) -> None:
        known = self._attempts
        if self._read():
            for attempt in self._attempts:
                if attempt not in known:
                    self._report(attempt)

    def _read(self) -> bool:
        """Whether the record has changed."""
        try:
            status = (self._folder / FILE_NAME).stat()
            if (stamp := (status.st_ino, status.st_mtime_ns)) == self._stamp:
                return False
            self._stamp = stamp
            self._attempts = read_attempts(self._folder)
        except InputError as error:
            log.warning("retraining_record_unreadable", detail=str(error))
        except OSError:
            return False
        return True

    def _report(self, attempt: Attempt) -> None:
        self._tally[f"retrainings_{attempt.outcome}"] += 1
        emit = log.warning if attempt.outcome == "failed" else log.info
        emit("retraining", **attempt.model_dump(mode="json", include={"outcome", "reason", "until", "test"}))
        if attempt.recommendation:
            log.info("recommendation", **attempt.recommendation.model_dump(mode="json", exclude_none=True))
