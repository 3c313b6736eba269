"""Real processes, started and stopped by the tests."""

import json
import subprocess
import sys
import time
from datetime import datetime

from tests.support.sites import ZONE

COMMAND = (sys.executable, "-m", "edge_agent")


def edge_agent(*arguments, **options):
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=240, **options)


def eventually(condition, patience_s=30):
    """The condition's first true value. The limit ends a broken test; it measures nothing."""
    deadline = time.monotonic() + patience_s
    while not (value := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)
    return value


def fast_clock(instant, speed, in_real_s=0):
    """`--clock`, showing `instant` so many real seconds from now."""
    return "--clock", f"{datetime.fromtimestamp(instant, ZONE).isoformat()},{time.time() + in_real_s},{speed}"


class Process(subprocess.Popen):
    def __init__(self, command, log):
        self.log = log
        with log.open("wb") as stream:
            super().__init__(list(map(str, command)), stdin=subprocess.DEVNULL, stdout=stream, stderr=stream)

    def events(self, name):
        """Its log lines of one kind. Every finished line has to be JSON."""
        lines = self.log.read_text().split("\n")[:-1]
        return [entry for entry in map(json.loads, lines) if entry["event"] == name]


class Processes:
    def __init__(self, folder):
        self.folder, self._started = folder, []

    def __enter__(self):
        return self

    def __exit__(self, *error):
        for process in self._started:
            process.kill()
            process.wait()

    def start(self, *command):
        self._started.append(Process(command, self.folder / f"process-{len(self._started)}.log"))
        return self._started[-1]

    def edge_agent(self, *arguments):
        return self.start(*COMMAND, *arguments)

    def simulator(self, site_path, *arguments):
        process = self.edge_agent("simulate", "-c", site_path, *arguments)
        eventually(lambda: process.events("listening"))
        return process
