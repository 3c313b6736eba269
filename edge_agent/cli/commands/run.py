"""`run`."""

import asyncio
import signal
from pathlib import Path
from typing import Any

from edge_agent.cli.shutdown import run_until_stopped
from edge_agent.clock import Clock
from edge_agent.host.lock import sole_user
from edge_agent.host.logs import configure_logging
from edge_agent.service.daemon.base import BaseDaemon
from edge_agent.service.settings.manager import SettingsManager


def main(config_path: Path, clock_text: str | None) -> None:
    manager = SettingsManager(config_path)
    clock = Clock.parse(clock_text, manager.local.config.calendar.zone)
    configure_logging()

    async def serve() -> None:
        daemon = _daemon(manager, clock)
        asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, daemon.request_reload)
        await daemon.run()

    with sole_user(manager.folder):
        manager.start()
        run_until_stopped(serve())


def _daemon(manager: SettingsManager, clock: Clock) -> BaseDaemon[Any, Any]:
    """Each is imported only where it runs, to save a cabinet's memory."""
    if manager.local.config.membership:
        from edge_agent.service.corridor.daemon import CorridorDaemon

        return CorridorDaemon(manager, clock)
    from edge_agent.service.daemon.main import Daemon

    return Daemon(manager, clock)
