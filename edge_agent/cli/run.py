"""`run`."""

from pathlib import Path

import structlog

from edge_agent.cli.signals import run_until_stopped
from edge_agent.clock import Clock
from edge_agent.config.load import load_config
from edge_agent.model.file import load_model
from edge_agent.model.model import make_setup, notices
from edge_agent.service.daemon import Daemon
from edge_agent.service.logs import configure_logging


def main(config_path: Path, clock_text: str | None) -> None:
    config = load_config(config_path)
    clock = Clock.parse(clock_text, config.calendar.zone)
    model = load_model(config.model.path)
    setup = make_setup(config, model)
    configure_logging()
    for notice in notices(config, model):
        structlog.get_logger().warning("not_in_force", detail=notice)

    async def serve() -> None:
        await Daemon(config, setup, clock).run()

    run_until_stopped(serve())
