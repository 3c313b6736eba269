import pytest
import typer
from typer.testing import CliRunner

from edge_agent.cli.app import app
from edge_agent.cli.arguments.help import TASKS

ROOT = typer.main.get_command(app)


def test_every_command_stands_under_one_task():
    listed = [name for names in TASKS.values() for name in names]
    assert sorted(listed) == sorted(name for name, command in ROOT.commands.items() if not command.hidden)
    headings = [line[:-1] for line in CliRunner().invoke(app, ["--help"]).output.splitlines() if line.endswith(":")]
    assert headings == ["Options", *TASKS]


@pytest.mark.parametrize("group", [[], ["controller"], ["config"]])
def test_no_summary_is_cut_short(group):
    shown = " ".join(CliRunner().invoke(app, [*group, "--help"]).output.split())
    for name, command in (ROOT.commands[group[0]] if group else ROOT).commands.items():
        assert (f"{name} {command.help.splitlines()[0]}" in shown) != command.hidden
