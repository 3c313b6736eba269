"""`simulate` and `feed`: stand-ins for the controller and the sensors."""

from datetime import date
from pathlib import Path

from edge_agent.cli import output
from edge_agent.cli.inputs import history_for, model_for
from edge_agent.cli.signals import run_until_stopped
from edge_agent.clock import Clock
from edge_agent.config.load import load_config
from edge_agent.errors import InputError, RunError
from edge_agent.service.feed import feed as feed_counts
from edge_agent.service.logs import configure_logging
from edge_agent.sim import database
from edge_agent.sim.controller import Controller
from edge_agent.sim.faults import Fault, Faults, check_possible
from edge_agent.sim.profiles import SETUPS, profile_of
from edge_agent.sim.serve import backup_time_s, serve


def simulate(config_path: Path, blank: bool, traits: list[str], fault_texts: list[str], clock_text: str | None) -> None:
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


def feed(paths: list[Path], config_path: Path, day: date, clock_text: str | None) -> None:
    config = load_config(config_path)
    clock = Clock.parse(clock_text, config.calendar.zone)
    counts = history_for(config, paths).counts(config.calendar.day(day))
    with output.progress() as bar:
        task = bar.add_task(f"Feeding {day}", total=len(counts))
        run_until_stopped(feed_counts(config, counts, clock, lambda: bar.advance(task)))
        sent = int(bar.tasks[task].completed)
    if sent < len(counts):
        raise RunError(f"Stopped after {sent} of {len(counts)} intervals.")
    output.say(f"Published {sent} intervals of {day} on {config.topic('counts')}.")
