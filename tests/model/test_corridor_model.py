"""Training a corridor's forecast, and its file."""

import subprocess
import sys
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from edge_agent.corridor.live.expectation import expect
from edge_agent.demo.corridor_site import EARLY_PEAK_DAY
from edge_agent.errors import InputError
from edge_agent.model import corridor_file
from edge_agent.model.corridor_file import load_corridor_model, master_setup, save_corridor_model
from edge_agent.model.corridor_training import train_corridor
from tests.support.masters import ORDINARY_DAY, street, vehicles_on
from tests.support.sites import ROOT

EVE = EARLY_PEAK_DAY - timedelta(days=1)


def usual_vph(model):
    return model.group_on(ORDINARY_DAY).usual_vph(ORDINARY_DAY)


def changed(change):
    return [replace(h, vehicles={day: change(day, own) for day, own in h.vehicles.items()}) for h in street()[2]]


def test_the_file_holds_what_was_trained_and_nothing_of_later_days():
    config, setup, _ = street()
    model = train_corridor(config, changed(lambda day, own: own * (1 + (day > EVE))), EVE)
    assert model.last_day == setup.forecast.last_day == EVE
    for trained, loaded in zip(model.groups, setup.forecast.groups, strict=True):
        assert all(np.array_equal(array, vars(loaded.forecaster)[k]) for k, array in vars(trained.forecaster).items())


@pytest.mark.parametrize(("days", "level"), [(7, 1.35), (2, 1)])
def test_a_week_of_growth_is_the_new_usual_and_a_busy_day_or_two_is_not(days, level):
    config, setup, _ = street()
    model = train_corridor(config, changed(lambda day, own: own * (1.35 if (EVE - day).days < days else 1)), EVE)
    assert usual_vph(model).sum() / usual_vph(setup.forecast).sum() == pytest.approx(level, abs=0.06)


def test_too_few_days_give_no_forecast_and_none_give_an_error():
    config, setup, histories = street()
    first = min(histories[0].vehicles)
    short = master_setup(config, setup.timing, train_corridor(config, histories, first + timedelta(days=2)))
    assert "too few days" in expect(short, setup.calendar.day(ORDINARY_DAY), vehicles_on()[:40])
    with pytest.raises(InputError, match=r"no day up to .* is usable"):
        train_corridor(config, histories, first - timedelta(days=1))


def test_a_file_that_is_damaged_newer_or_for_another_corridor_is_refused(tmp_path, monkeypatch):
    config, setup, _ = street()
    path, saved = tmp_path / "model.npz", config.model_path.read_bytes()
    for content, says in ((saved[: len(saved) // 2], "damaged"), (b"", "damaged"), (None, "correct corridor.model")):
        path.unlink() if content is None else path.write_bytes(content)
        with pytest.raises(InputError, match=says):
            load_corridor_model(path)
    with pytest.raises(InputError, match="not an edge-agent corridor model"):
        load_corridor_model(ROOT / "tests/fixtures/model-v1.npz")
    with monkeypatch.context() as patch:
        patch.setattr(corridor_file, "FORMAT_VERSION", 2)
        save_corridor_model(setup.forecast, path)
    with pytest.raises(InputError, match="format version 2"):
        load_corridor_model(path)
    reordered = replace(config.corridor, signals=config.corridor.signals[::-1])
    with pytest.raises(InputError, match="for other signals"):
        master_setup(replace(config, corridor=reordered), setup.timing, setup.forecast)


def test_loading_and_deciding_need_neither_scipy_nor_pandas():
    script = "import sys, edge_agent.model.corridor_file, edge_agent.corridor.live.master; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True, check=True).stdout
    assert {"numpy", "scipy", "pandas", "edge_agent.study"} & set(loaded.split()) == {"numpy"}
