"""The command line. A command imports its work when it runs, so the daemon never loads what training needs."""

import sys
import traceback
from typing import Annotated

import typer

from edge_agent import __version__
from edge_agent.cli.arguments import controller, corridor, fuse, init, model, own_files, rehearsal, service, study
from edge_agent.cli.arguments.help import CommandsByTask
from edge_agent.errors import InputError, RunError
from edge_agent.host import journal

app = typer.Typer(
    cls=CommandsByTask,
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.add_typer(own_files.app)
app.add_typer(init.app)
app.add_typer(model.app)
app.add_typer(study.app)
app.add_typer(corridor.app)
app.add_typer(service.app)
app.add_typer(fuse.app)
app.add_typer(rehearsal.app)
app.add_typer(controller.app, name="controller")


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"edge-agent {__version__}")
        raise typer.Exit


@app.callback()
def options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Move a traffic signal's time-of-day plans to fit the day's forecast traffic."""


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        app(prog_name="edge-agent")
    except (InputError, RunError, OSError) as error:
        journal.write_line("error", f"error: {error}")
        sys.exit(2 if isinstance(error, InputError) else 1)
    except Exception:  # noqa: BLE001 - A bug. Left to Python, the journal would file it as ordinary information.
        journal.write_line("critical", traceback.format_exc().rstrip())
        sys.exit(1)
