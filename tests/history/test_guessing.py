"""Synthetic tables of the kinds that agencies publish, under many headings. Each is read rightly or refused."""

import itertools
import random

import numpy as np
import pytest

from edge_agent.errors import InputError
from edge_agent.history.options import Choices
from edge_agent.history.read import import_history
from edge_agent.history.write import write_history
from tests.history.test_layouts import saved

DAY, TIMES = "2024-05-14", ["07:00", "07:15", "07:30", "07:45"]
A, B, C = [31, 8, 57, 22], [12, 90, 41, 5], [64, 3, 19, 77]
PERCENT = [62, 24, 85, 44]


def totals(path, **choices):
    history = import_history([path], Choices(**choices)).history
    sums = np.nansum(np.concatenate(list(history.vehicles.values())), axis=0)
    return dict(zip(history.movements, sums.tolist(), strict=True))


def wide(columns, stamp=("Date", "Time")):
    return [[*stamp, *columns], *([DAY, *row] for row in zip(TIMES, *columns.values(), strict=True))]


def long(header, series):
    """`series` has each row's keys, and then its counts."""
    return [["Date", "Time", *header], *([DAY, t, *keys, n[k]] for *keys, n in series for k, t in enumerate(TIMES))]


def shuffled(rows, seed):
    rng = random.Random(seed)
    order = rng.sample(range(len(rows[0])), len(rows[0]))
    return [[row[n] for n in order] for row in (rows[0], *rng.sample(rows[1:], len(rows) - 1))]


def assert_reads(folder, rows, expected, may_shuffle=True):
    for seed, separator in enumerate(",;\t"):
        path = saved(folder, shuffled(rows, seed) if seed and may_shuffle else rows, separator=separator)
        assert totals(path) == {name: sum(counts) for name, counts in expected.items()}
    write_history(import_history([path], Choices()).history, folder / "out.csv", offsets=False)
    assert totals(folder / "out.csv") == totals(path)


@pytest.mark.parametrize(
    ("approach", "turns"),
    [
        ("Northbound", ["Lefts", "Thrus", "Rights"]),
        ("NB", ["Left-Turns", "Straight Ahead", "Right Turning"]),
        ("From South", ["Left Turn Vehicles", "Through Traffic", "Turning Right"]),
        ("NB", ["Left Hand Turns", "Straight", "Right Turners"]),
        ("Approche Sud", ["Virage à gauche", "Tout droit", "Virage à droite"]),
        ("Sud", ["Gauche", "Tout droit", "Droite"]),
        ("Süd", ["Links", "Geradeaus", "Rechts"]),
    ],
)
def test_turns_in_any_words(tmp_path, approach, turns):
    rows = [["", "", approach], *wide(dict(zip(turns, (A, B, C), strict=True)))]
    assert_reads(tmp_path, rows, {"NBL": A, "NBT": B, "NBR": C}, may_shuffle=False)


@pytest.mark.parametrize("stamp", [[], [DAY]])
def test_a_pasted_table_has_no_heading_over_its_times(tmp_path, stamp):
    rows = [[DAY], ["Westbound", "Northbound"], ["T", "R", "Total", "L", "Total"]]
    rows += [[*stamp, t, a, b, a + b, c, c] for t, a, b, c in zip(TIMES, A, B, C, strict=True)]
    assert_reads(tmp_path, rows, {"WBT": A, "WBR": B, "NBL": C}, may_shuffle=False)


@pytest.mark.parametrize("gap", [" ", "    "])
def test_a_table_pasted_with_spaces_keeps_its_columns_in_line(tmp_path, gap):
    rows = [[DAY], ["Westbound", "Northbound"], ["T", "R", "Total", "L", "Total", "Vehicle Total"]]
    rows += [[f"{t} PM", a, b, a + b, c, c, a + b + c] for t, a, b, c in zip(TIMES, A, B, C, strict=True)]
    (tmp_path / "pasted.txt").write_text("".join(gap.join(map(str, row)) + "\n" for row in rows))
    assert totals(tmp_path / "pasted.txt") == {"WBT": sum(A), "WBR": sum(B), "NBL": sum(C)}


def test_even_three_rows_may_be_numbered(tmp_path):
    rows = [["Sample", "Date", "Time", "Gate"], *([n + 1, DAY, TIMES[n], A[n]] for n in range(3))]
    assert_reads(tmp_path, rows, {"Gate": A[:3]}, may_shuffle=False)


