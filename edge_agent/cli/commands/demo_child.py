"""The daemon and the simulated controller on the clock of `demo --sumo` or `--corridor`, which start them so."""

from pathlib import Path

from edge_agent.cli.shutdown import run_until_stopped
from edge_agent.config.load import load_config
from edge_agent.demo.lockstep import Dial, SteppedClock
from edge_agent.demo.waiting_clock import WaitingClock
from edge_agent.host.logs import configure_logging
from edge_agent.model.file import load_model
from edge_agent.service.corridor.daemon import CorridorDaemon
from edge_agent.service.daemon.main import Daemon
from edge_agent.service.settings.corridor import with_corridor
from edge_agent.service.settings.manager import SettingsManager
from edge_agent.service.settings.push_state import Pushes
from edge_agent.sim import database
from edge_agent.sim.controller import Controller
from edge_agent.sim.faults import Faults
from edge_agent.sim.serve import serve
from edge_agent.sim.setups import corridor_controller

BACKUP_S = 65_535
"""The longest there is. Commands are renewed in real time, and a simulated hour can pass between two."""


def main(part: str, dial_path: Path, config_path: Path) -> None:
    configure_logging()
    if part == "corridor-run":
        run_until_stopped(_corridor_daemon(config_path, WaitingClock(dial_path)))
    elif part == "corridor-simulate":
        run_until_stopped(_corridor_controller(config_path, WaitingClock(dial_path)))
    else:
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


async def _corridor_daemon(config_path: Path, clock: WaitingClock) -> None:
    manager = SettingsManager(config_path)
    manager.start()
    await CorridorDaemon(manager, clock).run()


async def _corridor_controller(config_path: Path, clock: WaitingClock) -> None:
    """It has the usual backup time, which the demo is there to show."""
    settings = with_corridor(load_config(config_path), Pushes(), with_key=False)
    controller = corridor_controller(settings.config, settings.signal, settings.timing, clock.now())
    await serve(settings.config, controller, Faults(controller), clock)
