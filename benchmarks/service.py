"""The real daemon's footprint and speed, on Linux: python -m benchmarks.service [start] [latency] [large] [year]

It runs in active mode against Mosquitto and the simulated controller, on synthetic counts. The year takes 26
minutes; DAYS and SPEED in the environment change it, and STRATEGY changes the strategy from delay.
"""

import hashlib
import io
import itertools
import json
import os
import re
import socket
import sys
import tempfile
import time
from datetime import timedelta
from pathlib import Path

import numpy as np
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from edge_agent.clock import Clock
from edge_agent.files import MEGABYTE
from edge_agent.model import file as model_file
from edge_agent.mqtt.count_message import encode_count
from edge_agent.mqtt.push_message import Push, sign
from edge_agent.mqtt.signing import public_key_text
from tests.support.peers import Subscriber
from tests.support.processes import COMMAND, Processes, eventually, fast_clock
from tests.support.pulses import write_example
from tests.support.service import Broker, Service
from tests.support.sites import UNUSUAL, ZONE, Site, at, history_for, write_site

STARTS, IDLE_S = 5, 60
LATENCY_DAYS, LATENCY_SPEED = 20, 6000
YEAR_DAYS, YEAR_SPEED = int(os.environ.get("DAYS", 365)), int(os.environ.get("SPEED", 20_000))


def resident_mb(process):
    return int(Path(f"/proc/{process.pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGESIZE") / 1e6


def peak_mb(process):
    return int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())[1]) * 1024 / 1e6


def cpu_s(process):
    tasks = Path(f"/proc/{process.pid}/task").iterdir()
    return sum(int((task / "schedstat").read_text().split()[0]) for task in tasks) / 1e9


def descriptors(process):
    return len(list(Path(f"/proc/{process.pid}/fd").iterdir()))


def start(service, broker):
    clock, ready_s = fast_clock(at("12:00"), 1), []
    service.processes.simulator(service.site.path, *clock)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind(address := str(service.site.folder / "notify"))
        listener.settimeout(60)
        for number in range(STARTS):
            began = time.monotonic()
            command = (*COMMAND, "run", "-c", service.site.path, *clock)
            service.process = service.processes.start("env", f"NOTIFY_SOCKET={address}", *command)
            while b"READY=1" not in listener.recv(4096):
                pass
            ready_s.append(time.monotonic() - began)
            if number < STARTS - 1:
                service.kill()
    service.until(lambda status: status["controller"]["state"] == "ready")
    print(f"Ready in {np.median(ready_s):.2f} s (median of {STARTS}; slowest {max(ready_s):.2f} s)")
    print(f"Resident: {resident_mb(service.process):.1f} MB")
    for path in ("/", "/metrics"):
        service.get(path)
    before_s = cpu_s(service.process)
    time.sleep(IDLE_S)
    print(f"Idle: {(cpu_s(service.process) - before_s) / IDLE_S:.2%} of a core over {IDLE_S} s")
    print(f"Resident, having served the page and the metrics: {resident_mb(service.process):.1f} MB")


def play(service, broker, days, speed):
    """Publish each count as it ends. Yields each day's number, and the instants at which its counts were sent."""
    config = service.site.config
    history = history_for(config, days, UNUSUAL + timedelta(days=days))
    flag = fast_clock(config.calendar.midnight(min(history.vehicles)), speed, in_real_s=15)
    clock = Clock.parse(flag[1], ZONE)
    service.processes.simulator(service.site.path, *flag)
    service.start(clock=flag, prefix=["env"])
    with Subscriber(broker, "sensor") as sensor:
        for number, day in enumerate(sorted(history.vehicles), start=1):
            sent = {}
            for count in history.counts(config.calendar.day(day)):
                payload = json.dumps(encode_count(count, config.calendar, history.movements))
                time.sleep(clock.real_seconds_until(end := count.start + config.calendar.interval_s))
                sent[end] = clock.now()
                sensor._client.publish(config.topic("counts"), payload, qos=1)
            yield number, sent


def latency(service, broker):
    """To the controller's answer to the first SET after the decision, so a little more than to the SET itself."""
    sent = {end: when for _, day in play(service, broker, LATENCY_DAYS, LATENCY_SPEED) for end, when in day.items()}
    ends = np.array(sorted(sent))
    sets = np.array(service.rows("SELECT sent_at FROM sets WHERE objects LIKE '%splitTime%' ORDER BY id")).ravel()
    query = "SELECT made_at FROM decisions WHERE kind = 'switch' AND json_extract(detail, '$.on_forecast')"
    every_set = np.array(service.rows("SELECT sent_at FROM sets ORDER BY id")).ravel()
    waits_ms = [
        (every_set[every_set >= made_at][0] - sent[ends[ends <= made_at][-1]]) / LATENCY_SPEED * 1000
        for (made_at,) in service.rows(query)
        if ((sets >= made_at) & (sets < made_at + 3600)).any()
    ]
    median, worst = np.percentile(waits_ms, [50, 99])
    print(f"Message to first SET: median {median:.0f} ms, 99th percentile {worst:.0f} ms ({len(waits_ms)} switches)")


