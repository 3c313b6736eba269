"""The SQLite file: its numbered schema, and how much of the past it keeps. See docs/reference/formats.md."""

import math
import sqlite3
from contextlib import closing, suppress
from pathlib import Path

from edge_agent.config.schema import Config

FILE_NAME = "edge-agent.db"
DECISION_DAYS = 400
MAX_SETS = 500_000
SPARE_SHARE = 0.25
"""Training leaves out days with faults, so more days are kept than it needs."""

MIGRATIONS = (
    """
    CREATE TABLE counts (
        start INTEGER NOT NULL, seconds INTEGER NOT NULL, whole INTEGER NOT NULL, vehicles TEXT NOT NULL,
        bins TEXT NOT NULL, PRIMARY KEY (start, seconds)
    ) WITHOUT ROWID;
    CREATE TABLE decisions (
        id INTEGER PRIMARY KEY, date TEXT NOT NULL, schedule TEXT NOT NULL, made_at REAL NOT NULL,
        kind TEXT NOT NULL, detail TEXT NOT NULL, forecast BLOB
    );
    CREATE INDEX decisions_by_date ON decisions (date);
    CREATE TABLE sets (id INTEGER PRIMARY KEY, sent_at REAL NOT NULL, objects TEXT NOT NULL, error TEXT);
    CREATE TABLE revisions (revision INTEGER PRIMARY KEY);
    """,
)
"""Script n takes the schema from version n to n + 1. Add to the end, and never edit one."""


class DamagedError(sqlite3.DatabaseError):
    pass


def is_damage(error: Exception) -> bool:
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    return isinstance(error, DamagedError) or code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


def connect(path: Path) -> sqlite3.Connection:
    """Open the file for writing, check it, and bring its schema up to date."""
    path.parent.mkdir(parents=True, exist_ok=True)
    connection = sqlite3.connect(path, timeout=0.2)
    try:
        connection.execute("PRAGMA cache_size = -512")
        connection.execute("PRAGMA journal_size_limit = 4194304")
        if (verdict := connection.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
            raise DamagedError(verdict)
        version = schema_version(connection)
        connection.execute("PRAGMA journal_mode = WAL")
        for number, script in enumerate(MIGRATIONS[version:], start=version + 1):
            connection.executescript(f"BEGIN; {script} PRAGMA user_version = {number}; COMMIT;")
    except sqlite3.Error:
        connection.close()
        raise
    return connection


def connect_to_read(path: Path) -> sqlite3.Connection:
    return sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True)


def connect_alone(path: Path) -> sqlite3.Connection:
    """For reading on a full disk, which has no room for the index that connections share. It locks others out."""
    connection = sqlite3.connect(f"{path.absolute().as_uri()}?mode=rw", uri=True, timeout=0.2)
    connection.execute("PRAGMA locking_mode = EXCLUSIVE")
    return connection


def has_been_used(path: Path) -> bool:
    """Whether a daemon has run on the file. Each one stores a decision as it starts."""
    query = "SELECT EXISTS (SELECT 1 FROM decisions) OR EXISTS (SELECT 1 FROM counts)"
    for opener in (connect_to_read, connect_alone):
        with suppress(sqlite3.Error), closing(opener(path)) as db:
            return bool(db.execute(query).fetchone()[0])
    return False


def schema_version(connection: sqlite3.Connection) -> int:
    version: int = connection.execute("PRAGMA user_version").fetchone()[0]
    if version > len(MIGRATIONS):
        raise sqlite3.NotSupportedError(f"its schema is version {version}, from a later release")
    return version


def count_days(config: Config) -> int:
    """Enough days for `model.history_days` of the smallest day group."""
    weeks = config.model.history_days / min(map(len, config.model.day_groups))
    return math.ceil(7 * weeks * (1 + SPARE_SHARE))


def kept_intervals(config: Config) -> int:
    return count_days(config) * 24 * 60 // config.model.interval_minutes


def prune(connection: sqlite3.Connection, intervals: int) -> None:
    """Limits are on how much is held, never on age: a clock that is years ahead must not empty the store."""
    for table, column, kept in (("counts", "start", intervals), ("decisions", "date", DECISION_DAYS)):
        # Not as a subquery, where SQLite 3.40 can ignore the OFFSET and so delete everything.
        query = f"SELECT {column} FROM {table} GROUP BY {column} ORDER BY {column} DESC LIMIT 1 OFFSET ?"
        if newest_unwanted := connection.execute(query, (kept,)).fetchone():
            connection.execute(f"DELETE FROM {table} WHERE {column} <= ?", newest_unwanted)
    connection.execute("DELETE FROM sets WHERE id <= (SELECT max(id) FROM sets) - ?", (MAX_SETS,))
