"""The command that makes counts from detector events."""

from pathlib import Path
from typing import Annotated

import typer

from edge_agent.cli.arguments.options import ClockOption, ConfigPath
from edge_agent.errors import InputError
from edge_agent.history.options import DateOrder

app = typer.Typer()


@app.command()
def fuse(
    config: ConfigPath,
    logs: Annotated[
        list[Path] | None, typer.Argument(metavar="LOG", help="High-resolution event logs, or folders of them.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option("--output", "--out", "-o", metavar="OUT.csv", help="The count file to write.")
    ] = None,
    publish: Annotated[bool, typer.Option("--publish", help="Publish the logs' counts over MQTT.")] = False,
    signal: Annotated[str | None, typer.Option(metavar="ID", help="Which one, if the logs have several.")] = None,
    dates: Annotated[DateOrder | None, typer.Option(help="How to read 05/06/2024.")] = None,
    columns: Annotated[
        str | None, typer.Option(metavar="time,signal,code,parameter", help="Their order, if it cannot be told.")
    ] = None,
    clock: ClockOption = None,
) -> None:
    """Turn detector events into turning counts.

    With no LOG it takes events live over MQTT, and publishes each interval's counts for the daemon.
    """
    from edge_agent.cli.commands import fuse
    from edge_agent.history.event_logs.columns import given_columns
    from edge_agent.history.event_logs.read import LogChoices

    if logs and (out or publish):
        choices = LogChoices(signal, dates, None if columns is None else given_columns(columns))
        fuse.from_logs(logs, config, out, publish, choices, clock)
    elif logs:
        raise InputError("Say where the logs' counts go: -o OUT.csv for a count file, or --publish for the daemon.")
    elif any((out, publish, signal, dates, columns)):
        raise InputError("Those options are for event logs. Name at least one, or leave them out to fuse live events.")
    else:
        fuse.live(config, clock)
