"""`check`."""

from pathlib import Path

from edge_agent.cli import output
from edge_agent.cli.inputs import model_for
from edge_agent.config.load import load_config


def main(config_path: Path) -> None:
    config = load_config(config_path)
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
    output.say("The controller has to run this nominal schedule by itself. Cycles and splits are in seconds.")
    for group in model.groups:
        output.schedule(model, group)
