"""High-resolution logs, however they were saved."""

import itertools
from datetime import UTC, date, datetime

import pytest

from edge_agent.errors import InputError
from edge_agent.fusion.events import Event, Kind
from edge_agent.history.event_logs.columns import given_columns
from edge_agent.history.event_logs.read import LogChoices, read_events
from edge_agent.history.options import DateOrder
from tests.support.fusion import write_log
from tests.support.pulses import example, street, whole
from tests.support.sites import ZONE, at

START = int(at("12:58", date(2025, 11, 13)))
EVENTS = [event for event in street(START, 1)[0] if event.kind and event.instant < START + 200]
CALENDAR = example().calendar


def iso(moment):
    return f"{moment:%Y-%m-%d %H:%M:%S.%f}"[:23]


def rows(stamp=iso, signal=7241):
    return [[stamp(datetime.fromtimestamp(e.instant, ZONE)), signal, int(e.kind), e.source] for e in EVENTS]


def save(path, table, separator=",", encoding="utf-8", newline="\n"):
    path.write_bytes(newline.join(separator.join(map(str, row)) for row in table).encode(encoding))
    return path


def read(*paths, notes=None, **choices):
    events = read_events(paths, CALENDAR, LogChoices(**choices), print if notes is None else notes.append)
    return sorted({Event(round(event.instant, 1), *event[1:]) for event in events if event.kind is not Kind.LOST})


@pytest.mark.parametrize("signal", [7241, 1, 82, "Main & 5th"])
def test_columns_in_any_order_with_no_header(tmp_path, signal):
    table = rows(signal=signal)[:120]
    for order in itertools.permutations(range(4)):
        assert read(save(tmp_path / "log.csv", [[row[n] for n in order] for row in table])) == EVENTS[:120]


@pytest.mark.parametrize(
    "header",
    ["TimeStamp,DeviceId,EventId,Parameter", "Timestamp,SignalID,EventCode,EventParam", "time,Int ID,Event Type,value"],
)
@pytest.mark.parametrize(("separator", "encoding"), [(",", "utf-8-sig"), (";", "cp1252"), ("\t", "utf-16")])
def test_headers_titles_separators_and_encodings(tmp_path, header, separator, encoding):
    table = [["Événements du 2025-11-13"], [], header.split(","), *rows(), [], header.split(","), *rows()[:50]]
    notes = []
    assert read(save(tmp_path / "log.txt", table, separator, encoding, "\r\n"), notes=notes) == EVENTS
    assert not notes


@pytest.mark.parametrize(
    "stamp",
    [
        lambda t: f"{t:%m/%d/%Y %I:%M:%S}.{t.microsecond // 1000:03} {t:%p}",
        lambda t: f"{t:%d.%m.%Y %H:%M:%S},{t.microsecond // 1000:03}",
        lambda t: iso(t).replace(" ", ";"),
        lambda t: t.isoformat(),
        lambda t: t.astimezone(UTC).isoformat().replace("+00:00", "Z"),
        lambda t: f"{t.month}/{t.day}/{t.year} {t.hour}:{t.minute}:{t.second}.{t.microsecond // 100_000}",
        lambda t: f"{t.year}-{t.month}-{t.day}T{t.hour}:{t.minute:2}:{t.second + t.microsecond / 1e6:4.1f}",
        lambda t: f"{t:%d-%b-%y %I.%M.%S.%f000 %p}".upper(),
        lambda t: f"{t:%m/%d/%Y %H:%M:%S}:{t.microsecond // 1000:03}",
        lambda t: f"{t:%Y%m%d%H%M%S.%f}",
        lambda t: round(10 * t.timestamp()),
        lambda t: round(100 * t.timestamp()),
        lambda t: round(1e6 * t.timestamp()),
        lambda t: f"{1000 * t.timestamp():.1f}",
        lambda t: t.timestamp(),
        lambda t: round(1000 * t.timestamp()),
        lambda t: f"{(t.replace(tzinfo=None) - datetime(1899, 12, 30)).total_seconds() / 86_400:.9f}",
    ],
)
def test_stamps(tmp_path, stamp):
    assert read(save(tmp_path / "log.csv", rows(stamp), ";")) == EVENTS


@pytest.mark.parametrize(
    ("heading", "cell"),
    [("ArchiveDate", "2025-11-14"), ("TimeZone", "America/Denver"), ("Event", "On"), ("Intersection Name", "Main St")],
)
def test_a_further_column_with_a_heading_like_ours(tmp_path, heading, cell):
    header = ["Timestamp", "SignalID", "EventCode", "EventParam"]
    for place in (0, 4):
        table = [
            [*row[:place], extra, *row[place:]] for row, extra in [(header, heading), *((r, cell) for r in rows())]
        ]
        assert read(save(tmp_path / "log.csv", table), signal="7241") == EVENTS


