"""The units, the installer, the pinned versions and the Dockerfile. tests/systemd runs the first two under systemd."""

import os
import shutil
import signal
import subprocess
import sys
import tomllib
from importlib import metadata
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from packaging.version import Version

from tests.support.peers import required
from tests.support.sites import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())

PYTHON_WITHOUT_PIP = f"""#!/bin/sh
[ "$1 $2" = "-m venv" ] || exec "{sys.executable}" "$@"
mkdir "$3/bin"
printf '#!/bin/sh\\n' >"$3/bin/pip"
printf '#!/bin/sh\\nexec "{sys.executable}" -m edge_agent "$@"\\n' >"$3/bin/edge-agent"
chmod +x "$3"/bin/*
"""
"""Its environments install nothing, and run the code under test."""


def run(*command, **options):
    return subprocess.run(command, capture_output=True, text=True, timeout=120, **options)


@pytest.mark.parametrize("name", ["edge-agent", "edge-agent-fuse"])
def test_the_unit_is_clean_and_its_exposure_is_2_or_less(name):
    unit = ROOT / f"systemd/{name}.service"
    analyze = required(shutil.which("systemd-analyze"), "systemd")
    verified = run(analyze, "verify", unit)
    assert (verified.returncode, verified.stdout + verified.stderr) == (0, "")
    assert run(analyze, "security", "--offline=true", "--threshold=20", unit).returncode == 0


def test_restarts_back_off(tmp_path):
    required(shutil.which("systemd-analyze"), "systemd")
    (tmp_path / "sleep").symlink_to(shutil.which("true"))
    environment = {"RUNTIME_DIRECTORY": str(tmp_path), "PATH": f"{tmp_path}:{os.defpath}"}
    said = [run("sh", ROOT / "systemd/back-off.sh", env=environment).stdout for _ in range(11)]
    assert [int(line.split()[-2]) if line else 0 for line in said] == [0, 0, 4, 8, 16, 32, 64, 128, 256, 256, 256]


def test_a_stop_ends_the_back_off_with_success(tmp_path):
    required(shutil.which("systemd-analyze"), "systemd")
    (tmp_path / "starts").write_text(f"8 {Path('/proc/uptime').read_text().split('.')[0]}")
    (tmp_path / "sleep").write_text(f"#!/bin/sh\necho asleep\nexec {shutil.which('sleep')} $1\n")
    (tmp_path / "sleep").chmod(0o755)
    environment = {"RUNTIME_DIRECTORY": str(tmp_path), "PATH": f"{tmp_path}:{os.defpath}"}
    command = ["sh", ROOT / "systemd/back-off.sh"]
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, start_new_session=True) as waiting:
        assert b"asleep\n" in waiting.stdout
        os.killpg(waiting.pid, signal.SIGTERM)  # systemd signals every process of the unit.
        assert waiting.wait(30) == 0


def install(folder, *files, python=PYTHON_WITHOUT_PIP):
    required(shutil.which("systemd-analyze"), "systemd")
    (folder / "python").write_text(python)
    (folder / "python").chmod(0o755)
    environment = os.environ | {"DESTDIR": str(folder / "root"), "PYTHON": str(folder / "python")}
    return run("sh", ROOT / "systemd/install.sh", *files, env=environment)


def contents(folder):
    """Each file's bytes, and each link's target."""
    paths = [path for path in folder.rglob("*") if path.is_symlink() or path.is_file()]
    return {path: path.readlink() if path.is_symlink() else path.read_bytes() for path in paths}


def test_the_installer_checks_first_and_keeps_the_site_file_that_it_replaces(site, tmp_path):
    good, edited = site.path.read_text(), tmp_path / "edited.yaml"
    first = install(tmp_path, site.path, tmp_path / "model.npz")
    assert first.returncode == 0, first.stderr
    before = contents(tmp_path / "root")
    for unit in (ROOT / "systemd").glob("*.service"):
        page = unit.read_text().partition("Documentation=file:/")[2].split()[0]
        assert tmp_path / "root" / page in before

    edited.write_text("version: 1\nmisspelt: 1\n")
    for files, cause in [([edited], "misspelt"), ([site.path, edited], "model.npz")]:
        refused = install(tmp_path, *files)
        assert refused.returncode == 2 and cause in refused.stderr
        assert contents(tmp_path / "root") == before

    edited.write_text(f"{good}\n# A comment.\n")
    assert install(tmp_path, edited).returncode == 0
    assert (tmp_path / "root/etc/edge-agent/site.yaml").read_text() == edited.read_text()
    assert (tmp_path / "root/etc/edge-agent/site.yaml.~1~").read_text() == good


def test_an_installation_that_fails_half_way_is_undone(tmp_path):
    assert install(tmp_path).returncode == 0
    units = tmp_path / "root/etc/systemd/system"
    shutil.rmtree(units)
    units.write_text("A file, where the units' folder should be.")
    before = contents(tmp_path / "root")
    assert install(tmp_path).returncode == 1
    assert contents(tmp_path / "root") == before


def test_the_installer_refuses_a_32_bit_system(tmp_path):
    refused = install(tmp_path, python="#!/bin/sh\necho 32\n")
    assert refused.returncode == 2 and "64-bit" in refused.stderr
    assert not (tmp_path / "root").exists()


def needs(name):
    """What an installed package requires on Linux, without its extras."""
    requirements = map(Requirement, metadata.requires(name) or [])
    linux = {"extra": "", "sys_platform": "linux", "platform_system": "Linux"}
    return [each for each in requirements if not each.marker or each.marker.evaluate(linux)]


def test_the_pins_are_what_pyproject_needs_and_what_is_tested():
    lines = [line for line in (ROOT / "constraints.txt").read_text().splitlines() if line and line[0] != "#"]
    pins = {name: Version(version) for name, version in (line.split("==") for line in lines)}
    wanted = [*map(Requirement, PROJECT["project"]["dependencies"] + PROJECT["build-system"]["requires"])]
    reached = set()
    while wanted:
        requirement = wanted.pop()
        name = canonicalize_name(requirement.name)
        assert name in pins and pins[name] in requirement.specifier, f"constraints.txt does not meet {requirement}"
        assert Version(metadata.version(name)) == pins[name], f"the tests are not running on the pinned {name}"
        if name not in reached:
            reached.add(name)
            wanted += needs(name)
    assert reached == set(pins)


def test_no_floor_is_below_what_pysnmp_needs():
    ours = {canonicalize_name(each.name): each for each in map(Requirement, PROJECT["project"]["dependencies"])}
    floors = {name: next(s.version for s in each.specifier if s.operator == ">=") for name, each in ours.items()}
    for requirement in needs("pysnmp"):
        assert floors[canonicalize_name(requirement.name)] in requirement.specifier


def test_the_dockerfile_passes_hadolint():
    result = run(Path(sys.executable).with_name("hadolint"), ROOT / "Dockerfile")
    assert (result.returncode, result.stdout) == (0, "")


def test_the_daemon_loads_no_heavy_library():
    daemons = "edge_agent.service.daemon.main, edge_agent.service.corridor.daemon"
    probe = f"import sys, edge_agent.cli.app, edge_agent.cli.commands.run, {daemons}; print(*sys.modules)"
    loaded = run(sys.executable, "-c", probe).stdout.split()
    assert "edge_agent.service.daemon.main" in loaded
    assert not {"scipy", "matplotlib", "jinja2"} & set(loaded)
