"""The demo's child processes, all on the loopback address and none needing root."""

import importlib.util
import os
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path
from types import TracebackType
from typing import Self

from edge_agent.errors import RunError

LOOPBACK = "127.0.0.1"
START_PATIENCE_S = 30.0


def free_port(kind: socket.SocketKind) -> int:
    with socket.socket(socket.AF_INET, kind) as probe:
        probe.bind((LOOPBACK, 0))
        return int(probe.getsockname()[1])


def find_mosquitto() -> str | None:
    """It lives in sbin, which is not on an ordinary user's path."""
    folders = (os.environ.get("PATH", ""), "/usr/sbin", "/usr/local/sbin", "/opt/homebrew/sbin")
    return shutil.which("mosquitto", path=os.pathsep.join(folders))


class Children:
    """Processes that log into `folder`, and are stopped together, the newest first."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._running: dict[str, subprocess.Popen[bytes]] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: object, traceback: TracebackType | None) -> None:
        for process in reversed(self._running.values()):
            process.terminate()
            try:
                process.wait(10)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()

    def start(self, name: str, *command: str) -> None:
        with (self._folder / f"{name}.log").open("wb") as log:
            self._running[name] = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log)

    def start_command(self, command: str, *arguments: str, name: str = "") -> None:
        self.start(name or command, sys.executable, "-m", "edge_agent", command, *arguments)

    def start_broker(self, port: int, embedded: bool) -> str:
        """Start Mosquitto if it is installed and wanted, else the embedded broker. Returns which."""
        if not embedded and (mosquitto := find_mosquitto()):
            settings = self._folder / "mosquitto.conf"
            settings.write_text(f"listener {port} {LOOPBACK}\nallow_anonymous true\nset_tcp_nodelay true\n")
            self.start("broker", mosquitto, "-c", str(settings))
            name = "Mosquitto"
        elif importlib.util.find_spec("amqtt"):
            self.start("broker", sys.executable, "-m", "edge_agent.demo.embedded_broker", LOOPBACK, str(port))
            name = "an embedded broker (amqtt)"
        else:
            raise RunError("The demo needs an MQTT broker. Install Mosquitto, or run `pip install amqtt`.")
        self._await_port(port)
        return name

    def kill(self, name: str) -> int:
        """With SIGKILL. That is no failure for `check`. Returns its process id."""
        process = self._running[name]
        process.kill()
        process.wait()
        del self._running[name]
        return process.pid

    def kill_all(self) -> None:
        for name in list(self._running):
            self.kill(name)

    def check(self) -> None:
        """Raise if any child has failed."""
        for name, process in self._running.items():
            if process.poll():
                raise RunError(f"The demo's {name} process exited with {process.returncode}:\n{self.log_tail(name)}")

    def log_tail(self, name: str) -> str:
        return (self._folder / f"{name}.log").read_text(errors="replace")[-1000:]

    def _await_port(self, port: int) -> None:
        deadline = time.monotonic() + START_PATIENCE_S
        while time.monotonic() < deadline:
            self.check()
            with socket.socket() as probe:
                if probe.connect_ex((LOOPBACK, port)) == 0:
                    return
            time.sleep(0.05)
        raise RunError(f"The demo's broker did not open port {port} in {START_PATIENCE_S:g} s.")
