"""Commands for operating the daemon."""

from datetime import date
from pathlib import Path
from typing import Annotated

import typer

from edge_agent.cli.arguments.help import WholeSummaries
from edge_agent.cli.arguments.options import ClockOption, ConfigPath, JsonFlag, date_option
from edge_agent.host.lean_imports import import_structlog_without_rich

app = typer.Typer()
config_app = typer.Typer(
    cls=WholeSummaries,
    no_args_is_help=True,
    rich_markup_mode=None,
    help="Sign site files, and push them to cabinets over MQTT.",
)
app.add_typer(config_app, name="config")


@app.command()
def run(config: ConfigPath, clock: ClockOption = None) -> None:
    """Run the daemon."""
    import_structlog_without_rich()
    from edge_agent.cli.commands import run

    run.main(config, clock)


@app.command()
def status(config: ConfigPath, as_json: JsonFlag = False) -> None:
    """Ask the running daemon what it is doing, and how its detectors and links are."""
    from edge_agent.cli.commands import status

    status.main(config, as_json)


@app.command()
def reload(
    config: ConfigPath,
    pid: Annotated[int | None, typer.Option(min=1, max=2**22, help="The daemon's process id, if known.")] = None,
) -> None:
    """Have the running daemon read its files again, and say whether it took them."""
    from edge_agent.cli.commands import reload

    reload.main(config, pid)


@app.command()
def export(
    config: ConfigPath,
    out: Annotated[
        Path, typer.Option("--out", "-o", metavar="OUT.csv", help="The count file, or with --corridor a new folder.")
    ],
    first: Annotated[date | None, date_option("--from", "The first day.")] = None,
    last: Annotated[date | None, date_option("--to", "The last day.")] = None,
    corridor: Annotated[bool, typer.Option("--corridor", help="On a master: every signal's, for `retime`.")] = False,
) -> None:
    """Write the daemon's stored counts as a standard count file."""
    if corridor:
        from edge_agent.cli.commands import export_corridor

        export_corridor.main(config, out, first, last)
    else:
        from edge_agent.cli.commands import export

        export.main(config, out, first, last)


@app.command()
def retrain(
    config: ConfigPath,
    until: Annotated[date | None, date_option("--until", "The last day to use: yesterday unless given.")] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Test and advise, and write nothing.")] = False,
    as_json: JsonFlag = False,
    daemon_base: Annotated[str | None, typer.Option("--for-daemon", hidden=True)] = None,
) -> None:
    """Refit the forecast to the stored counts, for the daemon to activate at midnight if it tests no worse."""
    if daemon_base:
        from edge_agent.host.child_process import end_with_parent

        end_with_parent()
    from edge_agent.cli.commands import retrain

    retrain.main(config, until, dry_run, as_json, daemon_base)


@app.command("hand-back")
def hand_back(config: ConfigPath) -> None:
    """Release the controller that a stopped daemon was commanding, with any pushed settings."""
    from edge_agent.cli.commands import hand_back

    hand_back.main(config)


@config_app.command()
def keygen(key: Annotated[Path, typer.Argument(metavar="KEY", help="The private key file to create.")]) -> None:
    """Make a signing key, and print its public half for remote.trusted_keys or a corridor file."""
    from edge_agent.cli.commands import config as command

    command.keygen(key)


@config_app.command()
def sign(
    sites: Annotated[list[Path], typer.Argument(metavar="SITE.yaml", help="Site files, or a corridor file.")],
    key: Annotated[Path, typer.Option("--key", metavar="KEY", help="An Ed25519 private key.")],
    revision: Annotated[
        int | None, typer.Option(min=1, max=2**53, metavar="N", help="Above the last. The Unix time unless given.")
    ] = None,
    with_model: Annotated[bool, typer.Option("--with-model", help="Send the model at each model.path too.")] = False,
    timing: Annotated[
        Path | None, typer.Option(metavar="TIMING.yaml", help="A corridor's timing file, in place of the one it names.")
    ] = None,
) -> None:
    """Validate and sign site files. Each SITE.yaml gives a SITE.push beside it.

    A corridor file stands for all of its site files, each with the timing file.
    """
    from edge_agent.cli.commands import config as command

    command.sign(sites, key, revision, with_model, timing)


@config_app.command()
def push(
    pushes: Annotated[list[Path], typer.Argument(metavar="SITE.push", help="Files from `config sign`.")],
    config: Annotated[Path, typer.Option("--config", "-c", metavar="FILE", help="A file with an `mqtt` section.")],
    wait: Annotated[int, typer.Option(min=0, max=86_400, metavar="SECONDS", help="How long to await answers.")] = 300,
    as_json: JsonFlag = False,
) -> None:
    """Send signed site files over MQTT, and print each cabinet's answer."""
    from edge_agent.cli.commands import config as command

    command.push(pushes, config, wait, as_json)
