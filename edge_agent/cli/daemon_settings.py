"""Finding the settings that the daemon runs on, from outside it."""

from collections.abc import Callable
from pathlib import Path

from edge_agent.config.fields import Secrets
from edge_agent.config.load import read_site_file
from edge_agent.config.schema import Config
from edge_agent.errors import InputError


def last_settings(config_path: Path, secrets: Secrets, tell: Callable[[str], None]) -> Config:
    """What the daemon last ran on, whatever has been edited since. Failing that, what it would start on."""
    from edge_agent.service.settings.last_used import last_in_force

    try:
        last = last_in_force(config_path, secrets=secrets)
    except InputError as error:
        tell(f"Going by {config_path}, since the daemon's last settings cannot be used: {error}")
        last = None
    return last or next_settings(config_path, secrets)


def next_settings(config_path: Path, secrets: Secrets) -> Config:
    """The site file as it is now, or the push that stands in for it."""
    from edge_agent.service.settings.current import config_from, still_standing
    from edge_agent.service.settings.push_state import read_pushes

    local = read_site_file(config_path, secrets=secrets)
    pushes = still_standing(local, read_pushes(local.config.state_dir))
    return config_from(local, pushes.trial or pushes.site_file)
