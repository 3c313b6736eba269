"""Checking a controller before active mode: its conditions, and its fall-back timed for real."""

import asyncio
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import date, timedelta

from edge_agent.clock import Clock
from edge_agent.config.schema import Config
from edge_agent.control.schedule import group_on
from edge_agent.control.state import Setup
from edge_agent.corridor.street import Signal
from edge_agent.corridor.timing import Timing
from edge_agent.counts.calendar import hh_mm
from edge_agent.errors import RunError
from edge_agent.ntcip import mib
from edge_agent.ntcip.readers.status import Status, StepWatch, read_interruption, read_status
from edge_agent.ntcip.readers.survey import read_survey
from edge_agent.ntcip.snmp.allow_list import Gate
from edge_agent.ntcip.snmp.client import Client
from edge_agent.ntcip.tables import maximums
from edge_agent.ntcip.tables.corridor_plans import pattern_numbers, schedule_difference
from edge_agent.ntcip.tables.database import Stored
from edge_agent.ntcip.tables.day_plan import Survey
from edge_agent.ntcip.tables.patterns import Pattern, StoredPhase
from edge_agent.ntcip.writers import preflight
from edge_agent.ntcip.writers.editor import Editor
from edge_agent.ntcip.writers.ownership import Ownership
from edge_agent.ntcip.writers.session import WRITERS
from edge_agent.ntcip.writers.supervisor import unmet_for_model

FALLBACK_ALLOWANCE_S = 30
SECOND_LOOK_S = 3
"""Long enough to see which way a counter of whole seconds runs."""

_COMMAND = mib.systemPatternControl[0]
_CYCLE_AND_OFFSET = ((mib.patternCycleTime, None), (mib.patternOffsetTime, None))


@dataclass(frozen=True)
class Readiness:
    """`unmet` would keep the daemon from acting as the model expects. `notes` would not, but are worth knowing."""

    unmet: list[str]
    notes: list[str]


async def examine(config: Config, setup: Setup, client: Client, clock: Clock) -> Readiness:
    """Look at the controller as it is today, and as it is programmed for an ordinary day of each kind."""

    def kind_of(day: date) -> object:
        return group_on(setup.groups, day).weekdays

    unmet, today, patterns = await _examine(config, client, clock, kind_of, lambda day: unmet_for_model(day, setup))
    notes = [*_notes(config, today.stored, patterns), *await _out_of_step(client, today.stored)]
    return Readiness(unmet, notes)


async def examine_member(
    config: Config, signal: Signal, timing: Timing, client: Client, clock: Clock
) -> tuple[Readiness, Stored]:
    """The same for a corridor's signal, whose plans and schedule are the timing file's. Also returns what was read."""
    assumed = config.controller.offset_reference

    def unmet_on(day: Survey) -> Iterable[str]:
        return filter(None, [schedule_difference(day, signal, timing, assumed)])

    unmet, today, _ = await _examine(config, client, clock, timing.on, unmet_on, timing)
    held = pattern_numbers(today.stored, signal, timing, assumed, today.spares.patterns)
    if missing := [name for name in timing.plans if name not in held]:
        unmet.append(f"No pattern holds {', '.join(missing)}. Run `edge-agent controller install`.")
    unmet += preflight.unmet_sync(today.stored)
    return Readiness(list(dict.fromkeys(unmet)), await _out_of_step(client, today.stored)), today.stored


async def _examine(
    config: Config,
    client: Client,
    clock: Clock,
    kind_of: Callable[[date], object],
    unmet_on: Callable[[Survey], Iterable[str]],
    timing: Timing | None = None,
) -> tuple[list[str], Survey, dict[int, Pattern]]:
    """The unmet conditions, today's survey, and the week's patterns. Days of one kind and day plan are seen once."""
    asked = config.calendar.local(clock.now())
    status = await read_status(client)
    unmet = list(preflight.unmet_clock(status, asked, config.calendar.local(clock.now())))
    today = await read_survey(client, config.controller, status, whole_week=True, timing=timing)
    memory = Ownership(config.state_dir, config.controller.address, clock.now())
    writer = WRITERS[config.controller.method](client, Editor(client, memory, config.controller), memory)
    interruption = await read_interruption(client)
    unmet += preflight.unmet_now(status, writer.owns(status), interrupted=interruption is not None)
    if interruption:
        unmet.append(f"The signal is in {interruption}. Changes of pattern wait until it ends.")

    seen, patterns = set(), dict[int, Pattern]()
    for day in (today.date + timedelta(days=n) for n in range(8)):
        survey = replace(today, date=day, day_plan=today.stored.usual_day_plan(day)) if day > today.date else today
        if (kind := (survey.day_plan, kind_of(day))) not in seen:
            seen.add(kind)
            unmet += [*writer.unmet(survey, status, clock.speed), *unmet_on(survey)]
            patterns |= survey.patterns
    unmet += [*_unmet_minimums(config, today.phases, patterns), *_unmet_maximums(today.stored, patterns)]
    return list(dict.fromkeys(unmet)), today, patterns


async def _out_of_step(client: Client, stored: Stored) -> list[str]:
    """A note, if there is cause for one."""
    status = await read_status(client)  # Reading the tables can take longer than a cycle.
    if not (error_s := await running_offset_error_s(client, stored, status)):
        return []
    return [
        f"Pattern {status.running} is {error_s} s out of step with its offset. That is usual for a few cycles "
        "after a change; if it lasts, check the controller's transition settings."
    ]


