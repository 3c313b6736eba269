"""`reload`."""

from pathlib import Path

from edge_agent.cli import output
from edge_agent.cli.daemon_settings import last_settings
from edge_agent.service.status.client import ask_to_reload


def main(config_path: Path, pid: int | None) -> None:
    """It is for the daemon to judge the site file, so a mistake in it does not stop the asking."""
    ask_to_reload(last_settings(config_path, secrets=False, tell=lambda _: None), pid)
    output.say("The daemon has reloaded its site file, model and certificates.")
