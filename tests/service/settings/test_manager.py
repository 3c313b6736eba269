"""Pushes: the checks in process, then the commands and the daemon over Mosquitto."""

import asyncio
import hashlib
import json
import shutil
import socket
from collections import Counter
from datetime import timedelta

import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from edge_agent.demo.processes import free_port
from edge_agent.errors import InputError
from edge_agent.files import replacing
from edge_agent.model.file import save_model
from edge_agent.model.training import train
from edge_agent.mqtt.push_message import Push, sign
from edge_agent.mqtt.signing import public_key_text
from edge_agent.service.settings.manager import SettingsManager
from edge_agent.service.settings.push_trial import PushTrials
from edge_agent.service.store.store import Store
from tests.support.peers import Subscriber
from tests.support.processes import edge_agent, eventually, fast_clock
from tests.support.service import Broker, Service, first_decision
from tests.support.sites import ROOT, UNUSUAL, at, write_site

KEY, STRANGER = (Ed25519PrivateKey.from_private_bytes(bytes([n]) * 32) for n in (1, 2))
TRUST = {"trusted_keys": [public_key_text(KEY)]}


def signed(base, revision, key=KEY, to="example", npz=b"", **sections):
    document = json.loads(base.read_text())
    for name, keys in sections.items():
        document[name] = document.get(name, {}) | keys if isinstance(keys, dict) else keys
    digest = hashlib.sha256(npz).hexdigest() if npz else None
    return sign(Push(to, f"traffic/{to}", revision, json.dumps(document), digest), npz, key)


def started(site):
    manager = SettingsManager(site.path)
    manager.start()
    return manager


def take(manager, payload):
    manager.confirm(manager.accept(payload, *manager.screen(payload, 0)))


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({"remote": {"trusted_keys": [public_key_text(STRANGER)]}}, "remote: a push cannot change"),
        ({"http": {"port": 9}}, "http: a push cannot change"),
        ({"site": {"id": "other"}}, "site.id: a push cannot change"),
        ({"mqtt": {"topic_prefix": "other"}}, "topic_prefix: a push cannot change"),
        ({"state_dir": "elsewhere"}, "may not name the path"),
        ({"model": {"path": "counts.csv"}}, "may not name the path"),
        ({"model": {"adopt": "counts.csv"}}, "may not name the path"),
        ({"mqtt": {"tls": {"ca": "counts.csv"}}}, "may not name the path"),
        ({"mqtt": {"username": "a", "password": {"file": "community"}}}, "may not name the path"),
        ({"controller": {"community": {"env": "HOME"}}}, "may not name the environment variable"),
        ({"controller": {"community": {"credential": "other"}}}, "may not name the credential"),
        ({"control": {"mode": "live"}}, "'live' is not allowed"),
        ({"control": {"window_minutes": 90}}, "the model covers windows of 45"),
    ],
)
def test_what_a_signed_push_may_not_do(site, sections, words):
    (site.folder / "community").write_text("made-up")
    site.configure(remote=TRUST, controller={"community": {"file": "community"}})
    with pytest.raises(InputError, match=words):
        take(started(site), signed(site.path, 1, **sections))
    take(manager := started(site), signed(site.path, 1))
    assert manager.good.revision == 1


def test_with_no_trusted_key_every_push_is_refused(site):
    with pytest.raises(InputError, match="trusts no key"):
        take(started(site), signed(site.path, 1))


def test_a_model_is_checked_against_its_signature_and_for_itself(site):
    site.configure(remote=TRUST)
    payload = signed(site.path, 1, npz=(site.folder / "model.npz").read_bytes())
    for bad, words in (
        (payload[:-1], "not the one that was signed"),
        (signed(site.path, 1, npz=b"x"), "not a model"),
    ):
        with pytest.raises(InputError, match=words):
            take(started(site), bad)
    assert not list(site.config.state_dir.glob("*.npz"))


def test_a_push_stands_until_the_cabinets_file_is_edited_or_its_key_is_dropped(site):
    site.configure(remote=TRUST)
    take(manager := started(site), signed(site.path, 1, control={"guards": False}))
    site.configure(remote={"trusted_keys": [public_key_text(key) for key in (KEY, STRANGER)]})
    assert manager.reload().revision == started(site).good.revision == 1
    site.configure(remote=TRUST, control={"grace_seconds": 100})
    assert manager.reload().config.control.guards
    take(manager, signed(site.path, 2))
    site.configure(control={"grace_seconds": 100})
    assert started(site).good.revision is None


