"""A corridor's timing plans and weekly schedule, and where each green falls in the cycle."""

from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from typing import Literal

from edge_agent.corridor.street import Signal
from edge_agent.counts.calendar import WEEKDAYS
from edge_agent.timing.intersection import Splits

FREE = "free"
"""In a schedule, the name for running with no cycle or offset."""

OffsetReference = Literal["end-of-green", "start-of-green"]
"""Where the coordinated phases do not start or end together, the first of them to do so is the reference."""

DaySchedule = tuple[tuple[int, str], ...]
"""The minute after midnight at which each plan starts, with its name, in order from minute 0."""


@dataclass(frozen=True)
class SignalPlan:
    """The offset is the seconds from the system zero, which repeats each cycle from midnight, to the reference."""

    offset_s: int
    splits_s: Splits


@dataclass(frozen=True)
class CorridorPlan:
    cycle_s: int
    signals: Mapping[str, SignalPlan]


@dataclass(frozen=True)
class Timing:
    """`schedule` has every day of the week, by its short name."""

    offset_reference: OffsetReference
    plans: Mapping[str, CorridorPlan]
    schedule: Mapping[str, DaySchedule]

    def on(self, day: date) -> DaySchedule:
        return self.schedule[WEEKDAYS[day.weekday()]]

    @property
    def uses_free(self) -> bool:
        return any(name == FREE for day in self.schedule.values() for _, name in day)

    @property
    def approved(self) -> tuple[str, ...]:
        """What may be run live. Free operation needs working detection, so it is here only if the schedule uses it."""
        return (FREE, *self.plans) if self.uses_free else tuple(self.plans)


ALWAYS_FREE = Timing("end-of-green", {}, dict.fromkeys(WEEKDAYS, ((0, FREE),)))


def plans_by_interval(schedule: DaySchedule, count: int, interval_minutes: float | None = None) -> tuple[str, ...]:
    """The plan in force at the middle of each interval. The intervals fill the day unless their length is given."""
    starts, minutes = [minute for minute, _ in schedule], interval_minutes or 1440 / count
    return tuple(schedule[bisect_right(starts, (n + 0.5) * minutes) - 1][1] for n in range(count))


def greens_in_ring_order(signal: Signal, splits_s: Splits) -> dict[int, tuple[float, float]]:
    """When each phase's green starts and ends if all use their whole splits, in seconds from the first barrier."""
    greens_s, barrier_s = {}, 0
    for runs in signal.intersection.barrier_groups:
        for run in runs:
            start_s = barrier_s
            for phase in run:
                greens_s[phase] = (float(start_s), start_s + splits_s[phase] - signal.phases[phase].clearance_s)
                start_s += splits_s[phase]
        barrier_s = start_s
    return greens_s


def reference_point_s(signal: Signal, splits_s: Splits, reference: OffsetReference) -> float:
    """The seconds from the first barrier to the point that the offset is measured to."""
    greens_s = greens_in_ring_order(signal, splits_s)
    starts_s, ends_s = zip(*(greens_s[phase] for phase in signal.coordinated_phases), strict=True)
    return float(min(ends_s if reference == "end-of-green" else starts_s))


def programmed_greens(signal: Signal, plan: CorridorPlan, reference: OffsetReference) -> dict[int, tuple[float, float]]:
    """Each phase's green in seconds from the system zero. A start is within the cycle, and an end may be past it."""
    own = plan.signals[signal.id]
    shift_s = own.offset_s - reference_point_s(signal, own.splits_s, reference)
    greens_s = {}
    for phase, (start_s, end_s) in greens_in_ring_order(signal, own.splits_s).items():
        begins_s = (start_s + shift_s) % plan.cycle_s
        greens_s[phase] = (begins_s, begins_s + end_s - start_s)
    return greens_s


def splits_fault(signal: Signal, cycle_s: int, splits_s: Splits) -> str | None:
    """Why the signal could not run these splits, or None.

    A split too short for its crossing is no fault here, since agencies do run such plans. `retime` never makes one.
    """
    if set(splits_s) != set(signal.phases):
        return f"the splits are for phases {_listed(splits_s)}, and the site file has {_listed(signal.phases)}"
    for number, phase in signal.phases.items():
        if splits_s[number] < (needed_s := phase.min_green_s + phase.clearance_s) - _ROUNDING_S:
            return f"phase {number} has {splits_s[number]} s, and its minimum green and clearance take {needed_s:g} s"
    total_s = 0
    for runs in signal.intersection.barrier_groups:
        lengths_s = [sum(splits_s[phase] for phase in run) for run in runs]
        if len(set(lengths_s)) > 1:
            rings = " but ".join(f"{s} s in {_phases(run)}" for run, s in zip(runs, lengths_s, strict=True))
            return f"the rings do not fill the {cycle_s} s cycle together: before one barrier there are {rings}"
        total_s += lengths_s[0]
    if total_s != cycle_s:
        ring = [phase for runs in signal.intersection.barrier_groups for phase in runs[0]]
        return f"the rings do not fill the {cycle_s} s cycle: {_phases(tuple(ring))} take {total_s} s"
    return None


_ROUNDING_S = 0.5
"""Splits are whole seconds here, and may have been rounded from tenths."""


def _listed(phases: Mapping[int, object]) -> str:
    return ", ".join(map(str, sorted(phases)))


def _phases(run: tuple[int, ...]) -> str:
    return f"phase{'s' * (len(run) > 1)} {', '.join(map(str, run))}"
