"""`export --corridor`: a folder with all that `retime` and `backtest` need, to be taken to another computer."""

import re
from datetime import date
from pathlib import Path

from ruamel.yaml import YAML

from edge_agent.cli import output
from edge_agent.cli.daemon_settings import next_settings
from edge_agent.config.corridor import CorridorConfig
from edge_agent.config.timing_file import timing_text
from edge_agent.errors import InputError, quoted
from edge_agent.files import replacing
from edge_agent.history.write import write_history
from edge_agent.service.retraining.corridor_counts import master_settings, stored_corridor

_STUDIED = {"version": True, "site": True, "timing": True, "control": True, "model": {"interval_minutes", "day_groups"}}
"""What is copied of each site file. The rest has addresses, paths and secrets, which are to stay in the cabinet."""
_LONGEST_NAME = 40


def main(config_path: Path, folder: Path, first: date | None, last: date | None) -> None:
    config = next_settings(config_path, secrets=False)
    if config.membership is None:
        raise InputError(f"--corridor: {config_path} has no `membership`, so it stores only its own counts. Remove it.")
    settings = master_settings(config, "export --corridor")
    _require_empty(folder)
    corridor, histories = settings.corridor, stored_corridor(settings, first, last)
    silent = [site.site.id for site, history in zip(corridor.sites, histories, strict=True) if not history.vehicles]
    if len(silent) == len(histories):
        raise InputError(f"{config.state_dir}: no counts are stored for these dates. Check --from and --to.")

    names = [_file_name(place, site.site.id) for place, site in enumerate(corridor.sites)]
    for name, site, history in zip(names, corridor.sites, histories, strict=True):
        _write_yaml(folder / f"{name}.yaml", site.model_dump(include=_STUDIED, exclude_unset=True))  # type: ignore[arg-type]
        if history.vehicles:
            write_history(history, folder / f"{name}.csv")
            output.say(
                f"Wrote {folder / name}.csv: the counts from {min(history.vehicles)} to {max(history.vehicles)}."
            )
    with replacing(folder / "timing.yaml") as stream:
        stream.write(
            timing_text(settings.timing, [f"Timing {settings.timing_digest}, in force at the export."]).encode()
        )
    _write_yaml(folder / "corridor.yaml", _corridor_file(corridor, names, silent))
    for site_id in silent:
        output.notify(f"No counts of signal {quoted(site_id)} are stored for these dates. Add some to corridor.yaml.")
    output.say(f"Wrote {folder / 'corridor.yaml'}, with the timing in force. Give it to `retime` or `backtest` as -c.")


def _require_empty(folder: Path) -> None:
    """It gets a corridor.yaml and a timing.yaml, which must not replace the engineer's own."""
    try:
        if folder.exists() and any(folder.iterdir()):
            raise InputError(f"--out: {folder} is not empty. Name a new folder.")
    except OSError as error:
        raise InputError(f"--out: {folder}: {error.strerror}. With --corridor, name a new folder.") from None


def _file_name(place: int, site_id: str) -> str:
    """The number keeps apart ids that differ only in what a file's name cannot hold."""
    return f"{place + 1}-{re.sub(r'[^A-Za-z0-9_-]', '_', site_id)[:_LONGEST_NAME]}"


def _corridor_file(config: CorridorConfig, names: list[str], silent: list[str]) -> dict[str, object]:
    entries, signals = [], config.corridor.signals
    for name, signal in zip(names, signals, strict=True):
        entry: dict[str, object] = {"site": f"{name}.yaml", "direction": signal.direction}
        if signal.id not in silent:
            entry["counts"] = f"{name}.csv"
        if signal is not signals[0]:
            entry |= {"distance_m": signal.distance_m, "speed_kph": signal.speed_kph}
        entries.append(entry)
    section = {
        "id": config.corridor.id,
        "direction": signals[0].direction,
        "timing": "timing.yaml",
        "adjust": config.adjust,
        "master": signals[config.master].id,
        "signals": entries,
    }
    return {"version": 1, "corridor": section}


def _write_yaml(path: Path, document: object) -> None:
    with replacing(path) as stream:
        YAML().dump(document, stream)
