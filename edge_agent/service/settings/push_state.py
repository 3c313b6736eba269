"""What is kept of pushes in `state_dir`: remote.json, version 1, and the models that came with them."""

import contextlib
from pathlib import Path
from typing import Annotated, Literal

import structlog
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from edge_agent.errors import InputError
from edge_agent.files import replacing, set_aside

FILE_NAME = "remote.json"

log = structlog.get_logger()


class _PushRecord(BaseModel):
    model_config = ConfigDict(frozen=True, strict=True)


class Kept(_PushRecord):
    """The text of a pushed site file or timing file, or a pushed model's digest.

    It stands in for the cabinet's own file while that still has the digest `replaces`, and `key` is trusted.
    """

    revision: int
    key: str
    replaces: str
    content: str = Field(repr=False)


class Answer(_PushRecord):
    state: Literal["none", "trying", "applied", "rejected", "rolled_back"] = "none"
    push: str | None = None
    pushed_revision: int | None = None
    detail: Annotated[str, Field(max_length=20_000)] = "No push has been taken."


class Pushes(_PushRecord):
    """`trial` is a site file that is being tried. It is never started from: a restart returns to the last good one."""

    version: Literal[1] = 1
    highest_revision: int = 0
    site_file: Kept | None = None
    model: Kept | None = None
    timing_file: Kept | None = None
    trial: Kept | None = None
    answer: Answer = Answer()


def revision_of(kept: Kept | None) -> int | None:
    return kept.revision if kept else None


def read_pushes(folder: Path, mend: bool = False) -> Pushes:
    """With `mend`, a damaged file is set aside and counts as none."""
    path = folder / FILE_NAME
    try:
        return Pushes.model_validate_json(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError):
        return Pushes()
    except (OSError, ValidationError) as error:
        cause = error.strerror if isinstance(error, OSError) else "damaged, or from a later release"
    if not mend:
        raise InputError(f"{path}: {cause}. Check your permissions; the daemon sets a damaged file aside.")
    with contextlib.suppress(OSError):
        path = set_aside(path)
    log.error("pushes_damaged", error=cause, kept_as=str(path), detail="The cabinet's own files are in force.")
    return Pushes()


def write_pushes(folder: Path, pushes: Pushes) -> None:
    with replacing(folder / FILE_NAME, mode=0o600) as stream:  # A site file may hold secrets.
        stream.write(pushes.model_dump_json(indent=1).encode())


def model_path(folder: Path, sha256: str) -> Path:
    return folder / f"pushed-{sha256[:16]}.npz"


def drop_other_models(folder: Path, pushes: Pushes) -> None:
    wanted = pushes.model and model_path(folder, pushes.model.content)
    with contextlib.suppress(OSError):
        for path in folder.glob("pushed-*.npz"):
            if path != wanted:
                path.unlink()
