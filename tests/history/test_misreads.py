"""Small synthetic files that invite a wrong reading: each gives the right counts or the right refusal."""

from datetime import date
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from edge_agent.errors import InputError
from edge_agent.history.options import Choices, DateOrder
from edge_agent.history.read import import_history
from edge_agent.history.summary import describe
from tests.history.test_layouts import workbook

AT = "2024-05-14 07:00"


def read(path, **choices):
    """The known counts by movement and stamp, and what the import says."""
    result = import_history([path], Choices(**choices))
    history, counts = result.history, {}
    for day, vehicles in history.vehicles.items():
        for row, column in np.argwhere(~np.isnan(vehicles)):
            stamp = history.calendar.local(history.calendar.day(day).start + int(row) * history.calendar.interval_s)
            counts.setdefault(history.movements[column], {})[f"{stamp:%Y-%m-%d %H:%M}"] = vehicles[row, column]
    return counts, "\n".join(describe(result))


def saved(folder, lines, name="counts.csv"):
    """`|` ends a line, `@` is 07:00 on the day, and `D,` its date."""
    (folder / name).write_text(lines.replace("|", "\n").replace("@", AT).replace("D,", "2024-05-14,") + "\n")
    return folder / name


@pytest.mark.parametrize(
    ("lines", "said"),
    [
        ("Time,Movement,Volume,Trucks,Peds|@,NBL,100,5,200", "the total is read"),
        ("Time,Movement,Total,Trucks,Buses|@,NBL,100,5,1", "the total is read"),
        ("Time,Movement,Lane,Total,Trucks|@,NBL,1,60,5|@,NBL,2,40,1", "the total is read"),
        ("Time,Movement,Cars,Trucks,Bikes,Total|@,NBL,95,5,3,103", "Bikes, 3"),
        ("Time,Movement,Vehicles,Bikes,Peds|@,NBL,100,5,2", "Peds, 2"),
        ("Time,NBL Total,NBL Heavy|@,100,5", "the total is read"),
        ("Time,Movement,Class,Volume|@,NBL,All Vehicles,100|@,NBL,Heavy Vehicles,5", "the total is read"),
        ("Time,Movement,Car,Taxi,OGV1,PSV|@,NBL,70,10,10,10", "Gaps: none"),
        ("Time,Movement,Cars,Rickshaws,Total|@,NBL,70,30,100", "the columns Rickshaws"),
        ("Time,Movement,Class,Volume|@,NBL,Cars,75|@,NBL,All Other Vehicles,20|@,NBL,M/Cycle,5", "Gaps: none"),
        ("Time,NBL Cars,NBL M/Cycle,NBL All Other Vehicles|@,75,5,20", "Gaps: none"),
        (",Vehicles,Bicycles|Time,NBL,NBL|@,100,4", "Bicycles, 4"),
        (",All Vehicles,Heavy Vehicles|Time,NBL,NBL|@,100,4", "the total is read"),
        ("Timestamp,NBL Volume,NBL Occ,NBL Heavy Pct|@,100,4,5", "NBL Heavy Pct, NBL Occ"),
    ],
)
def test_every_vehicle_is_counted_once(tmp_path, lines, said):
    counts, summary = read(saved(tmp_path, lines))
    assert counts == {"NBL": {AT: 100}}
    assert said in summary


@pytest.mark.parametrize(
    ("sheets", "dropped"),
    [
        ({"All Vehicles": 100, "Heavy Vehicles": 5}, "Heavy Vehicles"),
        ({"Vehicles": 100, "Heavy Trucks": 5, "Bikes": 1}, "Heavy Trucks"),
        ({"Lights": 95, "Buses": 5, "Bikes": 1, "Totals": 101}, "Totals"),
    ],
)
def test_a_sheet_of_totals_is_checked_against_the_classes(tmp_path, sheets, dropped):
    counts, summary = read(workbook(tmp_path, **{name: [["Time", "NBL"], [AT, n]] for name, n in sheets.items()}))
    assert counts == {"NBL": {AT: 100}}
    assert f"The sheet {dropped} is left out" in summary