def padded_model(path, size):
    """The model, with an array that brings its file to about `size` bytes, and that is read like the others."""
    arrays = {name: array for name, array in np.load(path).items() if name != "sha256"}
    arrays["padding"] = np.ones(size - path.stat().st_size, np.uint8)
    np.savez(stream := io.BytesIO(), **arrays, sha256=np.frombuffer(model_file._checksum(arrays).encode(), np.uint8))
    return stream.getvalue()


def large(service, broker):
    """Peak memory since the start, after each kind of long message. The broker has no limit on their size."""
    key, site = Ed25519PrivateKey.generate(), service.site
    service.configure(remote={"trusted_keys": [public_key_text(key)]}, control={"mode": "shadow"})
    daemon = service.start(at("12:00"), prefix=["env"])
    print(f"The daemon's peak at the start: {peak_mb(daemon):.0f} MB")
    with Subscriber(broker, "sensor") as sensor:

        def send(topic, payload, copies):
            for _ in range(copies):
                sensor._client.publish(site.config.topic(topic), payload, qos=1).wait_for_publish(60)

        for topic, tally in (("counts", "messages_rejected"), ("config/set", "pushes_rejected")):
            for megabytes, copies in ((32, 5), (255, 1)):
                wanted = service.status()[tally] + copies
                send(topic, b"x" * (megabytes * MEGABYTE), copies)
                service.until(lambda status, tally=tally, wanted=wanted: status[tally] == wanted)
                print(f"After {copies} of {megabytes} MB on {topic}: {peak_mb(daemon):.0f} MB")
        revisions, path = itertools.count(1), site.config.model.path
        for model in (path.read_bytes(), padded_model(path, 31 * MEGABYTE)):
            digest = hashlib.sha256(model).hexdigest()
            for revision in itertools.islice(revisions, 2):
                push = Push("example", "traffic/example", revision, site.path.read_text(), digest)
                send("config/set", sign(push, model, key), 3)
                service.until(lambda status, revision=revision: status["model"]["revision"] == revision)
            print(f"After two pushes of a {len(model) / MEGABYTE:.0f} MB model, thrice each: {peak_mb(daemon):.0f} MB")
        (folder := site.folder / "fuse").mkdir()
        path = write_site(folder, write_example(folder), mqtt={"port": broker.port})
        fuse = service.processes.edge_agent("fuse", "-c", path)
        eventually(lambda: fuse.events("mqtt_connected"))
        before_mb = peak_mb(fuse)
        send("events", b"x" * (255 * MEGABYTE), 1)
        eventually(lambda: fuse.events("events_rejected"))
        print(f"fuse, before and after 255 MB on events: {before_mb:.0f} and {peak_mb(fuse):.0f} MB")


def year(service, broker):
    """Growth is from the end of the second week, by when every code path has run."""
    samples = {}
    for number, _ in play(service, broker, YEAR_DAYS, YEAR_SPEED):
        service.get("/metrics")
        service.get("/")
        time.sleep(0.005)
        samples[number] = (resident_mb(service.process), descriptors(service.process))
    (early_mb, early_open), (late_mb, late_open) = samples[14], samples[YEAR_DAYS]
    held = {name: service.rows(f"SELECT count(*) FROM {name}")[0][0] for name in ("counts", "decisions", "sets")}
    size_mb = (service.site.config.state_dir / "edge-agent.db").stat().st_size / 1e6
    print(f"{YEAR_DAYS} days: resident {early_mb:.1f} to {late_mb:.1f} MB, descriptors {early_open} to {late_open}")
    print("Resident MB every 14 days:", *(f"{mb:.1f}" for mb, _ in list(samples.values())[13::14]))
    print(f"The store has {size_mb:.1f} MB: {held}; about {YEAR_DAYS * 96} counts were sent")


if __name__ == "__main__":
    for measure in (start, latency, large, year):
        if measure.__name__ in sys.argv[1:] or not sys.argv[1:]:
            with tempfile.TemporaryDirectory() as folder, Processes(Path(folder)) as processes:
                mosquitto = Broker(processes)
                control = {"mode": "active", "grace_seconds": 800, "strategy": os.environ.get("STRATEGY", "delay")}
                measure(Service(Site(Path(folder)), processes, mosquitto, control=control), mosquitto)
