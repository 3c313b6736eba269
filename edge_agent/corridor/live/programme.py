"""A day's *programme*: what runs when, be it the schedule's plan or not.

It is in minutes that have passed since midnight. They are the wall clock's, except on the day of a clock change.
"""

from bisect import bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Self

from edge_agent.corridor.timing import DaySchedule
from edge_agent.counts.calendar import Calendar, Day, minute_of

Stretch = tuple[int, int, str]
"""A plan from one minute until another."""


@dataclass(frozen=True)
class Programme:
    """`starts` is in order from minute 0, and never has the same plan twice running. The day is over at `end`."""

    starts: DaySchedule
    end: int

    @classmethod
    def of(cls, starts: Iterable[tuple[int, str]], end: int) -> Self:
        kept: list[tuple[int, str]] = []
        for minute, plan in starts:
            if minute < end and (not kept or plan != kept[-1][1]):
                kept.append((minute, plan))
        return cls(tuple(kept), end)

    @classmethod
    def scheduled(cls, schedule: DaySchedule, calendar: Calendar, day: Day) -> Self:
        """As a controller runs it: by its wall clock, which may skip an hour or repeat one."""
        on_the_clock, minutes = cls.of(schedule, 1440), (day.end - day.start) // 60
        if minutes == 1440:
            return on_the_clock
        return cls.of(((n, on_the_clock.at(wall_minute(calendar, day, n))) for n in range(minutes)), minutes)

    @cached_property
    def minutes(self) -> list[int]:
        return [minute for minute, _ in self.starts]

    @property
    def changes(self) -> int:
        return len(self.starts) - 1

    def at(self, minute: int) -> str:
        return self.starts[bisect_right(self.minutes, minute) - 1][1]

    def stretches(self) -> Iterator[Stretch]:
        for (start, plan), until in zip(self.starts, [*self.minutes[1:], self.end], strict=True):
            yield start, until, plan

    def then(self, minute: int, other: "Programme") -> "Programme":
        """This programme until that minute, and the other from it."""
        before = [start for start in self.starts if start[0] < minute]
        after = [start for start in other.starts if start[0] > minute]
        return Programme.of([*before, (minute, other.at(minute)), *after], self.end)

    def running(self, plan: str, start: int, until: int) -> "Programme":
        """This programme, with that plan in place of whatever ran between those minutes."""
        return self.then(start, Programme(((0, plan),), self.end)).then(until, self)

    def differences(self, other: "Programme") -> list[Stretch]:
        """The stretches in which this runs another plan than the other does."""
        edges = sorted({*self.minutes, *other.minutes, self.end})
        found: list[Stretch] = []
        for start, until in pairwise(edges):
            if (plan := self.at(start)) == other.at(start):
                continue
            if found and found[-1][1:] == (start, plan):
                start = found.pop()[0]
            found.append((start, until, plan))
        return found


def wall_minute(calendar: Calendar, day: Day, minute: int) -> int:
    moment = calendar.local(day.start + 60 * minute)
    return minute_of(moment)
