"""The building blocks of the site file's schema."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    SecretStr,
    ValidationInfo,
)

from edge_agent.errors import InputError, quoted
from edge_agent.files import open_text

_UNREAD = "this secret was not read"

Secrets = bool | Literal["controller"]
"""Which of the secrets that are kept outside the site file are read: all, none, or only the controller's."""


class Section(BaseModel):
    """A mapping in the site file. Types are strict, so `true` is not 1, and unknown keys are errors."""

    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False, validate_default=True)


class RuleError(ValueError):
    """A rule across several keys is broken. `keys` leads from the section to the one to change."""

    def __init__(self, message: str, *keys: str | int) -> None:
        super().__init__(message)
        self.keys = keys


@dataclass(frozen=True)
class Surroundings:
    """The context of a validation: what a site file may reach outside itself.

    Each file, variable and credential that it names is added to `named`, with the key that names it. With
    `permitted`, any other is refused before it is touched.
    """

    folder: Path = field(default_factory=Path)
    secrets: Secrets = True
    permitted: frozenset[tuple[str, ...]] | None = None
    named: set[tuple[str, ...]] = field(default_factory=set)


def _surroundings(info: ValidationInfo) -> Surroundings:
    return info.context if isinstance(info.context, Surroundings) else Surroundings()


def _claim(kind: str, name: str, info: ValidationInfo) -> None:
    around, use = _surroundings(info), (info.field_name or "", kind, name)
    if around.permitted is not None and use not in around.permitted:
        raise ValueError(
            f"a push may not name the {kind} {quoted(name)}. Use the one that the cabinet's own site file gives "
            "this key, or change that file first"
        )
    around.named.add(use)


def _as_text(value: object) -> object:
    return str(value) if type(value) is int else value


def _as_name(value: object) -> object:
    if isinstance(value, bool | float):
        kind = "true or false" if isinstance(value, bool) else "a number"
        raise ValueError(f"YAML reads this name as {kind}, {quoted(value)}. Put it in quotes")
    return _as_text(value)


def _printable(text: str) -> str:
    if not text.strip() or not text.isprintable():
        raise ValueError(f"{quoted(text)} is blank or has a control character. Use plain text")
    return text.strip()


def _a_host(name: str) -> str:
    try:
        name.encode("idna")
    except UnicodeError:
        raise ValueError(f"{quoted(name)} is not a host name or address. Correct it") from None
    return name


def _as_number(value: object) -> object:
    return int(value) if isinstance(value, str) and value.isascii() and value.isdigit() else value


def _as_path(value: object, info: ValidationInfo) -> Path:
    value = _as_text(value)  # A folder of counts is often named after its signal's number.
    if not isinstance(value, str) or not value or "\0" in value:
        raise ValueError(f"{quoted(value)} is not a path. Give one, relative to this file or absolute")
    path = _surroundings(info).folder / os.path.expanduser(value)  # noqa: PTH111 - Path's raises on an unknown user
    _claim("path", str(path), info)
    return path


def _as_secret(value: Any, info: ValidationInfo) -> SecretStr:
    return _secret(value, info, wanted=_surroundings(info).secrets is True)


def _as_controller_secret(value: Any, info: ValidationInfo) -> SecretStr:
    return _secret(value, info, wanted=_surroundings(info).secrets in (True, "controller"))


def _secret(value: Any, info: ValidationInfo, wanted: bool) -> SecretStr:
    match _as_text(value):
        case str(text):
            pass
        case {"env": str(name), **rest} if not rest:
            _claim("environment variable", name, info)
            text = _read_variable(name) if wanted else _UNREAD
        case {"file": name, **rest} if not rest:
            path = _as_path(name, info)
            text = _read_secret(path) if wanted else _UNREAD
        case {"credential": str(name), **rest} if not rest:
            _claim("credential", name, info)
            text = _read_credential(name) if wanted else _UNREAD
        case _:
            raise ValueError("give the secret as text, {file: PATH}, {env: NAME} or {credential: NAME}")
    if not 0 < len(text) <= 255:
        raise ValueError("the secret is empty or too long. Give 1 to 255 characters")
    return SecretStr(text)


def _read_variable(name: str) -> str:
    if name not in os.environ:
        raise ValueError(f"the environment variable {quoted(name)} is not set. Set it")
    return os.environ[name]


def _read_credential(name: str) -> str:
    if "CREDENTIALS_DIRECTORY" not in os.environ:
        raise ValueError(
            f"systemd has passed no credentials. Add LoadCredential={name} to the unit, or outside it set "
            "CREDENTIALS_DIRECTORY to the folder that holds them"
        )
    return _read_secret(Path(os.environ["CREDENTIALS_DIRECTORY"], name))


def _read_secret(path: Path) -> str:
    try:
        with open_text(path, limit_bytes=4096) as stream:
            return stream.read().strip()
    except InputError as error:
        raise ValueError(str(error).rstrip(".")) from None


def _a_time_of_day(value: object) -> str:
    if not (isinstance(value, str) and re.fullmatch(r"([01]?[0-9]|2[0-3]):[0-5][0-9]", value.strip())):
        raise ValueError(f"{quoted(value)} is not a time of day. Write it like 03:00, on the 24-hour clock")
    return value.strip().zfill(5)


def _a_known_version(version: int) -> int:
    if version != 1:
        raise ValueError(f"{version} is not a format that this release reads. Use 1")
    return version


Name = Annotated[str, Field(max_length=200), BeforeValidator(_as_name), AfterValidator(_printable)]
Host = Annotated[Name, AfterValidator(_a_host)]
PhaseNumber = Annotated[int, Field(ge=1, le=255), BeforeValidator(_as_number)]
DetectorNumber = Annotated[int, Field(ge=1, le=255), BeforeValidator(_as_number)]
Port = Annotated[int, Field(ge=1, le=65535)]
LocalPath = Annotated[Path, BeforeValidator(_as_path)]
Secret = Annotated[SecretStr, BeforeValidator(_as_secret)]
ControllerSecret = Annotated[SecretStr, BeforeValidator(_as_controller_secret)]
TimeOfDay = Annotated[str, BeforeValidator(_a_time_of_day)]
FormatVersion = Annotated[int, AfterValidator(_a_known_version)]
