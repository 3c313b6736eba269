"""Handing a controller back after the daemon has ended, however it ended."""

from contextlib import closing

from edge_agent.clock import Clock
from edge_agent.config.schema import Config
from edge_agent.ntcip.snmp.client import Client
from edge_agent.ntcip.writers.session import Session


async def release_controller(config: Config) -> None:
    """Undo the daemon's command, schedule row and open transaction. In shadow mode nothing is sent."""
    with closing(Client(config.controller)) as client:
        await Session(config, client, Clock()).hand_back(look_first=True)
