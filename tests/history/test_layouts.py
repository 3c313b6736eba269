import contextlib
import sys
from datetime import date, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl import Workbook

from edge_agent.counts.calendar import Calendar
from edge_agent.errors import InputError
from edge_agent.history.options import Blank, Choices, DateOrder, Duplicates
from edge_agent.history.read import import_history, read_history
from edge_agent.history.write import write_history
from tests.support.exports import CELLS, COUNTS, LAYOUTS, MOVEMENTS, START, tally, text, utdf, wide
from tests.support.sites import ZONE

DAY, CALENDAR = START.date(), Calendar(ZONE, 15)


def saved(folder, rows, name="counts.csv", separator=",", encoding="utf-8"):
    (folder / name).write_bytes(text(rows, separator).encode(encoding))
    return folder / name


def workbook(folder, **sheets):
    book = Workbook(write_only=True)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append([f" {cell[2:-1]}" if str(cell).startswith("=") else cell for cell in row])
    book.save(folder / "counts.xlsx")
    return folder / "counts.xlsx"


def imported(path, **choices):
    return import_history([path], Choices(**choices)).history


def assert_is_the_day(history):
    assert (history.movements, list(history.vehicles)) == (MOVEMENTS, [DAY])
    np.testing.assert_array_equal(history.vehicles[DAY], COUNTS)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_however_saved_gives_the_same_counts(tmp_path, layout):
    rows = LAYOUTS[layout]()
    assert_is_the_day(imported(saved(tmp_path, rows)))
    assert_is_the_day(read_history([saved(tmp_path, rows, separator=";", encoding="utf-16")], CALENDAR, MOVEMENTS))
    if layout != "tally":
        assert_is_the_day(imported(workbook(tmp_path, Notes=[["Counted by camera"]], Counts=rows)))


