"""The guest and its controller. The controller is read with net-snmp, from the host, so also while the guest is off."""

import json
import socket
import subprocess
import time
from datetime import datetime

from tests.support.peers import free_port
from tests.support.processes import fast_clock
from tests.support.sites import ZONE
from tests.systemd import files, image
from tests.systemd.guest import Guest

ASC = "1.3.6.1.4.1.1206.4.2.1"
SYSTEM_PATTERN_CONTROL = f"{ASC}.4.14.0"
UNIT_CONTROL_STATUS = f"{ASC}.3.5.0"
UNIT_BACKUP_TIME = f"{ASC}.3.3.0"
SYSTEM, BACKUP, TIME_BASE = 2, 4, 6
"""unitControlStatus: a command is in force; one has lapsed; the schedule runs."""

BACKUP_S = 900
"""The longest that the daemon accepts."""
PATIENCE_S = 600
"""Well below BACKUP_S, so that no wait here is long enough for a command to lapse."""

SITE = "/etc/edge-agent/site.yaml"
GET_STATUS = r'exec 3<>/dev/tcp/127.0.0.1/{port}; printf "GET /status HTTP/1.0\r\n\r\n" >&3; cat <&3'
QUICKLY = "PYTHON=/root/quick-python.sh PIP_NO_INDEX=1 PIP_NO_BUILD_ISOLATION=false"
"""pip reads that last setting backwards: `false` builds with the hatchling that is already there."""


def wait_for(what, condition):
    deadline = time.monotonic() + PATIENCE_S
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(2)
    return value


class Cabinet:
    def __init__(self, folder, processes):
        self._files, self._processes, self._port = folder / "files", processes, free_port(socket.SOCK_DGRAM)
        self._simulator, self.http_port = None, 8161
        files.write_files(self._files, self._port)
        image.make_disk(folder / "disk.img", self._files)
        self.guest = Guest(folder / "disk.img", self._port)
        self.run, self.attempt = self.guest.run, self.guest.attempt
        self._start_controller("09:20:00")

    # The clock. It runs at the real speed, so the units need no `--clock`.

    def now(self):
        return time.time() + self._ahead_s

    def _start_controller(self, time_of_day):
        if self._simulator:
            self._simulator.terminate()
            self._simulator.wait()
        instant = datetime.fromisoformat(f"{files.DAY}T{time_of_day}").replace(tzinfo=ZONE).timestamp()
        self._ahead_s = instant - time.time()
        self._simulator = self._processes.simulator(self._files / "simulator.yaml", *fast_clock(instant, speed=1))
        self.set_backup_time(BACKUP_S)

    def skip_to(self, time_of_day):
        """Set both clocks. The controller starts afresh, so this is for when nothing is commanded."""
        assert self.command() == 0
        self._start_controller(time_of_day)
        self.run(f"date --set @{self.now():.0f}")

    # The controller.

    def _snmp(self, tool, *arguments):
        command = [tool, "-v1", "-c", files.COMMUNITY, "-t", "5", "-m", "", "-Oqv", f"127.0.0.1:{self._port}"]
        return subprocess.run([*command, *arguments], check=True, capture_output=True, text=True).stdout

    def command(self):
        """systemPatternControl: the commanded pattern, or 0."""
        return int(self._snmp("snmpget", SYSTEM_PATTERN_CONTROL))

    def control(self):
        return int(self._snmp("snmpget", UNIT_CONTROL_STATUS))

    def set_backup_time(self, seconds):
        assert int(self._snmp("snmpset", UNIT_BACKUP_TIME, "i", str(seconds))) == seconds

    def history(self):
        """Who has selected the pattern, at each change that the controller has logged."""
        return [entry["control"] for entry in self._simulator.events("running")]

    # The guest.

    def boot(self):
        self.guest.boot(self.now())

    def install(self, arguments, source="/root/source"):
        return self.attempt(f"cd /root/files; {QUICKLY} sh {source}/systemd/install.sh {arguments}")

    def play_counts(self):
        """The day's counts so far at once, and then each as its interval ends, until the guest stops."""
        feed = f"/usr/local/bin/edge-agent feed /root/files/counts.csv -c /root/files/sensor.yaml --day {files.DAY}"
        options = "--property Restart=on-failure --setenv CREDENTIALS_DIRECTORY=/etc/credstore"
        self.run(f"systemd-run --collect --unit sensor {options} {feed}")

    def unit(self, name, unit="edge-agent"):
        """One of systemd's properties of a unit."""
        return self.run(f"systemctl show --value --property {name} {unit}")

    def status(self):
        """Asked over HTTP, as each start of Python takes many seconds here."""
        answer = self.run(f"bash -c '{GET_STATUS.format(port=self.http_port)}'")
        return json.loads(answer.partition("\n\n")[2])

    def journal(self, options=""):
        return self.run(f"journalctl --sync; journalctl --boot --output cat --identifier edge-agent {options}")

    def stop(self):
        """The daemon has to end by itself, and not by systemd's timeout."""
        self.run("systemctl stop edge-agent")
        assert self.unit("ActiveState") == "inactive"

    def delay_the_next_start(self):
        """Tell the back-off of many recent starts, so that no new daemon can do ExecStopPost's work for it."""
        self.run("echo 8 $(cut -d. -f1 /proc/uptime) >/run/edge-agent/starts")

    # What the scenarios assert.

    def wait_until_commanding(self):
        """The controller has a command, and the daemon knows it for its own."""
        wait_for("the daemon", lambda: self.unit("ActiveState") == "active")
        wait_for("a command", self.command)
        wait_for("the status to say so", lambda: self.status()["controller"]["state"] == "commanding")
        assert self.control() == SYSTEM

    def assert_handed_back(self):
        """Released, and not by the backup timer: the controller logs that as `backup`."""
        assert (self.command(), self.control()) == (0, TIME_BASE)
        assert "backup" not in self.history()
