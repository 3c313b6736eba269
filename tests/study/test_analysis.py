import json
from datetime import date, timedelta

import numpy as np
import pytest

from edge_agent.history.read import read_history
from edge_agent.study.analysis import skill
from edge_agent.study.analysis.document import analysis_document
from edge_agent.study.analysis.skill import Horizon, measure_skill
from edge_agent.study.analysis.study import analyze
from edge_agent.study.analysis.verdict import judge
from tests.support.sites import UNUSUAL, config_with, history_for, shared
from tests.support.studies import GDOT_SITE

MON_THU = ("mon", "tue", "wed", "thu")


def document(config, history, periods=2, **options):
    analysis = analyze(config, history, Horizon(), periods, **options)
    return json.loads(json.dumps(analysis_document(analysis, judge(analysis)), allow_nan=False))


def real(config, name):
    return read_history([shared(f"data/{name}.csv")], config.calendar, config.site.intersection.movements)


def test_a_real_year_matches_a_separate_implementation():
    expected = json.loads(shared("expected/udot_7241.json").read_text())["whole_year"]
    config = config_with(shared("sites/udot_7241.yaml"), control={"guards": False})
    [group] = document(config, real(config, "udot_7241"), weekdays=MON_THU)["groups"]
    assert group["days"] == expected["days"]
    assert group["singular_value_shares"][:5] == expected["singular_value_shares"]
    assert expected["leave_one_out_10h_to_hourly"].items() <= group["leave_one_out"].items()
    assert {"2023-02-22", "2023-09-20", "2023-12-25"} <= {day["date"] for day in group["unusual_days"]}


@pytest.mark.parametrize("guards", [True, False])
def test_real_outages_and_a_dead_then_halved_detector_lead_the_verdict(guards):
    config = config_with(site=GDOT_SITE, control={"guards": guards})
    found = document(config, real(config, "gdot_8122"))
    assert found["verdict"]["headline"].startswith("Check the detectors first")
    assert any("can flatter the figures" in point for point in found["verdict"]["points"])
    assert found["health"]["spells"][:2] == [
        {"movement": "SBT", "status": "dead", "first": "2020-12-08", "last": "2020-12-28"},
        {"movement": None, "status": "outage", "first": "2020-08-27", "last": "2020-09-09"},
    ]
    assert found["health"]["shifts"] == [
        {"movement": "SBT", "date": "2020-09-10", "factor": pytest.approx(0.5, abs=0.02)}
    ]
    assert found["health"]["days"]["2020-08-09"] == {}
    assert found["health"]["days"]["2020-08-04"] == {"NBT": "brief"}  # 157 vehicles at 02:45, then 12 and 9
    assert "2020-09-01" in found["left_out"]


def test_synthetic_structure_is_found():
    config = config_with()
    history = history_for(config, 70)
    holiday = UNUSUAL - timedelta(days=21)
    history.vehicles[holiday] = np.round(history.vehicles[holiday] / 2)
    found = document(config, history, periods=7)
    assert found["verdict"]["headline"].startswith("Traffic here can be forecast")
    workdays = found["groups"][0]
    assert workdays["unusual_days"][0]["date"] == str(holiday)
    assert len(workdays["unusual_days"]) <= 3
    costs = [division["cost"] for division in workdays["segmentations"]]
    assert costs == sorted(costs, reverse=True)
    assert [len(division["starts"]) for division in workdays["segmentations"]] == list(range(1, 8))
    days = found["clusterings"][1]["days"]
    assert np.dot(days["Fri"], days["Sun"]) == 0


def test_noise_is_not_called_forecastable():
    config = config_with()
    history, random = history_for(config, 60), np.random.default_rng(0)
    for day, vehicles in history.vehicles.items():
        history.vehicles[day] = random.poisson(40, vehicles.shape).astype(float)
    assert document(config, history)["verdict"]["headline"].startswith("A forecast adds nothing")


@pytest.mark.parametrize("days", [1, 9])
def test_a_short_history_says_so(days):
    config = config_with()
    found = document(config, history_for(config, days, date(2025, 6, 4)))
    assert found["verdict"]["headline"].startswith("There are too few usable days")
    assert not any("leave_one_out" in group for group in found["groups"])


def test_any_horizon_with_a_short_last_step_counts_its_errors_in_vehicles(monkeypatch):
    monkeypatch.setattr(skill, "MAX_STRETCH_DAYS", 12)
    days = np.random.default_rng(0).uniform(0, 500, (24, 96, 2))
    found = measure_skill(days, 15, Horizon(7 * 60 + 15, 9 * 60, 45), 2, lambda: None)
    steps = [days[:, start:end].sum(axis=1) / 4 for start, end in ((29, 32), (32, 35), (35, 36))]
    assert found.forecast_vph.shape == (24, 3, 2)
    assert found.base_errors[12] == pytest.approx(sum(np.abs(n[12] - n[13:].mean(axis=0)).sum() for n in steps))
