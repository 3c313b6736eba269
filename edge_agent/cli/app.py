"""The command line. A command imports its work when it runs, so the daemon never loads what training needs."""

import sys
import traceback
from datetime import date
from pathlib import Path
from typing import Annotated

import typer

from edge_agent import __version__
from edge_agent.cli.arguments import controller, fuse, own_files, service, study
from edge_agent.cli.arguments.options import (
    CONFIG,
    ClockOption,
    ConfigPath,
    DayOption,
    HistoryPaths,
    JsonFlag,
    date_option,
)
from edge_agent.errors import InputError, RunError
from edge_agent.host import journal
from edge_agent.host.lean_imports import import_structlog_without_rich

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.add_typer(own_files.app)
app.add_typer(study.app)
app.add_typer(service.app)
app.add_typer(fuse.app)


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


@app.command()
def demo(
    config: Annotated[Path | None, CONFIG] = None,
    history: Annotated[list[Path] | None, typer.Option(metavar="HISTORY", help="Count files or folders.")] = None,
    more_history: Annotated[list[Path] | None, typer.Argument(hidden=True, metavar="")] = None,
    day: Annotated[date | None, date_option("--day", "The day to play. Training uses those before it.")] = None,
    speed: Annotated[
        int | None, typer.Option(min=1, max=7200, help="How many times faster than real time: 1800 unless given.")
    ] = None,
    embedded_broker: Annotated[bool, typer.Option("--embedded-broker", help="Do not look for Mosquitto.")] = False,
    sumo: Annotated[bool, typer.Option("--sumo", help="Close the loop, with SUMO's detectors and signal.")] = False,
    actuated: Annotated[bool, typer.Option("--actuated", help="With --sumo: actuated, not pretimed.")] = False,
    until: Annotated[str | None, typer.Option(metavar="HH:MM", help="With --sumo: stop at this time.")] = None,
) -> None:
    """Run one day end to end against a simulated controller.

    It trains, then plays the day through a real broker and the daemon. With no options the traffic is synthetic.
    """
    from edge_agent.cli.commands import demo

    if sumo and speed:
        raise InputError("--sumo runs as fast as this computer can. Remove --speed.")
    if not sumo and (actuated or until):
        raise InputError("--actuated and --until are for SUMO's signal. Add --sumo, or remove them.")
    stage = demo.set_stage(config, [*(history or ()), *(more_history or ())], day)
    if sumo:
        from edge_agent.cli.commands import demo_sumo

        demo_sumo.main(stage, until, actuated, embedded_broker)
    else:
        demo.main(stage, speed or 1800, embedded_broker)


@app.command("demo-part", hidden=True)
def demo_part(part: str, dial: Path, config: ConfigPath) -> None:
    """One of the processes of `demo --sumo`."""
    from edge_agent.cli.commands import demo_child

    demo_child.main(part, dial, config)


@app.command()
def train(
    history: HistoryPaths,
    config: ConfigPath,
    until: Annotated[date | None, date_option("--until", "The last day to train on.")] = None,
) -> None:
    """Make the nominal schedule and the forecast from counts."""
    from edge_agent.cli.commands import train

    train.main(history, config, until)


@app.command()
def check(config: ConfigPath) -> None:
    """Validate the site file and its model."""
    from edge_agent.cli.commands import check

    check.main(config)


@app.command()
def replay(history: HistoryPaths, config: ConfigPath, day: DayOption, as_json: JsonFlag = False) -> None:
    """Show what the daemon would decide on a recorded day."""
    from edge_agent.cli.commands import replay

    replay.main(history, config, day, as_json)


@app.command()
def run(config: ConfigPath, clock: ClockOption = None) -> None:
    """Run the daemon."""
    import_structlog_without_rich()
    from edge_agent.cli.commands import run

    run.main(config, clock)


@app.command()
def simulate(
    config: ConfigPath,
    blank: Annotated[bool, typer.Option("--blank", help="Start with no patterns or day plans.")] = False,
    profile: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A vendor or a behaviour. May repeat.")
    ] = None,
    fault: Annotated[
        list[str] | None, typer.Option(metavar="KIND[@HH:MM-HH:MM]", help="A fault to inject. May repeat.")
    ] = None,
    clock: ClockOption = None,
) -> None:
    """Run a simulated controller at the site's controller address."""
    from edge_agent.cli.commands import simulate

    simulate.main(config, blank, profile or [], fault or [], clock)


@app.command()
def feed(history: HistoryPaths, config: ConfigPath, day: DayOption, clock: ClockOption = None) -> None:
    """Publish a recorded day's counts over MQTT."""
    from edge_agent.cli.commands import feed

    feed.main(history, config, day, clock)


app.add_typer(controller.app, name="controller")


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
