"""Makes synthetic-export.csv, the count export of the first study: `python samples/make_export.py [OUT.csv]`.

The counts are synthetic, and laid out as a count program might save them.
"""

import csv
import sys
from datetime import date
from pathlib import Path
from zoneinfo import ZoneInfo

from edge_agent.counts.calendar import Calendar
from edge_agent.sim.traffic import synthetic_history

APPROACHES = ("NB", "SB", "EB", "WB")
TURNS = {"L": "Left", "T": "Thru", "R": "Right"}
INTERVAL_MINUTES = 15
LAST_DAY = date(2024, 5, 14)
DAYS = 37
"""Four weeks give Monday to Thursday enough days to forecast from. The rest are for the backtest to run."""


def main(path: Path) -> None:
    headings = {approach + turn: f"{approach} {word}" for approach in APPROACHES for turn, word in TURNS.items()}
    calendar = Calendar(ZoneInfo("America/Denver"), INTERVAL_MINUTES)
    history = synthetic_history(calendar, tuple(headings), LAST_DAY, DAYS, unusual=LAST_DAY)
    with path.open("w", newline="") as file:
        rows = csv.writer(file, lineterminator="\n")
        rows.writerow(["Turning movement counts (synthetic: none of this was measured)"])
        rows.writerow(["Date", "Time", *headings.values()])
        for day, intervals in history.vehicles.items():
            for place, counts in enumerate(intervals):
                hour, minute = divmod(place * INTERVAL_MINUTES, 60)
                rows.writerow([f"{day:%m/%d/%Y}", f"{hour:02}:{minute:02}", *counts.astype(int)])


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).with_name("synthetic-export.csv"))
