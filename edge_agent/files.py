"""Opening text however it was saved, and replacing a file whole or not at all."""

import codecs
import hashlib
import io
import itertools
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, TextIO

from edge_agent.errors import InputError

MEGABYTE = 1 << 20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("as_windows_1252", _as_windows_1252)


@contextmanager
def open_binary(path: Path, limit_bytes: int) -> Iterator[BinaryIO]:
    """Open a regular file of at most `limit_bytes`."""
    try:
        size = path.stat().st_size
        if not path.is_file():
            raise InputError(f"{path}: not a regular file. Give the path of a file.")
        if size > limit_bytes:
            raise InputError(
                f"{path}: {size:,} bytes is over the limit of {limit_bytes:,}. Check that it is the right "
                "file, or make it smaller."
            )
        stream = path.open("rb")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path and its permissions.") from None
    with stream:
        yield stream


@contextmanager
def open_text(path: Path, limit_bytes: int) -> Iterator[TextIO]:
    """Open UTF-8, UTF-16 or UTF-32 text with any line ending. Bytes that are not UTF-8 are Windows-1252."""
    with open_binary(path, limit_bytes) as stream:
        yield as_text(path, stream)


def as_text(path: Path, stream: BinaryIO) -> TextIO:
    """As `open_text`, for a file that is already open at its start."""
    encoding = _encoding(path, stream.read(512))
    stream.seek(0)
    return io.TextIOWrapper(stream, encoding, errors="as_windows_1252")


def _encoding(path: Path, head: bytes) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if b"\0" not in head:
        return "utf-8-sig"
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[offset::2].count(0) > len(head) // 4 and b"\0" not in head[1 - offset :: 2]:
            return encoding
    raise InputError(f"{path}: not a text file. If it is a workbook or an archive, save it as text first.")


@contextmanager
def replacing(path: Path, mode: int = 0o666) -> Iterator[BinaryIO]:
    """Write beside `path` and rename over it, so that a failure or a power cut leaves the old file."""
    path = path.resolve()
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as stream:
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            draft.replace(path)
            _sync_folder(path.parent)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written: {error.strerror}. Choose a writable path with free space."
        ) from None


def _sync_folder(folder: Path) -> None:
    """A rename is only on the disk once its folder is. Not every file system can be asked."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def set_aside(path: Path, *companions: str) -> Path:
    """Rename a damaged file, and those whose names add a suffix in `companions`, so that nothing is lost."""
    names = (path.with_name(f"{path.name}.damaged-{number}") for number in itertools.count(1))
    aside = next(name for name in names if not name.exists())
    for suffix in (*companions, ""):
        with suppress(FileNotFoundError):
            Path(f"{path}{suffix}").rename(f"{aside}{suffix}")
    return aside


def folder_key(folder: Path) -> str:
    """A short name for a folder, the same by whichever link it is reached, and whether or not it exists."""
    return hashlib.sha256(os.fsencode(os.path.realpath(folder))).hexdigest()[:16]


class CrashRecord:
    """A small file that the next process needs in order to release the controller.

    A card that fails is a likely cause of a crash, so a copy goes in systemd's runtime folder. That one is in memory:
    it outlives the daemon, though not a reboot.
    """

    def __init__(self, state_dir: Path, name: str) -> None:
        self.on_disk = state_dir / name
        runtime_dir = os.environ.get("RUNTIME_DIRECTORY", "").split(":")[0]
        self._copy = Path(runtime_dir, f"{folder_key(state_dir)}-{name}") if runtime_dir else None

    @property
    def latest(self) -> Path:
        """The file to read. The one on disk is out of date if the disk has failed since it was written."""
        return self._copy if self._copy and os.path.exists(self._copy) else self.on_disk  # noqa: PTH110 - Path's can raise

    def write(self, content: bytes, mode: int = 0o666) -> None:
        """Raises InputError if the record has not reached the disk, even though the copy was made."""
        if self._copy:
            try:
                _write_if_changed(self._copy, content, mode)
            except InputError:
                with suppress(OSError):
                    self._copy.unlink()
        _write_if_changed(self.on_disk, content, mode)


def _write_if_changed(path: Path, content: bytes, mode: int) -> None:
    with suppress(OSError):
        if path.read_bytes() == content:
            return
    with replacing(path, mode) as stream:
        stream.write(content)
