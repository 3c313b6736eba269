"""`simulate`: a stand-in for a controller, or for each of a corridor's."""

import asyncio
from collections.abc import Callable, Coroutine
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from pathlib import Path

from edge_agent.cli.corridor_controllers import load_for_controllers
from edge_agent.cli.inputs import history_for, model_for
from edge_agent.cli.shutdown import run_until_stopped
from edge_agent.clock import Clock
from edge_agent.config.corridor import is_corridor_file
from edge_agent.config.load import load_config
from edge_agent.config.schema import Config
from edge_agent.config.timing_file import load_timing
from edge_agent.corridor.timing import ALWAYS_FREE
from edge_agent.errors import InputError, quoted
from edge_agent.host.logs import configure_logging
from edge_agent.ntcip.tables.database import Stored
from edge_agent.sim import database
from edge_agent.sim.controller import Controller
from edge_agent.sim.detectors import PERIOD_S, Detectors, Recording
from edge_agent.sim.faults import Fault, Faults, check_possible
from edge_agent.sim.profiles import SETUPS, Profile, profile_of
from edge_agent.sim.serve import backup_time_s, serve
from edge_agent.sim.setups import corridor_database

_Server = Callable[[], Coroutine[None, None, None]]


@dataclass(frozen=True)
class _SimulatorOptions:
    blank: bool
    traits: list[str]
    faults: list[str]
    counts: list[Path]
    recorded_day: date | None
    sample_s: int | None


def main(
    config_path: Path,
    blank: bool,
    traits: list[str],
    fault_texts: list[str],
    clock_text: str | None,
    counts: list[Path] | None = None,
    recorded_day: date | None = None,
    sample_s: int | None = None,
) -> None:
    options = _SimulatorOptions(blank, traits, fault_texts, counts or [], recorded_day, sample_s)
    if is_corridor_file(config_path):
        servers = _corridor_servers(config_path, options, clock_text)
    else:
        if not counts and (recorded_day or sample_s is not None):
            raise InputError("--day and --sample-seconds say how recorded counts are served. Add --counts.")
        config = load_config(config_path)
        clock = Clock.parse(clock_text, config.calendar.zone)
        servers = [_server(config, options, clock, partial(_programmed_with_model, config))]
    configure_logging()
    run_until_stopped(_serve_all(servers))


def _programmed_with_model(config: Config, backup_s: int, profile: Profile) -> Stored:
    return database.programmed(config, model_for(config)[0].groups, backup_s, profile)


def _corridor_servers(path: Path, options: _SimulatorOptions, clock_text: str | None) -> list[_Server]:
    """Each holds the corridor's timing. With --day, a signal that counts with its controller serves its own counts."""
    if options.counts:
        raise InputError(f"--counts: {path} names each signal's counts. To serve them, give --day instead.")
    if options.sample_s is not None and not options.recorded_day:
        raise InputError("--sample-seconds says how recorded counts are served. Add --day.")
    config = load_for_controllers(path)
    if options.recorded_day and not any(site.controller_counts for site in config.sites):
        raise InputError("--day: no site file says which detectors count. Add controller_counts.detectors.")
    timing = load_timing(config.timing, config.corridor) if config.timing and not options.blank else ALWAYS_FREE
    clock, ids = Clock.parse(clock_text, config.sites[0].calendar.zone), [each.id for each in config.corridor.signals]
    servers = []
    for site, signal, counts in zip(config.sites, config.corridor.signals, config.counts, strict=True):
        own = replace(
            options,
            traits=_meant_for(signal.id, ids, options.traits, "--profile"),
            faults=_meant_for(signal.id, ids, options.faults, "--fault"),
            counts=list(counts) if options.recorded_day and site.controller_counts else [],
        )
        servers.append(_server(site, own, clock, partial(corridor_database, site, signal, timing), signal.id))
    return servers


def _meant_for(signal_id: str, ids: list[str], texts: list[str], flag: str) -> list[str]:
    """Of `VALUE` and `SIGNAL=VALUE`, the values that apply to that signal."""
    values = []
    for text in texts:
        named, separator, value = text.rpartition("=")
        if separator and named not in ids:
            raise InputError(f"{flag}: {quoted(named)} is no signal here. Use a site.id: {', '.join(ids)}.")
        if not separator or named == signal_id:
            values.append(value)
    return values


def _server(
    config: Config,
    options: _SimulatorOptions,
    clock: Clock,
    programmed: Callable[[int, Profile], Stored],
    signal_id: str | None = None,
) -> _Server:
    """`programmed` makes the controller's settings from its backup time and profile, unless it is to be blank."""
    profile = profile_of(*options.traits)
    day = config.calendar.day_at(clock.shown if clock.simulated else clock.now())
    faults = [Fault.parse(text, day) for text in options.faults]
    check_possible(faults, profile, has_detectors=bool(options.counts))
    if options.blank and (setups := [name for name in options.traits if name in SETUPS]):
        raise InputError(f"--profile: {setups[0]} is fitted to the schedule, and --blank has none. Leave one out.")
    settings = database.blank(config, profile) if options.blank else programmed(backup_time_s(clock), profile)
    detectors = None
    if options.counts:
        recording = _recording(config, options.counts, options.recorded_day, day.date)
        period_s = PERIOD_S if options.sample_s is None else options.sample_s
        detectors = Detectors(settings, recording, clock.now(), period_s)
    controller = Controller(settings, config.calendar.zone, clock.now(), profile, detectors)
    return partial(serve, config, controller, Faults(controller, faults), clock, signal_id)


async def _serve_all(servers: list[_Server]) -> None:
    await asyncio.gather(*(server() for server in servers))


def _recording(config: Config, paths: list[Path], recorded_day: date | None, today: date) -> Recording:
    if config.controller_counts is None:
        raise InputError("--counts: the site file does not say which detectors count. Add controller_counts.detectors.")
    history = history_for(config, paths)
    if (wanted := recorded_day or today) not in history.vehicles:
        raise InputError(
            f"--counts: there are no counts for {wanted}. Give --day a day that has some, between "
            f"{min(history.vehicles)} and {max(history.vehicles)}."
        )
    return Recording(history, config.controller_counts, recorded_day)
