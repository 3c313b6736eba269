"""Reading a site file, with errors that name the line, the value and the way out."""

import difflib
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from edge_agent.config.fields import RuleError, Secrets, Section, Surroundings
from edge_agent.config.mqtt import MqttSection
from edge_agent.config.schema import Config
from edge_agent.config.yaml_tree import Keys, Tree, parse
from edge_agent.errors import InputError, quoted
from edge_agent.files import open_text

MAX_CONFIG_BYTES = 128 * 1024
_MAX_ERRORS_SHOWN = 10

Model = TypeVar("Model", bound=BaseModel)


@dataclass(frozen=True)
class SiteFile:
    """A site file as written and as understood. `around.named` is all that it reaches outside itself."""

    path: Path
    text: str = field(repr=False)
    values: dict[str, Any] = field(repr=False)
    config: Config
    around: Surroundings


def load_config(path: Path | str) -> Config:
    """Read and validate a site file. Paths in it are relative to its folder."""
    return read_site_file(Path(path)).config


def read_site_file(path: Path, *, secrets: Secrets = True) -> SiteFile:
    """Only the `secrets` asked for are read, so the file loads where the others are out of reach."""
    text = file_text(path)
    tree, around = parse(text, str(path)), Surroundings(path.absolute().parent, secrets)
    values = site_values(tree, str(path))
    return SiteFile(path, text, values, validate(Config, values, tree, str(path), around), around)


def read_yaml(path: Path) -> Tree:
    return parse(file_text(path), str(path))


def load_broker(path: Path) -> MqttSection:
    """The `mqtt` section of a site file, or of a file that has nothing else."""
    tree = read_yaml(path)
    if not isinstance(tree.value, dict) or not tree.value.keys() & {"mqtt", "site"}:
        raise InputError(f"{path}: no broker is named here. Give a site file, or a file with an `mqtt:` section.")
    values = {"mqtt": tree.value.get("mqtt") or {}}
    return validate(_BrokerFile, values, tree, str(path), Surroundings(path.absolute().parent)).mqtt


def site_values(tree: Tree, source: str) -> dict[str, Any]:
    if not isinstance(tree.value, dict):
        raise InputError(f"{source}: not a site file. It needs the keys `version: 1` and `site:`.")
    if "corridor" in tree.value and "site" not in tree.value:
        raise InputError(f"{source}: this is a corridor file, and this command is for one signal. Give its site file.")
    return tree.value


def validate(schema: type[Model], values: dict[str, Any], tree: Tree, source: str, around: Surroundings) -> Model:
    try:
        return schema.model_validate(values, context=around)
    except ValidationError as invalid:
        errors = invalid.errors()[:_MAX_ERRORS_SHOWN]
        raise InputError("\n".join(_describe(error, schema, tree, source) for error in errors)) from None


class _BrokerFile(Section):
    mqtt: MqttSection


def file_text(path: Path) -> str:
    with open_text(path, MAX_CONFIG_BYTES) as stream:
        return stream.read()


def _describe(error: ErrorDetails, schema: type[BaseModel], tree: Tree, source: str) -> str:
    keys = tuple(key for key in error["loc"] if key != "[key]")
    cause = error.get("ctx", {}).get("error")
    if isinstance(cause, RuleError):
        keys += cause.keys
    if error["input"] is None and error["type"] != "extra_forbidden":
        problem = "this key has no value. Give one, or remove the key"
    elif cause is not None:
        problem = str(cause)
    elif error["type"] == "missing":
        problem = "this key is missing. Add it"
    elif error["type"] == "extra_forbidden":
        known = _known_keys(schema, keys[:-1])
        close = difflib.get_close_matches(str(keys[-1]), known, n=1)
        problem = "unknown key. " + (f"Change it to {close[0]}" if close else f"Use {', '.join(known)}")
    elif error["type"] in ("model_type", "dict_type"):
        problem = "this is not a mapping. Write `key: value` lines under it"
    elif error["type"] in ("int_type", "float_type") and re.fullmatch(r"'[0-9.]+'", quoted(error["input"])):
        problem = f"{quoted(error['input'])} is text, not a number. Remove any quotes and leading zeros"
    else:
        problem = f"{quoted(error['input'])} is not allowed. {error['msg'].replace('Input', 'It', 1)}"
    return f"{source}:{tree.line(keys)}: {'.'.join(map(str, keys))}: {problem}."


def _known_keys(section: type[BaseModel], keys: Keys) -> list[str]:
    for key in keys:
        if known := section.model_fields.get(str(key)):
            kinds = (known.annotation, *get_args(known.annotation))
            section = next((k for k in kinds if isinstance(k, type) and issubclass(k, BaseModel)), section)
    return list(section.model_fields)
