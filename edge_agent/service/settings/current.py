"""Which site file and model are in force. Each is the cabinet's own or a pushed one, whichever came last."""

import hashlib
from dataclasses import dataclass, replace
from pathlib import Path

from edge_agent.config.load import SiteFile
from edge_agent.config.push_limits import CABINET_KEYS, load_kept
from edge_agent.config.schema import Config
from edge_agent.control.state import Setup
from edge_agent.errors import InputError
from edge_agent.model.file import load_model
from edge_agent.model.model import Model, make_setup
from edge_agent.mqtt.tls import tls_context
from edge_agent.service.settings.push_state import Kept, Pushes, model_path
from edge_agent.service.settings.retrained_models import in_force_path, load_retrained


@dataclass(frozen=True)
class Settings:
    """A site file and a model that suit each other. A revision is that of the push, or None for the cabinet's own.

    `base` names the trained or pushed model. `model` is that one, or one `retrained` from it.
    """

    config: Config
    model: Model
    setup: Setup
    revision: int | None = None
    model_revision: int | None = None
    base: str = ""
    retrained: bool = False
    retrained_problem: str | None = None

    @property
    def without_forecasts(self) -> Setup:
        """For the controller's task, which needs no forecast and would keep replaced ones in memory."""
        return replace(self.setup, groups=tuple(replace(g, fits={}, forecaster=None) for g in self.setup.groups))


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
        if kept is None or kept.replaces != digest:
            return None
        return kept if kept.key in local.config.remote.trusted_keys else None

    site_file = standing(pushes.site_file, site_file_digest(local))
    model = pushes.model and standing(pushes.model, model_digest(local.config.model.path))
    return pushes.model_copy(update={"site_file": site_file, "model": model})


def config_from(local: SiteFile, kept: Kept | None) -> Config:
    return load_kept(kept.content, f"revision {kept.revision}", local) if kept else local.config


def assemble(config: Config, pushes: Pushes) -> Settings:
    """Check all that can be checked without the network. Raises InputError."""
    if config.mqtt.tls:
        tls_context(config.mqtt.tls)
    return with_model(config, pushes)


def with_model(config: Config, pushes: Pushes, with_history: bool = False) -> Settings:
    """Raises InputError, though not for a retrained model: the one that it was made from then serves."""
    path = model_path(config.state_dir, pushes.model.content) if pushes.model else config.model.path
    base, model = model_digest(path)[:16], load_model(path, with_history)
    setup = make_setup(config.model_copy(update={"model": config.model.model_copy(update={"path": path})}), model)
    revision, model_revision = (kept.revision if kept else None for kept in (pushes.site_file, pushes.model))
    settings = Settings(config, model, setup, revision, model_revision, base)
    retrained = in_force_path(config.state_dir, base)
    try:
        return with_retrained(settings, retrained, with_history) if retrained.exists() else settings
    except InputError as error:
        return replace(settings, retrained_problem=f"The retrained model is ignored: {error}")
    except OSError:
        return settings  # state_dir cannot be opened, which the store reports.


def with_retrained(settings: Settings, path: Path, with_history: bool = False) -> Settings:
    """Raises InputError."""
    model = load_retrained(path, settings.model, with_history)
    setup = make_setup(settings.config, model)
    return replace(settings, model=model, setup=setup, retrained=True, retrained_problem=None)
