"""`fuse` as a user runs it: live against Mosquitto, and on logs."""

import json
import os
import shutil
import socket
import subprocess
import time

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_agent.config.load import load_config
from edge_agent.errors import InputError
from edge_agent.fusion.events import Event, Kind
from edge_agent.history.read import read_history
from edge_agent.mqtt.event_message import decode_events, encode_events
from tests.support.fusion import write_log
from tests.support.peers import Subscriber, required
from tests.support.processes import edge_agent, eventually, fast_clock
from tests.support.pulses import NOON, example, pulse, street, without, write_example
from tests.support.sites import ROOT, UNUSUAL, write_site

EVENTS, TRUTH = street(NOON, 4)
PREFIX = "traffic/example"


def site_with(folder, **sections):
    return write_site(folder, write_example(folder), **sections)


def send(peer, first_s, last_s):
    events = [event for event in EVENTS if first_s <= event.instant - NOON < last_s]
    for n in range(0, len(events), 200):
        peer.publish("events", encode_events(events[n : n + 200]))


def count(peer, start):
    """The latest for the interval, once there is one."""
    stamp = f"{UNUSUAL}T{start}:00-07:00"
    return eventually(lambda: [each["counts"] for each in peer.received("counts") if each["start"] == stamp])[-1]


def test_live_events_with_junk_among_them_and_a_restart(tmp_path, processes, broker, monkeypatch):
    site = site_with(tmp_path, mqtt={"port": broker.port}, controller={"community": {"env": "NOT_GIVEN_TO_FUSE"}})
    with Subscriber(broker, PREFIX) as peer, socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(address := f"\0fuse-{os.getpid()}")
        monkeypatch.setenv("NOTIFY_SOCKET", f"@{address[1:]}")
        monkeypatch.setenv("WATCHDOG_USEC", "60000000")
        fuse = processes.fork("fuse", "-c", site)
        eventually(lambda: peer.received("fusion"))
        assert [systemd.recv(100), systemd.recv(100)] == [b"READY=1", b"WATCHDOG=1"]
        send(peer, 0, 500)
        for junk in [b"\xff", b"[]", b"[" * 70_000, {"version": 2, "events": []}, {"version": 1, "events": [7] * 96}]:
            peer.publish("events", junk)
        send(peer, 500, 1000)
        assert count(peer, "12:00") == TRUTH[0]
        eventually(lambda: peer.received("fusion")[-1]["events_rejected"] == 100)
        assert len(fuse.events("events_rejected")) <= 20

        fuse.kill()
        eventually(lambda: not peer.received("fusion")[-1]["online"])
        send(peer, 1000, 3000)  # The broker keeps these.
        fuse = processes.fork("fuse", "-c", site)
        assert [count(peer, "12:15"), count(peer, "12:30")] == [without(TRUTH[1]), TRUTH[2]]
        fuse.terminate()
        assert fuse.wait(30) == 0


def test_a_feed_that_stops_is_published_as_unknown(tmp_path, processes, broker):
    site = site_with(tmp_path, mqtt={"port": broker.port})
    with Subscriber(broker, PREFIX) as peer:
        processes.fork("fuse", "-c", site, *fast_clock(NOON + 3600, 600))
        eventually(lambda: peer.received("fusion"))
        send(peer, 0, 1400)
        assert count(peer, "12:15") == without(TRUTH[1])


@pytest.mark.parametrize(("now_s", "problems"), [(1000, []), (900 + 3600, ["Counted 60 min after"])])
def test_a_sender_whose_clock_is_behind_is_reported(tmp_path, processes, broker, now_s, problems):
    site = site_with(tmp_path, mqtt={"port": broker.port})
    with Subscriber(broker, PREFIX) as peer:
        processes.fork("fuse", "-c", site, *fast_clock(NOON + now_s, 0.01))
        eventually(lambda: peer.received("fusion"))
        send(peer, 0, 1000)
        status = eventually(lambda: [each for each in peer.received("fusion") if each["last_interval"]])[0]
    assert [problem[:20] for problem in status["problems"]] == problems


def test_a_time_with_no_offset_is_told_so():
    [error] = decode_events(b'{"version": 1, "events": [{"time": "2024-05-14T07:15:02", "state": "alive"}]}', NOON)
    assert "no UTC offset" in str(error)


def test_live_events_that_cannot_be_read_leave_their_movements_unknown(tmp_path, processes, broker):
    with Subscriber(broker, PREFIX) as peer:
        processes.fork("fuse", "-c", site_with(tmp_path, mqtt={"port": broker.port}))
        eventually(lambda: peer.received("fusion"))
        send(peer, 0, 500)
        peer.publish("events", {"version": 1, "events": [{"time": "noon", "detector": 10, "state": "on"}]})
        peer.publish("events", encode_events([*pulse(1, NOON + 470, 0.2), *pulse(1, NOON + 470.6, 0.2)]))
        send(peer, 500, 1300)
        assert count(peer, "12:00") == without(TRUTH[0], "SBL") | {"EBL": TRUTH[0]["EBL"] + 1}
        assert eventually(lambda: peer.received("fusion")[-1]["merged_by_detector"])["1"] == 1
        peer.publish("events", b'{"version": 1, "events": [{"detector": 3, "sta')
        send(peer, 1300, 1900)
        assert count(peer, "12:15") == without(TRUTH[1])


