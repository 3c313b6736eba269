"""A camera's raw export with false calls, taken from `import` to `backtest` as a new user would."""

import json
import re
from datetime import date

import pytest
from typer.testing import CliRunner

from edge_agent.cli.app import app
from edge_agent.config.load import load_config
from edge_agent.sim.traffic import synthetic_history
from tests.support.sites import config_with, shared


def walton(folder):
    return shared("data/ar102/counts/102_Walton.csv"), "NBL"


def synthetic_twin(folder):
    """The same layout and dates, with another movement at fault on every third day."""
    config = config_with()
    movements = config.site.intersection.movements
    history = synthetic_history(config.calendar, movements, date(2025, 11, 8), 29)
    lines = ["Turning Movement Count,", "15 Minute Counts,", f"DATE,TIME,INTID,{','.join(movements)}"]
    for n, day in enumerate(history.vehicles):
        vehicles = history.flows_vph(day) / 4
        if n % 3 == 0:
            vehicles[44:68, movements.index("WBL")] = 4 * vehicles[44:68, movements.index("WBL")] + 250
        for slot, row in enumerate(vehicles.astype(int)):
            lines.append(f'{day:%m/%d/%Y},="{slot // 4:02d}{slot % 4 * 15:02d}",9,{",".join(map(str, row))},')
    (folder / "export.csv").write_text("\n".join(lines) + "\n")
    return folder / "export.csv", "WBL"


@pytest.mark.parametrize("source", [walton, synthetic_twin])
def test_false_calls_are_named_first_and_make_no_lanes_and_no_money(source, tmp_path):
    def run(*arguments):
        result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
        assert result.exit_code == 0
        return " ".join(result.stdout.split())

    export, movement = source(tmp_path)
    counts, site, named = tmp_path / "counts.csv", tmp_path / "site.yaml", f"{movement} looks to have false calls on"
    run("import", export, "-o", counts, "--timezone", "America/Chicago")
    assert run("init", counts, "-o", site, "--timezone", "America/Chicago").startswith(named)
    [group] = [group for group in load_config(site).site.intersection.lane_groups if movement in group.movements]
    assert group.lanes <= 2
    assert run("train", counts, "-c", site).startswith(named)

    analysis = json.loads(run("analyze", counts, "-c", site, "--json"))
    assert analysis["verdict"]["headline"].startswith(f"Check {movement}'s detector first")
    assert analysis["verdict"]["points"][0].startswith(named)
    faulty = set(analysis["health"]["false_calls"][0]["days"])
    assert len(faulty) >= 10
    assert not faulty & set(analysis["left_out"])

    said = run("backtest", counts, "-c", site, "--from", "2025-11-03", "--to", "2025-11-04", "--policies", "paper")
    assert f"Check {movement}'s detector first" in said[:80]
    assert "There is no yearly figure" in said
    assert not re.search("worth about|Value a year", said)
