"""Synthetic counts that are spread over blocks, sheets, files or columns of times, or have subtotals among them."""

import contextlib
import random
from datetime import date

import pytest

from edge_agent.counts.calendar import Calendar
from edge_agent.errors import InputError
from edge_agent.history.options import Blank
from edge_agent.history.read import read_history
from tests.history.test_layouts import workbook
from tests.history.test_misreads import AT, read, saved
from tests.support.sites import ZONE

TITLE = "Date: 2024-05-14|"
HOUR = {f"2024-05-14 07:{minute:02}": n for n, minute in enumerate(range(0, 60, 15), 1)}
TWO_APPROACHES = {"NBL": {AT: 11}, "NBT": {AT: 22}, "SBL": {AT: 33}, "SBT": {AT: 44}}

SUBTOTALS = [
    *(
        f"{TITLE}Time,NBL|07:00,1|07:15,2|07:30,3|07:45,4|{stamp},10"
        for stamp in ("", "1 Hr", "07:00-08:00", "700-800", "7:00 AM - 7:59 AM")
    ),
    f"{TITLE}Time,NBL|07:00,1|07:15,2|07:30,3|,6|07:45,4|,4|,10",
    "Time,NBL|@,1|2024-05-14 07:15,2|2024-05-14 07:30,3|2024-05-14 07:45,4|,10",
    f"{TITLE}Start,End,NBL|7:00,8:00,10|7:00,7:15,1|7:15,7:30,2|7:30,7:45,3|7:45,8:00,4|,,10",
]
ACROSS = [
    "Date,Movement,07:00,07:15,07:30,07:45,Total|D,NBL,1,2,3,4,10|2024-05-15,NBL,,,,,",
    "Date,Movement,0700,0715,0730,0745|,,veh,veh,veh,veh|D,NBL,1,2,3,4|Total,,1,2,3,4",
    f"{TITLE}End Time,7:15 AM,7:30 AM,7:45 AM,8:00 AM|NB Left,1,2,3,4|Total,1,2,3,4",
    f"{TITLE}Direction,Turn,Class,7:00,7:15,7:30,7:45|NB,Left,Cars,1,1,1,1|,,Trucks,0,1,2,3",
    ",@,2024-05-14 07:15,2024-05-14 07:30,2024-05-14 07:45|NBL,1,2,3,4",
]
BLOCKS = [
    ",Northbound,,,,Southbound|,Cars,,Trucks,,Cars,,Trucks|Time,L,T,L,T,L,T,L,T|@,10,20,1,2,30,40,3,4",
    "Cars|Time,NBL,NBT,SBL,SBT|@,10,20,30,40||Heavy Trucks|Time,NBL,NBT,SBL,SBT|@,1,2,3,4|Peds|@,9,9,9,9",
    "Time,NBL,NBT,SBL,SBT|@,11,22,33,44||Heavy Vehicles|Time,NBL,NBT,SBL,SBT|@,1,2,3,4",
    "Main St Northbound|Time,L,T|EB lane closed|@,11,22||Main St Southbound|Time,L,T|@,33,44",
    "Direction: NB|Cars|Time,L,T|@,10,20|Buses|@,1,2|Direction: SB|Cars|@,30,40|Buses|@,3,4",
    "NBL|Time,Volume|@,11|NBT|@,22|SBL|@,33|SBT|@,44",
]


def turns(left, through):
    return [["Time", "Left", "Thru"], [AT, left, through]]


@pytest.mark.parametrize("lines", SUBTOTALS)
def test_subtotals_are_left_out_and_reported(tmp_path, lines):
    counts, summary = read(saved(tmp_path, lines))
    assert counts == {"NBL": HOUR}
    assert "Rows of subtotals, left out" in summary


@pytest.mark.parametrize("lines", ACROSS)
def test_times_may_run_across_the_columns(tmp_path, lines):
    assert read(saved(tmp_path, lines))[0] == {"NBL": HOUR}


@pytest.mark.parametrize("lines", BLOCKS)
def test_titles_give_the_class_and_the_approach(tmp_path, lines):
    assert read(saved(tmp_path, lines))[0] == TWO_APPROACHES


