"""What an operator is told: by `status` on a failed disk, by `reload`, and in the journal."""

import json
import os
import shutil
import subprocess
import sys

import pytest

from tests.support.processes import COMMAND, edge_agent, eventually, fast_clock
from tests.support.service import Broker, Service
from tests.support.sites import at

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")


@pytest.mark.parametrize("fault", ["never writable", "deleted"])
def test_status_finds_the_daemon_without_its_state_dir(site, processes, fault):
    service = Service(site, processes, Broker(processes), http={"enabled": False})
    if fault == "never writable":
        site.config.state_dir.write_text("A file stands where the folder should be, which stops even root.")
    service.start(at("03:00"))
    if fault == "deleted":
        shutil.rmtree(site.config.state_dir)
    asked = edge_agent("status", "-c", site.path, "--json")
    assert json.loads(asked.stdout)["online"]


def test_reload_says_whether_the_daemon_took_the_files(site, processes):
    service = Service(site, processes, Broker(processes))
    daemon, good = service.start(at("03:00")), site.path.read_text()
    site.path.write_text(good.replace("shadow", "live"))
    refused = edge_agent("reload", "-c", site.path, "--pid", daemon.pid)
    assert refused.returncode == 2
    assert "refused" in refused.stderr
    assert "'live' is not allowed" in refused.stderr
    site.path.write_text(good.replace("shadow", "active"))
    assert edge_agent("reload", "-c", site.path).returncode == 0
    assert service.status()["mode"] == "active"
    service.kill()
    assert "No daemon answers" in edge_agent("reload", "-c", site.path).stderr


def on_the_journal(log, *command):
    with log.open("wb") as stream:
        file = os.fstat(stream.fileno())
        environment = os.environ | {"JOURNAL_STREAM": f"{file.st_dev}:{file.st_ino}"}
        return subprocess.Popen(list(map(str, command)), stderr=stream, env=environment)


def test_each_line_reaches_the_journal_under_its_priority(site, processes):
    Service(site, processes, Broker(processes))
    site.config.state_dir.write_text("not a folder")
    log = site.folder / "journal"
    with on_the_journal(log, *COMMAND, "run", "-c", site.path, *fast_clock(at("03:00"), 1)) as daemon:
        try:
            eventually(lambda: "mqtt_connected" in log.read_text())
        finally:
            daemon.terminate()
    marked = {(line[:3], json.loads(line[3:])["level"]) for line in log.read_text().splitlines()}
    assert marked == {("<3>", "error"), ("<4>", "warning"), ("<6>", "info")}


def test_a_refusal_to_start_and_a_crash_are_errors_in_the_journal(tmp_path):
    log, site_file = tmp_path / "journal", tmp_path / "site.yaml"
    site_file.write_text("version: 1\nsite: {}\n")
    assert on_the_journal(log, *COMMAND, "run", "-c", site_file).wait() == 2
    assert len(lines := log.read_text().splitlines()) > 1
    assert {line[:3] for line in lines} == {"<3>"}
    crash = "import edge_agent.cli.app as a, edge_agent.cli.commands.check as c; c.main = lambda _: 1 / 0; a.main()"
    assert on_the_journal(log, sys.executable, "-c", crash, "check", "-c", site_file).wait() == 1
    assert "<2>ZeroDivisionError: division by zero" in log.read_text().splitlines()
