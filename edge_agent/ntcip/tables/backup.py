"""The backup file: a controller's stored settings as checksummed JSON. docs/reference/formats.md describes it."""

import hashlib
import json
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from edge_agent.errors import InputError, quoted
from edge_agent.files import MEGABYTE, open_text, replacing
from edge_agent.ntcip import mib
from edge_agent.ntcip.mib import Ref, Syntax, Value
from edge_agent.ntcip.tables.database import Stored

FORMAT = "edge-agent controller backup"
FORMAT_VERSION = 1
MAX_BACKUP_BYTES = 16 * MEGABYTE

_ECONOLITE = (mib.econoliteTimingPlan, mib.econoliteMaximum1, *mib.ECONOLITE_COLUMNS.values())
_OBJECTS = {known.name: known for known in (*mib.ALL, *_ECONOLITE)}
_AGAIN = "Make one with `edge-agent controller backup`."


@dataclass(frozen=True)
class Backup:
    """`taken` is by the controller's own clock."""

    site: str
    taken: datetime
    stored: Stored


def save_backup(backup: Backup, path: Path) -> None:
    objects = {str(ref): _plain(backup.stored[ref]) for ref in sorted(backup.stored, key=lambda ref: ref.oid)}
    content = {"site": backup.site, "taken": backup.taken.isoformat(), "objects": objects}
    document = {"format": FORMAT, "version": FORMAT_VERSION, "sha256": _checksum(content), **content}
    with replacing(path) as file:
        file.write(json.dumps(document, indent=1).encode() + b"\n")


def load_backup(path: Path) -> Backup:
    with open_text(path, MAX_BACKUP_BYTES) as file:
        try:
            document = json.load(file)
        except json.JSONDecodeError as error:
            raise InputError(f"{path}:{error.lineno}: not a whole backup ({error.msg}). {_AGAIN}") from None
        except (ValueError, RecursionError):
            document = None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(f"{path}: not a controller backup. {_AGAIN}")
    if document.get("version") != FORMAT_VERSION:
        raise InputError(
            f"{path}: the backup has format version {quoted(document.get('version'))}, and this release reads "
            f"{FORMAT_VERSION}. Upgrade edge-agent."
        )
    content = {key: document.get(key) for key in ("site", "taken", "objects")}
    if document.get("sha256") != _checksum(content):
        raise InputError(f"{path}: the checksum does not match, so the backup is damaged or edited. Use another copy.")
    try:
        stored = Stored(_parse(name, value) for name, value in document["objects"].items())
        return Backup(str(document["site"]), datetime.fromisoformat(document["taken"]), stored)
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise InputError(f"{path}: the backup is not consistent ({quoted(error)}). {_AGAIN}") from None


def _checksum(content: object) -> str:
    """Of the content and not the bytes, so that other line endings or another encoding do no harm."""
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def _plain(value: Value) -> int | str:
    if isinstance(value, bytes):
        return value.hex()
    return ".".join(map(str, value)) if isinstance(value, tuple) else int(value)


def _parse(name: str, value: int | str) -> tuple[Ref, Value]:
    label, *row = name.split(".")
    ref = _OBJECTS[label][tuple(map(int, row))]
    if ref.object.syntax is Syntax.OCTETS:
        return ref, bytes.fromhex(str(value))
    return ref, tuple(map(int, str(value).split("."))) if ref.object.syntax is Syntax.OID else int(value)