def test_a_log_becomes_history_and_is_published(tmp_path, broker):
    site, config = site_with(tmp_path, mqtt={"port": broker.port}), example()
    log = write_log(tmp_path / "log.csv", [e for e in EVENTS if e.source != "10"], config.calendar)
    with Subscriber(broker, PREFIX) as peer:
        result = edge_agent("fuse", log, "-c", site, "-o", tmp_path / "counts.csv", "--publish")
        assert (result.returncode, result.stderr) == (0, "")
        assert [count(peer, f"12:{m:02}") for m in range(0, 60, 15)] == [without(each, "SBL") for each in TRUTH]
    assert "Detector 10 is not heard from yet. Intervals: 4" in result.stdout
    history = read_history([tmp_path / "counts.csv"], config.calendar, ("EBR", "NBT"), print)
    assert history.vehicles[UNUSUAL][48:52].tolist() == [[each["EBR"], each["NBT"]] for each in TRUTH]


def test_a_log_is_never_overwritten_and_a_site_needs_sensors(tmp_path):
    log = write_log(tmp_path / "log.csv", EVENTS[:9], example().calendar)
    for site, words in ((write_example(tmp_path), "one of the inputs"), (write_site(tmp_path), "no `sensors`")):
        result = edge_agent("fuse", log, "-c", site, "-o", log)
        assert result.returncode == 2
        assert words in result.stderr


def test_a_log_in_a_folder_is_never_overwritten(tmp_path):
    (folder := tmp_path / "logs").mkdir()
    before = (log := write_log(folder / "log.csv", EVENTS, example().calendar)).read_bytes()
    result = edge_agent("fuse", folder, "-c", write_example(tmp_path), "-o", log)
    assert (result.returncode, log.read_bytes()) == (2, before)


@pytest.mark.parametrize(
    ("sensors", "words"),
    [
        ({"stop_bar": {1: "EBX"}}, "sensors.stop_bar.1: 'EBX' is not a movement"),
        ({"departure": {}}, "nothing tells EBT from EBR"),
        ({"departure": {21: ["EBT", "EBR"]}}, "cannot share this one"),
        ({"departure": {3: "EBT"}}, "under stop_bar too"),
        ({"settle_seconds": 200}, "after the daemon stops waiting"),
        ({"stopbar": {}}, "Change it to stop_bar"),
    ],
)
def test_a_wrong_layout_is_named(tmp_path, sensors, words):
    with pytest.raises(InputError, match=words):
        load_config(site_with(tmp_path, sensors=sensors))


def test_the_documented_message():
    text = (
        (ROOT / "docs/reference/formats.md")
        .read_text()
        .split("The event message")[1]
        .split("```json")[1]
        .split("```")[0]
    )
    events = list(decode_events(text.encode(), time.time()))
    assert [(round(event.instant - events[0].instant, 1), event.kind, event.source) for event in events] == [
        *[(0, Kind.GREEN, "2"), (2.4, Kind.ON, "3"), (2.9, Kind.OFF, "3")],
        *[(5.1, Kind.ON, "27"), (5.1, Kind.OFF, "27"), (6, Kind.ALIVE, "")],
    ]


VALUES = st.sampled_from([NOON, 1e308, 10**400, float("nan"), "on", "green", "9999-12-31T23:59-12:00", [], {}, True, 2])


@given(st.lists(st.dictionaries(st.sampled_from(["time", "state", "phase", "detector"]), VALUES), max_size=8))
def test_a_bad_event_spoils_no_other(entries):
    good = {"time": NOON, "detector": 1, "state": "off"}
    *others, last = decode_events(json.dumps({"version": 1, "events": [*entries, good]}).encode(), NOON)
    assert last == Event(NOON, Kind.OFF, "1")
    assert len(others) == len(entries)
    assert all(isinstance(each, InputError) or each.instant == NOON for each in others)


def test_the_unit_is_clean_and_as_well_sandboxed_as_the_daemons():
    analyze, unit = required(shutil.which("systemd-analyze"), "systemd"), ROOT / "systemd/edge-agent-fuse.service"
    verified = subprocess.run([analyze, "verify", unit], capture_output=True, text=True)
    assert (verified.returncode, verified.stdout + verified.stderr) == (0, "")
    subprocess.run([analyze, "security", "--offline=true", "--threshold=20", unit], capture_output=True, check=True)
