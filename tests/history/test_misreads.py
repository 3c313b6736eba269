"""Small synthetic files that invite a wrong reading: each gives the right counts or the right refusal."""

import numpy as np
import pytest

from edge_agent.errors import InputError
from edge_agent.history.choices import Choices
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


def test_a_sheet_for_each_approach_is_refused_as_such(tmp_path):
    with pytest.raises(InputError, match="a sheet for each approach"):
        read(workbook(tmp_path, Northbound=[["Time", "Left", "Thru"], [AT, 1, 2]]))


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("Time,Movement,Count,Volume|@,NBL,3,30", "'Count' and 'Volume' differ"),
        ("Time,NBL,NBL Trucks|@,100,5", "may or may not include"),
        ("Date,Movement,07:00,07:15,07:30,07:45|D,NBL,9,9,9,9", "across the columns"),
    ],
)
def test_unclear_columns_are_refused(tmp_path, lines, message):
    with pytest.raises(InputError, match=message):
        read(saved(tmp_path, lines))
