"""The same synthetic counts, written as different programs export them."""

import csv
import io
from datetime import datetime, timedelta

import numpy as np

APPROACHES = {"NB": "Northbound", "SB": "Southbound", "EB": "Eastbound", "WB": "Westbound"}
LEGS = {"NB": "South", "SB": "North", "EB": "West", "WB": "East"}
TURNS = {"L": "Left", "T": "Thru", "R": "Right"}
MOVEMENTS = tuple(approach + turn for approach in APPROACHES for turn in TURNS)
START = datetime(2024, 5, 14)
COUNTS = np.random.default_rng(5).poisson(np.tile([1, 30, 3], 4), (96, 12))
TIMES = [START + timedelta(minutes=15 * n) for n in range(96)]
ROWS = list(zip(TIMES, COUNTS.tolist(), strict=True))
CELLS = [(time, movement, n) for time, row in ROWS for movement, n in zip(MOVEMENTS, row, strict=True)]


def text(rows, separator=","):
    stream = io.StringIO()
    csv.writer(stream, delimiter=separator).writerows(rows)
    return stream.getvalue()


def wide(names=MOVEMENTS, stamp=lambda time: [time], heading=("timestamp",)):
    return [[*heading, *names], *([*stamp(time), *row] for time, row in ROWS)]


def with_totals(row):
    return [cell for n in range(0, 12, 3) for cell in (*row[n : n + 3], sum(row[n : n + 3]))]


def utdf():
    rows = [["Turning Movement Count"], ["15 Minute Counts"], ["DATE", "TIME", "INTID", *MOVEMENTS]]
    return rows + [[f"{time:%m/%d/%Y}", f'="{time:%H%M}"', 7, *row, ""] for time, row in ROWS]


def names_adrift():
    head = [["", "", "Vehicle"], ["", "", *APPROACHES.values()], ["", "", *[*"LTR", "Total"] * 4, "Vehicle Total"]]
    return head + [[f"{time:%m/%d/%Y}", f"{time:%I:%M %p}", *with_totals(row), sum(row)] for time, row in ROWS]


def blank_for_zero():
    rows = [["Intersection", "Main & 1st"], ["Date", "5/14/2024"], [], ["", *TURNS.values()], ["Northbound", 1, 2, 3]]
    rows += [[], ["", *(cell for name in APPROACHES.values() for cell in (name, "", ""))], ["", *"LTR" * 4]]
    return [*rows, *([time.time(), *(n or "" for n in row)] for time, row in ROWS), ["Total", *COUNTS.sum(axis=0)]]


def consultant_report():
    def over(names):
        return [cell for name in names for cell in (name, "", "", "", "")]

    rows = [["Study Name", "Main & 1st"], ["Start Date", "Tuesday, May 14, 2024"], ["Start Time", "12:00 AM"], []]
    rows += [["", *over(f"Main St From {leg}" for leg in LEGS.values())]]
    rows += [["Start Time", *[*TURNS.values(), "Peds", "App. Total"] * 4, "Int. Total"]]
    for time, row in ROWS:
        cells = [cell for n in range(0, 12, 3) for cell in (*row[n : n + 3], 9, sum(row[n : n + 3]))]
        rows += [[f"{time:%I:%M %p}", *cells, sum(row)]] + [["Hourly Total", *[99] * 21]] * (time.minute == 45)
    return [*rows, ["% Trucks", *["2.5%"] * 21], ["PHF", *[0.91] * 21], ["Peak hour begins at 7:15 AM"]]


