"""`export`."""

from datetime import date
from pathlib import Path

from edge_agent.cli import output
from edge_agent.cli.daemon_settings import next_settings
from edge_agent.errors import InputError


def main(config_path: Path, out: Path, first: date | None, last: date | None) -> None:
    from edge_agent.history.write import write_history
    from edge_agent.service.store.export import stored_history

    config = next_settings(config_path, secrets=False)
    if out.resolve() in (config_path.resolve(), config.model.path.resolve()) or (
        out.resolve().parent == config.state_dir.resolve() and out.suffix != ".csv"
    ):
        raise InputError(f"--out: {out} is one of the daemon's own files. Name a .csv file.")
    history = stored_history(config, first, last)
    write_history(history, out)
    output.say(f"Wrote {out}: the counts from {min(history.vehicles)} to {max(history.vehicles)}.")
