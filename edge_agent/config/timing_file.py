"""The timing file, version 1: a corridor's plans and weekly schedule. Reading it, and writing it."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, model_validator

from edge_agent.config.corridor import MAX_SIGNALS
from edge_agent.config.fields import FormatVersion, Name, PhaseNumber, RuleError, Section, Surroundings, TimeOfDay
from edge_agent.config.load import read_yaml, validate
from edge_agent.config.model import Weekday
from edge_agent.config.site import repeated
from edge_agent.config.timing import CycleSeconds
from edge_agent.config.yaml_tree import Tree
from edge_agent.corridor.street import Corridor
from edge_agent.corridor.timing import (
    FREE,
    CorridorPlan,
    DaySchedule,
    OffsetReference,
    SignalPlan,
    Timing,
    splits_fault,
)
from edge_agent.counts.calendar import WEEKDAYS, hh_mm
from edge_agent.errors import InputError, quoted

MAX_PLANS = 64


class SignalPlanEntry(Section):
    offset: Annotated[int, Field(ge=0)]
    splits: dict[PhaseNumber, Annotated[int, Field(ge=1, le=255)]]


class PlanEntry(Section):
    cycle: CycleSeconds
    signals: Annotated[dict[Name, SignalPlanEntry], Field(max_length=MAX_SIGNALS)]

    @model_validator(mode="after")
    def _offsets_are_within_the_cycle(self) -> Self:
        for name, signal in self.signals.items():
            if signal.offset >= self.cycle:
                problem = f"{signal.offset} is not within the cycle, so a controller would run free"
                raise RuleError(f"{problem}. Use {signal.offset % self.cycle}", "signals", name, "offset")
        return self


class ScheduleEntry(Section):
    days: Annotated[list[Weekday], Field(min_length=1)]
    starts: dict[TimeOfDay, Name]

    @model_validator(mode="after")
    def _starts_at_midnight(self) -> Self:
        if "00:00" not in self.starts:
            raise RuleError('nothing starts at "00:00". Say what runs from midnight', "starts")
        return self


class TimingFile(Section):
    version: FormatVersion
    offset_reference: OffsetReference
    plans: Annotated[dict[Name, PlanEntry], Field(max_length=MAX_PLANS)]
    schedule: Annotated[list[ScheduleEntry], Field(max_length=len(WEEKDAYS))]

    @model_validator(mode="after")
    def _schedule_is_whole(self) -> Self:
        if FREE in self.plans:
            raise RuleError(f"{FREE} is reserved for free operation. Give this plan another name", "plans", FREE)
        days = [day for entry in self.schedule for day in entry.days]
        if twice := repeated(days):
            raise RuleError(f"{twice[0]} is listed twice. List each day once", "schedule")
        if missing := [day for day in WEEKDAYS if day not in days]:
            raise RuleError(f"nothing runs on {', '.join(missing)}. List every day", "schedule")
        for place, entry in enumerate(self.schedule):
            for start, name in entry.starts.items():
                if name != FREE and name not in self.plans:
                    problem = f"{quoted(name)} is not a plan. Use one of {', '.join([*self.plans, FREE])}"
                    raise RuleError(problem, "schedule", place, "starts", start)
        return self


def load_timing(path: Path, corridor: Corridor) -> Timing:
    """Refused unless every signal of the corridor could run every plan."""
    return timing_from(read_yaml(path), str(path), corridor)


def timing_from(tree: Tree, path: str, corridor: Corridor) -> Timing:
    """`path` is what errors call the file."""
    if not isinstance(tree.value, dict):
        raise InputError(
            f"{path}: not a timing file. It needs `version: 1`, `offset_reference`, `plans` and `schedule`."
        )
    file = validate(TimingFile, tree.value, tree, path, Surroundings())
    ids = [signal.id for signal in corridor.signals]
    for name, plan in file.plans.items():
        if sorted(plan.signals) != sorted(ids):
            raise InputError(
                f"{path}:{tree.line(('plans', name, 'signals'))}: plan {name} is for the signals "
                f"{', '.join(plan.signals)}, and the corridor has {', '.join(ids)}. Key each by its site.id."
            )
        for signal in corridor.signals:
            if fault := splits_fault(signal, plan.cycle, plan.signals[signal.id].splits):
                line = tree.line(("plans", name, "signals", signal.id))
                raise InputError(f"{path}:{line}: plan {name}, signal {signal.id}: {fault}. Correct its splits.")
    plans = {
        name: CorridorPlan(plan.cycle, {i: SignalPlan(plan.signals[i].offset, plan.signals[i].splits) for i in ids})
        for name, plan in file.plans.items()
    }
    schedule: dict[str, DaySchedule] = {
        day: tuple(sorted((60 * int(start[:2]) + int(start[3:]), name) for start, name in entry.starts.items()))
        for entry in file.schedule
        for day in entry.days
    }
    return Timing(file.offset_reference, plans, schedule)


def timing_text(timing: Timing, comments: Iterable[str] = ()) -> str:
    """The file, with a line for each signal of a plan, and with the days that share a schedule listed together."""
    lines = [f"# {line}" for comment in comments for line in comment.splitlines()]
    lines += ["version: 1", f"offset_reference: {timing.offset_reference}", "plans:" if timing.plans else "plans: {}"]
    for name, plan in timing.plans.items():
        lines += [f"  {_text(name)}:", f"    cycle: {plan.cycle_s}", "    signals:"]
        for signal_id, own in plan.signals.items():
            splits = ", ".join(f"{phase}: {split_s}" for phase, split_s in sorted(own.splits_s.items()))
            lines.append(f"      {_text(signal_id)}: {{offset: {own.offset_s}, splits: {{{splits}}}}}")
    lines.append("schedule:")
    for day_schedule in dict.fromkeys(timing.schedule[day] for day in WEEKDAYS):
        days = [day for day in WEEKDAYS if timing.schedule[day] == day_schedule]
        starts = ", ".join(f'"{hh_mm(minute)}": {_text(name)}' for minute, name in day_schedule)
        lines += [f"  - days: [{', '.join(days)}]", f"    starts: {{{starts}}}"]
    return "\n".join(lines) + "\n"


def _text(name: str) -> str:
    """Quoted, so that a name stays text whatever it holds."""
    return json.dumps(name, ensure_ascii=False)
