"""A corridor's policies side by side in SUMO."""

import json
from datetime import date

import numpy as np
import pytest

from edge_agent.corridor.timing import ALWAYS_FREE, FREE, Timing
from edge_agent.study.corridor.microsim import TrialDay, run_corridor_trial
from edge_agent.study.corridor.microsim_summary import (
    corridor_sumo_document,
    corridor_sumo_points,
    corridor_sumo_tables,
)
from edge_agent.study.microsim.corridor_run import corridor_run
from edge_agent.study.microsim.trial import SumoTrial
from tests.support.junctions import group, site_of
from tests.support.streets import counts, plan_of, scene_of

SLOW = plan_of(180, (0, {2: 130, 4: 50}), (90, {2: 130, 4: 50}))
TIMING = Timing("end-of-green", {"slow": SLOW}, {})


def test_a_window_starts_an_interval_early_under_the_plan_then_in_force():
    flows_vph = [np.arange(96.0)[:, None] * 4]
    run = corridor_run(TIMING, ((0, FREE), (360, "slow"), (450, FREE), (480, "slow")), flows_vph, 900, 0, (7, 8))
    assert run.calls == [(24_300, SLOW), (27_000, None)]
    assert (run.vehicles[0].ravel().tolist(), run.warm_up) == ([27, 28, 29, 30, 31], 1)


def test_policies_meet_the_same_vehicles_and_equal_or_kept_runs_are_not_repeated(tmp_path):
    scene = scene_of([site_of([[[2], [4]]], group("EBT", 2), group("NBT", 4))] * 2, tmp_path)
    ran = {"nominal": (TIMING, ((0, "slow"),)), FREE: (ALWAYS_FREE, ((0, FREE),)), "same": (TIMING, ((0, FREE),))}
    flows_vph = counts(scene, 96, lambda n, name: 120)
    days = [TrialDay(date(2024, 5, n), flows_vph, ran, [(8, 8.25)]) for n in (6, 7)]
    trial, said = SumoTrial(tuple(ran), seeds=1, jobs=1, cache=tmp_path), []
    results = run_corridor_trial(trial, scene, days, announce=said.append)
    assert run_corridor_trial(trial, scene, days, announce=said.append) == results
    assert said == ["SUMO has 4 runs to make, 1 at a time."]
    assert (results.measured("nominal", "vehicles") == results.measured(FREE, "vehicles")).all()

    document = json.loads(json.dumps(corridor_sumo_document(results), allow_nan=False))["policies"]
    against, run = document[FREE]["against"]["nominal"], document[FREE]["runs"][0][0]
    assert against["days_better"] == 2
    assert against["cost_veh_h"]["mean"] < -0.3
    assert run["cost_veh_h"] == pytest.approx(run["delay_veh_h"] + 10 * run["stops"] / 3600, abs=1e-3)
    assert "backward_travel_s" not in document[FREE]
    assert '"nominal" costs' in corridor_sumo_points(results)[0]
    assert corridor_sumo_tables(results)[0].rows[2][3] == "+0.0% ± 0.0"
