"""The daemon and the simulated controller on the clock of `demo --sumo`, which starts them through this."""

from pathlib import Path

from edge_agent.cli.shutdown import run_until_stopped
from edge_agent.config.load import load_config
from edge_agent.demo.lockstep import Dial, SteppedClock
from edge_agent.host.logs import configure_logging
from edge_agent.model.file import load_model
from edge_agent.service.daemon.main import Daemon
from edge_agent.service.settings.manager import SettingsManager
from edge_agent.sim import database
from edge_agent.sim.controller import Controller
from edge_agent.sim.faults import Faults
from edge_agent.sim.serve import serve

BACKUP_S = 65_535
"""The longest there is. Commands are renewed in real time, and a simulated hour can pass between two."""


def main(part: str, dial_path: Path, config_path: Path) -> None:
    configure_logging()
    clock = SteppedClock(dial=Dial(dial_path))
    run_until_stopped(_daemon(config_path, clock) if part == "run" else _controller(config_path, clock))


async def _daemon(config_path: Path, clock: SteppedClock) -> None:
    manager = SettingsManager(config_path)
    manager.start()
    await Daemon(manager, clock).run()


async def _controller(config_path: Path, clock: SteppedClock) -> None:
    config = load_config(config_path)
    settings = database.programmed(config, load_model(config.model.path).groups, BACKUP_S)
    controller = Controller(settings, config.calendar.zone, clock.now())
    await serve(config, controller, Faults(controller), clock)
