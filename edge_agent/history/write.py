"""Writing the standard count file."""

import csv
import io
import math
from pathlib import Path

from edge_agent.counts.records import History
from edge_agent.files import replacing

_FORMULA_STARTS = ("=", "+", "-", "@")


def write_history(history: History, path: Path, offsets: bool = True) -> None:
    """Stamps carry their offset, so both passes of a repeated hour survive. Without it, their order tells."""
    with replacing(path) as stream:
        text = io.TextIOWrapper(stream, "utf-8", newline="")
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(["timestamp", *map(as_text_cell, history.movements)])
        for day in sorted(history.vehicles):
            for count in history.counts(history.calendar.day(day)):
                stamp = history.calendar.local(count.start).isoformat(timespec="minutes")
                stamp = stamp if offsets else stamp[:16].replace("T", " ")
                writer.writerow([stamp, *("" if math.isnan(n) else f"{n:.10g}" for n in count.vehicles.tolist())])
        text.detach()


def as_text_cell(name: str) -> str:
    """A leading space keeps a spreadsheet from running a name as a formula. The reader trims it."""
    return f" {name}" if name.startswith(_FORMULA_STARTS) else name
