"""The store, and the rest of state_dir, deleted or replaced while the daemon has it open."""

import os
import shutil
import signal
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from structlog.testing import capture_logs

from edge_agent.service.settings.last_used import last_in_force
from edge_agent.service.store.rows import DecisionRow, Interval, SetRow
from edge_agent.service.store.store import Store
from tests.service.settings.test_manager import TRUST, signed, started, take
from tests.service.store.test_store import DAY, filled, interval, no_room
from tests.support.peers import Subscriber, shipped_settings
from tests.support.processes import eventually
from tests.support.service import Broker, Service
from tests.support.sites import at

YESTERDAY = Interval(DAY.start - 900, 900, True, {"NBL": 9.0})
ROWS = [DecisionRow(str(DAY.date), "", number, "wait", "{}", None) for number in range(3)]


def replace_folder(db, backup):
    db.parent.rename(db.parent.with_name("aside"))
    backup.parent.rename(db.parent)


KEEP_THE_PAST = {
    "file deleted": lambda db, backup: db.unlink(),
    "log deleted": lambda db, backup: Path(f"{db}-wal").unlink(),
    "index deleted": lambda db, backup: Path(f"{db}-shm").unlink(),
    "folder deleted": lambda db, backup: shutil.rmtree(db.parent),
    "folder moved": lambda db, backup: db.parent.rename(db.parent.with_name("aside")),
    "file touched": lambda db, backup: os.utime(db, (1, 1)),
}
MAY_LOSE_THE_PAST = {
    "backup moved in": lambda db, backup: backup.replace(db),
    "backup copied over": lambda db, backup: shutil.copy(backup, db),
    "folder replaced": replace_folder,
    "file emptied": lambda db, backup: os.truncate(db, 0),
    "log emptied": lambda db, backup: os.truncate(f"{db}-wal", 0),
    "junk copied over": lambda db, backup: db.write_bytes(b"junk" * 9000),
}


@pytest.mark.parametrize("harm", KEEP_THE_PAST | MAY_LOSE_THE_PAST)
def test_it_is_noticed_with_nothing_to_save_and_today_is_written_again_once(tmp_path, harm):
    folder, losses = tmp_path / "state", []
    first = filled(folder, [0])
    first.add_decision(ROWS[0])
    first.close()
    shutil.copytree(folder, tmp_path / "backup")
    store = Store(folder, on_loss=lambda: losses.append(harm))
    store.open_day(DAY)
    store.note_revision(7)
    for each in (YESTERDAY, interval(1)):
        store.add_interval(each)
    store.add_decision(ROWS[1])
    store.save()

    (KEEP_THE_PAST | MAY_LOSE_THE_PAST)[harm](store.path, tmp_path / "backup" / store.path.name)
    assert store.save()
    assert "while the daemon ran" in store.problem
    assert Store(folder).open_day(DAY) == ([interval(0), interval(1)], ROWS[:2])

    store.add_interval(interval(2))
    store.add_decision(ROWS[2])
    assert store.save()
    assert (store.problem, losses, "while the daemon ran" in store.detail) == (None, [harm], True)
    after = Store(folder)
    assert (after.open_day(DAY), after.highest_revision()) == ((list(map(interval, range(3))), ROWS), 7)
    if harm in KEEP_THE_PAST or "Nothing is lost" in store.detail:
        assert after.interval(YESTERDAY.start, 900) == YESTERDAY


def test_a_backup_that_is_moved_in_keeps_its_days_and_is_not_given_the_old_files_log(tmp_path):
    backup, store = filled(tmp_path / "backup", range(-500, 0)), filled(tmp_path / "state", [0])
    backup.close()
    backup.path.replace(store.path)
    store.close()
    with closing(sqlite3.connect(store.path)) as db:
        assert (db.execute("SELECT count(*) FROM counts").fetchone(), store.set_aside) == ((501,), None)


def test_deleted_on_a_full_disk_it_is_written_when_there_is_room(tmp_path, monkeypatch):
    monkeypatch.setattr("edge_agent.service.store.store.REOPEN_S", 0)
    store = filled(tmp_path, [0])
    store.path.unlink()
    with capture_logs(), no_room():
        assert not store.save()
    assert "cannot be written" in store.problem
    assert store.save()
    assert Store(tmp_path).open_day(DAY)[0] == [interval(0)]


@pytest.mark.parametrize("sql", ["SELECT * FROM counts", "DELETE FROM sets", "VACUUM", "VACUUM INTO ':memory:'"])
def test_another_programs_sql_is_no_loss(tmp_path, sql):
    store = filled(tmp_path, [0])
    store.add_set(SetRow(0, "{}", None))
    store.save()
    with closing(sqlite3.connect(store.path, isolation_level=None)) as db:
        db.execute(sql)
    assert (store.save(), store.problem, store.detail) == (True, None, "Saving.")


def test_what_was_pushed_is_written_again(site):
    site.configure(remote=TRUST)
    take(manager := started(site), signed(site.path, 3, npz=site.config.model.path.read_bytes()))
    shutil.rmtree(site.config.state_dir)
    manager.write_again()
    assert last_in_force(site.path, secrets=False) == manager.good.config
    restarted = started(site).good
    assert (restarted.revision, restarted.model_revision) == (3, 3)


def test_a_daemon_whose_state_dir_is_deleted_says_so_and_keeps_its_day_and_its_queue(site, processes):
    broker = Broker(processes, shipped_settings())
    service = Service(site, processes, broker)
    daemon, messages = service.start(at("03:00")), service.messages()
    with Subscriber(broker, "traffic/example") as bus:
        bus.publish("counts", messages[0])
        service.until(lambda status: status["intervals_received"] == 1)
        shutil.rmtree(site.config.state_dir)
        bus.publish("counts", messages[1])
        status = eventually(lambda: bus.status().get("intervals_received") == 2 and bus.status())
        assert any("edge-agent.db was deleted" in problem for problem in status["problems"])
        assert (site.config.state_dir / "in-force.json").exists()
        daemon.send_signal(signal.SIGTERM)
        daemon.wait()
        bus.publish("counts", messages[2])
    service.start(at("03:00"))
    service.until(lambda status: status["intervals_received"] == 3)
