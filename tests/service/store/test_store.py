import resource
import shutil
import sqlite3
from contextlib import closing, contextmanager

import pytest
from structlog.testing import capture_logs

from edge_agent.service.store import schema
from edge_agent.service.store.rows import DecisionRow, Interval, SetRow, entry_from
from edge_agent.service.store.store import Store
from tests.support.sites import ROOT, UNUSUAL, config_with, setup_with

DAY = config_with().calendar.day(UNUSUAL)


def interval(number):
    return Interval(DAY.start + 900 * number, 900, True, {"NBL": float(number)})


def filled(folder, numbers):
    store = Store(folder)
    store.open_day(DAY)
    for number in numbers:
        store.add_interval(interval(number))
    store.save()
    return store


@contextmanager
def no_room():
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.mark.parametrize("offset", [0, 4096])
def test_sqlite_corrupt_after_a_power_cut_is_set_aside_not_deleted(tmp_path, offset):
    filled(tmp_path, range(90)).close()
    with (tmp_path / "edge-agent.db").open("r+b") as stream:
        stream.seek(offset)
        stream.write(b"\xa5" * 3000)
    damaged = (tmp_path / "edge-agent.db").read_bytes()
    store = filled(tmp_path, [3])
    assert (store.problem, store.set_aside.read_bytes()) == (None, damaged)
    assert Store(tmp_path).open_day(DAY)[0] == [interval(3)]


def test_a_full_disk_keeps_rows_in_memory_until_there_is_room(tmp_path):
    store = filled(tmp_path, [0])
    with capture_logs(), no_room():
        store.add_interval(interval(1))
        assert not store.save()
        assert store.open_day(DAY)[0] == [interval(0), interval(1)]
    assert "cannot be written" in store.problem
    assert store.save()
    assert (store.problem, Store(tmp_path).open_day(DAY)[0]) == (None, [interval(0), interval(1)])


@pytest.mark.parametrize("left", [(), ("-wal",), ("-wal", "-shm")])
def test_a_start_on_a_full_disk_still_reads_the_day(tmp_path, left):
    before, row = filled(tmp_path / "before", [0, 1]), DecisionRow(str(DAY.date), "", 0, "wait", "{}", None)
    before.add_decision(row)
    before.note_revision(7)
    before.save() if left else before.close()
    for suffix in ("", *left):
        shutil.copy(f"{before.path}{suffix}", tmp_path)
    store = Store(tmp_path)
    with capture_logs(), no_room():
        assert (store.open_day(DAY), store.highest_revision()) == (([interval(0), interval(1)], [row]), 7)
    assert "cannot be written" in store.problem
    assert filled(tmp_path, [2]).open_day(DAY) == (list(map(interval, range(3))), [row])


def test_a_later_schema_is_left_alone(tmp_path):
    with closing(sqlite3.connect(tmp_path / "edge-agent.db")) as db:
        db.execute("PRAGMA user_version = 99")
    before = (tmp_path / "edge-agent.db").read_bytes()
    assert "from a later release" in filled(tmp_path, [0]).problem
    assert (tmp_path / "edge-agent.db").read_bytes() == before


def test_retention_keeps_the_newest_and_covers_every_day_group(tmp_path, monkeypatch):
    assert schema.count_days(config_with()) >= 132 * 7
    monkeypatch.setattr(schema, "MAX_SETS", 5)
    monkeypatch.setattr(schema, "DECISION_DAYS", 3)
    store = filled(tmp_path, range(20))
    for day in (1, 1, 2, 2, 3, 3, 4, 4):
        store.add_decision(DecisionRow(f"2025-01-0{day}", "", 0, "wait", "{}", None))
    for number in range(9):
        store.add_set(SetRow(number, "{}", None))
    store.save()
    for _ in range(2):
        store.prune(intervals=4)
    assert Store(tmp_path).open_day(DAY)[0] == list(map(interval, range(16, 20)))
    with closing(sqlite3.connect(store.path)) as db:
        assert db.execute("SELECT min(sent_at), count(*) FROM sets").fetchone() == (4, 5)
        assert db.execute("SELECT min(date), count(*) FROM decisions").fetchone() == ("2025-01-02", 6)


def test_a_version_1_store_is_still_read(tmp_path):
    with closing(sqlite3.connect(tmp_path / "edge-agent.db")) as db:
        db.executescript((ROOT / "tests/fixtures/store-v1.sql").read_text())
    store = Store(tmp_path)
    intervals, rows = store.open_day(DAY)
    assert (len(intervals), store.problem) == (2, None)
    entries = [entry_from(row, setup_with(), DAY) for row in rows]
    assert entries[-1].decision.on_forecast
    assert entries[-1].forecast.flows_vph.shape[1] == 12
