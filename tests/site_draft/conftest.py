from pathlib import Path

import pytest
from typer.testing import CliRunner

from edge_agent.cli.app import app
from edge_agent.config.corridor import load_corridor
from edge_agent.config.timing_file import load_timing


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Runs a command line in an empty folder, and returns what it said."""
    monkeypatch.chdir(tmp_path)

    def run(line, *more):
        result = CliRunner().invoke(app, [*line.split(), *map(str, more)], catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return " ".join(result.output.split())

    return run


@pytest.fixture
def written():
    """Loads a corridor file, and its timing if it has one."""

    def load(path="corridor.yaml"):
        config = load_corridor(Path(path))
        return config, config.timing and load_timing(config.timing, config.corridor)

    return load