@pytest.mark.parametrize("names", [("Lane 1", "Lane 2", "Ramp"), ("K1", "K2", "Oak St"), ("Det 1", "HOV", "Driveway")])
def test_a_roadway_beside_numbered_detectors_is_counted(tmp_path, names):
    counts = dict(zip(names, (A, B, C), strict=True))
    assert_reads(tmp_path, wide(counts), counts)


@pytest.mark.parametrize("heading", ["", "#", "N°", "Count #", "Lfd", "Interval", "S/N", "Record", "Seq 1"])
@pytest.mark.parametrize("names", [("Kanal 1", "Kanal 2"), ("Main St", "Ramp"), ("NBT", "SBT")])
def test_row_numbers_are_not_vehicles(tmp_path, heading, names):
    counts = dict(zip(names, (A, B), strict=True))
    assert_reads(tmp_path, wide({heading: [41, 42, 43, 44]} | counts), counts, may_shuffle=False)


@pytest.mark.parametrize(
    ("count", "other"),
    [
        *(("D{}Z", "D{}B"), ("S{}Z", "S{}B"), ("det{}_cnt", "det{}_occ"), ("K{} Anzahl", "K{} Belegung")),
        *(("Q{}", "B{}"), ("Vol{}", "Tau{}"), ("L{}C", "L{}O"), ("D{}", "D{}B"), ("X{}_q", "X{}_v")),
        *(("D{}_N", "D{}_T"), ("D{}aZ", "D{}aB"), ("C{}_debit", "C{}_taux")),
    ],
)
def test_a_detectors_other_readings_are_not_vehicles(tmp_path, count, other):
    counts = {count.format(1): A, count.format(2): B}
    others = {other.format(1): PERCENT, other.format(2): PERCENT[::-1], "Messzyklus": [15] * 4}
    assert_reads(tmp_path, wide(others | counts, ("Päivä", "Kello")), counts)


@pytest.mark.parametrize(
    "names",
    [("A1", "B1", "C1"), ("D1A", "D1B", "D2A"), ("Main 1", "Oak 1", "Oak 2"), ("US 8 North", "US 8 South", "I-5 On")],
)
def test_detectors_that_share_a_number_are_all_counted(tmp_path, names):
    counts = dict(zip(names, (A, B, C), strict=True))
    assert_reads(tmp_path, wide(counts), counts)


@pytest.mark.parametrize(
    "header",
    [("DetID", "Actuations"), ("Capteur", "Comptage"), ("Channel", "Hits"), ("MT", "Total"), ("loop_no", "N")],
)
def test_detectors_keep_their_names(tmp_path, header):
    rows = long(["SignalID", *header], [(7, 1, A), (7, 2, B), (7, 33, C)])
    assert_reads(tmp_path, rows, {"1": A, "2": B, "33": C})


def test_a_detectors_flow_is_counted_and_its_unknown_readings_are_not(tmp_path):
    rows = long(["Detector", "Carga", "Flow"], [(1, 40, A), (2, 55, B)])
    assert_reads(tmp_path, rows, {"1": A, "2": B})


def test_turns_between_diagonal_legs(tmp_path):
    rows = long(["From", "To", "Volume"], [("NE", "SW", A), ("NE", "SE", B), ("SW", "SE", C)])
    assert_reads(tmp_path, rows, {"SWT": A, "SWL": B, "NER": C})


@pytest.mark.parametrize(
    "legs",
    [
        *(("in_leg", "out_leg"), ("Origin", "Destination"), ("approach", "departure"), ("Entrée", "Sortie")),
        *(("source", "target"), ("entry_road", "exit_road"), ("arrival_direction", "leave_direction"), ("O", "D")),
    ],
)
def test_entry_and_exit_under_other_headings(tmp_path, legs):
    rows = long([*legs, "num_vehicles"], [("N", "S", A), ("N", "E", B), ("W", "E", C)])
    assert_reads(tmp_path, rows, {"SBT": A, "SBL": B, "EBT": C})


