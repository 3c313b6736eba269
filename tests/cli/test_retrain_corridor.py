"""`retrain` and `export` on a corridor's master, from synthetic stores, and then by its own daemon."""

import json
import os
import re
import shutil
import sqlite3
import time
from collections import Counter
from contextlib import closing
from dataclasses import replace
from datetime import date, timedelta
from html import escape

import numpy as np
import pytest
from typer.testing import CliRunner

from edge_agent.cli.app import app
from edge_agent.cli.commands.retrain_corridor import attempt
from edge_agent.clock import Clock
from edge_agent.config.corridor import load_corridor
from edge_agent.config.timing_file import load_timing, timing_text
from edge_agent.corridor.design import Limits
from edge_agent.corridor.search import search
from edge_agent.corridor.timing import FREE
from edge_agent.demo.corridor_cabinets import equip_cabinets
from edge_agent.demo.corridor_site import EARLY_PEAK_DAY, write_corridor_site
from edge_agent.errors import InputError
from edge_agent.service.corridor.members_counts import counts_folder
from edge_agent.service.retraining.corridor_counts import master_settings
from edge_agent.service.retraining.record import PROPOSAL_NAME, read_attempts
from edge_agent.service.retraining.scheduler import Retrainer
from edge_agent.service.settings.retrained_models import waiting_path
from edge_agent.service.store.schema import FILE_NAME
from edge_agent.sim.traffic import synthetic_corridor
from edge_agent.study.corridor import ageing
from edge_agent.study.corridor.counts import prepare_days, read_counts
from tests.support.live_corridor import LiveCorridor
from tests.support.processes import COMMAND, eventually
from tests.support.retraining import fill_store
from tests.support.sites import ROOT

SATURDAY = date(2024, 6, 15)
STORED_DAYS = (SATURDAY - EARLY_PEAK_DAY).days
SECTIONS = {
    "model": {"interval_minutes": 60},
    "retraining": {"test_days": 3},
    "timing": {"cycle": {"min": 60, "max": 70}},
}
"""Long intervals and few cycles keep the tests quick."""


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """The demo's corridor, freshly retimed. Its model has three weeks of days."""
    config = load_corridor(write_corridor_site(tmp_path_factory.mktemp("corridor"), **SECTIONS))
    days = prepare_days(config, read_counts(config))
    tuned = search(config.corridor, days.flows_vph, limits=Limits(min_cycle_s=60, max_cycle_s=70))
    config.timing.write_text(timing_text(tuned))
    return config


def traffic(config, days=STORED_DAYS, factors=lambda signal, movement: 1):
    """The `days` up to SATURDAY."""
    site = config.sites[0]
    histories = synthetic_corridor(site.calendar, site.site.intersection.movements, 3, SATURDAY, days, seed=1)
    for place, history in enumerate(histories):
        for vehicles in history.vehicles.values():
            vehicles[:] = np.round(vehicles * [factors(place, name) for name in history.movements])
    return histories


def grown(signal, movement):
    return 1.45 if movement[0] in "NS" else 1.25


def store(config, histories):
    master = config.sites[0]
    for site, history in zip(config.sites, histories, strict=False):
        folder = master.state_dir if site is master else counts_folder(master.state_dir, site.site.id)
        fill_store(site.model_copy(update={"state_dir": folder}), history)


@pytest.fixture
def cabinets(source, tmp_path):
    return equip_cabinets(source, tmp_path / "cabinets", lambda site: {})


