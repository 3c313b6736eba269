"""Checking a controller before active mode: its conditions, and its fall-back timed for real."""

import asyncio
from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import timedelta

from edge_agent.clock import Clock
from edge_agent.config.schema import Config
from edge_agent.control.schedule import group_on
from edge_agent.control.state import Setup
from edge_agent.counts.calendar import hh_mm
from edge_agent.errors import RunError
from edge_agent.ntcip import objects as mib
from edge_agent.ntcip import preflight
from edge_agent.ntcip.editor import Editor
from edge_agent.ntcip.gate import Gate
from edge_agent.ntcip.memory import Memory
from edge_agent.ntcip.session import WRITERS
from edge_agent.ntcip.snmp import Client
from edge_agent.ntcip.status import Status, read_interruption, read_status
from edge_agent.ntcip.supervisor import unmet_for_model
from edge_agent.ntcip.survey import Survey, read_survey

FALLBACK_ALLOWANCE_S = 30

_COMMAND = mib.systemPatternControl[0]


async def unmet_conditions(config: Config, setup: Setup, client: Client, clock: Clock) -> list[str]:
    """All that would keep the daemon from acting, today and on an ordinary day of each kind."""
    asked = config.calendar.local(clock.now())
    status = await read_status(client)
    unmet = list(preflight.unmet_clock(status, asked, config.calendar.local(clock.now())))
    today = await read_survey(client, config.controller, status, whole_week=True)
    memory = Memory(config.state_dir, config.controller.address, clock.now())
    writer = WRITERS[config.controller.method](client, Editor(client, memory, config.controller), memory)
    unmet += preflight.unmet_now(status, writer.owns(status))
    if interruption := await read_interruption(client):
        unmet.append(f"The signal is in {interruption}. Changes of pattern wait until it ends.")

    seen = set()
    for day in (today.date + timedelta(days=n) for n in range(8)):
        survey = replace(today, date=day, day_plan=today.stored.usual_day_plan(day)) if day > today.date else today
        if (kind := (survey.day_plan, group_on(setup.groups, day).weekdays)) not in seen:
            seen.add(kind)
            unmet += [*writer.unmet(survey, status, clock.speed), *unmet_for_model(survey, setup)]
    return list(dict.fromkeys([*unmet, *_unmet_timing(config, today)]))


def _unmet_timing(config: Config, survey: Survey) -> Iterator[str]:
    """The daemon refuses such splits one plan at a time; this says so beforehand."""
    ours = {number: phase.min_split_s for number, phase in config.site.intersection.phases.items()}
    if list(survey.phases) != list(ours):
        yield f"The controller has phases {list(survey.phases)}, and the site file {list(ours)}. Correct site.phases."
        return
    for number, phase in survey.phases.items():
        theirs_s = [pattern.splits_s[number] for pattern in survey.patterns.values() if number in pattern.splits_s]
        if ours[number] < (least_s := max(map(phase.least_split_s, theirs_s), default=0)):
            yield (
                f"Phase {number} needs {least_s} s on the controller, and the site file allows {ours[number]}. "
                "Copy its timing from `edge-agent controller show` into site.phases, and train again."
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

    memory = Memory(config.state_dir, config.controller.address, clock.now())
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
