"""`import` and `init`, as commands."""

import contextlib

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

from edge_agent.cli.app import app
from edge_agent.config.load import load_config
from edge_agent.errors import InputError
from edge_agent.model.file import load_model
from tests.support.exports import MOVEMENTS, NETWORK, ROWS, START, text, utdf, wide
from tests.support.sites import shared


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "counts.csv").write_text(text(wide()))
    (tmp_path / "network.csv").write_text(NETWORK)


def run(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


def test_import_says_what_it_understood(tmp_path):
    rows = utdf()
    del rows[10:14]
    (tmp_path / "export.csv").write_text(text(rows))
    said = run("import", "export.csv", "-o", "out.csv")
    assert "2024-05-14 00:00 to 2024-05-15 00:00" in said
    assert "Gaps: 1, of 4 intervals in all.\n  2024-05-14 01:45 to 2024-05-14 02:45" in said
    first = ["timestamp," + ",".join(MOVEMENTS), "2024-05-14 00:00," + ",".join(map(str, ROWS[0][1]))]
    assert (tmp_path / "out.csv").read_text().splitlines()[:2] == first


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("import counts.csv -o counts.csv", "one of the inputs"),
        ("import network.csv -o out.csv", "edge-agent init"),
        ("import counts.csv -o out.csv --timezone Denver", "not a time zone"),
        ("import counts.csv -o out.csv --interval 5", "15 minutes apart"),
        ("init counts.csv -o network.csv", "--force"),
        ("init network.csv --intersection 9", "'3 1st Ave & Main St'"),
    ],
)
def test_a_refusal_writes_nothing(tmp_path, arguments, message):
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(InputError, match=message):
        run(*arguments.split())
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize(
    "names",
    [
        MOVEMENTS,
        ("EBT", "EBR", "WBL", "WBT", "NBL", "NBR"),
        ("NBT", "SBT"),
        ("NBLTR", "SBLT", "SBR", "EBU", "EBL", "EBT", "WBT", "NEL", "NET", "SWT"),
        ("EBL", "WBT"),
        ("NB",),
        ("ramp: #1", "=cmd()", "null", "é{", "7", "loop"),
    ],
    ids=lambda names: names[0],
)
def test_a_site_guessed_from_counts_trains_at_once(tmp_path, names):
    rows = [["timestamp", *names], *([time, *(4 * n for n in row[: len(names)])] for time, row in ROWS)]
    (tmp_path / "counts.csv").write_text(text(rows))
    run("init", "counts.csv")
    assert load_config("site.yaml").site.intersection.movements == tuple(sorted(names))
    lines = (tmp_path / "site.yaml").read_text().splitlines()
    assert all("GUESS" in line for line in lines if "lanes:" in line or "yellow" in line or "timezone" in line)
    assert "Wrote" in run("train", "counts.csv", "-c", "site.yaml")


def test_synchro_gives_the_real_lanes_phases_and_cycle():
    assert "WBR" in run("init", "network.csv", "--timezone", "America/Chicago")
    config = load_config("site.yaml")
    site = config.site.intersection
    groups = {g.movements: (g.phase, g.permitted_phase, g.lanes, g.opposing) for g in site.lane_groups}
    assert groups == {
        ("NBL", "NBT"): (8, 8, 1, ("SBR", "SBT")),
        ("NBR",): (1, 8, 1, ()),
        ("SBL",): (4, 4, 1, ("NBL", "NBT")),
        ("SBR", "SBT"): (4, None, 1, ()),
        ("EBL",): (5, 2, 1, ("WBT",)),
        ("EBR", "EBT"): (2, None, 2, ()),
        ("WBL",): (1, None, 2, ()),
        ("WBT",): (6, None, 2, ()),
    }
    assert site.lane_groups[-1].saturation_flow_vph == 1800
    assert site.rings == (((2, 1), (4,)), ((5, 6), (8,)))
    assert (site.phases[4].min_green_s, site.phases[8].min_green_s, site.phases[2].clearance_s) == (8, 25, 5.5)
    assert (config.cycles_s, config.site.coordinated_phases) == (range(110, 111), [2, 6])
    assert "Wrote" in run("train", "counts.csv", "-c", "site.yaml")


def test_a_model_keeps_its_permitted_phases_and_is_refused_once_they_change(tmp_path):
    run("init", "network.csv")
    run("train", "counts.csv", "-c", "site.yaml")
    assert load_model(tmp_path / "model.npz").intersection == load_config("site.yaml").site.intersection
    assert "vehicle-hours" in run("replay", "counts.csv", "-c", "site.yaml", "--day", "2024-05-14")
    site = tmp_path / "site.yaml"
    site.write_text(site.read_text().replace("phase: 5, permitted_phase: 2", "phase: 5"))
    with pytest.raises(InputError, match="permitted in phase 2 against WBT, but"):
        run("check", "-c", "site.yaml")


def test_synchro_with_counts_keeps_the_movements_that_are_counted(tmp_path):
    (tmp_path / "counts.csv").write_text(text([["timestamp", "EBU", "EBT", "WBT", "NBT"], [START, 1, 2, 3, 4]]))
    run("init", "network.csv", "counts.csv")
    groups = load_config("site.yaml").site.intersection.lane_groups
    assert {g.movements: g.phase for g in groups} == {("EBT",): 2, ("EBU",): 5, ("NBT",): 8, ("WBT",): 6}


@pytest.mark.parametrize("node", [4, 8, 11, 16, 19, 22])
def test_each_real_synchro_signal_trains(node):
    run("init", shared("data/layouts/synchro_network.csv"), "--intersection", node)
    assert "Wrote" in run("train", "counts.csv", "-c", "site.yaml")


@given(
    st.lists(
        st.tuples(
            st.integers(0, 30), st.integers(0, 13), st.sampled_from(["", "0", "-1", "3", "0.5", "999", "x", "nan"])
        ),
        max_size=8,
    )
)
@settings(max_examples=50, suppress_health_check=[HealthCheck.function_scoped_fixture])
def test_a_damaged_network_gives_a_site_that_loads_or_a_clean_refusal(tmp_path, edits):
    rows = [line.split(",") for line in NETWORK.splitlines()]
    for row, column, cell in edits:
        rows[row % len(rows)][column : column + 1] = [cell]
    (tmp_path / "network.csv").write_text(text(rows))
    (tmp_path / "site.yaml").unlink(missing_ok=True)
    with contextlib.suppress(InputError):
        run("init", "network.csv")
    assert not (tmp_path / "site.yaml").exists() or load_config("site.yaml").site.lane_groups
