import json
import random
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from edge_agent.errors import InputError
from edge_agent.model.file import load_model, save_model
from edge_agent.model.model import make_setup
from edge_agent.study.replay import replay_day
from tests.support.sites import UNUSUAL, config_with, trained

FIXTURES = Path(__file__).parents[1] / "fixtures"


def rewrite(path, change):
    arrays = dict(np.load(path))
    change(arrays)
    np.savez(path, **arrays)


def test_a_saved_model_decides_as_the_trained_one_did(site):
    models = (site.model, load_model(site.config.model.path))
    first, second = (replay_day(make_setup(site.config, model), site.history, UNUSUAL) for model in models)
    assert first == second


def test_a_version_1_file_still_opens():
    model = load_model(FIXTURES / "model-v1.npz")
    (group,) = make_setup(config_with(FIXTURES / "model-v1.yaml"), model).groups
    assert (group.schedule.starts, len(group.fits), len(group.trained_on)) == ((0, 6, 20), 6, 14)


def test_an_altered_array_fails_the_checksum(site):
    rewrite(site.config.model.path, lambda arrays: arrays.update({"0.mean_day": arrays["0.mean_day"] + 1}))
    with pytest.raises(InputError, match="checksum"):
        load_model(site.config.model.path)


def test_a_newer_format_says_so(site):
    newer = np.frombuffer(json.dumps({"format": "edge-agent model", "version": 99}).encode(), np.uint8)
    rewrite(site.config.model.path, lambda arrays: arrays.update(metadata=newer))
    with pytest.raises(InputError, match=r"format version 99.*Upgrade"):
        load_model(site.config.model.path)


def test_invalid_timing_is_refused_even_under_a_good_checksum(tmp_path):
    model = trained()[0]
    schedule = model.groups[0].schedule
    schedule = replace(schedule, plans=(replace(schedule.plans[0], cycle_s=91), *schedule.plans[1:]))
    save_model(replace(model, groups=(replace(model.groups[0], schedule=schedule), *model.groups[1:])), tmp_path / "m")
    with pytest.raises(InputError, match="sum to 90 s in a 91 s cycle"):
        load_model(tmp_path / "m")


@pytest.mark.parametrize("arrays", [{"x": np.ones(3)}, {"metadata": np.array([{"a": 1}], dtype=object)}])
def test_another_archive_or_a_pickle_is_refused(tmp_path, arrays):
    np.savez(tmp_path / "model.npz", **arrays)
    with pytest.raises(InputError, match=r"not (a model file|an edge-agent model)"):
        load_model(tmp_path / "model.npz")


def test_damage_anywhere_is_refused_or_harmless(tmp_path):
    whole, chance, path = (FIXTURES / "model-v1.npz").read_bytes(), random.Random(0), tmp_path / "model.npz"
    schedule, refused = load_model(FIXTURES / "model-v1.npz").groups[0].schedule, 0
    for n in range(400):
        cut = chance.randrange(len(whole))
        path.write_bytes(
            whole[:cut] + (b"" if n % 4 == 0 else bytes([whole[cut] ^ chance.randint(1, 255)]) + whole[cut + 1 :])
        )
        try:
            assert load_model(path).groups[0].schedule == schedule
        except InputError:
            refused += 1
    assert refused > 300


def test_a_failed_write_leaves_the_old_model(site, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    before = {path: path.read_bytes() for path in site.folder.iterdir()}
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(InputError, match="No space left"):
        save_model(load_model(FIXTURES / "model-v1.npz"), site.config.model.path)
    assert {path: path.read_bytes() for path in site.folder.iterdir()} == before
