"""Event logs in archives and in Parquet."""

import gzip
import zipfile
from datetime import datetime

import pytest

from tests.history.event_logs.test_read import EVENTS, read, rows, save
from tests.support.sites import ZONE


def test_text_logs_in_gz_and_zip(tmp_path):
    early, late = (save(tmp_path / "log.csv", part).read_bytes() for part in (rows()[:200], rows()[200:]))
    (folder := tmp_path / "logs").mkdir()
    (folder / "log.csv.gz").write_bytes(gzip.compress(early + b"\n" + late))
    with zipfile.ZipFile(tmp_path / "logs.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("readme.txt", "Exported on Friday")
        archive.writestr("early.log", early)
        archive.writestr("late.csv.gz", gzip.compress(late))
    with zipfile.ZipFile(tmp_path / "one.zip", "w") as archive:
        archive.writestr("events", early + b"\n" + late)
    for path in (folder, folder / "log.csv.gz", tmp_path / "logs.zip", tmp_path / "one.zip"):
        assert read(path) == EVENTS


def test_a_parquet_log_keeps_its_tenths(tmp_path):
    pyarrow, parquet = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    table = {
        "TimeStamp": [datetime.fromtimestamp(event.instant, ZONE).replace(tzinfo=None) for event in EVENTS],
        "DeviceId": [7241] * len(EVENTS),
        "EventId": [int(event.kind) for event in EVENTS],
        "Parameter": [int(event.source) for event in EVENTS],
    }
    parquet.write_table(pyarrow.table(table), tmp_path / "log.parquet")
    assert read(tmp_path / "log.parquet") == EVENTS
