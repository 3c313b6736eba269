"""Reading a site file, with errors that name the line, the value and the way out."""

import difflib
import re
from pathlib import Path
from typing import get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from edge_agent.config.fields import RuleError
from edge_agent.config.schema import Config
from edge_agent.config.yaml_tree import Keys, Tree, parse
from edge_agent.errors import InputError, quoted
from edge_agent.files import open_text

MAX_CONFIG_BYTES = 128 * 1024
_MAX_ERRORS_SHOWN = 10


def load_config(path: Path | str) -> Config:
    """Read and validate a site file. Paths in it are relative to its folder."""
    path = Path(path)
    with open_text(path, MAX_CONFIG_BYTES) as stream:
        tree = parse(stream.read(), str(path))
    if not isinstance(tree.value, dict):
        raise InputError(f"{path}: not a site file. It needs the keys `version: 1` and `site:`.")
    try:
        return Config.model_validate(tree.value, context={"folder": path.absolute().parent})
    except ValidationError as invalid:
        errors = invalid.errors()[:_MAX_ERRORS_SHOWN]
        raise InputError("\n".join(_describe(error, tree, str(path)) for error in errors)) from None


def _describe(error: ErrorDetails, tree: Tree, source: str) -> str:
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
        known = _known_keys(keys[:-1])
        close = difflib.get_close_matches(str(keys[-1]), known, n=1)
        problem = "unknown key. " + (f"Change it to {close[0]}" if close else f"Use {', '.join(known)}")
    elif error["type"] in ("model_type", "dict_type"):
        problem = "this is not a mapping. Write `key: value` lines under it"
    elif error["type"] in ("int_type", "float_type") and re.fullmatch(r"'[0-9.]+'", quoted(error["input"])):
        problem = f"{quoted(error['input'])} is text, not a number. Remove any quotes and leading zeros"
    else:
        problem = f"{quoted(error['input'])} is not allowed. {error['msg'].replace('Input', 'It', 1)}"
    return f"{source}:{tree.line(keys)}: {'.'.join(map(str, keys))}: {problem}."


def _known_keys(keys: Keys) -> list[str]:
    section: type[BaseModel] = Config
    for key in keys:
        if field := section.model_fields.get(str(key)):
            kinds = (field.annotation, *get_args(field.annotation))
            section = next((k for k in kinds if isinstance(k, type) and issubclass(k, BaseModel)), section)
    return list(section.model_fields)
