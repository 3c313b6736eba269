"""Stored counts as a history. The file is only read, so the daemon may be running."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing
from datetime import date, timedelta

import numpy as np

from edge_agent.arrays import Floats
from edge_agent.config.schema import Config
from edge_agent.counts.records import History
from edge_agent.errors import InputError
from edge_agent.service.store import schema
from edge_agent.service.store.rows import Interval


def stored_history(config: Config, first: date | None = None, last: date | None = None) -> History:
    """As `stored_days`, and an error if there are none."""
    history = stored_days(config, first, last)
    if not history.vehicles:
        raise InputError(
            f"{config.state_dir / schema.FILE_NAME}: no {config.model.interval_minutes}-minute counts are stored for "
            "these dates and movements. Check --from, --to and the site file."
        )
    return history


def stored_days(config: Config, first: date | None = None, last: date | None = None) -> History:
    calendar, movements = config.calendar, config.site.intersection.movements
    start = calendar.midnight(first) if first else 0
    end = calendar.midnight(last + timedelta(days=1)) if last else 2**62
    days: dict[date, Floats] = {}
    for interval in _intervals(config, start, end):
        count, day = interval.count(movements), calendar.day_at(interval.start)
        if not np.isnan(count.vehicles).all():
            if day.date not in days:
                days[day.date] = np.full((len(day.slots), len(movements)), np.nan)
            days[day.date][(count.start - day.start) // day.interval_s] = count.vehicles
    return History(calendar, movements, days)


def _intervals(config: Config, start: int, end: int) -> Iterator[Interval]:
    path = config.state_dir / schema.FILE_NAME
    query = "SELECT start, seconds, whole, vehicles, '{}' FROM counts WHERE start >= ? AND start < ? AND seconds = ?"
    try:
        with closing(schema.connect_to_read(path)) as db:
            schema.schema_version(db)
            for row in db.execute(query, (start, end, config.calendar.interval_s)):
                yield Interval.from_row(*row)
    except (sqlite3.Error, ValueError, TypeError) as error:
        raise InputError(
            f"{path}: cannot be read: {error}. Check state_dir, that the daemon has run, and your permissions."
        ) from None
