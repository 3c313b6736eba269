"""Commands for commissioning a controller."""

from pathlib import Path
from typing import Annotated

import typer

from edge_agent.cli.arguments.help import WholeSummaries
from edge_agent.cli.arguments.options import ClockOption, SiteOrCorridorPath
from edge_agent.errors import InputError

app = typer.Typer(
    cls=WholeSummaries, no_args_is_help=True, help="Commission the controller: show, check, back up, install, restore."
)

YesFlag = Annotated[bool, typer.Option("--yes", "-y", help="Do not ask before writing.")]


def _is_corridor(path: Path) -> bool:
    from edge_agent.config.corridor import is_corridor_file

    return is_corridor_file(path)


@app.command()
def show(config: SiteOrCorridorPath) -> None:
    """Print the controller's phases, patterns and today's schedule."""
    from edge_agent.cli.commands import controller, controller_corridor

    (controller_corridor if _is_corridor(config) else controller).show(config)


@app.command()
def check(
    config: SiteOrCorridorPath,
    time_fallback: Annotated[
        bool, typer.Option("--time-fallback", help="Command the running pattern, fall silent, and time its lapse.")
    ] = False,
    clock: ClockOption = None,
) -> None:
    """List each requirement of active mode that is not met, with its fix."""
    from edge_agent.cli.commands import controller, controller_corridor
    from edge_agent.config.load import read_site_file

    if _is_corridor(config):
        controller_corridor.check(config, time_fallback, clock)
    elif (local := read_site_file(config, secrets="controller")).config.membership:
        controller_corridor.check_member(local, time_fallback, clock)
    else:
        controller.check(config, time_fallback, clock)


@app.command()
def backup(
    config: SiteOrCorridorPath,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="PATH", help="A file, or a corridor's folder. By default, in state_dir."
        ),
    ] = None,
) -> None:
    """Save everything that edge-agent can change in the controller."""
    from edge_agent.cli.commands import controller, controller_corridor

    (controller_corridor if _is_corridor(config) else controller).backup(config, output)


@app.command()
def install(
    config: SiteOrCorridorPath,
    yes: YesFlag = False,
    isolated: Annotated[
        bool,
        typer.Option("--isolated", help="State that no other signal is timed to this one, so its cycle may change."),
    ] = False,
    timing: Annotated[
        Path | None, typer.Option(metavar="FILE", help="With a corridor: the timing file, if not the corridor's own.")
    ] = None,
) -> None:
    """Program a site's schedule or a corridor's timing, after showing the difference, asking, and backing up."""
    from edge_agent.cli.commands import controller, controller_corridor_install

    if _is_corridor(config):
        if isolated:
            raise InputError("--isolated is for a lone signal, and this is a corridor file. Remove it.")
        controller_corridor_install.install(config, timing, yes)
    elif timing:
        raise InputError("--timing needs a corridor file, which may list just one signal. Give that with -c.")
    else:
        controller.install(config, yes, isolated)


@app.command()
def restore(
    file: Annotated[Path, typer.Argument(metavar="BACKUP", help="A file, or a corridor's folder.")],
    config: SiteOrCorridorPath,
    yes: YesFlag = False,
) -> None:
    """Put a backup back, after showing the difference, asking, and taking another."""
    from edge_agent.cli.commands import controller, controller_corridor_install

    (controller_corridor_install if _is_corridor(config) else controller).restore(file, config, yes)


@app.command()
def release(config: SiteOrCorridorPath) -> None:
    """Hand the controller back to its own schedule after the daemon has died."""
    from edge_agent.cli.commands import controller, controller_corridor

    (controller_corridor if _is_corridor(config) else controller).release(config)
