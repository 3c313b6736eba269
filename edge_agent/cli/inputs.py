"""Loading what commands start from."""

from pathlib import Path

from edge_agent.cli import output
from edge_agent.config.schema import Config
from edge_agent.control.state import Setup
from edge_agent.counts.records import History
from edge_agent.history.read import read_history
from edge_agent.model.file import load_model
from edge_agent.model.model import Model, make_setup, notices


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
