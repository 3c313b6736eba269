"""Commands that start from an engineer's own files."""

from datetime import date
from pathlib import Path
from typing import Annotated

import typer

from edge_agent.cli.arguments.options import CONFIG, date_option
from edge_agent.history.options import Blank, Choices, DateOrder, Duplicates, Stamps

app = typer.Typer()

Files = Annotated[list[Path], typer.Argument(metavar="FILE", help="Exports, or folders of them.")]
IntersectionOption = Annotated[str | None, typer.Option(metavar="ID", help="Which one, if the files have several.")]
ZoneOption = Annotated[str | None, typer.Option(metavar="ZONE", help="The site's time zone, like America/Denver.")]


@app.command("import")
def import_(
    files: Files,
    out: Annotated[
        Path,
        typer.Option("--output", "-o", metavar="OUT.csv", help="The count file to write, or a folder with --each."),
    ],
    config: Annotated[Path | None, CONFIG] = None,
    intersection: IntersectionOption = None,
    columns: Annotated[
        str | None, typer.Option(metavar="NBL,NBT,...", help="Names for the columns of counts; - skips one.")
    ] = None,
    dates: Annotated[DateOrder | None, typer.Option(help="How to read 05/06/2024.")] = None,
    day: Annotated[date | None, date_option("--date", "The day of a file that has only times.")] = None,
    blank: Annotated[Blank | None, typer.Option(help="What a blank cell means.")] = None,
    duplicates: Annotated[Duplicates | None, typer.Option(help="What to do with two values for one interval.")] = None,
    stamps: Annotated[Stamps | None, typer.Option(help="Which end of its bin a stamp marks.")] = None,
    interval: Annotated[int | None, typer.Option(metavar="MINUTES", help="The interval to write; usually 15.")] = None,
    timezone: ZoneOption = None,
    each: Annotated[bool, typer.Option("--each", help="Write a count file for each intersection.")] = False,
    mapping: Annotated[
        str | None, typer.Option("--map", metavar="2=NBT,3=NBT,...", help="Detectors to movements; - leaves one out.")
    ] = None,
    layout: Annotated[Path | None, typer.Option(metavar="LAYOUT.yaml", help="Read the files by this layout.")] = None,
    save_layout: Annotated[
        Path | None, typer.Option(metavar="LAYOUT.yaml", help="Save the layout, to correct and give to --layout.")
    ] = None,
) -> None:
    """Turn count exports into the standard count file, and say what was understood.

    No site file is needed. With one, its time zone and interval are used.
    """
    from edge_agent.cli.commands import import_

    names = None if columns is None else tuple(name.strip() for name in columns.split(","))
    choices = Choices(intersection, names, dates, day, blank, duplicates, stamps, each_site=each)
    import_.main(files, out, config, import_.with_stated(choices, layout, mapping), timezone, interval, save_layout)
