"""The site file that the daemon last ran on, kept in `state_dir` for `hand-back`: in-force.json, version 1.

It holds the texts as written, so a secret that is named in them stays where it is.
"""

import contextlib
from pathlib import Path
from typing import Literal

import structlog
from pydantic import BaseModel, Field, ValidationError

from edge_agent.config.fields import LocalPath, Secrets, Section, Surroundings
from edge_agent.config.load import MAX_CONFIG_BYTES, SiteFile, site_values, validate
from edge_agent.config.schema import Config
from edge_agent.config.yaml_tree import parse
from edge_agent.errors import InputError
from edge_agent.files import CrashRecord, open_text
from edge_agent.service.settings.current import config_from
from edge_agent.service.settings.push_state import Kept

FILE_NAME = "in-force.json"

log = structlog.get_logger()


class _InForce(BaseModel):
    version: Literal[1] = 1
    path: Path
    text: str = Field(repr=False)
    pushed: Kept | None


class _StateDir(Section):
    state_dir: LocalPath


def keep_in_force(local: SiteFile, pushed: Kept | None) -> None:
    """A record that cannot be brought up to date is removed, since it may name another controller."""
    record = CrashRecord(local.config.state_dir, FILE_NAME)
    content = _InForce(path=local.path.absolute(), text=local.text, pushed=pushed).model_dump_json(indent=1).encode()
    try:
        record.write(content, mode=0o600)  # A site file may hold secrets.
    except InputError as error:
        log.error("settings_not_saved", detail=str(error))
        with contextlib.suppress(OSError):
            record.on_disk.unlink()


def last_in_force(site_file: Path, *, secrets: Secrets) -> Config | None:
    """None if no daemon has left a record for that site file. Raises InputError if it cannot be used."""
    path = CrashRecord(_state_dir(site_file), FILE_NAME).latest
    try:
        record = _InForce.model_validate_json(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError):
        return None
    except (OSError, ValidationError) as error:
        cause = error.strerror if isinstance(error, OSError) else "damaged, or from a later release"
        raise InputError(f"{path}: {cause}.") from None
    if record.path.resolve() != site_file.resolve():
        return None
    tree, around = parse(record.text, str(path)), Surroundings(record.path.parent, secrets)
    values = site_values(tree, str(path))
    config = validate(Config, values, tree, str(path), around)
    return config_from(SiteFile(record.path, record.text, values, config, around), record.pushed)


def _state_dir(site_file: Path) -> Path:
    """Whatever else is wrong with the file. If it is not even YAML, the default."""
    name = Config.model_fields["state_dir"].get_default(call_default_factory=True)
    with contextlib.suppress(InputError), open_text(site_file, MAX_CONFIG_BYTES) as stream:
        name = site_values(parse(stream.read(), str(site_file)), str(site_file)).get("state_dir", name)
    try:
        around = Surroundings(site_file.absolute().parent)
        return _StateDir.model_validate({"state_dir": name}, context=around).state_dir
    except ValidationError:
        raise InputError(f"{site_file}: state_dir: this is not a path.") from None
