"""`import`."""

import re
from dataclasses import replace
from pathlib import Path

from edge_agent.cli import output
from edge_agent.cli.own_files import read_counts, read_each, refuse_to_overwrite, zone_named
from edge_agent.config.load import load_config
from edge_agent.config.model import INTERVALS_MINUTES
from edge_agent.errors import InputError, quoted
from edge_agent.history import summary
from edge_agent.history.layout.file import load_layouts, save_layouts
from edge_agent.history.options import Choices
from edge_agent.history.read import Imported
from edge_agent.history.tables.sources import expand, layouts_in
from edge_agent.history.write import write_history


def with_stated(choices: Choices, layout_path: Path | None, pairs: str | None) -> Choices:
    """With what `--layout` and `--map` say. The flag wins over the file."""
    layouts, mapping = load_layouts(layout_path) if layout_path else ((), {})
    given: dict[str, str] = {}
    for pair in pairs.split(",") if pairs is not None else ():
        name, _, movement = (part.strip() for part in pair.rpartition("="))
        if not name or not movement or given.setdefault(name, movement) != movement:
            raise InputError(f"--map: {quoted(pair)} does not give a name one movement. Write it like 2=NBT,3=NBL.")
    return replace(choices, layouts=layouts, mapping=mapping | given)


def main(
    paths: list[Path],
    out: Path,
    config_path: Path | None,
    choices: Choices,
    timezone: str | None,
    interval: int | None,
    layout_out: Path | None = None,
) -> None:
    if interval is not None and interval not in INTERVALS_MINUTES:
        raise InputError(f"--interval: {interval} is not supported. Use one of {INTERVALS_MINUTES}.")
    if choices.each_site and choices.intersection:
        raise InputError("--each imports every intersection, and --intersection only one. Give one or the other.")
    site_id = None
    if config_path:
        config = load_config(config_path)
        site_id = config.site.id
        timezone, interval = timezone or config.site.timezone, interval or config.model.interval_minutes
    inputs, zone = [*expand(paths), *filter(None, [config_path])], zone_named(timezone)
    refuse_to_overwrite(out, inputs)
    if layout_out:
        _save_layout(layout_out, paths, choices)

    if choices.each_site or (out.is_dir() and not choices.intersection):
        files = _file_for_each(read_each(paths, choices, zone, interval), out)
    else:
        files = {out: read_counts(paths, choices, zone, interval, site_id)}
    for path in files:
        refuse_to_overwrite(path, inputs)
    for path, imported in files.items():
        write_history(imported.history, path, imported.has_offsets)
    _report(files)


def _save_layout(path: Path, paths: list[Path], choices: Choices) -> None:
    """Saved before any counts are read, since a layout is most wanted for a file that is then refused."""
    if path.exists():
        raise InputError(f"--save-layout: {path} exists, and may hold your corrections. Name another, or remove it.")
    save_layouts(path, layouts_in(paths, choices), dict(choices.mapping))
    output.say(f"Wrote {path}\n")


def _file_for_each(sites: dict[str, Imported], folder: Path) -> dict[Path, Imported]:
    """An intersection's name may hold anything, so the file's keeps only its letters and digits."""
    files: dict[Path, Imported] = {}
    for name, imported in sites.items():
        stem = plain = re.sub(r"[^\w-]+", "_", name).strip("_-")[:60] or "intersection"
        taken, number = {path.stem.casefold() for path in files}, 1
        while stem.casefold() in taken:
            number += 1
            stem = f"{plain}_{number}"
        files[folder / f"{stem}.csv"] = imported
    return files


def _report(files: dict[Path, Imported]) -> None:
    for n, (path, imported) in enumerate(files.items()):
        if len(files) > 1:
            output.say("\n" * bool(n) + f"Intersection {next(iter(imported.findings.intersections))}\n")
        for line in summary.describe_layouts(imported.findings.layouts):
            output.say(line)
        output.say()
        output.table(["Movement", "Vehicles", "Unknown intervals"], summary.movement_rows(imported.history))
        output.say()
        for line in summary.describe(imported):
            output.say(line)
        output.say(f"\nWrote {path}")
