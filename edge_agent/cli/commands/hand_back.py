"""`hand-back`."""

import asyncio
from pathlib import Path

from edge_agent.cli import output
from edge_agent.cli.daemon_settings import last_settings


def main(config_path: Path) -> None:
    from edge_agent.host.lock import sole_user
    from edge_agent.ntcip.writers.release import release_controller

    config = last_settings(config_path, secrets="controller", tell=output.say)
    if config.control.mode == "shadow":
        output.say("Shadow mode commands nothing, so there is nothing to hand back.")
        return
    with sole_user(config.state_dir):
        asyncio.run(release_controller(config))
    output.say(f"The controller at {config.controller.host}:{config.controller.port} is on its own schedule.")
