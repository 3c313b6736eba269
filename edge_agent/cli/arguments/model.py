"""Commands that make a model and check it."""

from datetime import date
from typing import Annotated

import typer

from edge_agent.cli.arguments.options import ConfigPath, SiteHistoryPaths, SiteOrCorridorPath, date_option

app = typer.Typer()


@app.command()
def train(
    config: SiteOrCorridorPath,
    history: SiteHistoryPaths = None,
    until: Annotated[date | None, date_option("--until", "The last day to train on.")] = None,
) -> None:
    """Make the time-of-day schedule and the forecast from counts."""
    from edge_agent.cli.inputs import corridor_at

    if corridor := corridor_at(config, history):
        from edge_agent.cli.commands import train_corridor

        train_corridor.main(corridor, until)
    else:
        from edge_agent.cli.commands import train

        train.main(history or [], config, until)


@app.command()
def check(config: ConfigPath) -> None:
    """Validate the site file and its model."""
    from edge_agent.cli.commands import check

    check.main(config)
