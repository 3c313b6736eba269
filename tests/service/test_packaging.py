"""The systemd unit and the Dockerfile, by the tools that judge them."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from tests.support.peers import required
from tests.support.sites import ROOT

UNIT = ROOT / "systemd/edge-agent.service"


def run(*command, **options):
    return subprocess.run(command, capture_output=True, text=True, timeout=120, **options)


def test_the_unit_is_clean_and_its_exposure_is_2_or_less():
    analyze = required(shutil.which("systemd-analyze"), "systemd")
    verified = run(analyze, "verify", UNIT)
    assert (verified.returncode, verified.stdout + verified.stderr) == (0, "")
    assert run(analyze, "security", "--offline=true", "--threshold=20", UNIT).returncode == 0


def test_restarts_back_off(tmp_path):
    required(shutil.which("systemd-analyze"), "systemd")
    (tmp_path / "sleep").symlink_to(shutil.which("true"))
    environment = {"RUNTIME_DIRECTORY": str(tmp_path), "PATH": f"{tmp_path}:{os.defpath}"}
    said = [run("sh", ROOT / "systemd/back-off.sh", env=environment).stdout for _ in range(11)]
    assert [int(line.split()[-2]) if line else 0 for line in said] == [0, 0, 4, 8, 16, 32, 64, 128, 256, 256, 256]


def test_the_dockerfile_passes_hadolint():
    result = run(Path(sys.executable).with_name("hadolint"), ROOT / "Dockerfile")
    assert (result.returncode, result.stdout) == (0, "")


def test_the_daemon_loads_no_heavy_library():
    probe = "import sys, edge_agent.cli.app, edge_agent.cli.run; print(*sys.modules)"
    loaded = run(sys.executable, "-c", probe).stdout.split()
    assert "edge_agent.service.daemon" in loaded
    assert not {"scipy", "matplotlib", "jinja2"} & set(loaded)
