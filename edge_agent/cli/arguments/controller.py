"""Commands for commissioning a controller."""

from pathlib import Path
from typing import Annotated

import typer

from edge_agent.cli.arguments.help import WholeSummaries
from edge_agent.cli.arguments.options import ClockOption, ConfigPath

app = typer.Typer(
    cls=WholeSummaries, no_args_is_help=True, help="Commission the controller: show, check, back up, install, restore."
)

YesFlag = Annotated[bool, typer.Option("--yes", "-y", help="Do not ask before writing.")]


@app.command()
def show(config: ConfigPath) -> None:
    """Print the controller's phases, patterns and today's schedule."""
    from edge_agent.cli.commands import controller

    controller.show(config)


@app.command()
def check(
    config: ConfigPath,
    time_fallback: Annotated[
        bool, typer.Option("--time-fallback", help="Command the running pattern, fall silent, and time its lapse.")
    ] = False,
    clock: ClockOption = None,
) -> None:
    """List each condition for active mode that is not met, with its cure."""
    from edge_agent.cli.commands import controller

    controller.check(config, time_fallback, clock)


@app.command()
def backup(
    config: ConfigPath,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="By default, a new file in state_dir.")
    ] = None,
) -> None:
    """Save everything that edge-agent can change in the controller."""
    from edge_agent.cli.commands import controller

    controller.backup(config, output)


@app.command()
def install(
    config: ConfigPath,
    yes: YesFlag = False,
    isolated: Annotated[
        bool,
        typer.Option("--isolated", help="State that no other signal is timed to this one, so its cycle may change."),
    ] = False,
) -> None:
    """Program the model's nominal schedule, after showing the difference, asking, and taking a backup."""
    from edge_agent.cli.commands import controller

    controller.install(config, yes, isolated)


@app.command()
def restore(file: Annotated[Path, typer.Argument(metavar="BACKUP")], config: ConfigPath, yes: YesFlag = False) -> None:
    """Put a backup back, after showing the difference, asking, and taking another."""
    from edge_agent.cli.commands import controller

    controller.restore(file, config, yes)


@app.command()
def release(config: ConfigPath) -> None:
    """Hand the controller back to its own schedule after the daemon has died."""
    from edge_agent.cli.commands import controller

    controller.release(config)
