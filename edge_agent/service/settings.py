"""Which site file and model are in force. Each is the cabinet's own or a pushed one, whichever came last."""

import hashlib
from dataclasses import dataclass
from pathlib import Path

from edge_agent.config.load import SiteFile
from edge_agent.config.pushed import CABINET_KEYS, load_kept
from edge_agent.config.schema import Config
from edge_agent.control.state import Setup
from edge_agent.model.file import load_model
from edge_agent.model.model import Model, make_setup
from edge_agent.service.pushes import Kept, Pushes, model_path
from edge_agent.service.tls import tls_context


@dataclass(frozen=True)
class Settings:
    """A site file and a model that suit each other. A revision is that of the push, or None for the cabinet's own."""

    config: Config
    model: Model
    setup: Setup
    revision: int | None = None
    model_revision: int | None = None


def site_file_digest(local: SiteFile) -> str:
    """Comments, layout and the keys that no push can change are left out: editing them keeps a push in force."""
    values = {key: value for key, value in local.values.items() if key not in CABINET_KEYS}
    return hashlib.sha256(repr(values).encode()).hexdigest()


def model_digest(path: Path) -> str:
    try:
        with path.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
    except OSError:
        return "none"


def still_standing(local: SiteFile, pushes: Pushes) -> Pushes:
    """Without what the cabinet's own files have since replaced, or a key no longer trusted had signed."""

    def standing(kept: Kept | None, digest: str) -> Kept | None:
        return kept if kept and kept.replaces == digest and kept.key in local.config.remote.trusted_keys else None

    site_file = standing(pushes.site_file, site_file_digest(local))
    model = pushes.model and standing(pushes.model, model_digest(local.config.model.path))
    return pushes.model_copy(update={"site_file": site_file, "model": model})


def config_from(local: SiteFile, kept: Kept | None) -> Config:
    return load_kept(kept.content, f"revision {kept.revision}", local) if kept else local.config


def assemble(config: Config, pushes: Pushes) -> Settings:
    """Check all that can be checked without the network. Raises InputError."""
    if config.mqtt.tls:
        tls_context(config.mqtt.tls)
    path = model_path(config.state_dir, pushes.model.content) if pushes.model else config.model.path
    model = load_model(path)
    setup = make_setup(config.model_copy(update={"model": config.model.model_copy(update={"path": path})}), model)
    revisions = (kept.revision if kept else None for kept in (pushes.site_file, pushes.model))
    return Settings(config, model, setup, *revisions)
