import json

import pytest

from edge_agent.cli.commands import hand_back
from tests.service.settings.test_manager import TRUST, signed, started, take
from tests.support.sites import ROOT

ACTIVE = {"control": {"mode": "active"}, "remote": TRUST}


@pytest.fixture
def released(monkeypatch):
    controllers = []

    async def release(config):
        controllers.append(config.controller)

    monkeypatch.setattr("edge_agent.ntcip.writers.release.release_controller", release)
    return controllers


def test_hand_back_goes_by_the_settings_last_in_force(site, released, monkeypatch):
    monkeypatch.setenv("COMMUNITY", "made-up")
    site.configure(**ACTIVE, controller={"community": {"env": "COMMUNITY"}})
    take(manager := started(site), signed(site.path, 1, controller={"port": 1161}))
    payload, folder, text = signed(site.path, 2, controller={"port": 2161}), manager.folder, site.path.read_text()
    manager.accept(payload, *manager.screen(payload, 0))
    hand_back.main(site.path)
    manager.roll_back("it failed")
    (folder / "remote.json").write_text("{")
    for edited in (text, text.replace("active", "shadow"), text.replace("active", "live"), "{"):
        site.path.write_text(edited)
        hand_back.main(site.path)
    assert [controller.port for controller in released] == [2161, 1161, 1161, 1161, 1161]
    assert released[-1].community.get_secret_value() == "made-up"
    assert "made-up" not in (folder / "in-force.json").read_text()


def test_a_damaged_record_or_another_files_gives_way_to_the_site_file(site, released):
    site.configure(**ACTIVE)
    record, other = started(site).folder / "in-force.json", site.folder / "other.yaml"
    other.write_text(json.dumps(json.loads(site.path.read_text()) | {"controller": {"port": 1161}}))
    hand_back.main(other)
    record.write_text("{")
    hand_back.main(site.path)
    assert [controller.port for controller in released] == [1161, site.snmp_port]


def test_a_version_1_record_is_still_read(site, released):
    record = json.loads((ROOT / "tests/fixtures/in-force-v1.json").read_text()) | {"path": str(site.path)}
    site.config.state_dir.mkdir()
    (site.config.state_dir / "in-force.json").write_text(json.dumps(record))
    hand_back.main(site.path)
    assert [controller.port for controller in released] == [1161]


@pytest.mark.parametrize("with_record", [True, False])
def test_hand_back_needs_no_mqtt_secret(site, released, monkeypatch, tmp_path, with_record):
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    for name in ("snmp-community", "mqtt-password"):
        (tmp_path / name).write_text(f"made-up {name}")
    site.configure(
        **ACTIVE,
        controller={"community": {"credential": "snmp-community"}},
        mqtt={"username": "cabinet", "password": {"credential": "mqtt-password"}},
    )
    if with_record:
        started(site)
    (tmp_path / "mqtt-password").unlink()
    hand_back.main(site.path)
    assert [controller.community.get_secret_value() for controller in released] == ["made-up snmp-community"]