def test_a_crash_during_the_trial_returns_to_the_last_good_settings(site):
    site.configure(remote=TRUST)
    manager, payload = started(site), signed(site.path, 1, mqtt={"port": 9})
    manager.accept(payload, *manager.screen(payload, 0))
    manager = started(site)
    assert (manager.good.config, manager.answer.state, manager.screen(payload, 0)) == (site.config, "rolled_back", None)


def test_a_version_1_push_and_its_record_are_still_read(site):
    site.configure(remote=TRUST)
    site.config.state_dir.mkdir()
    shutil.copy(ROOT / "tests/fixtures/remote-v1.json", site.config.state_dir / "remote.json")
    manager = started(site)
    assert (manager.highest_revision, manager.answer.state) == (1, "applied")
    take(manager, (ROOT / "tests/fixtures/site-v1.push").read_bytes())
    assert manager.good.revision == 2


def test_keygen_sign_and_push_change_the_settings_and_the_model_without_a_restart(site, processes, tmp_path_factory):
    centre, broker = tmp_path_factory.mktemp("centre"), Broker(processes)
    public = edge_agent("config", "keygen", centre / "key").stdout.strip()
    service = Service(site, processes, broker, remote={"trusted_keys": [public]})
    service.start(at("03:00"))
    edited = write_site(centre, site.path, control={"adjust": "times"})
    until = UNUSUAL - timedelta(days=30)
    save_model(train(site.config, site.history, until).model, centre / "model.npz")
    assert (
        edge_agent("config", "sign", edited, "--key", centre / "key", "--revision", 7, "--with-model").returncode == 0
    )
    result = edge_agent("config", "push", centre / "site.push", "-c", edited)
    assert (result.returncode, result.stdout) == (0, "example: revision 7 applied. It is in force.\n")
    for _ in range(2):
        status = service.status()
        assert (status["config"], status["model"]) == ({"revision": 7}, {"revision": 7, "trained_until": str(until)})
        service.kill()
        service.start(at("03:00"))


def test_a_push_that_cuts_off_the_broker_or_the_controller_is_rolled_back(site, processes):
    broker, clock = Broker(processes), fast_clock(at("03:00"), 1)
    service = Service(site, processes, broker, remote=TRUST | {"trial_seconds": 1})
    processes.simulator(site.path, *clock)
    service.start(clock=clock)
    cuts = [{"mqtt": {"port": free_port(socket.SOCK_STREAM)}}, {"controller": {"community": "wrong"}}]
    with Subscriber(broker, "traffic/example") as bus:
        for revision, cut in enumerate(cuts, start=1):
            service.until(lambda status: (status["controller"]["state"], status["broker"]["state"]) == ("ready", "ok"))
            bus.publish("config/set", signed(site.path, revision, **cut))
            wanted = {"state": "rolled_back", "pushed_revision": revision, "revision": None}.items()
            eventually(lambda wanted=wanted: any(a.items() >= wanted for a in bus.received("config/state")))
    service.until(lambda status: status["controller"]["state"] == "ready")


def test_a_retained_config_is_not_applied_again_on_every_connect(site, processes):
    broker = Broker(processes)
    service = Service(site, processes, broker, remote=TRUST)
    with Subscriber(broker, "traffic/example") as bus:
        bus._client.publish("traffic/example/config/set", signed(site.path, 1), 1, retain=True).wait_for_publish(30)
    daemon = service.start(at("03:00"))
    service.until(lambda status: status["config"]["revision"] == 1)
    broker.restart()
    eventually(lambda: len(daemon.events("mqtt_connected")) == 2)
    with Subscriber(broker, "traffic/example") as bus:
        bus.publish("counts", service.messages()[0])
    assert service.until(lambda status: status["intervals_received"])["pushes_rejected"] == 0
    assert [event["state"] for event in daemon.events("push")] == ["trying", "applied"]


