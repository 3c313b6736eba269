"""Loading what commands start from."""

from pathlib import Path

from edge_agent.cli import output
from edge_agent.config.corridor import CorridorConfig, is_corridor_file, load_corridor
from edge_agent.config.schema import Config
from edge_agent.control.state import Setup
from edge_agent.counts.records import History
from edge_agent.errors import InputError
from edge_agent.history.read import read_history
from edge_agent.model.file import load_model
from edge_agent.model.model import Model, make_setup, notices


def corridor_at(path: Path, history: list[Path] | None) -> CorridorConfig | None:
    """The corridor, or None if it is a site file. A corridor file names its own counts, and a site file needs some."""
    if not is_corridor_file(path):
        if not history:
            raise InputError(f"{path} is a site file, which names no counts. Give count files or folders too.")
        return None
    if history:
        raise InputError(f"{path} is a corridor file, which names each signal's counts. Remove {history[0]}.")
    return load_corridor(path)


def history_for(config: Config, paths: list[Path]) -> History:
    with output.progress() as bar:
        bar.add_task("Reading counts", total=None)
        return read_history(paths, config.calendar, config.site.intersection.movements, output.notify, config.site.id)


def model_for(config: Config) -> tuple[Model, Setup]:
    """The site's model, refused unless it suits the site file."""
    model = load_model(config.model.path)
    setup = make_setup(config, model)
    for notice in notices(config, model):
        output.notify(notice)
    return model, setup