def test_a_sheet_for_each_class_is_summed(tmp_path):
    def share(part):
        return [wide()[0], *([time, *map(part, row)] for time, *row in wide()[1:])]

    sheets = {"Lights": share(lambda n: n - n // 3), "Buses": share(lambda n: n // 3), "Pedestrians": wide()}
    assert_is_the_day(imported(workbook(tmp_path, **sheets, Totals=share(lambda n: 2 * n))))


def test_daily_files_settle_each_others_dates_or_take_theirs_from_the_name(tmp_path):
    for n in range(3):
        saved(tmp_path, wide(stamp=lambda t, n=n: [f"0{n + 1}/05/2024 {t:%H:%M}"]), f"{n}.csv")
    saved(tmp_path, wide(stamp=lambda t: [t.time()], heading=["Time"]), "main_2024-05-04.csv")
    assert [day.isoformat() for day in imported(tmp_path).vehicles] == [f"2024-05-0{n}" for n in (1, 2, 3, 4)]


def test_a_study_under_one_date_runs_on_past_midnight(tmp_path):
    rows = [["Date: 2024-05-14"], ["Time", "NBT"], ["23:30", 1], ["23:45", 2], ["00:00", 3]]
    assert imported(saved(tmp_path, rows)).vehicles[DAY + timedelta(days=1)][0] == 3


@pytest.mark.parametrize(
    ("rows", "flag", "choices"),
    [
        (wide()[1:], "--columns", {"columns": MOVEMENTS}),
        (wide(stamp=lambda t: [t.time()], heading=["Time"]), "--date", {"day": DAY}),
        ([*utdf(), ["05/14/2024", "0000", 8, *[1] * 12]], "--intersection", {"intersection": "7"}),
        ([*wide(), [START, *[77] * 12]], "--duplicates", {"duplicates": Duplicates.FIRST}),
        ([wide()[0], [START, *[77] * 12], *wide()[1:]], "--duplicates", {"duplicates": Duplicates.LAST}),
        ([*LAYOUTS["long"](), [7, "NBT", 77, START]], "--duplicates", {"duplicates": Duplicates.FIRST}),
    ],
    ids=range(6),
)
def test_what_a_file_cannot_say_is_refused_with_the_flag_that_settles_it(tmp_path, rows, flag, choices):
    with pytest.raises(InputError, match=rf"counts\.csv.*{flag}"):
        imported(saved(tmp_path, rows))
    assert_is_the_day(imported(saved(tmp_path, rows), **choices))


def test_day_and_month(tmp_path):
    path = saved(tmp_path, wide(stamp=lambda t: [f"05/06/2024 {t:%H:%M}"]))
    with pytest.raises(InputError, match=r":2: .*could be 2024-05-06 or 2024-06-05.*--dates"):
        imported(path)
    assert list(imported(path, dates=DateOrder.DAY_FIRST).vehicles) == [date(2024, 6, 5)]


@pytest.mark.parametrize(("rule", "expected"), [(Duplicates.SUM, 7), (Duplicates.UNKNOWN, np.nan)])
def test_two_values_may_be_summed_or_dropped(tmp_path, rule, expected):
    rows = [["timestamp", "NBT"], [START, 3], [START, 4], ["2024-05-14 00:15", 1]]
    np.testing.assert_equal(imported(saved(tmp_path, rows), duplicates=rule).vehicles[DAY][0, 0], expected)


def test_the_site_id_picks_among_intersections(tmp_path):
    path = saved(tmp_path, [*utdf()[:3], ["05/14/2024", "0000", 8, *[1] * 12], *utdf()[3:]])
    assert_is_the_day(read_history([path], CALENDAR, MOVEMENTS, site_id="7"))
    with pytest.raises(InputError, match=r"'7', '8'.*site\.id"):
        read_history([path], CALENDAR, MOVEMENTS, site_id="main")


def test_a_blank_or_a_missing_row_is_unknown_where_the_file_writes_its_zeros(tmp_path):
    expected = COUNTS.astype(float)
    expected[0, 0] = np.nan
    rows = wide()
    rows[1][1] = ""
    for path in (saved(tmp_path, rows), saved(tmp_path, LAYOUTS["long"]()[:-1], "long.csv")):
        np.testing.assert_array_equal(imported(path).vehicles[DAY], expected)
    assert imported(saved(tmp_path, rows), blank=Blank.ZERO).vehicles[DAY][0, 0] == 0


def test_in_a_tally_an_outage_a_dead_detector_and_a_cut_off_end_are_unknown(tmp_path):
    def is_lost(stamp, leg, turn):
        is_dead = "T12:00" <= stamp[10:] < "T14:00" and (leg, turn) == ("S", "thru")
        return is_dead or "T06:05" <= stamp[10:] < "T06:12" or stamp[10:] >= "T23:50"

    rows = [row for n, row in enumerate(tally()) if not n or not is_lost(row[1], row[3], row[4])]
    expected = COUNTS.astype(float)
    expected[[24, 95]] = expected[48:56, 1] = np.nan
    np.testing.assert_array_equal(imported(saved(tmp_path, rows)).vehicles[DAY], expected)


def test_in_a_tally_a_rare_class_does_not_make_its_movement_unknown(tmp_path):
    convoy = ["Main / 1st", "2024-05-14T00:00:00.000", "ArticulatedTruck", "S", "thru", 20]
    assert imported(saved(tmp_path, [*tally(), convoy])).vehicles[DAY].sum() == COUNTS.sum() + 20


def test_columns_that_are_not_counts_are_named_and_left_out(tmp_path):
    rows = [[*wide()[0], "Remarks", "Avg Speed", "Total"], *([*row, "ok", 31, 99] for row in wide()[1:])]
    result = import_history([saved(tmp_path, rows)], Choices())
    assert_is_the_day(result.history)
    assert result.findings.unused_columns == {"Remarks", "Avg Speed"}


def test_a_daily_file_may_lack_a_rare_movement_but_a_busy_one_is_then_unknown(tmp_path):
    u_turn = ["Main / 1st", "2024-05-14T09:00:00.000", "Light", "S", "u-turn", 1]
    saved(tmp_path, [*tally(), u_turn], "a.csv")
    rows = [[row[0], row[1].replace("05-14", "05-15"), *row[2:]] for row in tally() if row[3:5] != ["S", "thru"]]
    saved(tmp_path, rows, "b.csv")
    history = read_history([tmp_path], CALENDAR, ("NBT", "NBU", "SBT"))
    np.testing.assert_array_equal(history.vehicles[DAY + timedelta(days=1)][:, :2], [[np.nan, 0]] * 96)


def test_how_a_bare_compass_point_was_read_is_said(tmp_path):
    assert "'S left' is read as NBL" in "".join(import_history([saved(tmp_path, tally())], Choices()).findings.notes)
    assert not import_history([saved(tmp_path, LAYOUTS["spelled out"]())], Choices()).findings.notes


def test_in_a_tally_a_second_row_adds_but_an_overlapping_export_does_not(tmp_path):
    rows = tally()
    assert_is_the_day(imported(saved(tmp_path, rows + [row for row in rows if "T07:" in row[1]])))
    late = ["Main / 1st", "2024-05-14T00:14:00.000", "Light", "S", "thru", 5]
    assert imported(saved(tmp_path, [*rows, late])).vehicles[DAY][0, 1] == COUNTS[0, 1] + 5


@pytest.mark.parametrize("offsets", [False, True])
def test_with_no_time_zone_both_passes_of_a_repeated_hour_survive(tmp_path, offsets):
    first = datetime(2024, 11, 3, tzinfo=ZONE).timestamp()
    stamps = [datetime.fromtimestamp(first + 900 * n, ZONE).isoformat()[: 25 if offsets else 16] for n in range(100)]
    result = import_history([saved(tmp_path, [["Time", "NBT"], *zip(stamps, range(100), strict=True)])], Choices())
    write_history(result.history, tmp_path / "out.csv", result.has_offsets)
    history = read_history([tmp_path / "out.csv"], CALENDAR, ("NBT",))
    np.testing.assert_array_equal(history.vehicles[date(2024, 11, 3)][:, 0], range(100))


def test_rights_on_red_are_added_and_pedestrians_after_the_vehicle_total_are_not(tmp_path):
    rows = [["", "Eastbound", "Eastbound"], ["", "R", "Right on Red", "Total", "Vehicle Total", "T", "Total"]]
    history = imported(saved(tmp_path, [*rows, ["2024-05-14 07:00", 1, 2, 3, 3, 9, 9]]))
    assert (history.movements, history.vehicles[DAY][28, 0]) == (("EBR",), 3)


def test_shared_lanes_keep_their_own_columns(tmp_path):
    rows = [["", "Eastbound"], ["Time", "L", "LT", "T", "Thru-Right"], [START, 1, 2, 3, 4]]
    assert imported(saved(tmp_path, rows)).movements == ("EBL", "EBLT", "EBT", "EBTR")


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([["", "", "Northbound"], ["Time", *"LTRLTR"], [START, *range(6)]], ":2: the turns in .* cannot be matched"),
        ([*wide(heading=["Time"]), ["Time", *reversed(MOVEMENTS)], wide()[1]], ":98: a second header differs"),
        ([*utdf(), ["05/14/2024", "2375", 7, *[1] * 12]], ":100: '23:75' is not a time"),
        ([*LAYOUTS["long"](), [7, "NBT", -3, START]], f":{len(CELLS) + 2}: Volume is '-3'"),
        ([["Date: 2024-05-14"], ["Time", "NBT"], ["12:45", 1], ["1:00", 1]], ":4: .* lack AM and PM"),
        ([["timestamp", *range(1000)]], ":1: over the limit of 1,000 columns"),
    ],
    ids=range(6),
)
def test_an_export_that_could_be_misread_is_refused(tmp_path, rows, message):
    with pytest.raises(InputError, match=message):
        imported(saved(tmp_path, rows))


