"""No count from a log is low and known: not for a row that cannot be read, a stray date or a merged pulse."""

import bz2
import gzip
import random
import struct
import zipfile
import zlib
from datetime import datetime

import pytest

from edge_agent.cli.commands.fuse_summary import summarise
from edge_agent.errors import InputError
from edge_agent.fusion.from_log import fuse_whole
from edge_agent.history.event_logs.read import LogChoices, read_events
from tests.support.pulses import NOON, example, named, pulse, street, without
from tests.support.sites import ZONE

EVENTS, TRUTH = street(NOON, 3, lambda lane, interval: 0.15)
LINES = [
    f"{datetime.fromtimestamp(e.instant, ZONE):%Y-%m-%d %H:%M:%S.%f}"[:23] + f",7241,{int(e.kind)},{e.source or 0}"
    for e in EVENTS
]
MIDDLE = next(n for n, event in enumerate(EVENTS) if event.instant > NOON + 1300)
BOUNDARY = next(n for n, event in enumerate(EVENTS) if event.instant >= NOON + 900)


def fuse(path):
    config = example()
    return fuse_whole(read_events([path], config.calendar, LogChoices("7241"), print), config.layout, config.calendar)


def fuse_lines(folder, lines):
    (folder / "log.csv").write_text("\n".join(["Timestamp,SignalID,EventCode,EventParam", *lines]))
    return fuse(folder / "log.csv")


def with_row(row, place=MIDDLE):
    return [*LINES[:place], row, *LINES[place:]]


@pytest.mark.parametrize(
    "row",
    [
        "2025-11-12 12:21:40.0,7241,NULL,3",
        "2025-11-12 12:21:40.0,7241,82,",
        "2025-11-12 12:21:40.0,72",
        "2025-11-12 12:2",
        "2025-13-45 12:21:40.0,7241,82,3",
        ",7241,82,3",
        "2025-11-12 12:21:40.0,7241,316,2025-11-12 12:21:40.1,7241,82,3",
        "#####,#####,#####,#####",
        "\0" * 40,
    ],
)
def test_a_row_that_cannot_be_read_makes_its_interval_unknown(tmp_path, row):
    assert list(map(named, fuse_lines(tmp_path, with_row(row)))) == [TRUTH[0], without(TRUTH[1]), TRUTH[2]]


def test_a_row_with_no_time_is_in_any_interval_that_its_neighbours_allow(tmp_path):
    lines = with_row("?,7241,82,3", BOUNDARY)
    for ordered in (lines, lines[::-1]):
        assert list(map(named, fuse_lines(tmp_path, ordered))) == [without(TRUTH[0]), without(TRUTH[1]), TRUTH[2]]
    random.Random(0).shuffle(lines)
    assert list(map(named, fuse_lines(tmp_path, lines))) == list(map(without, TRUTH))


def test_rows_that_are_no_loss_cost_nothing(tmp_path):
    remarks = ["2025-11-12 12:00:00.0,7241,,Version 3", "Phases in use:,1,2,3"]
    among = [
        *("", ",,,", "Timestamp,SignalID,EventCode,EventParam", "Phases in use:,1,2,4"),
        *("2025-11-12 12:21:40.0,7241,316,-4", "2025-11-12 12:21:40.0,7242,82,3", "?,7242,82,3"),
    ]
    lines = [*remarks, *LINES[:MIDDLE], *among, *LINES[MIDDLE:], "(5120 rows affected)"]
    assert list(map(named, fuse_lines(tmp_path, lines))) == TRUTH


def test_a_stray_date_costs_its_interval_and_does_not_stretch_the_summary(tmp_path, capsys):
    lines = ["2000-01-01 00:00:00.0,7241,0,0", *with_row("2001-01-01 12:21:40.0,7241,82,3")]
    intervals = fuse_lines(tmp_path, lines)
    assert list(map(named, intervals[-3:])) == [TRUTH[0], without(TRUTH[1]), TRUTH[2]]
    summarise(intervals, example().layout, example().calendar)
    assert "3 intervals, from 2025-11-12 12:00 to 2025-11-12 12:45" in capsys.readouterr().out


def test_merged_pulses_are_reported(capsys):
    config = example()
    pairs = [event for n in range(67) for lag_s in (0, 0.7) for event in pulse(1, NOON + 20 + 40 * n + lag_s, 0.2)]
    others = [event for event in EVENTS if event.kind.is_phase or event.source != "1"]
    intervals = fuse_whole(sorted(others + pairs), config.layout, config.calendar)[:1]
    assert (intervals[0].seen["1"], intervals[0].merged["1"]) == (22, 22)
    summarise(intervals, config.layout, config.calendar)
    printed = " ".join(capsys.readouterr().out.split())
    assert "Detectors with the most: 1 (50%)" in printed
    assert "detector 1's pulses were merged, so it may count low" in printed


RECORDS = b"".join(struct.pack(">BBH", 81 + n % 2, 1 + n % 7, 9 * n) for n in range(900))
TEXT_THEN_RECORDS = b"11/12/2025 12:00:00.0,Version #,3\n" * 20 + RECORDS


@pytest.mark.parametrize("pack", [bytes, zlib.compress, gzip.compress, bz2.compress, lambda b: zlib.compress(b)[2:]])
@pytest.mark.parametrize("content", [RECORDS, TEXT_THEN_RECORDS], ids=["records", "with a preamble"])
def test_a_binary_log_has_to_be_converted(tmp_path, pack, content):
    (tmp_path / "log.dat").write_bytes(pack(content))
    for path in (tmp_path / "log.dat", tmp_path):
        with pytest.raises(InputError, match="converted to text"):
            fuse(path)


def test_an_archive_of_binary_logs_has_to_be_converted(tmp_path):
    with zipfile.ZipFile(tmp_path / "logs.zip", "w") as archive:
        archive.writestr("0700.dat", RECORDS)
    with pytest.raises(InputError, match="converted to text"):
        fuse(tmp_path / "logs.zip")
