"""A daemon as a process, and the ways to look at it from outside."""

import json
import os
import re
import socket
import sqlite3
import subprocess
import urllib.error
import urllib.request
from contextlib import closing

from edge_agent.demo.processes import find_mosquitto, free_port
from edge_agent.errors import RunError
from edge_agent.model.model import make_setup
from edge_agent.mqtt.count_message import encode_count
from edge_agent.service.status.client import ask_status
from edge_agent.study.replay import drive, on_time, replay_day, replay_document
from tests.support.peers import required
from tests.support.processes import COMMAND, Forked, eventually, fast_clock
from tests.support.sites import ROOT, UNUSUAL


class Broker:
    """Mosquitto with the given settings, `{port}` filled in. It keeps its sessions across `restart`."""

    OPEN = "listener {port} 127.0.0.1\nallow_anonymous true\nset_tcp_nodelay true\nmax_queued_messages 20000\n"

    def __init__(self, processes, settings=OPEN):
        self.port, self._processes = free_port(socket.SOCK_STREAM), processes
        self._path = processes.folder / f"broker-{self.port}.conf"
        keeping = f"persistence true\npersistence_file {self._path.with_suffix('.db')}\n"
        as_root = "user root\n" if os.geteuid() == 0 else ""
        self._path.write_text(as_root + keeping + settings.replace("{port}", str(self.port)))
        self.start()

    def start(self):
        self.process = self._processes.start(required(find_mosquitto(), "mosquitto"), "-c", self._path)
        eventually(lambda: " running" in self.process.log.read_text())

    def stop(self):
        self.process.terminate()
        self.process.wait()

    def restart(self):
        self.stop()
        self.start()


class Service:
    def __init__(self, site, processes, broker, /, **sections):
        self.site, self.processes, self.http_port = site, processes, free_port(socket.SOCK_STREAM)
        self._sections = {"mqtt": {"port": broker.port}, "http": {"port": self.http_port}}
        self.configure(**sections)

    def configure(self, **sections):
        for name, keys in sections.items():
            self._sections[name] = self._sections.get(name, {}) | keys
        self.site.configure(**self._sections)

    def start(self, instant=None, speed=1, clock=None, prefix=(), connected=True):
        """With a `prefix`, such as `env`, it is the real command line."""
        arguments = ("run", "-c", self.site.path, *(clock or fast_clock(instant, speed)))
        if prefix:
            self.process = self.processes.start(*prefix, *COMMAND, *arguments)
        else:
            self.process = self.processes.add(Forked, arguments)
        self.until(lambda status: not connected or status["broker"]["state"] == "ok")
        return self.process

    def kill(self):
        self.process.kill()
        self.process.wait()

    def status(self):
        try:
            return ask_status(self.site.config)
        except RunError:
            assert self.process.poll() is None, self.process.log.read_text()
            return None

    def until(self, condition, patience_s=60):
        return eventually(lambda: (status := self.status()) and condition(status) and status, patience_s)

    def get(self, path, **options):
        request = urllib.request.Request(f"http://127.0.0.1:{self.http_port}{path}", **options)
        try:
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=30) as response:
                return response.status, response.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()

    def rows(self, query):
        with closing(sqlite3.connect(self.site.config.state_dir / "edge-agent.db")) as db:
            return db.execute(query).fetchall()

    def stored_counts(self):
        return [json.loads(row[0]) for row in self.rows("SELECT vehicles FROM counts ORDER BY start")]

    def messages(self, day=UNUSUAL):
        calendar, history = self.site.config.calendar, self.site.history
        return [encode_count(count, calendar, history.movements) for count in history.counts(calendar.day(day))]

    def replayed_plans(self):
        setup = make_setup(self.site.config, self.site.model)
        return replay_document(setup, replay_day(setup, self.site.history, UNUSUAL))["plans"]


def undisturbed(site):
    """The unusual day's decisions, after the one that starts it."""
    day = site.config.calendar.day(UNUSUAL)
    commands = drive(make_setup(site.config, site.model), on_time(day, site.history.counts(day)), day.start, day.end)
    return [command for _, command in commands if getattr(command, "reason", None) and command.period]


def first_decision(site):
    decision = undisturbed(site)[0]
    return decision.instant, decision


def certificates(folder, *names):
    """An authority, agency-ca.pem, and NAME.pem with NAME.key for 127.0.0.1 under it."""
    new = ["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes"]
    leaf = ["-CA", "agency-ca.pem", "-CAkey", "agency-ca.key", "-addext", "subjectAltName=IP:127.0.0.1"]
    for name in ("agency-ca", *names):
        files = ["-subj", f"/CN={name}", "-keyout", f"{name}.key", "-out", f"{name}.pem"]
        kind = ["-addext", "keyUsage=keyCertSign"] if name == "agency-ca" else leaf
        subprocess.run([*new, *files, *kind], cwd=folder, check=True, capture_output=True)


def shipped(name, folder):
    """A broker's settings from config/mosquitto, for `Broker`, with the certificates that are in `folder`."""
    text = (ROOT / "config/mosquitto" / name).read_text().replace("/etc/mosquitto/certs", str(folder))
    text = text.replace("/etc/mosquitto", str(ROOT / "config/mosquitto")).replace("persistence true", "")
    return re.sub(r"listener \d+", "listener {port}", text)
