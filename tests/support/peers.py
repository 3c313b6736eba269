"""Outside programs: Mosquitto and net-snmp. They share no code with the project."""

import json
import os
import re
import shutil
import socket
import subprocess
import threading

import pytest
from paho.mqtt.client import CallbackAPIVersion, Client

from edge_agent.demo.processes import find_mosquitto, free_port
from tests.support.processes import eventually
from tests.support.sites import ROOT

ASC, GLOBAL = "1.3.6.1.4.1.1206.4.2.1", "1.3.6.1.4.1.1206.4.2.6"
RUNNING, COMMAND, FREE_STATUS = f"{ASC}.4.10.0", f"{ASC}.4.14.0", f"{ASC}.4.11.0"
CONTROL_STATUS, BACKUP_TIME, LOCAL_TIME = f"{ASC}.3.5.0", f"{ASC}.3.3.0", f"{GLOBAL}.3.6.0"
USER = {"name": "daemon", "auth_password": "made-up-auth", "privacy_password": "made-up-privacy"}


def required(path, package):
    if not path:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs Debian's {package} package")
    return path


def shipped_settings(name="mosquitto/cabinet.conf"):
    """A broker's settings from config/, for `Broker`: on any port, with no bridge, and saving beside the test."""
    text = (ROOT / "config" / name).read_text().partition("connection centre")[0]
    return re.sub(r"listener \d+", "listener {port}", re.sub(r"(?m)^persistence.*", "", text))


class Mosquitto:
    def __init__(self, processes):
        self.port, self._processes = free_port(socket.SOCK_STREAM), processes
        self._settings = processes.folder / f"mosquitto-{self.port}.conf"
        self._settings.write_text(f"listener {self.port} 127.0.0.1\nallow_anonymous true\nset_tcp_nodelay true\n")
        self.start()

    def start(self):
        self.process = self._processes.start(required(find_mosquitto(), "mosquitto"), "-c", self._settings)
        eventually(self._accepts)

    def stop(self):
        self.process.kill()
        self.process.wait()

    def _accepts(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0


class Subscriber:
    """Collects everything under a prefix, and publishes there."""

    def __init__(self, broker, prefix):
        self._prefix, self._messages = prefix, []
        subscribed = threading.Event()
        self._client = Client(CallbackAPIVersion.VERSION2)
        self._client.on_connect = lambda client, *_: client.subscribe(f"{prefix}/#", qos=1)
        self._client.on_subscribe = lambda *_: subscribed.set()
        self._client.on_message = lambda client, userdata, message: self._messages.append(message)
        self._client.connect("127.0.0.1", broker.port)
        self._client.loop_start()
        assert subscribed.wait(30)

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self._client.disconnect()
        self._client.loop_stop()

    def received(self, topic):
        return [json.loads(m.payload) for m in list(self._messages) if m.topic.endswith(f"/{topic}")]

    def status(self):
        return (self.received("status") or [{}])[-1]

    def switches(self, day):
        return [d for d in self.received("decisions") if d["action"] == "switch" and d["date"] == str(day)]

    def publish(self, topic, payload, qos=1):
        payload = payload if isinstance(payload, bytes) else json.dumps(payload)
        self._client.publish(f"{self._prefix}/{topic}", payload, qos=qos).wait_for_publish(30)


class NetSnmp:
    def __init__(self, port, version="1", community="public", extra=()):
        user = ["-l", "authPriv", "-u", USER["name"], "-a", "SHA-256", "-A", USER["auth_password"]]
        secrets = [*user, "-x", "AES", "-X", USER["privacy_password"]] if version == "3" else ["-c", community]
        self._options = ["-v", version, *secrets, *extra, "-m", "", "-On", "-Oq", "-t", "2", "-r", "0"]
        self._address = f"127.0.0.1:{port}"

    def run(self, tool, *arguments):
        command = [required(shutil.which(tool), "snmp"), *self._options, self._address, *map(str, arguments)]
        return subprocess.run(command, capture_output=True, text=True, timeout=120)

    def values(self, tool, *arguments):
        result = self.run(tool, *arguments)
        assert result.returncode == 0, result.stderr
        return dict(line[1:].split(" ", 1) for line in result.stdout.splitlines() if line.startswith(".1.3"))

    def get(self, *oids):
        values = self.values("snmpget", *oids)
        return [int(values[oid]) for oid in oids]

    def set(self, oid, value):
        self.values("snmpset", oid, "i", value)

    def timing(self, pattern, phases):
        """A pattern's cycle and splits, as `replay` writes them."""
        cycle, table = self.get(f"{ASC}.4.7.1.2.{pattern}", f"{ASC}.4.7.1.4.{pattern}")
        splits = self.values("snmpwalk", f"{ASC}.4.9.1.3.{table}")
        return cycle, {str(phase): int(splits[f"{ASC}.4.9.1.3.{table}.{phase}"]) for phase in phases}


def chromium(folder, url, *options):
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
    flags += ["--disable-component-update", "--disable-sync", f"--user-data-dir={folder}/chromium"]
    flags += ["--no-sandbox"] * (os.geteuid() == 0)
    command = [required(shutil.which("chromium"), "chromium"), *flags, *options, url]
    return subprocess.run(command, capture_output=True, text=True, timeout=180, check=True).stdout
