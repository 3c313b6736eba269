import contextlib
from datetime import date, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edge_agent.counts.calendar import Calendar
from edge_agent.errors import InputError
from edge_agent.history.read import read_history
from edge_agent.history.write import write_history
from edge_agent.sim.traffic import synthetic_history
from tests.support.sites import ZONE

CALENDAR, MOVEMENTS, DAY = Calendar(ZONE, 15), ("NBL", "NBT"), date(2024, 5, 14)
CLEAN = "timestamp,NBL,NBT\n2024-05-14 00:00,1,20\n2024-05-14 00:15,,0\n2024-05-14 13:30,3,40\n"


def read(tmp_path, content, notify=print):
    (tmp_path / "counts.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_history([tmp_path / "counts.csv"], CALENDAR, MOVEMENTS, notify)


def rows(start, minutes, values):
    stamps = (datetime.fromisoformat(start) + timedelta(minutes=minutes * n) for n in range(len(values)))
    return "".join(f"{stamp:%Y-%m-%d %H:%M},{value},{value}\n" for stamp, value in zip(stamps, values, strict=True))


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        ("Peña Blvd\n\n" + CLEAN).encode("cp1252"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", ",\n") + ",,,\n\n",
        "sep=;\n" + CLEAN.replace(",", ";").replace(";20", ";20,0"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " , "),
        CLEAN.replace(",,", ",NA,").replace(",20", ',"20.0"'),
        CLEAN.lower().replace("timestamp", "Timestamp"),
        CLEAN.replace("2024-05-14", "5/14/2024").replace("00:00", "12:00:00 AM").replace("13:30", "1:30 PM"),
        CLEAN.replace("2024-05-14", "14.05.24"),
        CLEAN.replace("2024-05-14", "14-May-2024"),
        CLEAN.replace(" 00:00", "").replace(" 00:15", "T06:15:00Z").replace(" 13:30", "T13:30:00.000-06:00"),
        "timestamp,NBL,NBT\n,veh,veh\n45426,1,20\n45426.010417,,0\n45426.5625,3,40\n",
        CLEAN + CLEAN + "Total,8,120\n",
        "NBT,timestamp,NBL\n40,2024-05-14 13:30,3\n0,2024-05-14 00:15,\n20,2024-05-14 00:00,1",
    ],
    ids=range(19),
)
def test_however_it_was_saved_it_reads_the_same(tmp_path, content):
    expected = np.full((96, 2), np.nan)
    expected[[0, 1, 54]] = [[1, 20], [np.nan, 0], [3, 40]]
    history = read(tmp_path, content)
    assert list(history.vehicles) == [DAY]
    np.testing.assert_array_equal(history.vehicles[DAY], expected)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", ":1: no header; the file is empty"),
        (CLEAN.replace("timestamp", "when"), ":1: no header"),
        ("timestamp,NBL,NBT\n", "no counts under the header"),
        (CLEAN.replace("NBT", "SBT"), ":1: no column for NBT"),
        (CLEAN.replace("NBT", "NBT,nbt"), "two columns are named NBT"),
        (CLEAN.replace(",40", ",-4"), ":4: NBT is '-4'"),
        (CLEAN.replace(",40", ",many"), ":4: NBT is 'many'"),
        (CLEAN.replace(",40", ",inf"), ":4: NBT is 'inf'"),
        (CLEAN.replace(",40", ",1e999"), ":4: NBT is '1e999'"),
        (CLEAN.replace(",3,40", ",3"), ":4: 2 fields"),
        (CLEAN.replace(",3,40", ",3,4,0"), ":4: 4 fields"),
        (CLEAN.replace("13:30", "13:37"), ":4: 13:37:00 is not the start"),
        (CLEAN.replace("13:30", "25:30"), ":4: '25:30' is not a time"),
        (CLEAN.replace("05-14 13", "02-30 13"), ":4: '2024-02-30' is not a date"),
        (CLEAN.replace("2024-05-14", "05/06/2024"), ":2: '05/06/2024' could be 2024-05-06 or 2024-06-05"),
        (CLEAN + "2024-05-14 00:00,1,21\n", r":5: NBT at 2024-05-14 00:00 is 21, but .*:2 says 20"),
        ("timestamp,NBL,NBT\n" + rows("2024-05-14", 60, range(9)), "60 minutes apart"),
        ("timestamp,NBL,NBT\n2024-05-14 00:00,,\n", "every count is blank"),
        ("timestamp,NBL,NBT\n" + rows("2024-05-14", 60, range(9)) + "2024-05-14 08:15,1,1\n", "60 minutes apart"),
        (CLEAN + "timestamp,NBT,NBL\n", ":5: a second header differs"),
        (CLEAN + "########,3,3\n", ":5: '########' is not a date"),
        (CLEAN.replace(",", ";").replace(";40", ";1.234"), ":4: NBT is '1.234'"),
        (CLEAN + "x" * 100_000, ":5: the line reaches the limit"),
        (b"PK\x03\x04\x14\x00\x00\x00\x08\x00", "not a text file"),
    ],
    ids=range(24),
)
def test_an_error_names_the_line_and_the_value(tmp_path, content, message):
    with pytest.raises(InputError, match=rf"counts\.csv.*{message}"):
        read(tmp_path, content)


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as sparse:
        sparse.truncate(2**30)
    with pytest.raises(InputError, match="over the limit"):
        read_history([tmp_path / "huge.csv"], CALENDAR, MOVEMENTS)


