"""Builds the guest's disk, with no mount. Debian and the wheels are fetched once, and cached outside the repository."""

import contextlib
import hashlib
import os
import platform
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.sites import ROOT

HERE = Path(__file__).parent
CACHE = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache"), "edge-agent-systemd")
CPU = platform.machine()
DEBIAN_ARCHITECTURES = {"x86_64": "amd64", "aarch64": "arm64"}
PACKAGES = "systemd,systemd-sysv,udev,dbus,python3-venv,mosquitto,mosquitto-clients,snmp"
SOURCE = ["pyproject.toml", "constraints.txt", "README.md", "edge_agent", "systemd", "docs"]
NEEDLESS_UNITS = ["e2scrub_reap.service", "getty.target", "timers.target", "systemd-pstore.service"]
"""Masked, to shorten each boot."""
UNPACK = """
export PIP_NO_INDEX=1 PIP_FIND_LINKS=/root/wheels
DESTDIR=/staged sh /root/source/systemd/install.sh
/staged/opt/edge-agent/venv/bin/pip uninstall --quiet --yes edge-agent
/staged/opt/edge-agent/venv/bin/pip install --quiet hatchling
"""


def require_tools():
    if CPU not in DEBIAN_ARCHITECTURES:
        pytest.exit(f"The guest has this computer's architecture, which has to be x86_64 or aarch64, not {CPU}.", 2)
    tools = ["debootstrap", "mkfs.ext4", f"qemu-system-{CPU}", "snmpget", "openssl"]
    if os.geteuid() != 0 or not all(map(shutil.which, tools)):
        qemu = "qemu-system-x86" if CPU == "x86_64" else "qemu-system-arm"
        pytest.exit(f"Run this as root, after: apt-get install debootstrap e2fsprogs {qemu} snmp openssl", 2)


@contextlib.contextmanager
def _filling(folder):
    """Yields a folder to fill, which takes the name `folder` only once it is complete."""
    partial = folder.with_suffix(".partial")
    shutil.rmtree(partial, ignore_errors=True)
    partial.mkdir(parents=True)
    yield partial
    partial.rename(folder)


def _cache_folder(name, *recipe):
    """Its name changes with its recipe."""
    return CACHE / f"{name}-{hashlib.sha256(''.join(recipe).encode()).hexdigest()[:8]}"


def _run(*command, **options):
    subprocess.run(command, check=True, **options)


def _copy(source, target):
    if source.is_dir():
        shutil.copytree(source, target, ignore=shutil.ignore_patterns("__pycache__"))
    else:
        shutil.copy(source, target)


def debian():
    """The folder of a minimal Debian 12, which has systemd 252 and Python 3.11."""
    packages = f"{PACKAGES},linux-image-cloud-{DEBIAN_ARCHITECTURES[CPU]}"
    folder = _cache_folder("bookworm", packages)
    if not folder.exists():
        with _filling(folder) as partial:
            _run("debootstrap", "--variant=minbase", f"--include={packages}", "bookworm", partial)
    return folder


def wheels():
    """The pinned versions and nothing else, so installing fails if constraints.txt lacks one."""
    pins = ROOT / "constraints.txt"
    folder = _cache_folder("wheels", CPU, pins.read_text())
    if not folder.exists():
        download = [sys.executable, "-m", "pip", "download", "--quiet", "--no-deps", "--requirement", pins]
        for_guest = ["--only-binary=:all:", "--python-version=3.11", f"--platform=manylinux2014_{CPU}"]
        for_guest += [f"--platform=manylinux_2_{glibc}_{CPU}" for glibc in range(17, 37)]
        with _filling(folder) as partial:
            _run(*download, *for_guest, "--dest", partial)
    return folder


@contextlib.contextmanager
def _tree():
    """Debian, with the working tree in /root/source and the wheels in /root/wheels.

    Its files are hard links into the cache, so files may be added but none may be edited.
    """
    tree = CACHE / f"tree-{os.getpid()}"
    try:
        _run("cp", "-al", debian(), tree)
        _run("cp", "-al", wheels(), tree / "root/wheels")
        (tree / "root/source").mkdir()
        for name in SOURCE:
            _copy(ROOT / name, tree / "root/source" / name)
        yield tree
    finally:
        shutil.rmtree(tree, ignore_errors=True)


def packages():
    """The dependencies, unpacked and compiled, for quick-python.sh. That would take many minutes under emulation.

    install.sh makes them from nothing, in a chroot of the same Debian.
    """
    recipe = [(ROOT / name).read_text() for name in ("constraints.txt", "systemd/install.sh")]
    folder = _cache_folder("packages", CPU, *recipe)
    if not folder.exists():
        with _tree() as tree, _filling(folder) as partial:
            _run("chroot", tree, "env", "--ignore-environment", "PATH=/usr/bin", "sh", "-ec", UNPACK)
            _run("cp", "-al", f"{tree}/staged/opt/edge-agent/venv/.", partial)
    return folder


def make_disk(disk, files):
    """The folder `files` becomes /root/files."""
    unpacked = packages()
    with _tree() as tree:
        _run("cp", "-al", unpacked, tree / "opt/unpacked")
        shutil.copytree(files, tree / "root/files")
        shutil.copy(HERE / "quick-python.sh", tree / "root")
        shutil.copy(HERE / "inside.py", tree / "usr/local/lib")
        shutil.copy(HERE / "inside.service", tree / "etc/systemd/system")
        (tree / "etc/systemd/system/multi-user.target.wants/inside.service").symlink_to("../inside.service")
        for unit in NEEDLESS_UNITS:
            (tree / "etc/systemd/system" / unit).symlink_to("/dev/null")
        _run("mkfs.ext4", "-q", "-F", "-d", tree, disk, "4G")