def test_a_file_of_pedestrians_in_a_folder_is_left_out(tmp_path):
    saved(tmp_path, "Time,NBL|@,100", "cars.csv")
    saved(tmp_path, "Time,NBL|2024-05-14 16:00,1", "peds.csv")
    counts, summary = read(tmp_path)
    assert counts == {"NBL": {AT: 100}}
    assert "peds.csv" in summary


@pytest.mark.parametrize(
    "header", ["Time,NB LT,NB TH,NB RT,EB LT,EB TR", ",Northbound,,,Eastbound|Time,LT,TH,RT,LT,TR"]
)
def test_whether_lt_is_shared_is_decided_for_each_approach(tmp_path, header):
    assert set(read(saved(tmp_path, f"{header}|@,1,2,3,4,5"))[0]) == {"NBL", "NBT", "NBR", "EBLT", "EBTR"}


def test_lt_on_the_stem_of_a_t_junction_is_a_left_turn(tmp_path):
    assert set(read(saved(tmp_path, "Time,NB LT,NB RT,EB TR|@,1,2,3"))[0]) == {"NBL", "NBR", "EBTR"}


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("Time,Movement,Count,Volume|@,NBL,3,30", "'Count' and 'Volume' differ"),
        ("Time,NBL,NBL Trucks|@,100,5", "may or may not include"),
    ],
)
def test_unclear_columns_are_refused(tmp_path, lines, message):
    with pytest.raises(InputError, match=message):
        read(saved(tmp_path, lines))


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ("Date,Start,End,NBL|D,07:00,07:15,9|D,07:15,07:30,8|D,07:30,07:33,2", {"07:00": 9, "07:15": 8}),
        ("Date,Start,End,NBL|D,07:03,07:14,2|D,07:15,07:29,8|D,07:30,07:44,7", {"07:15": 8, "07:30": 7}),
        ("Date,Time,Minutes,NBL|D,07:00,15,9|D,07:15,15,8|D,07:30,3,2", {"07:00": 9, "07:15": 8}),
        ("Date,Time,NBL|D,07:00-07:15,9|D,08:00-08:15,8", {"07:00": 9, "08:00": 8}),
        ("Date,Period,NBL|D,0700-0715,9|D,0715-0730,8", {"07:00": 9, "07:15": 8}),
        ("Date,Interval Ending,NBL|D,0715,9|D,0730,8", {"07:00": 9, "07:15": 8}),
        ("Timestamp,NBL|2024-05-14 07:14:59,9|2024-05-14 07:29:59,8", {"07:00": 9, "07:15": 8}),
        ("Date,End Time,NBL|D,07:14,9|D,07:29,8", {"07:00": 9, "07:15": 8}),
        ("Date,Time,,NBL|D,7:00,a.m.,9|D,7:15,a.m.,8|D,8:00,p.m.,7", {"07:00": 9, "07:15": 8, "20:00": 7}),
        ("Report Date,Count Date,Time,NBL|2024-06-20,D,07:00,9", {"07:00": 9}),
        ("time_utc,time_local,NBL|2024-05-14 13:00,@,9", {"07:00": 9}),
        (
            "Date,Time,AM/PM,NBL|D,11:45,AM,9|D,12:00,PM,8|D,12:15,,7|D,4:00,PM,6",
            {"11:45": 9, "12:00": 8, "12:15": 7, "16:00": 6},
        ),
        ("Date,End Time,NBL|D,23:30,9|D,23:45,8|D,00:00,7", {"23:15": 9, "23:30": 8, "23:45": 7}),
        ("Export Date,Count Date,Time,NBL|2024-06-20,D,07:00,9", {"07:00": 9}),
        ("Date: 2024-05-14|Time,NBL|07:30,9|07:45,8|7:00 - 8:00 Total,17", {"07:30": 9, "07:45": 8}),
    ],
)
def test_each_count_lands_in_its_own_quarter_hour(tmp_path, lines, expected):
    counts, summary = read(saved(tmp_path, lines))
    assert counts == {"NBL": {f"2024-05-14 {time}": count for time, count in expected.items()}}
    assert "Interval: 15 minutes" in summary


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("Date,Start,End,NBL|D,06:00,07:00,40|D,07:00,07:15,9|D,07:15,07:30,8", ":2: this row covers 60 minutes"),
        ("Date,Time,NBL|D,8:15,1|D,8:30,1|D,8:45,1|D,4:00,1|D,4:15,1", ":5: .* lack AM and PM"),
        ("Date,Time,NBL|,,veh/h|D,07:00,40|D,07:15,40", "hourly rates"),
        ("Time,NBL (vph)|@,40", "hourly rates"),
        ("Time,NBL (veh/h)|@,40", "hourly rates"),
        ("Time,Movement,Flow (veh/h)|@,NBL,40", "hourly rates"),
        ("Signal ID: 1|Time,NBL|@,9|Signal ID: 2|Time,NBL|@,8", "'1', '2'.*--intersection"),
        ("Time,DeviceId,NBL|@,1,9|2024-05-15 07:00,2,8", "'1', '2'.*--intersection"),
    ],
)
def test_unclear_rows_are_refused(tmp_path, lines, message):
    with pytest.raises(InputError, match=message):
        read(saved(tmp_path, lines))


