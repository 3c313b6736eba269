"""What `import` and `init` share: reading an engineer's own files, and never writing over them."""

from pathlib import Path
from zoneinfo import ZoneInfo

from edge_agent.cli import output
from edge_agent.errors import InputError, quoted
from edge_agent.history.options import Choices
from edge_agent.history.read import Imported, import_each, import_history


def read_counts(
    paths: list[Path], choices: Choices, zone: ZoneInfo | None, interval: int | None, site_id: str | None
) -> Imported:
    with output.progress() as bar:
        bar.add_task("Reading counts", total=None)
        return import_history(paths, choices, zone, interval, site_id)


def read_each(paths: list[Path], choices: Choices, zone: ZoneInfo | None, interval: int | None) -> dict[str, Imported]:
    with output.progress() as bar:
        bar.add_task("Reading counts", total=None)
        return import_each(paths, choices, zone, interval)


def refuse_to_overwrite(out: Path, inputs: list[Path]) -> None:
    if out.resolve() in [path.resolve() for path in inputs]:
        raise InputError(f"-o: {out} is one of the inputs, or in a folder of them. Name a file elsewhere.")


def zone_named(name: str | None) -> ZoneInfo | None:
    try:
        return None if name is None else ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(f"--timezone: {quoted(name)} is not a time zone. Use a name like America/Denver.") from None