def run(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0
    return result.stdout


def retrain(cabinets, *flags):
    return json.loads(run("retrain", "-c", cabinets.site_paths[0], "--until", SATURDAY, "--json", *flags))


def recent(config, histories):
    settings = master_settings(config.sites[0], "retrain")
    return settings, ageing.recent_counts(config, settings.setup.forecast, histories, SATURDAY)


def test_steady_traffic_with_false_calls_gets_no_proposal_and_a_short_store_no_model(cabinets):
    histories = traffic(cabinets, days=14)
    for day in list(histories[1].vehicles)[::2]:
        histories[1].vehicles[day][10:16, histories[1].movements.index("NBL")] = 1400
    store(cabinets, histories)
    (stale := cabinets.sites[0].state_dir / PROPOSAL_NAME).write_text("An earlier week's")
    result = retrain(cabinets)
    review = result["retiming"]
    assert (result["recommendation"], stale.exists()) == (None, False)
    assert "still good" in review["detail"]
    assert review["retimed_veh_h"] == pytest.approx(review["in_force_veh_h"], rel=0.03)
    assert result["outcome"] == "skipped"
    assert "would know less than the one in force" in result["reason"]
    assert "Mon-Thu: 7 stored days against the model's 12" in result["reason"]
    assert not list(stale.parent.glob("retrained-*"))


def test_the_masters_daemon_retrains_and_proposes_a_timing_for_grown_traffic(source, processes, broker):
    sunday = SATURDAY + timedelta(days=1)
    brokers = {site.site.id: broker for site in source.sites}
    # A child that may not lower its priority is not starved by other tests.
    refusal = "import os\ndef refuse(*_): raise PermissionError(1, 'Refused')\nos.setpriority = refuse\n"
    no_extras = "import sys\nsys.modules.update(matplotlib=None, jinja2=None)\n"  # As installed in a cabinet.
    (processes.folder / "sitecustomize.py").write_text(refusal + no_extras)
    with LiveCorridor(source, processes, brokers, EARLY_PEAK_DAY, retraining={"enabled": True}) as live:
        config, master, histories = live.config, live.config.sites[0], traffic(source, factors=grown)
        store(config, histories)
        timing_before = config.timing.read_bytes()
        clock = ("--clock", f"{sunday}T03:00,{time.time()},1")
        controllers = processes.edge_agent("simulate", "-c", config.path, *clock)
        eventually(lambda: len(controllers.events("listening")) == 3, 120)
        path = os.pathsep.join([str(processes.folder), str(ROOT)])
        arguments = ("run", "-c", config.site_paths[0], *clock)
        live.daemons["west"] = daemon = processes.start("env", f"PYTHONPATH={path}", *COMMAND, *arguments)
        eventually(lambda: daemon.events("retraining"), 240)
        status = live.status()["retraining"]
        advice, review, proposal = (
            status["recommendation"],
            status["last"]["retiming"],
            master.state_dir / PROPOSAL_NAME,
        )
        assert escape(advice["detail"]) in live.get("/")
        assert f"edge_agent_recommended_saving_ratio {advice['saving_percent'] / 100}" in live.get("/metrics")
        assert live.commanded() == []
    assert config.timing.read_bytes() == timing_before
    with closing(sqlite3.connect(master.state_dir / FILE_NAME)) as db:
        assert db.execute("SELECT count(*) FROM sets").fetchone() == (0,)

    assert (status["last"]["outcome"], status["model_waiting"]) == ("accepted", True)
    (waiting,) = master.state_dir.glob("retrained-*.next.npz")
    settings = master_settings(master, "retrain")
    assert settings.with_retrained(waiting).trained_until == SATURDAY

    assert advice["saving_percent"] > 5
    assert f"{advice['saving_percent']}% less delay plus stops" in advice["detail"]
    assert str(proposal) in advice["detail"]
    assert max(review["designed_on"]) < min(review["tested_on"])
    proposed = load_timing(proposal, config.corridor)
    unseen = prepare_days(config, traffic(source, days=7, factors=grown))
    assert (
        ageing.scheduled_veh_h(config, proposed, unseen).sum()
        < 0.95 * ageing.scheduled_veh_h(config, live.timing, unseen).sum()
    )

    # Once the engineer has installed it, the advice is no longer shown.
    for timing, is_shown in ((live.timing, True), (proposed, False)):
        retrainer = Retrainer(config.site_paths[0], replace(settings, timing=timing), Clock(), Counter())
        assert (retrainer.document()["recommendation"] is not None) == is_shown


def test_a_forecast_that_tests_worse_is_rejected_and_drops_the_waiting_one(cabinets, monkeypatch):
    store(cabinets, traffic(cabinets))
    settings = master_settings(cabinets.sites[0], "retrain")
    (waiting := waiting_path(settings.config.state_dir, settings.base)).write_text("Last week's")
    monkeypatch.setattr(ageing, "_replayed", lambda setup, _: np.array([100.0 + (setup is not settings.setup)]))
    monkeypatch.setattr(ageing, "evident_limits", lambda *_: Limits(min_cycle_s=100, max_cycle_s=90))
    assert (attempt(settings, SATURDAY, scheduled=False, keep=False).outcome, waiting.exists()) == ("rejected", True)
    result = attempt(settings, SATURDAY, scheduled=False, keep=True)
    assert (result.outcome, waiting.exists()) == ("rejected", False)
    assert "timing.cycle" in result.retiming.detail


def test_only_the_day_groups_that_the_stores_know_as_well_are_refitted(cabinets, monkeypatch):
    histories = traffic(cabinets)
    for history in histories:
        for day in [day for day in history.vehicles if day.weekday() == 6][:-1]:
            del history.vehicles[day]
    monkeypatch.setattr(ageing, "_replayed", lambda *_: np.ones(1))
    settings, counts = recent(cabinets, histories)
    trial, sunday = ageing.try_forecast(cabinets, settings.setup, counts), SATURDAY + timedelta(days=1)
    assert trial.model.group_on(sunday) is settings.setup.forecast.group_on(sunday)
    assert trial.model.last_day == SATURDAY
    assert "1 stored day against the model's 3" in trial.kept[0]


def test_a_halved_detector_is_neither_learned_nor_timed_for(cabinets):
    store(cabinets, traffic(cabinets, factors=lambda signal, name: 0.5 if (signal, name) == (2, "EBT") else 1))
    result = retrain(cabinets)
    assert (result["outcome"], result["recommendation"]) == ("skipped", None)
    for text in (result["reason"], result["retiming"]["detail"]):
        assert re.search(r"Signal east: .* EBT at \d\d% of usual.* Check the detectors", text)


@pytest.mark.parametrize(
    ("days", "signals", "said"),
    [
        (2, 3, "needs 3 usable days since 2024-05-16, and the stores have 2"),
        (5, 2, "No counts of signal east are stored"),
        (3, 3, "needs 6 usable days after 2024-05-13"),
        (7, 3, "have no usable thu, fri, sat"),
    ],
)
def test_a_new_cabinet_says_what_it_lacks(cabinets, days, signals, said):
    store(cabinets, traffic(cabinets, days)[:signals])
    printed = run("retrain", "-c", cabinets.site_paths[0], "--until", SATURDAY, "--dry-run")
    assert printed.startswith("Skipped.")
    assert said in printed
    assert read_attempts(cabinets.sites[0].state_dir) == []


def test_a_signal_with_one_gappy_detector_is_tested_and_one_that_fell_silent_is_not(cabinets):
    histories = traffic(cabinets, days=10)
    for vehicles in list(histories[2].vehicles.values())[-3:]:
        vehicles[2:10, 0] = np.nan
    assert len(recent(cabinets, histories)[1].test.flows_vph) == 3
    for vehicles in list(histories[2].vehicles.values())[-2:]:
        vehicles[6:] = np.nan
    with pytest.raises(ageing.NoTestError, match="Signal east has few counts or none on 2 of the 3 days"):
        recent(cabinets, histories)


def test_a_proposal_keeps_to_what_the_engineer_chose(source, tmp_path):
    ranges = {"west": {"min": 74, "max": 120}, "centre": {"min": 60, "max": 75}, "east": 90}
    config = equip_cabinets(source, tmp_path, lambda site: {"timing": {"cycle": ranges[site]}})
    timing = load_timing(config.timing, config.corridor)
    never_free = dict.fromkeys(timing.schedule, ((0, next(iter(timing.plans))),))
    today = replace(timing, offset_reference="start-of-green", schedule=never_free)
    proposed = ageing.try_retiming(config, today, recent(config, traffic(config, days=10))[1]).timing
    assert proposed.offset_reference == "start-of-green"
    assert FREE not in {plan for day in proposed.schedule.values() for _, plan in day}
    assert {74 <= plan.cycle_s <= 75 for plan in proposed.plans.values()} == {True}


def test_the_proposal_cannot_be_the_timing_file(cabinets):
    store(cabinets, traffic(cabinets, days=1))
    shutil.copyfile(cabinets.timing, proposal := cabinets.sites[0].state_dir / PROPOSAL_NAME)
    cabinets.path.write_text(cabinets.path.read_text().replace('"timing.yaml"', json.dumps(str(proposal))))
    with pytest.raises(InputError, match="Copy that file elsewhere"):
        retrain(cabinets)
    assert proposal.read_bytes() == cabinets.timing.read_bytes()


@pytest.mark.parametrize("command", [["retrain"], ["export", "--corridor", "-o", "unused"]])
def test_a_member_is_sent_to_the_master(cabinets, command):
    with pytest.raises(InputError, match=r"not its corridor's master.*in the cabinet of .west."):
        run(*command, "-c", cabinets.site_paths[1])


def test_the_export_is_a_whole_corridor_with_no_secrets(cabinets, tmp_path):
    store(cabinets, histories := traffic(cabinets, days=3))
    run("export", "--corridor", "-c", cabinets.site_paths[0], "-o", tmp_path / "out")
    with pytest.raises(InputError, match="not empty"):
        run("export", "--corridor", "-c", cabinets.site_paths[0], "-o", cabinets.path.parent)
    exported = load_corridor((tmp_path / "out").rename(tmp_path / "elsewhere") / "corridor.yaml")
    assert timing_text(load_timing(exported.timing, exported.corridor)) == cabinets.timing.read_text()
    assert [site.site for site in exported.sites] == [site.site for site in cabinets.sites]
    assert [signal.distance_m for signal in exported.corridor.signals] == [0, 300, 300]
    for read, stored in zip(read_counts(exported), histories, strict=True):
        np.testing.assert_array_equal(list(read.vehicles.values()), list(stored.vehicles.values()))
    assert not any(re.search("membership|mqtt|controller", path.read_text()) for path in exported.site_paths)