def test_shorter_bins_are_summed_and_a_partial_interval_is_unknown(tmp_path):
    history = read(tmp_path, "timestamp,NBL,NBT\n" + rows("2024-05-14", 5, [1, 2, 3, 4, "", 6, 7, 8]))
    np.testing.assert_array_equal(history.vehicles[DAY][:3, 0], [6, np.nan, np.nan])


def test_columns_in_no_lane_group_are_reported(tmp_path):
    notices = []
    read(tmp_path, "timestamp,NBL,NBT,NBU\n2024-05-14 00:00,1,2,x\n", notices.append)
    assert "NBU" in notices[0]


def test_local_stamps_across_both_clock_changes(tmp_path):
    spring = rows("2024-03-10 01:45", 15, [5, 0, 0, 0, 0, 7])
    autumn = rows("2024-11-03 01:00", 15, [1, 2, 3, 4]) + rows("2024-11-03 01:00", 15, [5, 6, 7, 8, 9])
    history = read(tmp_path, "timestamp,NBL,NBT\n" + spring + autumn)
    np.testing.assert_array_equal(history.flows_vph(date(2024, 3, 10))[7:13, 0], [20, *[np.nan] * 4, 28])
    np.testing.assert_array_equal(history.flows_vph(date(2024, 11, 3))[4:9, 0], [12, 16, 20, 24, 36])


def test_what_is_written_reads_back_from_a_folder_of_overlapping_files(tmp_path):
    whole = synthetic_history(CALENDAR, MOVEMENTS, date(2024, 11, 5), 4)
    for name, days in (("a.csv", list(whole.vehicles)[:3]), ("b.CSV", list(whole.vehicles)[1:])):
        write_history(type(whole)(CALENDAR, MOVEMENTS, {day: whole.vehicles[day] for day in days}), tmp_path / name)
    np.testing.assert_equal(read_history([tmp_path], CALENDAR, MOVEMENTS).vehicles, whole.vehicles)


PIECES = st.binary(max_size=4) | st.text('09:-+.,"\n T/').map(str.encode)


def test_a_damaged_file_is_read_or_refused_cleanly(tmp_path):
    were_read = []

    @given(st.lists(st.tuples(st.integers(0, len(CLEAN)), st.integers(0, 4), PIECES), max_size=4))
    @settings(max_examples=300)
    def damage(edits):
        content = bytearray(CLEAN.encode())
        for position, length, replacement in edits:
            content[position : position + length] = replacement
        with contextlib.suppress(InputError):
            assert all(np.nanmin(day) >= 0 for day in read(tmp_path, bytes(content)).vehicles.values())
            were_read.append(content != CLEAN.encode())

    damage()
    assert sum(were_read) >= 5
