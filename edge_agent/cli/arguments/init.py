"""`init`, with the flags that describe a street."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from edge_agent.cli.arguments.own_files import ZoneOption
from edge_agent.counts.movements import APPROACHES
from edge_agent.errors import InputError, quoted

if TYPE_CHECKING:
    from edge_agent.corridor.timing import OffsetReference

app = typer.Typer()


class Reference(StrEnum):
    END = "end-of-green"
    START = "start-of-green"


_REFERENCES: dict[Reference, "OffsetReference"] = {Reference.END: "end-of-green", Reference.START: "start-of-green"}


def _numbers(text: str | None, flag: str, least: int, most: int, whole: bool = False) -> list[float]:
    numbers = []
    for part in text.split(",") if text is not None else ():
        try:
            numbers.append(number := float(part))
        except ValueError:
            number = least - 1
        if not least <= number <= most or (whole and number % 1):
            kind = "whole numbers" if whole else "numbers"
            raise InputError(f"{flag}: {quoted(part)} will not do. Give {kind} from {least} to {most}, with commas.")
    return numbers


def _whole(text: str | None, flag: str, most: int) -> list[int]:
    return [int(number) for number in _numbers(text, flag, 1, most, whole=True)]


@app.command()
def init(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE", help="Counts, Synchro's UTDF file, or both; or a corridor file.")
    ],
    out: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", "--config", "-c", metavar="PATH", help="The site file; or a corridor's file or folder."
        ),
    ] = None,
    intersection: Annotated[
        list[str] | None, typer.Option(metavar="ID,ID,...", help="Which one, or a corridor's in order. May repeat.")
    ] = None,
    timezone: ZoneOption = None,
    force: Annotated[bool, typer.Option("--force", help="Replace files that are there.")] = False,
    direction: Annotated[str | None, typer.Option(metavar="EB", help="The way that the signals are listed.")] = None,
    distance: Annotated[
        str | None, typer.Option(metavar="M,M,...", help="Metres from each signal to the next.")
    ] = None,
    speed: Annotated[str | None, typer.Option(metavar="KPH,...", help="Speed in km/h: for all links, or each.")] = None,
    lanes: Annotated[
        str | None, typer.Option(metavar="N,...", help="Through lanes each way: at all signals, or each.")
    ] = None,
    coordinated_phases: Annotated[
        list[str] | None, typer.Option(metavar="2,6", help="Once for all signals, or once for each.")
    ] = None,
    backup: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="A controller's backup, or a folder of them. May repeat.")
    ] = None,
    offset_reference: Annotated[
        Reference | None, typer.Option(help="The offset reference of backups that do not say.")
    ] = None,
) -> None:
    """Write a first site file, or a corridor's files, with the guesses marked."""
    from edge_agent.cli.commands import init
    from edge_agent.cli.commands.init_corridor import InitRequest
    from edge_agent.site_draft.backup_timing import backup_files
    from edge_agent.site_draft.counts_corridor import Street

    if direction and direction.upper() not in APPROACHES:
        raise InputError(f"--direction: {quoted(direction)} is not one of {', '.join(APPROACHES)}.")
    street = Street(
        direction.upper() if direction else None,
        _numbers(distance, "--distance", 20, 10_000),
        _numbers(speed, "--speed", 10, 130),
        _whole(lanes, "--lanes", 20),
        [_whole(text, "--coordinated-phases", 255) for text in coordinated_phases or ()],
    )
    paths = [file for file in files if file.suffix.lower() != ".json"]
    backups = backup_files([*(backup or ()), *(file for file in files if file not in paths)])
    if not paths:
        raise InputError("Backups say nothing of lanes or traffic. Give counts, a UTDF file or a corridor file too.")
    if offset_reference and not backups:
        raise InputError("--offset-reference is that of the controllers' backups. Give --backup, or remove it.")
    reference = _REFERENCES[offset_reference] if offset_reference else None
    init.main(InitRequest(paths, out, intersection or [], timezone, force, street, backups, reference))
