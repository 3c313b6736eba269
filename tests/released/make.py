"""Makes the files of a cabinet that has been in use, with a released commit, on synthetic counts.

    git archive COMMIT | tar -x -C FOLDER
    PYTHONPATH=FOLDER python tests/released/make.py tests/released/NAME

`v1` was made by commit 62743a7. Never make a folder again: add one for each release that changes a format.
"""

import json
import shutil
import sqlite3
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, closing
from datetime import date, datetime, timedelta
from pathlib import Path

import numpy as np
from paho.mqtt.client import CallbackAPIVersion, Client
from surface import ask, fields, metric_names, offline_surface, run

DAY = date(2025, 6, 18)
KILLED_AT = f"{DAY}T09:05"
BROKER_PORT = 18830
SITE = """\
version: 1
site:
  id: released
  timezone: America/Denver
  lane_groups:
    EB: {{movements: [EBT], phase: 2, lanes: 2, saturation_flow: 1800}}
    WB: {{movements: [WBT], phase: 2, lanes: 2, saturation_flow: 1800}}
    NB: {{movements: [NBT], phase: 4, lanes: 1, saturation_flow: 1800}}
  phases:
    2: {{min_green: 10, yellow: 4, red_clear: 1}}
    4: {{min_green: 8, yellow: 3.5, red_clear: 1, walk: 5, ped_clear: 9}}
  rings:
    - [[2], [4]]
model: {{path: model.npz, interval_minutes: 30, day_groups: [[mon, tue, wed, thu, fri, sat, sun]], periods: 4}}
control: {{mode: active, strategy: delay, window_minutes: 60, refresh_minutes: 30, grace_seconds: {grace}}}
mqtt: {{host: 127.0.0.1, port: 18830}}
controller: {{host: 127.0.0.1, port: 16199}}
http: {{enabled: false}}
retraining: {{enabled: false, test_days: 3}}
remote: {{trusted_keys: ["{key}"]}}
"""


def write_counts(path):
    """Forty days. The side street grows busier as they pass, so that retraining has something to learn."""
    random, hours = np.random.default_rng(1), np.arange(48) / 2
    morning, evening = (np.exp(-(((hours - peak) / 1.8) ** 2)) for peak in (7.5, 17))
    usual = np.column_stack([120 + 700 * morning, 120 + 650 * evening, 70 + 150 * morning + 220 * evening])
    lines = ["timestamp,EBT,WBT,NBT"]
    for age in reversed(range(40)):
        level = random.normal(1, 0.07, 3) * [1, 1, 1.25 - age / 100]
        midnight = datetime.fromisoformat(str(DAY - timedelta(age)))
        for hour, row in zip(hours, random.poisson(usual * level), strict=True):
            lines.append(f"{midnight + timedelta(hours=hour):%Y-%m-%d %H:%M},{','.join(map(str, row))}")
    path.write_text("\n".join(lines) + "\n")


class Cabinet(ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.folder = folder

    def start(self, *command):
        process = subprocess.Popen(list(map(str, command)), cwd=self.folder, stderr=subprocess.DEVNULL)
        self.callback(process.wait)
        self.callback(process.kill)
        return process

    def edge_agent(self, *arguments):
        return self.start(sys.executable, "-m", "edge_agent", *arguments, "-c", "site.yaml")

    def run(self, *arguments):
        return run(self.folder, *arguments, "-c", "site.yaml")

    def until(self, condition):
        deadline = time.monotonic() + 120
        while not ((answer := ask(self.folder, "/status")) and condition(status := json.loads(answer))):
            assert time.monotonic() < deadline, answer
            time.sleep(0.05)
        return status

    def listen(self):
        heard, client = {}, Client(CallbackAPIVersion.VERSION2)
        client.on_message = lambda *event: heard.setdefault(event[2].topic, []).append(json.loads(event[2].payload))
        client.connect("127.0.0.1", BROKER_PORT)
        client.subscribe([(f"traffic/released/{name}", 1) for name in ("counts", "decisions", "forecast", "status")])
        client.subscribe("traffic/released/config/state", 1)
        client.loop_start()
        self.callback(client.loop_stop)
        return heard


def clock(moment, speed, in_real_s=0):
    return "--clock", f"{moment},{time.time() + in_real_s},{speed}"


def commission(cabinet):
    folder = cabinet.folder
    write_counts(folder / "counts.csv")
    key = next(word for word in run(folder, "config", "keygen", "agency.key").split() if word.startswith("AAAA"))
    (folder / "site.yaml").write_text(SITE.format(key=f"ssh-ed25519 {key}", grace=180))
    cabinet.run("train", "counts.csv", "--until", DAY - timedelta(13))
    for name, revision, grace in (("first", 1, 600), ("next", 2, 240)):
        (folder / f"{name}.yaml").write_text(SITE.format(key=f"ssh-ed25519 {key}", grace=grace))
        with_model = ["--with-model"] * (revision == 1)
        run(folder, "config", "sign", f"{name}.yaml", "--key", "agency.key", "--revision", revision, *with_model)


def take_a_push_and_retrain(cabinet):
    evening_before = clock(f"{DAY - timedelta(1)}T23:00", 1)
    simulator = cabinet.edge_agent("simulate", *evening_before)
    daemon = cabinet.edge_agent("run", *evening_before)
    cabinet.until(lambda status: status["broker"]["state"] == "ok" and status["controller"]["state"] == "ready")
    cabinet.run("controller", "backup", "-o", "backup.json")
    cabinet.run("config", "push", "first.push")
    for age in range(12, 1, -1):
        cabinet.run("feed", "counts.csv", "--day", DAY - timedelta(age), *evening_before)
    attempt = json.loads(cabinet.run("retrain", "--until", DAY - timedelta(2), "--json"))
    assert attempt["outcome"] == "accepted", attempt
    for process in (daemon, simulator):
        process.terminate()
        process.wait()
    return attempt


def be_killed_one_morning(cabinet):
    morning = clock(f"{DAY}T03:00", 600, in_real_s=5)
    cabinet.edge_agent("simulate", *morning)
    daemon = cabinet.edge_agent("run", *morning)
    cabinet.until(lambda status: status["broker"]["state"] == "ok")
    cabinet.edge_agent("feed", "counts.csv", "--day", DAY, *morning)
    status = cabinet.until(lambda status: status["time"] >= KILLED_AT)
    metrics = ask(cabinet.folder, "/metrics")
    daemon.kill()
    daemon.wait()
    return status, metrics


def keep(folder, out):
    with closing(sqlite3.connect(folder / "state/edge-agent.db")) as db:
        db.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    unwanted = shutil.ignore_patterns("*.key*", "*.sock", "*.lock", "*-wal", "*-shm", "first.*", "next.yaml")
    shutil.copytree(folder, out, ignore=unwanted)


def main(out):
    with tempfile.TemporaryDirectory(prefix="cabinet-") as name, Cabinet(Path(name)) as cabinet:
        cabinet.start("mosquitto", "-p", BROKER_PORT)
        commission(cabinet)
        heard = cabinet.listen()
        attempt = take_a_push_and_retrain(cabinet)
        status, metrics = be_killed_one_morning(cabinet)
        surface = offline_surface(cabinet.folder, DAY) | {topic: fields(each) for topic, each in heard.items()}
        surface |= {"status --json": fields(status), "retrain --json": fields(attempt)}
        surface["metrics"] = metric_names(metrics)
        keep(cabinet.folder, out)
    (out / "status.json").write_text(json.dumps(status, indent=1) + "\n")
    (out / "surface.json").write_text(json.dumps({k: sorted(names) for k, names in surface.items()}, indent=1) + "\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
