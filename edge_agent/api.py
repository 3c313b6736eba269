"""The public Python surface. These names keep working from release to release; no others are promised."""

from collections.abc import Iterable
from datetime import date
from pathlib import Path
from typing import Any

from edge_agent.config.load import load_config
from edge_agent.config.schema import Config
from edge_agent.counts.records import History
from edge_agent.errors import InputError
from edge_agent.history.read import read_history
from edge_agent.model import training
from edge_agent.model.file import load_model, save_model
from edge_agent.model.model import make_setup
from edge_agent.study.replay import replay_day, replay_document
from edge_agent.timing.plans import InvalidTimingError, Splitter
from edge_agent.timing.splits import hcm_splits

__all__ = ["InputError", "InvalidTimingError", "Splitter", "hcm_splits", "replay", "train"]


def train(
    history: Iterable[Path | str],
    site: Path | str,
    *,
    until: date | None = None,
    splitter: Splitter = hcm_splits,
) -> Path:
    """As `edge-agent train`, with `splitter` turning flows into splits. Returns the model file's path."""
    config = load_config(site)
    counts = _read(history, config)
    save_model(training.train(config, counts, until, splitter).model, config.model.path)
    return config.model.path


def replay(
    history: Iterable[Path | str], site: Path | str, day: date, *, splitter: Splitter = hcm_splits
) -> dict[str, Any]:
    """The document of `edge-agent replay --json`, with `splitter` turning flows into splits."""
    config = load_config(site)
    setup = make_setup(config, load_model(config.model.path), splitter)
    counts = _read(history, config)
    return replay_document(setup, replay_day(setup, counts, day))


def _read(paths: Iterable[Path | str], config: Config) -> History:
    return read_history(map(Path, paths), config.calendar, config.site.intersection.movements, site_id=config.site.id)