def test_a_workbook_with_a_far_flung_cell_is_refused_unread(tmp_path):
    book = Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(tmp_path / "vast.xlsx")
    with pytest.raises(InputError, match="over the limit"):
        imported(tmp_path / "vast.xlsx")


def test_without_the_library_a_workbook_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    with pytest.raises(InputError, match="pip install python-calamine"):
        imported(workbook(tmp_path, Counts=wide()))


SHORT = [LAYOUTS[name]()[:14] for name in LAYOUTS]
ODD_CELLS = st.sampled_from([cell for rows in SHORT for row in rows[:9] for cell in row[:6]]) | st.text(max_size=6)


EDITS = st.lists(st.tuples(*[st.integers(0, 13)] * 2, st.integers(0, 30), ODD_CELLS), max_size=6)


def test_a_damaged_export_is_read_or_refused_cleanly(tmp_path):
    were_read = []

    @given(st.sampled_from(SHORT), EDITS)
    @settings(max_examples=250)
    def damage(rows, edits):
        rows = [list(row) for row in rows]
        for row, column, removed, cell in edits:
            rows[row][column : column + (removed if removed > 27 else removed % 3)] = [cell] * (removed % 4 > 0)
        with contextlib.suppress(InputError):
            assert all(np.nanmin(day) >= 0 for day in imported(saved(tmp_path, rows)).vehicles.values())
            were_read.append(bool(edits))

    damage()
    assert sum(were_read) >= 10
