"""`check`."""

from pathlib import Path

from edge_agent.cli import output
from edge_agent.cli.inputs import model_for
from edge_agent.config.corridor import is_corridor_file, load_corridor, shared_address
from edge_agent.config.load import load_config
from edge_agent.config.schema import Config
from edge_agent.config.timing_file import load_timing
from edge_agent.errors import InputError
from edge_agent.model.corridor_file import load_corridor_model, master_setup


def main(config_path: Path) -> None:
    if is_corridor_file(config_path):
        _check_corridor(config_path)
    else:
        _check_site(config_path)


def _check_corridor(path: Path) -> None:
    config = load_corridor(path)
    signals = config.corridor.signals
    timing = load_timing(config.timing, config.corridor) if config.timing else None
    for signal, paths in zip(signals, config.counts, strict=True):
        if missing := [counts for counts in paths if not counts.exists()]:
            raise InputError(f"{path}: signal {signal.id}: {missing[0]} does not exist. Correct its `counts`.")
    output.say(f"{path} and its site files are valid.")
    if timing:
        output.say(f"Every signal can run every plan of {config.timing}: {', '.join(timing.plans) or 'it has none'}.")
    else:
        output.say("It names no timing file, so a retiming cannot be compared with what runs today.")
    if timing and config.model_path.exists():
        master_setup(config, timing, load_corridor_model(config.model_path))
        output.say(f"{config.model_path} is intact and suits it. Signal {signals[config.master].id} is the master.")
    if crossing := [signal.id for signal in signals if len(signals) > 1 and not signal.coordinates_main_street]:
        output.notify(
            f"The coordinated phases of signal{'s' * (len(crossing) > 1)} {', '.join(crossing)} do not serve the "
            f"{signals[0].direction} street. Unless that is meant, correct corridor.direction, or "
            "site.coordinated_phases, which are 2 and 6 by default."
        )
    if problem := shared_address(config):
        output.notify(f"Before `simulate` or `controller`: {problem}")
    output.table(
        ["Signal", "Site file", "Metres", "km/h", "Coordinated phases", "Shortest cycle", "Controller"],
        (
            [
                signal.id,
                site_path.name,
                *(f"{figure:g}" if figure else "" for figure in (signal.distance_m, signal.speed_kph)),
                ", ".join(map(str, signal.coordinated_phases)),
                signal.intersection.min_cycle_s,
                site.controller.address,
            ]
            for signal, site, site_path in zip(signals, config.sites, config.site_paths, strict=True)
        ),
    )


def _check_site(config_path: Path) -> None:
    config = load_config(config_path)
    if config.membership:
        _check_member(config_path, config)
        return
    model, _ = model_for(config)
    output.say(f"{config_path} is valid, and {config.model.path} is intact and suits it.")
    effect = "commands" if config.control.mode == "active" else "writes nothing to"
    output.say(
        f"In {config.control.mode} mode the daemon reads {config.topic('counts')} from {config.mqtt.host}:"
        f"{config.mqtt.port}, and {effect} the controller at {config.controller.host}:{config.controller.port}."
    )
    if config.controller_counts:
        detectors = len(config.controller_counts.detectors)
        output.say(f"It also polls the controller's detectors for counts ({detectors}), and publishes those there.")
    output.say("The controller has to run this time-of-day schedule by itself. Cycles and splits are in seconds.")
    for group in model.groups:
        output.schedule(model, group)


def _check_member(path: Path, config: Config) -> None:
    """The cabinet's own files, whatever has been pushed since."""
    from edge_agent.service.settings.corridor import timing_digest, with_corridor
    from edge_agent.service.settings.push_state import Pushes

    settings = with_corridor(config, Pushes())
    corridor, master = settings.corridor, settings.roster.master
    part = "the master, and its model suits the corridor" if settings.setup else f"a member, whose master is {master}"
    output.say(f"{path} is valid. In the corridor {corridor.corridor.id}, this cabinet is {part}.")
    output.say(f"Its timing file's digest is {timing_digest(settings.timing)}. Every cabinet has to show the same.")
    effect = "commands" if config.control.mode == "active" else "writes nothing to"
    output.say(
        f"In {config.control.mode} mode the daemon uses the broker at {config.mqtt.host}:{config.mqtt.port}, and "
        f"{effect} the controller at {config.controller.host}:{config.controller.port}."
    )
