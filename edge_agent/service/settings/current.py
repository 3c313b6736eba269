"""Which site file and model are in force. Each is the cabinet's own or a pushed one, whichever came last."""

import hashlib
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Self

from edge_agent.config.load import SiteFile
from edge_agent.config.push_limits import CABINET_KEYS, load_kept
from edge_agent.config.schema import Config
from edge_agent.control.state import Setup
from edge_agent.errors import InputError
from edge_agent.model.file import load_model
from edge_agent.model.model import Model, make_setup
from edge_agent.mqtt.tls import tls_context
from edge_agent.service.settings.in_force import InForce, file_digest
from edge_agent.service.settings.push_state import Kept, Pushes, model_path, revision_of
from edge_agent.service.settings.retrained_models import load_retrained

_NOT_USED = "not used"
"""In place of a digest. It matches no push, so one lapses when the cabinet's part in a corridor has no use for it."""


@dataclass(frozen=True, kw_only=True)
class Settings(InForce):
    """A site file and a model that suit each other, for a site that runs by itself."""

    model: Model
    setup: Setup

    @property
    def trained_until(self) -> date:
        return self.model.last_day

    def with_retrained(self, path: Path, with_history: bool = False) -> Self:
        model = load_retrained(path, self.model, with_history)
        return replace(self, model=model, setup=make_setup(self.config, model), retrained=True, retrained_problem=None)

    @property
    def without_forecasts(self) -> Setup:
        """For the controller's task, which needs no forecast and would keep replaced ones in memory."""
        return replace(self.setup, groups=tuple(replace(g, fits={}, forecaster=None) for g in self.setup.groups))


def site_file_digest(local: SiteFile) -> str:
    """Comments, layout and the keys that no push can change are left out: editing them keeps a push in force."""
    values = {key: value for key, value in local.values.items() if key not in CABINET_KEYS}
    return hashlib.sha256(repr(values).encode()).hexdigest()


def own_digests(local: SiteFile) -> tuple[str, str]:
    """Those of the cabinet's own model and timing file, which a push may stand in for."""
    if local.config.membership is None:
        return file_digest(local.config.model.path), _NOT_USED
    from edge_agent.config.corridor import load_corridor  # Only a corridor's cabinet pays for it.

    try:
        corridor = load_corridor(local.config.membership.corridor)
    except InputError:  # The daemon reports that. Handing back must not depend on it.
        return file_digest(None), file_digest(None)
    is_master = corridor.sites[corridor.master].site.id == local.config.site.id
    return file_digest(corridor.model_path) if is_master else _NOT_USED, file_digest(corridor.timing)


def still_standing(local: SiteFile, pushes: Pushes) -> Pushes:
    """Without what the cabinet's own files have since replaced, or a key no longer trusted had signed."""

    def standing(kept: Kept | None, digest: str) -> Kept | None:
        if kept is None or kept.replaces != digest:
            return None
        return kept if kept.key in local.config.remote.trusted_keys else None

    kept = {"site_file": standing(pushes.site_file, site_file_digest(local))}
    if pushes.model or pushes.timing_file:
        own_model, own_timing = own_digests(local)
        kept |= {"model": standing(pushes.model, own_model), "timing_file": standing(pushes.timing_file, own_timing)}
    return pushes.model_copy(update=kept)


def config_from(local: SiteFile, kept: Kept | None) -> Config:
    return load_kept(kept.content, f"revision {kept.revision}", local) if kept else local.config


def assemble(config: Config, pushes: Pushes) -> InForce:
    """Check all that can be checked without the network. Raises InputError."""
    if config.mqtt.tls:
        tls_context(config.mqtt.tls)
    if config.membership:
        from edge_agent.service.settings.corridor import with_corridor  # Only a corridor's cabinet pays for it.

        return with_corridor(config, pushes)
    if pushes.timing_file:
        raise InputError("A timing file is for a corridor, and this site's own file has no `membership`.")
    return with_model(config, pushes)


def with_model(config: Config, pushes: Pushes, with_history: bool = False) -> Settings:
    """Raises InputError, though not for a retrained model: the one that it was made from then serves."""
    path = model_path(config.state_dir, pushes.model.content) if pushes.model else config.model.path
    base, model = file_digest(path)[:16], load_model(path, with_history)
    setup = make_setup(config.model_copy(update={"model": config.model.model_copy(update={"path": path})}), model)
    revision, model_revision = revision_of(pushes.site_file), revision_of(pushes.model)
    settings = Settings(
        config=config, model=model, setup=setup, base=base, revision=revision, model_revision=model_revision
    )
    return settings.with_any_retrained(with_history)