async def running_offset_error_s(client: Client, stored: Stored, status: Status) -> int:
    """How far out of step the controller is, whichever pattern it runs. 0 in free and in flash."""
    if status.running not in stored.rows(mib.maxPatterns):
        return 0
    slot = stored.slot(status.running)
    values = await client.get(map(slot.ref, _CYCLE_AND_OFFSET))
    pattern, watch = Pattern.read(values, slot, _CYCLE_AND_OFFSET), StepWatch(client)
    if not await watch.error_s(pattern):
        return 0
    await asyncio.sleep(SECOND_LOOK_S)
    return await watch.error_s(pattern)


def _unmet_minimums(
    config: Config, phases: Mapping[int, StoredPhase], patterns: Mapping[int, Pattern]
) -> Iterator[str]:
    """The daemon refuses such splits one plan at a time; this says so beforehand."""
    ours = {number: phase.min_split_s for number, phase in config.site.intersection.phases.items()}
    if list(phases) != list(ours):
        yield f"The controller has phases {list(phases)}, and the site file {list(ours)}. Correct site.phases."
        return
    for number, phase in phases.items():
        theirs_s = [pattern.splits_s[number] for pattern in patterns.values() if number in pattern.splits_s]
        least_s = max(map(phase.least_split_s, theirs_s), default=0)
        if ours[number] >= least_s:
            continue
        cure = "Copy its timing from `edge-agent controller show` into site.phases"
        if phase.min_split_s(pedestrians=False) < least_s < phase.min_split_s(pedestrians=True):
            # The whole crossing would ask for more than the agency ever gives, and might not fit the cycle.
            green_s = least_s - 1 - phase.clearance_s
            cure = (
                "Its crossing leaves no time to spare in your splits, so none may be shortened. "
                f"Give it min_green: {green_s:g} in site.phases"
            )
        yield (
            f"Phase {number} needs {least_s} s on the controller, and the site file allows {ours[number]}. "
            f"{cure}, and train again."
        )


def _unmet_maximums(stored: Stored, patterns: Mapping[int, Pattern]) -> Iterator[str]:
    """The model takes every split to be served in full. One example will do, as the cure is the same for all."""
    faults = {number: fault for number, timing in patterns.items() if (fault := maximums.cut_short(stored, timing))}
    if faults:
        first, *others = sorted(faults)
        also = f" Patterns {others} are cut short too." if others else ""
        yield f"In pattern {first}, {faults[first]}.{also} {maximums.CURE}."


def _notes(config: Config, stored: Stored, patterns: Mapping[int, Pattern]) -> Iterator[str]:
    intersection, limited = config.site.intersection, set()
    for pattern in patterns.values():
        spare_s = intersection.most_spare_s(pattern.cycle_s)
        for number, maximum in maximums.maximums(stored, pattern).items():
            if number in intersection.phases and maximum.split_s < intersection.phases[number].min_split_s + spare_s:
                limited.add(number)
    if limited:
        yield f"Maximum greens are in force on phases {sorted(limited)}. A plan that needs more green is not used."
    if len({pattern.enabled_lanes for pattern in patterns.values()}) > 1:
        yield (
            "The patterns enable different lanes for connected vehicles, and those move with the plans. "
            "If the lanes have fixed hours, set control.window_minutes to 0."
        )


async def time_fallback(
    config: Config, client: Client, clock: Clock, on_start: Callable[[int], None]
) -> tuple[int, float | None]:
    """Command the pattern that is already running, fall silent, and time how long the command lasts.

    Returns the backup time and the measured seconds, or None if the command outlived it. Nothing changes on
    the street. `on_start` is told how long it may take.
    """
    status = await read_status(client)
    survey = await read_survey(client, config.controller, status)
    status = await read_status(client)
    backup_s = preflight.backup_time_s(survey.stored, status)
    limit_s = backup_s + int(FALLBACK_ALLOWANCE_S * max(1, clock.speed / 60))
    _require_quiet(survey, status, limit_s, clock)
    on_start(limit_s)

    memory = Ownership(config.state_dir, config.controller.address, clock.now())
    client.gate = Gate({_COMMAND: {mib.RELEASE, status.running}, mib.systemSyncControl[0]: {mib.LOCAL_TIME_BASE}})
    memory.note_commanded({status.running}, clock.now() + limit_s)
    try:
        await client.set({mib.systemSyncControl[0]: mib.LOCAL_TIME_BASE, _COMMAND: status.running})
        started = clock.now()
        if (await read_status(client)).control != mib.Control.SYSTEM:
            raise RunError("The controller took the command but did not obey it. Enable system control at its keypad.")
        while clock.now() - started < limit_s:
            if (await client.get([_COMMAND]))[_COMMAND] != status.running:
                return backup_s, clock.now() - started
            await asyncio.sleep(1 / clock.speed)
        return backup_s, None
    finally:
        if (await client.get([_COMMAND]))[_COMMAND] == status.running:
            await client.set({_COMMAND: mib.RELEASE})
        memory.note_commanded(())


def _require_quiet(survey: Survey, status: Status, limit_s: int, clock: Clock) -> None:
    obstacles = [*preflight.unmet_now(status, ours=False), *preflight.unmet_backup(survey.stored, status, clock.speed)]
    if status.running not in survey.patterns:
        obstacles.append("The controller is not running a timed pattern. Try again when it is.")
    for minute in (*survey.events, 24 * 60):
        if status.minute < minute <= status.minute_in(limit_s + 60):
            obstacles.append(f"It would hold the pattern across {hh_mm(minute)}. Try again after that.")
    if obstacles:
        raise RunError(f"The fall-back was not timed. {obstacles[0]}")
