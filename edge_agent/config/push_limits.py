"""A site file that came over the network, and what it may not change."""

from typing import Any

from edge_agent.config.fields import Surroundings
from edge_agent.config.load import MAX_CONFIG_BYTES, SiteFile, site_values, validate
from edge_agent.config.schema import Config
from edge_agent.config.yaml_tree import parse
from edge_agent.errors import InputError

CABINET_KEYS = ("remote", "http", "state_dir", "membership")
"""These come from the cabinet's own file, as does model.path."""


def load_pushed(text: str, source: str, local: SiteFile) -> Config:
    """Validate a new push whole. It may leave out the cabinet's own keys, or repeat them unchanged."""
    config = _load(text, source, local, override=False)
    fixed = {
        "site.id": config.site.id == local.config.site.id,
        "mqtt.topic_prefix": config.topic_prefix == local.config.topic_prefix,
        **{key: getattr(config, key) == getattr(local.config, key) for key in CABINET_KEYS},
    }
    for key, same in fixed.items():
        if not same:
            raise InputError(f"{source}: {key}: a push cannot change this. Edit the cabinet's own site file.")
    return config


def load_kept(text: str, source: str, local: SiteFile) -> Config:
    """A push taken earlier. The cabinet's own keys may have been edited since, and they win."""
    return _load(text, source, local, override=True)


def _load(text: str, source: str, local: SiteFile, override: bool) -> Config:
    if len(text) > MAX_CONFIG_BYTES:
        raise InputError(f"{source}: the site file is over the limit of {MAX_CONFIG_BYTES:,} bytes. Shorten it.")
    tree = parse(text, source)
    values = {key: value for key, value in site_values(tree, source).items() if not (override and key in CABINET_KEYS)}
    own: dict[str, Any] = {key: local.values[key] for key in CABINET_KEYS if key in local.values}
    if isinstance(model := values.get("model") or {}, dict):
        values["model"] = {"path": str(local.config.model.path), **model}
    around = Surroundings(local.around.folder, local.around.secrets, permitted=frozenset(local.around.named))
    return validate(Config, own | values, tree, source, around)
