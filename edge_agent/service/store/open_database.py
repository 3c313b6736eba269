"""An open SQLite file that knows whether it is still the one at its path.

SQLite goes on committing to a file that has been deleted or replaced, and reports success. It would also apply the
write-ahead log of the old file to a new one.
"""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from edge_agent.service.store import schema


class _Stamp(NamedTuple):
    """An open file's inode cannot be given to another, so `identity` is exact."""

    identity: tuple[int, int]
    content: tuple[int, int]


class OpenDatabase:
    def __init__(self, path: Path) -> None:
        self._path, self._log, self._index = path, Path(f"{path}-wal"), Path(f"{path}-shm")
        self._connection = schema.connect(path)
        self._data_version = self._read_data_version()
        self._stamps = {each: _stamp(each) for each in (self._path, self._log, self._index)}

    def close(self) -> None:
        self._connection.close()

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        try:
            with self._connection:
                yield self._connection
        finally:
            self._note_contents()

    def disturbance(self) -> str | None:
        """What has been done to the files from outside, if anything. Another program's SQL does not count."""
        for path in self._stamps:
            if not self._is_ours(path):
                return f"{path} was {'replaced' if _stamp(path) else 'deleted'}"
        written = [path for path in (self._path, self._log) if _stamp(path) != self._stamps[path]]
        if not written:
            return None
        before, self._data_version = self._data_version, self._read_data_version()
        if self._data_version not in (before, None):
            self._note_contents()
            return None
        return f"{written[0]} was written over or touched"

    def let_go(self) -> bool:
        """Close after a disturbance, leaving the path fit to open. Returns whether all that was committed is there."""
        if self._is_ours(self._path):
            return self._close_in_place()
        for path in (self._log, self._index):
            if self._is_ours(path):
                with suppress(OSError):
                    path.unlink()
        with closing(self._connection):
            return _stamp(self._path) is None and self._copy_back()

    def _close_in_place(self) -> bool:
        """Closing moves the log into the file, which is right only if the two still belong together."""
        overwritten = _stamp(self._path) != self._stamps[self._path]
        with closing(self._connection):
            with suppress(sqlite3.Error):
                self._connection.execute("PRAGMA shrink_memory")  # So that the check reads the disk.
                if self._connection.execute("PRAGMA quick_check(1)").fetchone()[0] == "ok":
                    was_busy = self._connection.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()[0]
                    return not was_busy and not overwritten
            if overwritten and self._is_ours(self._log):
                with suppress(OSError):
                    os.truncate(self._log, 0)
        return False

    def _copy_back(self) -> bool:
        """A deleted file can be read for as long as it is open, and it may hold years of counts."""
        draft = self._path.with_name(f".{self._path.name}.draft")
        try:
            draft.parent.mkdir(parents=True, exist_ok=True)
            draft.unlink(missing_ok=True)
            with closing(sqlite3.connect(draft)) as copy:
                self._connection.backup(copy)
            draft.replace(self._path)
        except (sqlite3.Error, OSError):
            with suppress(OSError):
                draft.unlink()
            return False
        return True

    def _is_ours(self, path: Path) -> bool:
        ours, found = self._stamps[path], _stamp(path)
        return (ours and ours.identity) == (found and found.identity)

    def _note_contents(self) -> None:
        for path, ours in self._stamps.items():
            found = _stamp(path)
            if found and (ours is None or ours.identity == found.identity):
                self._stamps[path] = found

    def _read_data_version(self) -> int | None:
        """It changes when another connection commits."""
        with suppress(sqlite3.Error):
            return int(self._connection.execute("PRAGMA data_version").fetchone()[0])
        return None


def _stamp(path: Path) -> _Stamp | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return _Stamp((status.st_dev, status.st_ino), (status.st_size, status.st_mtime_ns))
