"""Arguments that several commands share."""

from datetime import date
from pathlib import Path
from typing import Annotated

import typer


def _date(text: str) -> date:
    try:
        day = date.fromisoformat(text)
    except ValueError:
        raise typer.BadParameter(f"{text!r} is not a date. Write it like 2024-05-14.") from None
    if not 1971 <= day.year <= 2104:
        raise typer.BadParameter(f"{text} is out of range. Give a date from 1971 to 2104.")
    return day


def date_option(name: str, purpose: str) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(name, parser=_date, metavar="DATE", help=purpose)
    return option


CONFIG = typer.Option("--config", "-c", metavar="SITE.yaml", help="The site file.")
ConfigPath = Annotated[Path, CONFIG]
SiteOrCorridorPath = Annotated[
    Path, typer.Option("--config", "-c", metavar="FILE.yaml", help="The site file, or a corridor file.")
]
SiteHistoryPaths = Annotated[
    list[Path] | None, typer.Argument(metavar="HISTORY", help="With a site file: count files or folders.")
]
HistoryPaths = Annotated[list[Path], typer.Argument(metavar="HISTORY", help="Count files, or folders of them.")]
DayOption = Annotated[date, date_option("--day", "The recorded day.")]
JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON document and nothing else.")]
ClockOption = Annotated[
    str | None,
    typer.Option(
        "--clock",
        metavar="TIME,UNIX,SPEED",
        help="A fast clock to share: it showed the ISO time TIME at the Unix time UNIX, and runs SPEED times as fast.",
    ),
]
