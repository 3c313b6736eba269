"""The daemon's session at the broker, as `state_dir` remembers it: mqtt-session.json, version 1.

A broker keeps a session's queue and subscriptions under its client id, and never says what the subscriptions are.
"""

import contextlib
import hashlib
import itertools
import os
import socket
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import structlog
from pydantic import BaseModel, Field, ValidationError

from edge_agent.config.schema import Config
from edge_agent.errors import InputError
from edge_agent.files import open_binary, replacing
from edge_agent.service.store import schema

FILE_NAME = "mqtt-session.json"
MAX_FILE_BYTES = 262_144
MAX_TOPICS = 50
"""Any older subscription is still found by the first message that it brings."""
MAX_LEVELS, MAX_TOPIC_CHARACTERS = 8, 256
"""Each level of a topic doubles the filters that can match it. Eight give 767."""

log = structlog.get_logger()


class _Record(BaseModel):
    version: Literal[1] = 1
    folder: Path
    suffix: str = Field(pattern=r"^(:[0-9a-f]{8})?$")
    topics: list[str] = []


class BrokerSession:
    """`old_topics` are those that this state_dir has subscribed to and does not want."""

    def __init__(self, config: Config, topics: Sequence[str]) -> None:
        folder = config.state_dir.resolve()
        known = _read(folder)
        suffix = _suffix(folder, known)
        self.client_id = config.mqtt.client_id or f"edge-agent:{config.topic_prefix}{suffix}"
        self.old_topics = [topic for topic in (known.topics if known else []) if topic not in topics][:MAX_TOPICS]
        self._record = _Record(folder=folder, suffix=suffix, topics=[*topics, *self.old_topics])
        self._failing = False

    def keep(self) -> None:
        """Write the record, unless it is there already."""
        if _read(self._record.folder) == self._record:
            return
        try:
            with replacing(self._record.folder / FILE_NAME) as stream:
                stream.write(self._record.model_dump_json(indent=1).encode())
        except InputError as error:
            if not self._failing:
                log.warning("session_not_saved", detail=str(error))
            self._failing = True


def filters_matching(topic: str) -> list[str]:
    """Every subscription that could have brought a message on `topic`. For a very long topic, only itself."""
    levels = topic.split("/")
    if len(levels) > MAX_LEVELS or len(topic) > MAX_TOPIC_CHARACTERS:
        return [topic]
    choices: list[tuple[str, ...]] = [(level, "+") for level in levels]
    shapes = [choices, *([*choices[:depth], ("#",)] for depth in range(len(levels) + 1))]
    return ["/".join(chosen) for shape in shapes for chosen in itertools.product(*shape)]


def _suffix(folder: Path, known: _Record | None) -> str:
    """What tells this daemon's client id from that of another on the same topics."""
    if known and not _is_a_copy(folder, known):
        return known.suffix
    if not known and os.path.exists(folder / FILE_NAME):  # noqa: PTH110 - Path's can raise
        detail = f"{folder / FILE_NAME} is damaged, or from a later release. It is made again, as for a new state_dir."
        log.warning("session_damaged", detail=detail)
    elif not known and schema.has_been_used(folder / schema.FILE_NAME):
        return ""  # A store with no record is from a release whose id had no suffix, and its queue waits under that.
    # Not random, so that a state_dir that is emptied or cannot be written finds its queue again.
    machine = socket.gethostname().encode()
    with contextlib.suppress(OSError):
        machine += Path("/etc/machine-id").read_bytes()
    return f":{hashlib.sha256(machine + bytes(folder)).hexdigest()[:8]}"


def _is_a_copy(folder: Path, known: _Record) -> bool:
    """A state_dir that was moved keeps its session. One that was copied leaves it to the original."""
    original = _read(known.folder) if known.folder.resolve() != folder else None
    return original is not None and original.suffix == known.suffix


def _read(folder: Path) -> _Record | None:
    try:
        with open_binary(folder / FILE_NAME, MAX_FILE_BYTES) as stream:
            return _Record.model_validate_json(stream.read())
    except (InputError, OSError, ValidationError):
        return None
