"""`import`."""

from pathlib import Path

from edge_agent.cli import output
from edge_agent.cli.own_files import read_counts, refuse_to_overwrite, zone_named
from edge_agent.config.load import load_config
from edge_agent.config.model import INTERVALS_MINUTES
from edge_agent.errors import InputError
from edge_agent.history import summary
from edge_agent.history.options import Choices
from edge_agent.history.tables.sources import expand
from edge_agent.history.write import write_history


def main(
    paths: list[Path], out: Path, config_path: Path | None, choices: Choices, timezone: str | None, interval: int | None
) -> None:
    if interval is not None and interval not in INTERVALS_MINUTES:
        raise InputError(f"--interval: {interval} is not supported. Use one of {INTERVALS_MINUTES}.")
    site_id = None
    if config_path:
        config = load_config(config_path)
        site_id = config.site.id
        timezone, interval = timezone or config.site.timezone, interval or config.model.interval_minutes
    refuse_to_overwrite(out, [*expand(paths), *filter(None, [config_path])])
    imported = read_counts(paths, choices, zone_named(timezone), interval, site_id)
    write_history(imported.history, out, imported.has_offsets)
    output.table(["Movement", "Vehicles", "Unknown intervals"], summary.movement_rows(imported.history))
    output.say()
    for line in summary.describe(imported):
        output.say(line)
    output.say(f"\nWrote {out}")
