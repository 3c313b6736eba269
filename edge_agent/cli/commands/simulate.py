"""`simulate`: a stand-in for the controller."""

from pathlib import Path

from edge_agent.cli.inputs import model_for
from edge_agent.cli.shutdown import run_until_stopped
from edge_agent.clock import Clock
from edge_agent.config.load import load_config
from edge_agent.errors import InputError
from edge_agent.host.logs import configure_logging
from edge_agent.sim import database
from edge_agent.sim.controller import Controller
from edge_agent.sim.faults import Fault, Faults, check_possible
from edge_agent.sim.profiles import SETUPS, profile_of
from edge_agent.sim.serve import backup_time_s, serve


def main(config_path: Path, blank: bool, traits: list[str], fault_texts: list[str], clock_text: str | None) -> None:
    config = load_config(config_path)
    clock, profile = Clock.parse(clock_text, config.calendar.zone), profile_of(*traits)
    day = config.calendar.day_at(clock.shown if clock.simulated else clock.now())
    faults = [Fault.parse(text, day) for text in fault_texts]
    check_possible(faults, profile)
    if blank and (setups := [name for name in traits if name in SETUPS]):
        raise InputError(f"--profile: {setups[0]} is fitted to the schedule, and --blank has none. Leave one out.")
    if blank:
        settings = database.blank(config, profile)
    else:
        settings = database.programmed(config, model_for(config)[0].groups, backup_time_s(clock), profile)
    configure_logging()
    controller = Controller(settings, config.calendar.zone, clock.now(), profile)
    run_until_stopped(serve(config, controller, Faults(controller, faults), clock))