@pytest.mark.parametrize(
    "sheets",
    [
        {"Northbound": turns(11, 22), "From North": turns(33, 44), "Total": turns(44, 66)},
        {"NB Cars": turns(10, 20), "NB Trucks": turns(1, 2), "SB": turns(33, 44)},
    ],
)
def test_a_sheet_for_each_approach(tmp_path, sheets):
    path, calendar = workbook(tmp_path, **sheets), Calendar(ZONE, 15)
    assert read(path)[0] == read(path, blank=Blank.ZERO)[0] == TWO_APPROACHES
    assert list(read_history([path], calendar, ("NBT", "SBL")).vehicles[date(2024, 5, 14)][28]) == [22, 33]
    with pytest.raises(InputError, match="no column for EBT"):
        read_history([path], calendar, ("NBT", "EBT"))


def test_a_file_for_each_approach(tmp_path):
    saved(tmp_path, "Time,L,T|@,11,22", "main_NB.csv")
    saved(tmp_path, "Time,L,T|@,33,44", "southbound.csv")
    counts, summary = read(tmp_path)
    assert counts == TWO_APPROACHES
    assert "main_NB.csv is read as NB" in summary


def test_daily_sheets_of_one_class_are_not_added(tmp_path):
    sheets = {f"Day {n}": [["Cars"], ["Time", "NBL"], [f"2024-05-1{n} 07:00", n]] for n in (4, 5)}
    assert read(workbook(tmp_path, **sheets))[0] == {"NBL": {AT: 4, "2024-05-15 07:00": 5}}


def test_files_with_different_bins_complete_one_another(tmp_path):
    saved(tmp_path, "Date,Time,NBL|D,07:00,1|D,07:05,0|D,07:10,0|D,07:15,0|D,07:20,1", "a.csv")
    saved(tmp_path, "Date,Time,NBL|D,07:20,1|D,07:25,1|D,08:00,7|D,08:05,0", "b.csv")
    saved(tmp_path, "Date,Time,NBL|D,07:30,3|D,07:45,4", "c.csv")
    counts, summary = read(tmp_path)
    assert counts == {"NBL": HOUR}
    assert "Left out: 7 vehicles" in summary


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (f"{TITLE}Time,NBL|07:00,1|07:15,2|,4", ":5: '' is not a time"),
        (f"{TITLE}Time,NBL|07:00,1|07:15,2|,2", ":5: '' is not a time"),
        ("Main St & 1st Ave|Time,NBL|@,1|Oak St & 2nd Ave|Time,NBL|@,2", ":4: .* another intersection"),
        ("Pedestrian Counts|Time,NBL|@,1", "only pedestrians"),
        ("Date,07:00,07:15,07:30,07:45|D,9,9,9,9", "no column before them names the movements"),
        ("Date,Movement,07:00,07:15,07:30,07:45|D,NBL,9,9", ":2: 4 fields"),
    ],
)
def test_what_cannot_be_placed_is_refused(tmp_path, lines, message):
    with pytest.raises(InputError, match=message):
        read(saved(tmp_path, lines))


def test_a_damaged_arrangement_is_read_or_refused_cleanly(tmp_path):
    rng, files = random.Random(0), SUBTOTALS + ACROSS + BLOCKS
    pieces = [cell for lines in files for cell in lines.replace("|", ",").split(",")]
    read_anyway = 0
    for _ in range(300):
        rows = [line.split(",") for line in rng.choice(files).split("|")]
        for row in rng.choices(rows, k=2):
            at = rng.randrange(len(row) + 1)
            row[at : at + rng.choice((0, 1, 1, 9))] = rng.choices(pieces, k=rng.choice((0, 1, 1)))
        with contextlib.suppress(InputError):
            counts, _ = read(saved(tmp_path, "|".join(map(",".join, rows))))
            assert all(count >= 0 for by_time in counts.values() for count in by_time.values())
            read_anyway += 1
    assert 30 <= read_anyway <= 270
