"""The site with its own model file, broker and controller, so that a demo touches nothing real."""

import json
import socket
from pathlib import Path

from edge_agent.config.load import load_config
from edge_agent.config.schema import Config
from edge_agent.demo.processes import LOOPBACK, free_port
from edge_agent.model.file import save_model
from edge_agent.model.model import Model


def private_copy(config: Config, model: Model, path: Path, grace_s: float, **sections: object) -> Config:
    document = config.model_dump(mode="json", include={"version", "site", "model", "timing", "control"})
    document["model"]["path"] = "model.npz"
    document["control"] |= {"mode": "active", "grace_seconds": grace_s}
    document["mqtt"] = {"host": LOOPBACK, "port": free_port(socket.SOCK_STREAM)}
    document["controller"] = {"host": LOOPBACK, "port": free_port(socket.SOCK_DGRAM), "timeout_seconds": 1}
    document |= {"http": {"enabled": False}, "state_dir": "state", **sections}
    path.write_text(json.dumps(document, ensure_ascii=False), encoding="utf-8")
    config = load_config(path)
    save_model(model, config.model.path)
    return config
