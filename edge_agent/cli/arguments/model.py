"""Commands that make a model and check it."""

from datetime import date
from typing import Annotated

import typer

from edge_agent.cli.arguments.options import ConfigPath, HistoryPaths, date_option

app = typer.Typer()


@app.command()
def train(
    history: HistoryPaths,
    config: ConfigPath,
    until: Annotated[date | None, date_option("--until", "The last day to train on.")] = None,
) -> None:
    """Make the time-of-day schedule and the forecast from counts."""
    from edge_agent.cli.commands import train

    train.main(history, config, until)


@app.command()
def check(config: ConfigPath) -> None:
    """Validate the site file and its model."""
    from edge_agent.cli.commands import check

    check.main(config)
