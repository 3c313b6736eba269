"""`backtest` for a corridor, and for one actuated signal."""

import csv
import html
import json
from dataclasses import replace
from datetime import timedelta
from types import SimpleNamespace

import numpy as np
import pytest
from typer.testing import CliRunner

from edge_agent.cli.app import app
from edge_agent.config.corridor import load_corridor
from edge_agent.config.load import load_config
from edge_agent.corridor.timing import ALWAYS_FREE
from edge_agent.errors import InputError
from edge_agent.history.write import write_history
from edge_agent.study.corridor import backtest as walk
from edge_agent.study.corridor.backtest_summary import caveats, verdict
from edge_agent.study.corridor.counts import read_counts
from tests.support.corridors import SPLITS, write_corridor
from tests.support.sites import UNUSUAL, history_for, write_site

FIRST = UNUSUAL - timedelta(days=2)


def backtest(*arguments):
    result = CliRunner().invoke(app, ["backtest", "--from", str(FIRST), *map(str, arguments)], catch_exceptions=False)
    return result.stdout


def test_a_corridor_is_retimed_scored_and_written_out(tmp_path):
    path, plans, report = write_corridor(tmp_path, signals=2, days=8), tmp_path / "plans.csv", tmp_path / "out.html"
    for name in ("s2.yaml", "timing.yaml"):
        (tmp_path / name).write_text((tmp_path / name).read_text().replace('"s2"', '"=<b>s2"'))
    document = json.loads(backtest("-c", path, "--json", "--plans", plans, "--report", report))
    costs = {name: policy["cost_veh_h"] for name, policy in document["policies"].items()}
    assert list(costs) == ["nominal", "free", "retimed", "corridor-times", "corridor-plans", "bound"]
    assert costs["bound"] <= costs["retimed"] < costs["nominal"]
    assert document["days_scored"] == 3
    assert document["verdict"]["headline"] in html.unescape(report.read_text())

    rows = list(csv.DictReader(plans.read_text().splitlines()))
    assert list(rows[0])[:7] == ["date", "policy", "site", "start", "cycle", "offset", "split_1"]
    assert {row["site"] for row in rows} == {"s1", " =<b>s2"}
    today = [row for row in rows if (row["date"], row["policy"], row["site"]) == (str(FIRST), "nominal", "s1")]
    assert [(row["start"], row["cycle"]) for row in today] == [("00:00", ""), ("06:00", "90"), ("21:00", "")]
    assert {phase: int(today[1][f"split_{phase}"]) for phase in SPLITS} == SPLITS


def test_a_retiming_is_given_nothing_of_the_days_that_it_runs_on(tmp_path, monkeypatch):
    config, given = load_corridor(write_corridor(tmp_path, signals=2, days=8)), []

    class SeenError(Exception):
        pass

    def retime(corridor, days, today, reserves):
        given.append({day: [flows.tolist() for flows in each] for day, each in days.flows_vph.items()})
        raise SeenError

    monkeypatch.setattr(walk, "retime", retime)
    counted = read_counts(config)
    doubled = [replace(h, vehicles={d: v * (1 + (d >= FIRST)) for d, v in h.vehicles.items()}) for h in counted]
    for histories in (counted, doubled):
        with pytest.raises(SeenError):
            walk.backtest_corridor(config, histories, None, ("free", "retimed"), lambda day: True, FIRST)
    assert given[0] == given[1]
    assert max(given[0]) < FIRST


@pytest.mark.parametrize(
    ("arguments", "says"),
    [
        (["--policies", "delay"], "Choose from nominal, free, retimed"),
        (["more.csv"], "names each signal's counts"),
        (["--sumo", "--sumo-control", "pretimed"], "always actuated"),
        (["--from", "2020-01-01"], "no earlier day to retime from"),
        (["--from", "2030-01-01"], "No day that"),
    ],
)
def test_a_mistake_is_named(tmp_path, arguments, says):
    with pytest.raises(InputError, match=says):
        backtest("-c", write_corridor(tmp_path, signals=1, days=4), *arguments)


def test_an_actuated_signal_is_scored_as_one_beside_free_operation(tmp_path):
    documents = {}
    for actuated in (False, True):
        site = write_site(tmp_path, control={"actuated": actuated}, model={"periods": 3})
        write_history(history_for(load_config(site), 24), tmp_path / "counts.csv")
        arguments = (tmp_path / "counts.csv", "-c", site, "--policies", "paper", "--json")
        documents[actuated] = json.loads(backtest(*arguments))
    pretimed, actuated = (documents[key]["policies"] for key in (False, True))
    assert (documents[True]["delay_model"], "free" in pretimed) == ("actuated", False)
    assert actuated["free"]["mean_veh_h"] < actuated["nominal"]["mean_veh_h"] < pretimed["nominal"]["mean_veh_h"]


def test_a_signal_whose_counts_start_late_is_named_and_one_whose_counts_stopped_is_still_retimed(tmp_path, monkeypatch):
    config = load_corridor(write_corridor(tmp_path, signals=2, days=8))
    whole, other = read_counts(config)
    monkeypatch.setattr(walk, "retime", lambda *given, reserves: SimpleNamespace(with_reserves=ALWAYS_FREE))

    def run(vehicles):
        histories = [whole, replace(other, vehicles=vehicles)]
        return walk.backtest_corridor(config, histories, None, ("free", "retimed"), lambda day: True, FIRST)

    with pytest.raises(InputError, match=f"signal s2 start on {FIRST}, .* Give --from"):
        run({day: own for day, own in other.vehicles.items() if day >= FIRST})
    assert run({day - timedelta(weeks=52): own for day, own in other.vehicles.items()}).refits == [FIRST]


@pytest.mark.parametrize(
    ("retimed_veh_h", "opening"),
    [((70, 95), "Backtest more days"), ((100, 101), "Run free all day"), ((80, 80.1), "Retime the corridor")],
)
def test_a_saving_that_could_be_chance_asks_for_more_days(tmp_path, retimed_veh_h, opening):
    config = load_corridor(write_corridor(tmp_path, signals=1, days=2))
    (history,) = read_counts(config)
    daytime = {day: np.where((np.arange(96) < 24)[:, None], np.nan, own) for day, own in history.vehicles.items()}
    free = walk.backtest_corridor(config, [replace(history, vehicles=daytime)], None, ("free",), bool, min(daytime))
    costs = {
        day: {name: replace(own["free"], cost_veh_h=veh_h) for name, veh_h in (("free", 100), ("retimed", cost))}
        for (day, own), cost in zip(free.costs.items(), retimed_veh_h, strict=True)
    }
    ran = {day: own | {"retimed": own["free"]} for day, own in free.ran.items()}
    found = replace(free, policies=("free", "retimed"), costs=costs, ran=ran)
    assert verdict(found).headline.startswith(opening)
    assert any("cover 18 of the 24 hours" in caveat for caveat in caveats(found))