def test_a_file_of_one_row_takes_the_bins_of_the_others(tmp_path):
    saved(tmp_path, "Date,Time,NBL|D,07:00,1|D,07:05,2|D,07:10,3", "a.csv")
    saved(tmp_path, "Date,Time,NBL|D,08:00,4", "b.csv")
    assert read(tmp_path)[0] == {"NBL": {AT: 6}}


@pytest.mark.parametrize("header", ["Date,Time (UTC),NBL", "Date (UTC),Time,NBL", "Time zone: UTC|Date,Time,NBL"])
def test_stamps_headed_utc_are_moved_to_the_zone(tmp_path, header):
    path = saved(tmp_path, f"{header}|D,13:00,9")
    history = import_history([path], Choices(), ZoneInfo("America/Denver")).history
    assert history.vehicles[date(2024, 5, 14)][7 * 4, 0] == 9


def test_titles_keep_intersections_apart(tmp_path):
    saved(tmp_path, "Location: Main|Time,NBL|@,9||Location: Oak|Time,NBL|@,8", "a.csv")
    saved(tmp_path, "Location: Elm|Time,NBL|@,7", "b.csv")
    with pytest.raises(InputError, match=r"'Elm', 'Main', 'Oak'.*--intersection"):
        read(tmp_path)
    assert read(tmp_path, intersection="Oak")[0] == {"NBL": {AT: 8}}


def test_each_block_takes_the_date_in_its_title(tmp_path):
    path = saved(tmp_path, '"May 14, 2024"|Time,NBL|07:00,9|07:15,8||"May 15, 2024"|Time,NBL|16:00,7')
    assert read(path)[0]["NBL"]["2024-05-15 16:00"] == 7


def test_a_short_year_that_could_come_first_needs_the_flag(tmp_path):
    path = saved(tmp_path, "Date,Time,NBL|24/05/14,07:00,9")
    with pytest.raises(InputError, match=r"2014-05-24 or 2024-05-14.*year-first"):
        read(path)
    assert read(path, dates=DateOrder.YEAR_FIRST)[0] == {"NBL": {AT: 9}}
    assert AT in read(saved(tmp_path, "Date,Time,NBL|14/05/24,07:00,9|14/05/24,07:15,9|15/05/24,07:00,9"))[0]["NBL"]
