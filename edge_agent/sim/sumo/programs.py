"""Finding SUMO's programs, and running them so that none outlives its caller."""

import importlib.util
import os
import shutil
import socket
import subprocess
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from edge_agent.errors import RunError

_INSTALL = 'In edge-agent\'s source folder, run: pip install ".[sumo]"'
_LIBRARIES = "On Debian or Ubuntu it needs: apt-get install libgl1 libx11-6 libxext6 libxrender1 libatomic1"
_START_TIMEOUT_S = 60

Connection = Any
"""A `traci.connection.Connection`, which has no type annotations."""


@dataclass(frozen=True)
class Sumo:
    folder: Path
    version: str

    def command(self, program: str, options: Mapping[str, object]) -> list[str]:
        flags = (f"--{name}={value}" for name, value in options.items())
        return [str(self.folder / program), "--xml-validation=never", *flags]

    def netconvert(self, folder: Path, options: Mapping[str, object]) -> None:
        done = subprocess.run(self.command("netconvert", options), cwd=folder, capture_output=True, text=True)
        if done.returncode:
            raise RunError(f"SUMO could not build the junction: {_complaint(done.stderr, done.returncode)}")

    @contextmanager
    def connected(self, folder: Path, options: Mapping[str, object]) -> Iterator[Connection]:
        """Run a simulation in `folder`. Its output files are complete once this ends without an error."""
        from traci.exceptions import FatalTraCIError, TraCIException

        log = folder / "sumo.log"
        with log.open("wb") as stream, _reserved_port() as port:
            command = self.command("sumo", {**options, "remote-port": port})
            # In its own session, so that Ctrl-C reaches only us. It ends by itself if we are killed.
            process = subprocess.Popen(command, cwd=folder, stdout=stream, stderr=stream, start_new_session=True)
            try:
                connection = _connect(port, process)
                yield connection
                connection.close()
            except (FatalTraCIError, TraCIException, ConnectionError) as error:
                process.kill()
                said = _complaint(log.read_text(errors="replace"), process.wait())
                raise RunError(f"SUMO stopped ({error}): {said}") from None
            finally:
                process.kill()
                process.wait()


def find_sumo() -> Sumo:
    """The `eclipse-sumo` package, or else the installation at SUMO_HOME or on the PATH."""
    folder = next((folder for folder in _folders() if shutil.which("netconvert", path=folder)), None)
    if folder is None or importlib.util.find_spec("traci") is None:
        raise RunError(f"This needs Eclipse SUMO and its traci package, which were not both found. {_INSTALL}")
    try:
        done = subprocess.run([folder / "sumo", "--version"], capture_output=True, text=True)
    except OSError as error:
        raise RunError(f"{folder / 'sumo'} does not start: {error.strerror}. {_INSTALL}") from None
    if done.returncode or not done.stdout.strip():
        raise RunError(f"{folder / 'sumo'} does not start: {_complaint(done.stderr, done.returncode)}. {_LIBRARIES}")
    return Sumo(folder, done.stdout.splitlines()[0].split()[-1])


def write_xml(path: Path, root: str, elements: Sequence[ElementTree.Element]) -> str:
    """Returns the file's name, which is how SUMO's programs are told of it."""
    tree = ElementTree.Element(root)
    tree.extend(elements)
    ElementTree.ElementTree(tree).write(path, encoding="utf-8")
    return path.name


def element(tag: str, attributes: Mapping[str, object], *children: ElementTree.Element) -> ElementTree.Element:
    made = ElementTree.Element(tag, {name: str(value) for name, value in attributes.items()})
    made.extend(children)
    return made


def _folders() -> Iterator[Path]:
    if (package := importlib.util.find_spec("sumo")) and package.origin:
        yield Path(package.origin).parent / "bin"
    if home := os.environ.get("SUMO_HOME"):
        yield Path(home).absolute() / "bin"
    if program := shutil.which("sumo"):
        yield Path(program).absolute().parent


@contextmanager
def _reserved_port() -> Iterator[int]:
    """Bound but not listening: SUMO can still bind it, and a simulation that starts beside it gets another."""
    with socket.socket() as holder:
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind(("127.0.0.1", 0))
        yield holder.getsockname()[1]


def _connect(port: int, process: "subprocess.Popen[bytes]") -> Connection:
    from traci.connection import Connection as Traci

    deadline = time.monotonic() + _START_TIMEOUT_S
    while True:
        try:
            return Traci("127.0.0.1", port, process, None, False)
        except ConnectionError:
            if process.poll() is not None or time.monotonic() > deadline:
                raise
            time.sleep(0.02)


def _complaint(output: str, status: int) -> str:
    lines = [line.strip() for line in output.splitlines() if line.strip()]
    errors = [line for line in lines if line.startswith("Error")]
    return (errors[:1] or lines[-1:] or [f"exit status {status}"])[0].rstrip(".")