@pytest.mark.parametrize(
    "classes", [("Pkw", "Lkw", "Fahrräder"), ("Coches", "Camiones", "Peatones"), ("Camionnettes", "Camions", "Piétons")]
)
def test_classes_are_known_by_their_cells(tmp_path, classes):
    rows = [["Fecha", "Tramo", "Godz", "Mn", "Kod", "Opis", "NBT"]]
    for code, (name, counts) in enumerate(zip(classes, (A, B, C), strict=True)):
        rows += [[DAY, t, 7, int(t[3:]), 5 * code, name, n] for t, n in zip(TIMES, counts, strict=True)]
    assert_reads(tmp_path, rows, {"NBT": A + B})


@pytest.mark.parametrize(
    ("heading", "no", "yes", "expected"),
    [
        ("heavy_vehicle", "False", "True", A + B),
        ("is_truck", 0, 1, A + B),
        ("commercial", "no", "yes", A + B),
        ("is_bicycle", "f", "t", A),
    ],
)
def test_rows_under_a_true_or_false_key_add_up(tmp_path, heading, no, yes, expected):
    rows = long(["movement", heading, "volume"], [("NBT", no, A), ("NBT", yes, B)])
    assert_reads(tmp_path, rows, {"NBT": expected})


@pytest.mark.parametrize(
    "parts",
    [
        *("Yr M D HH MM", "Jahr Monat Tag Stunde Minute", "YYYY MM DD HR MI", "año mes día hora minuto"),
        *("Year Month Date StartHour StartMinute", "count_year count_month DayOfMonth Hour Viertel"),
    ],
)
@pytest.mark.parametrize("ends", [("fromSt", "toSt"), ("From", "To")])
def test_a_stamp_in_parts_beside_streets(tmp_path, parts, ends):
    rows = [[*ends, *parts.split(), "Vol", "Dir"]]
    for name, counts in (("EB", A), ("WB", B)):
        rows += [["Elm St", "Oak St", 2024, 5, 14, 7, 15 * k, n, name] for k, n in enumerate(counts)]
    assert_reads(tmp_path, rows, {"EB": A, "WB": B}, may_shuffle=False)


@pytest.mark.parametrize(
    ("headings", "size"), [("V{:02}", 96), ("vol_{}", 288), ("H{}", 24), ("{}", 24), ("P{:02}", 48)]
)
@pytest.mark.parametrize("first", [0, 1])
def test_a_days_bins_numbered_across(tmp_path, headings, size, first):
    counts = {"4": (A * 72)[:size], "9": (B * 72)[:size]}
    rows = [["Site", "Timestamp", "Detector", *(headings.format(first + n) for n in range(size)), "Day_Volume"]]
    rows += [[12, f"{DAY} 00:00:00", name, *row, sum(row)] for name, row in counts.items()]
    assert_reads(tmp_path, rows, counts, may_shuffle=False)


@pytest.mark.parametrize("heading", ["{}h00", "{:02}:00 Uhr", "V{:02}00", "{}-{}"])
def test_hours_across_in_other_spellings(tmp_path, heading):
    rows = [["Date", "Name", *(heading.format(n, n + 1) for n in range(24))], [DAY, "Gate", *A * 6]]
    assert_reads(tmp_path, rows, {"Gate": A * 6}, may_shuffle=False)


def test_an_alarm_code_among_numbered_bins_is_unknown(tmp_path):
    rows = [["Date", "Detector", *(f"V{n:02}" for n in range(96))], [DAY, 1, -1022, *[2] * 95]]
    assert totals(saved(tmp_path, rows)) == {"1": 190}


