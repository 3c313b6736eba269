"""`simulate`: a stand-in for the controller."""

from datetime import date
from pathlib import Path

from edge_agent.cli.inputs import history_for, model_for
from edge_agent.cli.shutdown import run_until_stopped
from edge_agent.clock import Clock
from edge_agent.config.load import load_config
from edge_agent.config.schema import Config
from edge_agent.errors import InputError
from edge_agent.host.logs import configure_logging
from edge_agent.sim import database
from edge_agent.sim.controller import Controller
from edge_agent.sim.detectors import PERIOD_S, Detectors, Recording
from edge_agent.sim.faults import Fault, Faults, check_possible
from edge_agent.sim.profiles import SETUPS, profile_of
from edge_agent.sim.serve import backup_time_s, serve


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
    if not counts and (recorded_day or sample_s is not None):
        raise InputError("--day and --sample-seconds say how recorded counts are served. Add --counts.")
    config = load_config(config_path)
    clock, profile = Clock.parse(clock_text, config.calendar.zone), profile_of(*traits)
    day = config.calendar.day_at(clock.shown if clock.simulated else clock.now())
    faults = [Fault.parse(text, day) for text in fault_texts]
    check_possible(faults, profile, has_detectors=bool(counts))
    if blank and (setups := [name for name in traits if name in SETUPS]):
        raise InputError(f"--profile: {setups[0]} is fitted to the schedule, and --blank has none. Leave one out.")
    if blank:
        settings = database.blank(config, profile)
    else:
        settings = database.programmed(config, model_for(config)[0].groups, backup_time_s(clock), profile)
    detectors = None
    if counts:
        recording = _recording(config, counts, recorded_day, day.date)
        detectors = Detectors(settings, recording, clock.now(), PERIOD_S if sample_s is None else sample_s)
    configure_logging()
    controller = Controller(settings, config.calendar.zone, clock.now(), profile, detectors)
    run_until_stopped(serve(config, controller, Faults(controller, faults), clock))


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
