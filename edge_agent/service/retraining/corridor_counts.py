"""Every signal's stored counts, read from outside the master's daemon, which may be running."""

import os
from datetime import date

from edge_agent.config.schema import Config
from edge_agent.counts.records import History
from edge_agent.errors import InputError, quoted
from edge_agent.service.corridor.members_counts import counts_folder
from edge_agent.service.settings.corridor import CorridorSettings, with_corridor
from edge_agent.service.settings.push_state import read_pushes
from edge_agent.service.store.export import stored_days
from edge_agent.service.store.schema import FILE_NAME


def master_settings(config: Config, command: str) -> CorridorSettings:
    """For a `command` that needs the whole corridor's counts. Raises InputError in any cabinet but the master's."""
    settings = with_corridor(config, read_pushes(config.state_dir), with_key=False)
    if settings.setup is None:
        raise InputError(
            f"Signal {quoted(config.site.id)} is not its corridor's master, so it holds neither the forecast nor the "
            f"other signals' counts. Run `{command}` in the cabinet of {quoted(settings.roster.master)}."
        )
    return settings


def stored_corridor(settings: CorridorSettings, first: date | None = None, last: date | None = None) -> list[History]:
    """In the corridor's order. A member that has never been heard from has no days."""
    own, histories = settings.config, []
    for site in settings.corridor.sites:
        folder = counts_folder(own.state_dir, site.site.id)
        if site.site.id == own.site.id:
            histories.append(stored_days(own, first, last))
        elif os.path.exists(folder / FILE_NAME):  # noqa: PTH110 - Path's can raise
            histories.append(stored_days(site.model_copy(update={"state_dir": folder}), first, last))
        else:
            histories.append(History(site.calendar, site.site.intersection.movements, {}))
    return histories
