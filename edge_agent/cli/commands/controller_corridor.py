"""`controller show`, `check`, `backup` and `release` for a corridor. A silent one stops none of the rest."""

import asyncio
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from edge_agent.cli import output
from edge_agent.cli.commands import controller as lone
from edge_agent.cli.commands import controller_tables as tables
from edge_agent.cli.corridor_controllers import (
    SignalController,
    about,
    ask_each,
    clock_faults,
    connected,
    load_for_controllers,
    raise_together,
    save_backups,
    sentence,
)
from edge_agent.cli.shutdown import run_until_stopped
from edge_agent.clock import Clock
from edge_agent.config.corridor import CorridorConfig
from edge_agent.config.load import SiteFile
from edge_agent.config.timing_file import load_timing
from edge_agent.corridor.timing import Timing
from edge_agent.errors import InputError, RunError
from edge_agent.ntcip.commissioning.check import Readiness, examine_member
from edge_agent.ntcip.commissioning.corridor_offsets import unmet_sync_references
from edge_agent.ntcip.commissioning.detectors import examine_detectors
from edge_agent.ntcip.readers.settings import load_everything
from edge_agent.ntcip.readers.status import Status, read_status
from edge_agent.ntcip.tables.backup import Backup
from edge_agent.ntcip.tables.corridor_plans import pattern_numbers
from edge_agent.ntcip.tables.database import Stored
from edge_agent.ntcip.tables.day_plan import Survey
from edge_agent.ntcip.writers.release import release_controller
from edge_agent.ntcip.writers.session import require_simulator


def show(path: Path) -> None:
    config = load_for_controllers(path)
    timing = load_timing(config.timing, config.corridor) if config.timing else None

    async def read(controller: SignalController) -> tuple[Survey, Status, int]:
        return await lone.read_for_show(controller.config, controller.client, timing)

    async def work(controllers: Sequence[SignalController]) -> None:
        seen, errors = await ask_each(controllers, "Reading the controllers", read)
        answering = [controller for controller in controllers if controller.id in seen]
        for controller in answering:
            survey, status, offset_error_s = seen[controller.id]
            output.say(f"== Signal {controller.id}")
            tables.show(survey, status, offset_error_s, controller.config.controller.address)
            if timing:
                assumed, spares = controller.config.controller.offset_reference, survey.spares.patterns
                tables.plans_held(timing, pattern_numbers(survey.stored, controller.signal, timing, assumed, spares))
            output.say()
        for signal_id, fault in (await clock_faults(answering, Clock())).items():
            output.say(about(signal_id, fault))
        raise_together(errors, "Not every controller could be read.")

    connected(config, work)


def check(path: Path, time_fallback: bool, clock_text: str | None) -> None:
    config = load_for_controllers(path)
    if config.timing is None:
        raise InputError(f"{path}: there is no timing to check the controllers against. Name it as corridor.timing.")
    _check(config, load_timing(config.timing, config.corridor), str(config.timing), time_fallback, clock_text)


def check_member(local: SiteFile, time_fallback: bool, clock_text: str | None) -> None:
    """From a cabinet, which may reach only its own controller. A pushed timing file is the one to compare it with."""
    from edge_agent.service.settings.corridor import with_corridor
    from edge_agent.service.settings.current import still_standing
    from edge_agent.service.settings.push_state import read_pushes

    site = local.config
    settings = with_corridor(site, still_standing(local, read_pushes(site.state_dir)), with_key=False)
    alone = replace(settings.corridor, corridor=replace(settings.corridor.corridor, signals=(settings.signal,)))
    timing_name = f"the timing file {settings.timing_digest}"
    _check(replace(alone, sites=(site,)), settings.timing, timing_name, time_fallback, clock_text)


def _check(
    config: CorridorConfig, timing: Timing, timing_name: str, time_fallback: bool, clock_text: str | None
) -> None:
    clock = Clock.parse(clock_text, config.sites[0].calendar.zone)
    settings: dict[str, Stored] = {}

    async def examine(controller: SignalController) -> Readiness:
        site, client = controller.config, controller.client
        if clock.simulated:
            await require_simulator(client, site)
        findings, settings[controller.id] = await examine_member(site, controller.signal, timing, client, clock)
        counting = await examine_detectors(site, client)
        unmet, notes = [*findings.unmet, *counting.unmet], [*findings.notes, *counting.notes]
        if time_fallback:
            lapsed, words = await lone.time_the_fallback(site, client, clock)
            (notes if lapsed else unmet).append(words)
        return Readiness(unmet, notes)

    async def work(controllers: Sequence[SignalController]) -> None:
        found, errors = await ask_each(controllers, "Checking the controllers", examine)
        for signal_id, fault in (await clock_faults([c for c in controllers if c.id in settings], clock)).items():
            found.setdefault(signal_id, Readiness([], [])).unmet.append(fault)
        for signal_id, error in errors.items():
            found.setdefault(signal_id, Readiness([], [])).unmet.append(sentence(error))
        _show_readiness(controllers, found, list(unmet_sync_references(settings, timing)))
        who = "Every controller" if len(controllers) > 1 else "The controller"
        output.say(f"{who} holds {timing_name}, and meets every condition that was checked.")
        if not time_fallback:
            output.say("Another device could still keep a dead daemon's command alive. Test that with --time-fallback.")

    connected(config, work)


def _show_readiness(controllers: Sequence[SignalController], found: dict[str, Readiness], together: list[str]) -> None:
    """Raises unless all is well. `together` has the unmet conditions that are no one signal's."""
    for controller in controllers:
        findings = found[controller.id]
        output.say(f"{controller.heading}: {'not ready' if findings.unmet else 'ready'}.")
        for line in (*(f"- {condition}" for condition in findings.unmet), *findings.notes):
            output.say(f"  {line}")
    for condition in together:
        output.say(f"- {condition}")
    if unmet := len(together) + sum(len(findings.unmet) for findings in found.values()):
        raise RunError(f"Conditions not met: {unmet}.")


def backup(path: Path, folder: Path | None) -> None:
    config = load_for_controllers(path)
    if folder and folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: a corridor's backups go in a folder, and this is a file. Name a folder.")

    async def read(controller: SignalController) -> Backup:
        status = await read_status(controller.client)
        return Backup(controller.id, status.local_time, await load_everything(controller.client))

    async def work(controllers: Sequence[SignalController]) -> None:
        backups, errors = await ask_each(controllers, "Reading the controllers", read)
        if backups:
            written = save_backups(config, controllers, backups, folder)
            output.say(f"Wrote a backup of each of the signals {', '.join(backups)} in {written}")
        for signal_id, fault in (await clock_faults([c for c in controllers if c.id in backups], Clock())).items():
            output.say(about(signal_id, fault))
        raise_together(errors, "Not every controller was backed up.")

    connected(config, work)


def release(path: Path) -> None:
    sites = load_for_controllers(path).sites
    errors: dict[str, RunError | InputError] = {}

    async def release_one(place: int) -> None:
        site = sites[place]
        try:
            await release_controller(site)
        except (RunError, InputError) as error:
            errors[site.site.id] = error
        else:
            output.say(about(site.site.id, lone.released(site)))

    async def release_all() -> None:
        await asyncio.gather(*map(release_one, range(len(sites))))

    run_until_stopped(release_all())
    raise_together(errors, "Not every controller was handed back.")
