"""What a corridor's cabinet makes of its files."""

import hashlib
import json
from dataclasses import replace

import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from edge_agent.config.load import load_config
from edge_agent.config.timing_file import load_timing
from edge_agent.demo.corridor_cabinets import equip_cabinets
from edge_agent.errors import InputError
from edge_agent.mqtt.push_message import Push, sign
from edge_agent.mqtt.signing import public_key_text
from edge_agent.service.settings.corridor import timing_digest
from edge_agent.service.settings.manager import SettingsManager
from tests.support.live_corridor import synthetic_corridor


@pytest.fixture
def cabinets(tmp_path):
    return equip_cabinets(synthetic_corridor(), tmp_path, lambda site: {})


def edit(path, change):
    document = json.loads(path.read_text())
    change(document)
    path.write_text(json.dumps(document))


def started(path):
    manager = SettingsManager(path)
    manager.start()
    return manager


def test_only_the_master_needs_the_model(cabinets):
    cabinets.model_path.unlink()
    assert not started(cabinets.site_paths[1]).good.retrains
    with pytest.raises(InputError, match=r"corridor\.npz"):
        started(cabinets.site_paths[0])


@pytest.mark.parametrize(
    ("change", "why"),
    [
        (lambda file: file["corridor"].pop("timing"), "name the timing file"),
        (lambda file: file["corridor"]["signals"][0].pop("key"), "signal 'west' has no `key`"),
        (lambda file: file["corridor"]["signals"][0].update(key="secret"), "not a public key"),
        (lambda file: (s := file["corridor"]["signals"])[0].update(key=s[1]["key"]), "have the same key"),
    ],
)
def test_a_corridor_file_that_cannot_run_live_is_refused_with_the_cure(cabinets, change, why):
    edit(cabinets.path, change)
    with pytest.raises(InputError, match=why):
        started(cabinets.site_paths[2])


@pytest.mark.parametrize(
    ("change", "why"),
    [
        (lambda site: site["membership"].pop("key"), "membership.key: this key is missing"),
        (lambda site: site["membership"].update(key={"file": "password"}), "not an Ed25519 private key"),
        (lambda site: site["membership"].update(key="-----BEGIN PRIVATE KEY-----"), "may not hold the key itself"),
        (lambda site: site["membership"].update(key={"file": "cabinet-1.key"}), "not the public half"),
        (lambda site: site["site"].update(id="north"), "no signal has this cabinet's site.id, 'north'"),
        (lambda site: site["mqtt"].update(topic_prefix="other"), "mqtt.topic_prefix is not as in this cabinet's"),
        (lambda site: site["controller"].update(method="schedule"), "lapse with the backup timer"),
    ],
)
def test_a_site_file_that_does_not_fit_its_corridor_is_refused_with_the_cure(cabinets, change, why):
    own = cabinets.path.with_name("site.yaml")
    own.write_text(cabinets.site_paths[2].read_text())
    own.with_name("password").write_text("not a key")
    edit(own, change)
    with pytest.raises(InputError, match=why):
        started(own)


def test_a_reload_cannot_take_a_cabinet_out_of_its_corridor(cabinets):
    manager = started(path := cabinets.site_paths[1])
    edit(path, lambda site: site.pop("membership"))
    assert load_config(path).membership is None
    with pytest.raises(InputError, match="Restart the daemon"):
        manager.reload()


def test_the_digest_follows_what_a_timing_file_says_and_not_how(cabinets):
    timing = load_timing(cabinets.timing, cabinets.corridor)
    reordered = replace(timing, plans=dict(reversed(timing.plans.items())))
    later = replace(timing, schedule={**timing.schedule, "sun": ((0, "free"),)})
    assert timing_digest(timing) == timing_digest(reordered) != timing_digest(later)


def test_a_master_that_becomes_a_member_keeps_its_pushed_timing_and_lets_the_pushed_model_go(cabinets):
    key, path, model = Ed25519PrivateKey.generate(), cabinets.site_paths[0], cabinets.model_path.read_bytes()
    edit(path, lambda site: site.update(remote={"trusted_keys": [public_key_text(key)]}))
    manager = started(path)
    push = Push("west", "", 7, path.read_text(), hashlib.sha256(model).hexdigest(), cabinets.timing.read_text())
    payload = sign(push, model, key)
    manager.confirm(manager.accept(payload, *manager.screen(payload, 0)))
    assert manager.good.model_revision == 7

    edit(cabinets.path, lambda file: file["corridor"].update(master="east"))
    for settings in (manager.reload(), started(path).good):
        assert (settings.revision, settings.timing_revision, settings.setup) == (7, 7, None)
