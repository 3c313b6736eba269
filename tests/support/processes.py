"""Real processes, started and stopped by the tests."""

import json
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from datetime import datetime
from pathlib import Path

from edge_agent.cli import app
from tests.support.sites import ZONE

COMMAND = (sys.executable, "-m", "edge_agent")
PATIENCE_S = 240
PRELOADED = [
    "edge_agent.cli.commands.run",
    "edge_agent.service.daemon.main",
    "edge_agent.service.corridor.daemon",
    "tests.support.kills",
]
"""Only what a daemon loads, with no scipy or rich, so that a test of its memory sees a daemon's."""


def edge_agent(*arguments, cwd=None, input=""):
    """Run a command to its end, in a forked process."""
    with tempfile.TemporaryDirectory() as folder:
        stdin, stdout, stderr = (Path(folder, name) for name in ("stdin", "stdout", "stderr"))
        stdin.write_text(input)
        process = Forked(arguments, stderr, stdout, stdin, cwd)
        try:
            status = process.wait(PATIENCE_S)
        finally:
            process.kill()
        return subprocess.CompletedProcess(arguments, status, stdout.read_text(), stderr.read_text())


def edge_agent_afresh(*arguments, **options):
    """As `edge_agent`, in a new interpreter: for a test of what is imported, and from where."""
    command = [*COMMAND, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_S, **options)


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


def _run_command(arguments, streams, cwd, environment, prepare):
    for number, path in enumerate(streams):
        os.dup2(os.open(path, os.O_RDWR | os.O_APPEND), number)
    sys.stdin = os.fdopen(0, closefd=False)
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    sys.argv = ["edge-agent", *arguments]
    if prepare:
        prepare()
    app.main()


class Forked:
    """A command in a process of its own, forked from one that has done the imports, which are most of a start."""

    events = Process.events

    def __init__(self, arguments, log, stdout=None, stdin=os.devnull, cwd=None, prepare=None):
        context = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload(PRELOADED)
        self.log, self._arguments, stdout = log, list(map(str, arguments)), stdout or log
        log.touch()
        stdout.touch()
        surroundings = (stdin, stdout, log), cwd or Path.cwd(), dict(os.environ)
        self._process = context.Process(target=_run_command, args=(self._arguments, *surroundings, prepare))
        self._process.start()
        self.pid, self.kill, self.terminate = self._process.pid, self._process.kill, self._process.terminate

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired(self._arguments, timeout)
        return self.poll()

    def send_signal(self, number):
        os.kill(self.pid, number)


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
        return self.add(Process, command)

    def fork(self, *arguments):
        return self.add(Forked, arguments)

    def add(self, kind, command):
        self._started.append(kind(command, self.folder / f"process-{len(self._started)}.log"))
        return self._started[-1]

    def edge_agent(self, *arguments):
        return self.start(*COMMAND, *arguments)

    def simulator(self, site_path, *arguments):
        process = self.fork("simulate", "-c", site_path, *arguments)
        eventually(lambda: process.events("listening"))
        return process