@pytest.mark.parametrize(
    ("heading", "names", "expected"),
    [
        ("Location", ("ELM RD NORTH OF OAK ST", "OAK ST W of ELM RD"), ("SB", "EB")),
        ("Description", ("Elm Rd north leg", "Oak St eastbound"), ("SB", "EB")),
        ("Location", ("Stop line", "Slip lane"), ("Stop line", "Slip lane")),
        ("Messstelle", ("K7_D1_G", "K7_D1_R"), ("K7_D1_G", "K7_D1_R")),
    ],
)
def test_times_across_with_a_row_for_each_place(tmp_path, heading, names, expected):
    rows = [["Site No", "NB_LATITUDE", heading, "Date", *TIMES]]
    rows += [[3, lat, name, DAY, *counts] for lat, name, counts in zip((-37.1, -37.2), names, (A, B), strict=True)]
    assert_reads(tmp_path, rows, dict(zip(expected, (A, B), strict=True)), may_shuffle=False)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (wide({"NBL": A, "Slip": B}), "'Slip' is unclear.*--save-layout"),
        (wide({"NBL": A, "": B, "NBT": C}), "'column 4' is unclear"),
        ([["", "", "Northbound"], *wide({"Left": A, "Vorwärts": B})], "'Vorwärts' is unclear"),
        (wide({"Channel 1": A, "Channel 2": B, "Akku": PERCENT}), "'Akku' is unclear"),
        (wide({"D1X": A, "D1Y": PERCENT}), "may be its occupancy"),
        (long(["Movement", "Vitezza"], [("NBL", A)]), "'Vitezza' is unclear"),
        (long(["Approach", "Turn", "Volume"], [("N", "L", A), ("O", "L", B)]), ":6: 'O L' has vehicles.*--map"),
        (long(["From", "To", "Volume"], [("N", "S", A), ("N", "O", B)]), ":6: 'N to O' has vehicles"),
        (long(["Detector", "Volume"], [(1, A), ("", B)]), ":6: 'no detector' has vehicles"),
        (wide({"Detector": ["D1"] * 4, "Carga": A, "Vmed": B}), "'Carga' is unclear"),
        ([["Date", "Name", *TIMES, "07:60"], [DAY, "Gate", *A, 9]], "'07:60' is unclear"),
    ],
    ids=range(11),
)
def test_what_looks_like_traffic_is_never_left_out(tmp_path, rows, message):
    with pytest.raises(InputError, match=message):
        totals(saved(tmp_path, rows))


@pytest.mark.parametrize(("heading", "keys"), [("Camera", ("p", "q")), ("Batch", (4, 9)), ("valid", ("true", "false"))])
def test_an_unknown_key_is_named_at_its_lines_and_no_sum_is_advised(tmp_path, heading, keys):
    rows = long(["Movement", heading, "Volume"], [("SBT", keys[0], C), ("NBT", keys[0], A), ("NBT", keys[1], B)])
    with pytest.raises(InputError, match=rf":10: NBT at {DAY} 07:00 is 12, but .*:6 says 31.*'{heading}'") as refusal:
        totals(saved(tmp_path, rows))
    assert "sum" not in str(refusal.value).replace(str(tmp_path), "")


@pytest.mark.parametrize("counts", [{"NBL": A, "NBT": B}, {"Main St": A, "Ramp": B}])
def test_a_row_of_units_is_not_the_header(tmp_path, counts):
    header, *rows = wide({"Class": ["Cars"] * 4} | counts)
    assert_reads(tmp_path, [header, ["-", "-", "-", "veh", "veh"], *rows], counts, may_shuffle=False)


def test_whole_numbers_may_have_a_point_and_stamp_parts_come_in_any_order(tmp_path):
    rows = [["MM", "Detector", "HH", "D", "M", "Yr", "Vol"]]
    rows += [[15.0 * k, 2.0, 7.0, 14.0, 5.0, 2024.0, n] for k, n in enumerate(A)]
    assert_reads(tmp_path, rows, {"2": A})


def test_the_names_may_follow_the_times_across(tmp_path):
    rows = [[*TIMES, "Date", "Name"], [*A, DAY, "North gate"], [*B, DAY, "Ramp"]]
    assert_reads(tmp_path, rows, {"North gate": A, "Ramp": B}, may_shuffle=False)


def test_an_unknown_key_may_differ_between_files(tmp_path):
    for name, counts in (("p", A), ("q", B)):
        saved(tmp_path, wide({"Camera": [name] * 4, "NBT": counts}), f"{name}.csv")
    with pytest.raises(InputError, match=r"differ in 'Camera' \('p' and 'q'\)"):
        totals(tmp_path)


@pytest.mark.parametrize("header", [[], [["Signal", "Timestamp", "Event Code", "Event Parameter"]], [list("abcd")]])
@pytest.mark.parametrize("stamp", [DAY + " 07:00:{:02}.4", "5/14/2024 7:0:{}.4", "171567000{:02}"])
def test_an_event_log_is_sent_to_fuse(tmp_path, header, stamp):
    codes = itertools.cycle((82, 81, 1))
    rows = [[5, stamp.format(second), next(codes), 3] for second in range(40)]
    with pytest.raises(InputError, match="edge-agent fuse"):
        totals(saved(tmp_path, header + rows))