def test_10000_bad_messages_and_forged_pushes_change_nothing_and_it_still_decides(site, processes):
    broker = Broker(processes)
    service = Service(site, processes, broker, remote=TRUST, control={"grace_seconds": 800})
    messages, active = service.messages(), {"control": {"mode": "active"}}
    due, expected = first_decision(site)
    service.start(due - 200)
    with Subscriber(broker, "traffic/example") as bus:
        last = int(due - at("00:00")) // 900 - 1
        for message in messages[:last]:
            bus.publish("counts", message)
        bus.publish("config/set", signed(site.path, 5))
        service.until(lambda status: status["config"]["revision"] == 5)
        service.kill()
        daemon = service.start(due + 5)
        forged = [
            site.path.read_bytes(),
            signed(site.path, 6).replace(b"shadow", b"active"),
            signed(site.path, 4, **active),
            signed(site.path, 5, **active),
            signed(site.path, 6, to="other", **active),
            signed(site.path, 6, key=STRANGER, **active),
        ]
        for payload in forged:
            bus.publish("config/set", payload)
        wrong = [messages[0] | {"counts": counts} for counts in ({"NBL": -1}, {"XYZ": 1}, {"NBL": "7"})]
        bad = [*map(json.dumps, [*wrong, messages[95]]), b"", b"{", b"\xff\xfe", b"[" * 5000, b"null", b"{}"]
        for number in range(10_000):
            bus._client.publish("traffic/example/counts", bad[number % 10], qos=1)
        bus.publish("counts", messages[last])
        status = service.until(lambda status: status["intervals_received"] == last + 1, patience_s=120)
    assert (status["messages_rejected"], status["pushes_rejected"]) == (10_000, len(forged))
    assert (status["mode"], status["config"]["revision"]) == ("shadow", 5)
    assert len(daemon.log.read_text().splitlines()) < 150
    assert [decision["reason"] for decision in daemon.events("decision")] == [expected.reason]


def test_a_push_that_waited_at_the_broker_is_tried_against_the_controller(site, processes):
    broker = Broker(processes)
    service = Service(site, processes, broker, remote=TRUST | {"trial_seconds": 1}, controller={"timeout_seconds": 10})
    payload = signed(site.path, 1, controller={"port": free_port(socket.SOCK_DGRAM)})
    with Subscriber(broker, "traffic/example") as bus, socket.socket(type=socket.SOCK_DGRAM) as slow:
        slow.bind(("127.0.0.1", site.snmp_port))
        bus._client.publish("traffic/example/config/set", payload, 1, retain=True).wait_for_publish(30)
        daemon = service.start(at("03:00"))
        eventually(lambda: daemon.events("push"))
        bus.publish("counts", service.messages()[0])
        service.until(lambda status: status["intervals_received"])
    assert "applied" not in [event["state"] for event in daemon.events("push")]


def test_a_push_is_kept_only_if_the_brokers_access_list_lets_it_through(site, processes):
    rules = "topic readwrite #\nuser mute\ntopic read traffic/#\nuser example\npattern readwrite traffic/%u/#\n"
    (site.folder / "acl").write_text(rules)
    broker = Broker(processes, f"{Broker.OPEN}acl_file {site.folder}/acl\n")
    service = Service(site, processes, broker, remote=TRUST | {"trial_seconds": 2})
    daemon = service.start(at("03:00"))
    with Subscriber(broker, "traffic/example") as bus:
        for revision, user in enumerate(("mute", "example"), start=1):
            bus.publish("config/set", signed(site.path, revision, mqtt={"username": user}))
            eventually(lambda events=2 * revision: len(daemon.events("push")) == events)
            status = service.until(lambda status: status["broker"]["state"] == "ok")
    assert [event["state"] for event in daemon.events("push")] == ["trying", "rolled_back", "trying", "applied"]
    assert "access list" in daemon.events("push")[1]["detail"]
    assert status["messages_rejected"] == 0


def test_copies_of_a_signed_bad_push_are_throttled_and_do_not_bar_a_good_one(site, monkeypatch):
    site.configure(remote=TRUST)
    manager, answers, tally, writes = started(site), [], Counter(), []
    monkeypatch.setattr(
        "edge_agent.service.settings.manager.replacing", lambda path: writes.append(path) or replacing(path)
    )
    monkeypatch.setattr("time.monotonic", lambda: 1.0)
    changes = PushTrials(manager, Store(manager.folder), lambda _: asyncio.sleep(0), answers.append, tally)
    good, bad = signed(site.path, 1), signed(site.path, 2, npz=b"x")

    async def flood():
        for number in range(1, 51):
            for payload in (good + b"x" * number, b" " * number + bad):
                await changes.push(payload, False)
        await changes.push(good, False)

    asyncio.run(flood())
    assert [answer["state"] for answer in answers] == [*["rejected"] * 30, "trying"]
    assert (tally["pushes_rejected"], len(writes)) == (100, 1)