def test_columns_lined_up_with_spaces_under_a_header(tmp_path):
    assert read(save(tmp_path / "log.txt", [["Timestamp", "SignalID", "Code", "Param"], *rows()], "   ")) == EVENTS


@pytest.mark.parametrize(("heading", "zone"), [("Time (UTC)", UTC), ("timestamp_utc", UTC), ("Time (UTC-7)", ZONE)])
def test_a_heading_that_says_utc(tmp_path, heading, zone):
    table = [[heading, "signal", "code", "parameter"], *rows(lambda t: iso(t.astimezone(zone)))]
    assert read(save(tmp_path / "log.csv", table)) == EVENTS


def test_rows_lost_to_a_stray_quote_and_packed_files_are_reported(tmp_path):
    table, notes = rows(), []
    table[-50][0] = f'"{table[-50][0]}'
    save(tmp_path / "log.csv", table)
    (tmp_path / "older.datZ").write_bytes(bytes(range(256)))
    assert read(tmp_path, notes=notes) == EVENTS[:-50]
    assert "older.datZ" in notes[0]
    assert "unknown: 50" in notes[1]
    assert f"log.csv:{len(table) - 49}:" in notes[1]


def test_a_folder_of_overlapping_files_in_no_order(tmp_path):
    save(tmp_path / "a.csv", rows()[200:][::-1])
    save(tmp_path / "b.csv", [[time, code, parameter] for time, _, code, parameter in rows()[:250]])
    save(tmp_path / "readme.txt", [["Exported on Friday"]])
    notes = []
    assert read(tmp_path, notes=notes) == EVENTS
    assert "readme.txt is not an event log" in notes[0]


def test_several_signals_need_a_choice(tmp_path):
    log = save(tmp_path / "log.csv", [[*row[:1], 7242, row[2], 99] for row in rows()[:90]] + rows(signal="07241"))
    assert read(log, signal="7241") == EVENTS
    with pytest.raises(InputError, match=r"more than one signal.*--signal"):
        read(log)
    with pytest.raises(InputError, match=r"no event is of signal '9'.*'7242', '7241'"):
        read(log, signal="9")


def test_bad_rows_are_counted_and_skipped(tmp_path):
    table, notes = rows(), []
    table[5:5] = [["2025-11-13 25:00:00.0", 7241, 82, 1], [table[0][0], 7241, "NULL", 1], [table[0][0], 72]]
    table.append(["", "Total", "", ""])
    assert read(save(tmp_path / "log.csv", table), notes=notes) == EVENTS
    assert "unknown: 3" in notes[0]
    assert "log.csv:6" in notes[0]


def test_what_a_log_cannot_say_is_asked_for(tmp_path):
    log = save(tmp_path / "log.csv", rows(lambda t: f"05/06/2025 {iso(t)[11:]}"))
    with pytest.raises(InputError, match="2025-05-06 or 2025-06-05"):
        read(log)
    assert CALENDAR.local(read(log, dates=DateOrder.DAY_FIRST)[0].instant).date() == date(2025, 6, 5)
    with pytest.raises(InputError, match="a column is missing"):
        read(save(log, [row[:3] for row in rows()]))
    log = save(log, [["2025-11-13 12:58:00.1", 3, 82, 5]])
    with pytest.raises(InputError, match="--columns"):
        read(log)
    assert read(log, columns=given_columns("time,parameter,code,signal")) == [(START + 0.1, Kind.ON, "3")]


@pytest.mark.parametrize("stamp", [lambda t: f"{t:%M:%S}.0", lambda t: f"{t:%m/%d/%Y %H:%M}"])
@pytest.mark.parametrize("header", [[], [["time", "signal", "code", "parameter"]]])
def test_stamps_that_a_spreadsheet_has_cut_short_are_refused(tmp_path, stamp, header):
    with pytest.raises(InputError, match="date and seconds"):
        read(save(tmp_path / "log.csv", header + rows(stamp)))


@pytest.mark.parametrize("day", [date(2025, 3, 9), date(2025, 11, 2)])
def test_clock_changes(tmp_path, day):
    events, truth = street(int(at("00:45", day)), 10, lambda lane, interval: 0.2)
    log = write_log(tmp_path / "log.csv", events, CALENDAR)
    assert whole(read(log)) == truth
    if day.month == 11:
        header, *lines = log.read_text().splitlines()
        log.write_text("\n".join([header, *sorted(lines)]))
        notes = []
        counts = whole(read(log, notes=notes))
        assert [each for each in counts if each["EBT"] is not None] == [truth[0], truth[-1]]
        assert "clock change" in notes[0]
