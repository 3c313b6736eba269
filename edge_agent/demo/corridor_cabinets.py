"""Any corridor's files, copied to run on this computer: a key, a state_dir and ports for each cabinet."""

import json
import shutil
import socket
from collections.abc import Callable
from pathlib import Path
from typing import Any

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from edge_agent.config.corridor import CorridorConfig, load_corridor
from edge_agent.config.load import read_yaml
from edge_agent.demo.processes import LOOPBACK, free_port
from edge_agent.files import replacing
from edge_agent.mqtt.signing import private_key_pem, public_key_text

Sections = dict[str, dict[str, Any]]


def equip_cabinets(source: CorridorConfig, folder: Path, sections_for: Callable[[str], Sections]) -> CorridorConfig:
    """`source` needs its timing file and its model. `sections_for` gives, for a site id, keys to add to its site file.

    Every address in the copies is on this computer, whatever the originals name.
    """
    assert source.timing is not None
    folder.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(source.timing, folder / "timing.yaml")
    shutil.copyfile(source.model_path, folder / "corridor.npz")
    corridor: Any = read_yaml(source.path).value
    corridor["corridor"] |= {"timing": "timing.yaml", "model": "corridor.npz", "adjust": source.adjust}
    for place, entry in enumerate(corridor["corridor"]["signals"]):
        name, key = f"cabinet-{place + 1}", Ed25519PrivateKey.generate()
        with replacing(folder / f"{name}.key", mode=0o600) as stream:
            stream.write(private_key_pem(key))
        site = _local_site(source.site_paths[place], name)
        for section, values in sections_for(source.sites[place].site.id).items():
            site[section] = site.get(section, {}) | values
        _write(folder / f"{name}.yaml", site)
        counts = [str(path.absolute()) for path in source.counts[place]]
        entry |= {"site": f"{name}.yaml", "counts": counts, "key": public_key_text(key)}
    _write(folder / "corridor.yaml", corridor)
    return load_corridor(folder / "corridor.yaml")


def _local_site(path: Path, name: str) -> dict[str, Any]:
    site: Any = read_yaml(path).value
    return {
        **site,
        "mqtt": {"host": LOOPBACK},
        "controller": {"host": LOOPBACK, "port": free_port(socket.SOCK_DGRAM)},
        "http": {"host": LOOPBACK, "port": free_port(socket.SOCK_STREAM)},
        "membership": {"corridor": "corridor.yaml", "key": {"file": f"{name}.key"}},
        "state_dir": f"{name}-state",
    }


def _write(path: Path, document: object) -> None:
    path.write_text(json.dumps(document, indent=1), encoding="utf-8")
