"""A controller's volume samples to counts by interval. It is handed the time and what each poll found.

A controller keeps only its last sample, numbers it from 0 to 255, and does not say when it ended. Each poll does:
the sample on show had ended by the time of the answer, and the next had not at the time of the question. Together
the polls narrow down when the samples end. A poll that contradicts the others shows a restart, a stalled table or a
step of the clock, and a new *series* begins. No interval is made from two series, or with a sample missing.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from edge_agent.counts.calendar import Calendar
from edge_agent.counts.records import Count

Volumes = Mapping[int, int | str]
"""For each detector its vehicles, or a sentence on why they are unknown."""

SEQUENCE_NUMBERS = 256
JITTER_S = 2.0
"""Firmware works in whole seconds, and may replace the table a moment late."""
DRIFT = 0.001
"""A controller that counts the mains' cycles may run this much fast or slow for hours."""
BUSY_VEHICLES = 8
"""After a sample with so many, an empty one comes by chance about once in 3,000 times."""
OVERDUE_PERIODS = 2
"""An interval's last sample ends within one period of it, and is on show for one more."""
LONGEST_CATCH_UP_S = 3600
"""After a longer step of the clock, the intervals that it skipped are passed over."""

LOST = "A sample was lost, as the controller was not read in time. Check the link to it."
BROKEN = "The controller's samples broke off, as when it restarts, stops sampling or has its period changed."


@dataclass(frozen=True)
class Poll:
    """The sequence number and the period, as read between the instants `asked` and `answered`."""

    asked: float
    answered: float
    sequence: int
    period_s: int


@dataclass(frozen=True)
class Summed:
    """An interval's count, and why parts of it are unknown."""

    count: Count
    problems: list[str]


@dataclass
class _Series:
    """Samples that follow one another, numbered from 0. The latest ended between `earliest_end` and `latest_end`.

    Sample 0 is never used: it was already on show, so it may be the empty table of a controller that has just started.
    """

    period_s: int
    sequence: int
    earliest_end: float
    latest_end: float
    is_first: bool
    latest: int = 0
    samples: dict[int, Volumes] = field(default_factory=dict)

    def follow(self, poll: Poll) -> bool:
        """Move on to the poll's sample. False if the poll does not fit this series."""
        steps = (poll.sequence - self.sequence) % SEQUENCE_NUMBERS
        passed_s = steps * self.period_s
        earliest = max(self.earliest_end + passed_s * (1 - DRIFT), poll.asked - self.period_s)
        latest = min(self.latest_end + passed_s * (1 + DRIFT), poll.answered)
        if poll.period_s != self.period_s or earliest > latest + JITTER_S:
            return False
        self.earliest_end, self.latest_end = min(earliest, latest), max(earliest, latest)
        self.sequence, self.latest = poll.sequence, self.latest + steps
        return True

    def end_of_latest(self, boundary: int, interval_s: int) -> float:
        """The best guess. If the samples may well keep to the intervals' boundaries, they are taken to."""
        middle = (self.earliest_end + self.latest_end) / 2
        in_line = boundary + round((middle - boundary) / self.period_s) * self.period_s
        could_be = self.earliest_end - JITTER_S <= in_line <= self.latest_end + JITTER_S
        return in_line if could_be and interval_s % self.period_s == 0 else middle

    def shares(self, start: int, interval_s: int) -> dict[int, float]:
        """For each sample that reaches into the interval, the share of it that lies inside."""
        sample_0_ended = self.end_of_latest(start, interval_s) - self.latest * self.period_s
        first = (start - sample_0_ended) / self.period_s
        last = first + interval_s / self.period_s
        return {n: min(n, last) - max(n - 1, first) for n in range(math.floor(first) + 1, math.ceil(last) + 1)}


class SampleSums:
    """`detectors` has every movement, in the order of a count. One with no detector is always unknown."""

    def __init__(self, detectors: Mapping[str, list[int]], calendar: Calendar) -> None:
        self._detectors, self._calendar, self._interval_s = detectors, calendar, calendar.interval_s
        self._series: _Series | None = None
        self._open_start: int | None = None

    def note(self, poll: Poll) -> bool:
        """Take in a poll, and say whether the table that it shows is wanted."""
        if self._series is None or not self._series.follow(poll):
            earliest_end = poll.asked - poll.period_s
            self._series = _Series(poll.period_s, poll.sequence, earliest_end, poll.answered, self._series is None)
        return self._series.latest > 0 and self._series.latest not in self._series.samples

    def add(self, volumes: Volumes) -> None:
        """The table that `note` last wanted."""
        series = self._series
        assert series is not None
        if series.sequence == 0 and _looks_like_a_restart(series.samples.get(series.latest - 1), volumes):
            self._series = _Series(series.period_s, 0, series.earliest_end, series.latest_end, is_first=False)
        else:
            series.samples[series.latest] = volumes

    def advance(self, now: float) -> list[Summed]:
        """The intervals whose last sample has come by `now`, or can no longer come."""
        if self._open_start is None or not -self._interval_s <= now - self._open_start <= self._catch_up_s:
            midnight = self._calendar.day_at(now).start
            self._open_start = int(now) - (int(now) - midnight) % self._interval_s
        made = []
        while self._is_over(self._open_start, now):
            made.append(self._sum(self._open_start))
            self._open_start += self._interval_s
        return made

    @property
    def _catch_up_s(self) -> int:
        return LONGEST_CATCH_UP_S + (1 + OVERDUE_PERIODS) * self._interval_s

    def _is_over(self, start: int, now: float) -> bool:
        end, series = start + self._interval_s, self._series
        if series is None:
            return now >= end
        last = max(series.shares(start, self._interval_s))
        is_past = last < series.latest or last in series.samples or last <= 0
        return (is_past and now >= end) or now >= end + OVERDUE_PERIODS * series.period_s

    def _sum(self, start: int) -> Summed:
        unknown = Count(start, np.full(len(self._detectors), np.nan))
        series = self._series
        if series is None:
            return Summed(unknown, [])
        shares = series.shares(start, self._interval_s)
        samples = series.samples
        series.samples = {n: volumes for n, volumes in samples.items() if n >= max(shares) - 1}
        if min(shares) <= 0:  # It is no fault that the interval in which polling began is incomplete.
            return Summed(unknown, [] if series.is_first else [BROKEN])
        if any(n not in samples for n in shares):
            return Summed(unknown, [LOST])
        vehicles, problems = [], []
        for detectors in self._detectors.values():
            parts = [(samples[n][number], share) for number in detectors for n, share in shares.items()]
            reasons = [volume for volume, _ in parts if isinstance(volume, str)]
            total = sum(volume * share for volume, share in parts if isinstance(volume, int))
            vehicles.append(round(total) if detectors and not reasons else math.nan)
            problems += reasons
        return Summed(Count(start, np.array(vehicles, dtype=float)), list(dict.fromkeys(problems)))


def _looks_like_a_restart(before: Volumes | None, volumes: Volumes) -> bool:
    """A restart shows sequence 0 and an empty table, which may pass for the sample after number 255."""
    if _vehicles(volumes):
        return False
    return before is None or _vehicles(before) >= BUSY_VEHICLES


def _vehicles(volumes: Volumes) -> int:
    return sum(volume for volume in volumes.values() if isinstance(volume, int))