def classes_below():
    head = [["", *(cell for name in APPROACHES.values() for cell in (name, *[""] * 8))]]
    head += [
        ["", *(cell for turn in TURNS.values() for cell in (turn, "", ""))]
        + ["Left", "", "", "Thru", "", "", "Right", "", ""] * 3
    ]
    head += [["Time", *["Cars", "Trucks", "Bicycles"] * 12]]
    return head + [[time, *(cell for n in row for cell in (n - n // 4, n // 4, 2))] for time, row in ROWS]


def classes_above():
    head = [["", "Cars", *[""] * 11, "Heavy Trucks"], ["Date/Time", *MOVEMENTS * 2]]
    return head + [[time, *(n - n // 4 for n in row), *(n // 4 for n in row)] for time, row in ROWS]


def tally():
    """By the minute and class, naming legs, with no row for a zero."""
    rows = [["study_name", "timestamp", "classification", "entry_dir_name", "movement", "volume"]]
    for time, movement, count in CELLS:
        for minute in range(15):
            stamp = f"{time + timedelta(minutes=minute):%Y-%m-%dT%H:%M}:00.000"
            kinds = {"Light": (count - count // 4 + minute) // 15, "Bus": (count // 4 + minute) // 15}
            for kind, n in (kinds | {"Bicycle": int(minute == 3)}).items():
                rows += [["Main / 1st", stamp, kind, LEGS[movement[:2]][0], TURNS[movement[2]].lower(), n]] * (n > 0)
    return rows


def by_approach():
    cells = (
        [f"{time:%Y-%m-%d}", f"{time:%H:%M}", name, *row[3 * n : 3 * n + 3], 5]
        for time, row in ROWS
        for n, name in enumerate(APPROACHES)
    )
    return [["Date", "Time", "Direction", *TURNS.values(), "Peds"], *cells]


def entry_and_exit():
    clockwise = ["North", "East", "South", "West"]
    rows = [["interval_start", "from", "to", "count"]]
    for time, movement, n in CELLS:
        entry = LEGS[movement[:2]]
        rows.append([time, entry, clockwise[(clockwise.index(entry) + "_LTR".index(movement[2])) % 4], n])
    return rows


LAYOUTS = {
    "standard": wide,
    "spelled out": lambda: wide([f"{APPROACHES[m[:2]]} {TURNS[m[2]]}" for m in MOVEMENTS], heading=["Date Time"]),
    "lt th rt": lambda: wide([m[:2] + {"L": "LT", "T": "TH", "R": "RT"}[m[2]] for m in MOVEMENTS]),
    "snake case": lambda: wide([f"{m[:2]}_{TURNS[m[2]]}_volume".lower() for m in MOVEMENTS], heading=["bin_start"]),
    "weekday": lambda: wide(stamp=lambda t: [f"{t:%a %d %b %Y}", f"{t:%H:%M}"], heading=["Date", "Time"]),
    "date once": lambda: wide(stamp=lambda t: [t.date() if t == START else "", t.time()], heading=["Date", "Time"]),
    "bare times": lambda: wide(stamp=lambda t: [t.date(), t.hour * 100 + t.minute], heading=["Date", "Time"]),
    "ranges": lambda: wide(
        stamp=lambda t: [t.date(), f"{t:%H:%M} - {t + timedelta(minutes=15):%H:%M}"], heading=["Day", "Period"]
    ),
    "ends": lambda: wide(stamp=lambda t: [t + timedelta(minutes=15)], heading=["Interval ending"]),
    "end and start": lambda: wide(stamp=lambda t: [t + timedelta(minutes=15), t], heading=["End", "Start"]),
    "parts": lambda: wide(
        stamp=lambda t: [24, *t.timetuple()[1:5]], heading=["Year", "Month", "Day", "Hour", "Minute"]
    ),
    "compact": lambda: wide(stamp=lambda t: [f"{t:%Y%m%d%H%M}"], heading=["datetime"]),
    "named zone": lambda: wide(stamp=lambda t: [f"{t:%Y-%m-%d %I:%M}\u202f{t:%p} MDT"]),
    "streets": lambda: wide([f"Main St ({m[:2]}) {TURNS[m[2]]}" for m in MOVEMENTS], heading=["Time"]),
    "utdf": utdf,
    "names adrift": names_adrift,
    "blank for zero": blank_for_zero,
    "consultant's report": consultant_report,
    "classes below": classes_below,
    "classes above": classes_above,
    "tally": tally,
    "by approach": by_approach,
    "entry and exit": entry_and_exit,
    "long": lambda: [["Signal ID", "Movement", "Volume", "Timestamp"], *([7, m, n, t] for t, m, n in reversed(CELLS))],
    "long by lane": lambda: [
        ["BinStartTime", "Direction", "MovementType", "Lane", "Volume"],
        *([t, APPROACHES[m[:2]], TURNS[m[2]], lane, (n + lane) // 2] for t, m, n in CELLS for lane in (0, 1)),
    ],
    "long with class columns": lambda: [
        ["Time", "Approach", "Turn", "Lights", "Buses", "Pedestrians", "Total"],
        *([t, LEGS[m[:2]], m[2], n - n // 4, n // 4, 3, n + 3] for t, m, n in CELLS),
    ],
}

NETWORK = """\
[Links]
RECORDNAME,INTID,NB,SB,EB,WB
Name,3,1st Ave,1st Ave,Main St,Main St

[Lanes]
Lane Group Data
RECORDNAME,INTID,NBL,NBT,NBR,SBL,SBT,SBR,EBL,EBT,EBR,WBL,WBT,WBR,PED,HOLD
Lanes,3,0,1,1,1,1,0,1,2,0,2,2,1
Shared,3,0,1,,0,2,,0,2,,0,0,
Phase1,3,,8,1,,4,,5,2,,1,6,
PermPhase1,3,8,,8,4,,,2,,,,,-1
SatFlow,3,0,1790,1583,1770,1700,0,1770,3500,0,3433,*3600,1583
Volume,3,15,40,12,99,90,43,35,453,8,180,654,90
Lanes,9,1,1

[Timeplans]
RECORDNAME,INTID,DATA
Control Type,3,3
Cycle Length,3,110.0
Reference Phase,3,206

[Phases]
RECORDNAME,INTID,D1,D2,D3,D4,D5,D6,D7,D8
BRP,3,112,111,211,212,121,122,221,222
MinGreen,3,5,15,,8,5,15,,8
MaxGreen,3,15,50,,30,10,55,,30
Yellow,3,3.5,4,,3.5,3.5,4,,3.5
AllRed,3,1,1.5,,1.5,1,1.5,,1.5
Walk,3,,7,,7,,7,,7
DontWalk,3,,11,,28,,11,,18
"""
