"""What an import understood, for the user to check against what they know of the site."""

from collections.abc import Iterator

import numpy as np

from edge_agent.counts.records import History
from edge_agent.history.read import Imported

_GAPS_SHOWN = 5


def movement_rows(history: History) -> list[tuple[str, str, str]]:
    """Each movement's vehicles, and its unknown intervals among those with any count."""
    vehicles = np.concatenate(list(history.vehicles.values()))
    vehicles = vehicles[~np.isnan(vehicles).all(axis=1)]
    return [
        (movement, f"{np.nansum(column):,.0f}", f"{np.isnan(column).sum():,}")
        for movement, column in zip(history.movements, vehicles.T, strict=True)
    ]


def describe(imported: Imported) -> Iterator[str]:
    history, findings = imported.history, imported.findings
    calendar = history.calendar
    days = [calendar.day(day) for day in sorted(history.vehicles)]
    vehicles = np.concatenate([history.vehicles[day.date] for day in days])
    counted = ~np.isnan(vehicles).all(axis=1)
    starts = np.concatenate([np.arange(day.start, day.end, day.interval_s) for day in days])[counted]

    def when(instant: int) -> str:
        return f"{calendar.local(int(instant)):%Y-%m-%d %H:%M}"

    yield f"Dates: {when(starts[0])} to {when(starts[-1] + calendar.interval_s)}, on {_some(len(days), 'day')}."
    bins = " and ".join(map(str, sorted(findings.bins_minutes)))
    summed = f", summed from bins of {bins}" if findings.bins_minutes != {calendar.interval_minutes} else ""
    yield f"Interval: {calendar.interval_minutes} minutes{summed}. {_some(len(starts), 'interval')} with counts."

    missing = np.diff(starts) // calendar.interval_s - 1
    gaps = np.flatnonzero(missing)
    yield f"Gaps: {len(gaps):,}, of {_some(int(missing.sum()), 'interval')} in all." if len(gaps) else "Gaps: none."
    for n in sorted(sorted(gaps, key=lambda n: -missing[n])[:_GAPS_SHOWN]):
        yield f"  {when(starts[n] + calendar.interval_s)} to {when(starts[n + 1])}"
    if len(gaps) > _GAPS_SHOWN:
        yield f"  and {len(gaps) - _GAPS_SHOWN:,} no longer than these"
    if zeros := int((vehicles == 0).all(axis=1).sum()):
        yield f"Zero on every movement, as an outage may read: {_some(zeros, 'interval')}."
    yield from _left_out(imported, float(np.nansum(vehicles)))
    yield from findings.remarks()


def _left_out(imported: Imported, kept: float) -> Iterator[str]:
    findings = imported.findings
    if partial := round(findings.vehicles_in_partial_intervals):
        yield f"Left out: {_some(partial, 'vehicle')} in intervals that were only partly counted, and so are unknown."
    everything = kept + findings.left_out.total()
    for name, count in findings.left_out.most_common(20):
        warning = " The counts that remain may be far too low." if count > kept and "assign" in name.lower() else ""
        yield f"Left out: {name}, {count:,} counted ({count / max(everything, 1):.1%} of all).{warning}"
    if findings.unused_columns:
        yield f"Left out: the columns {', '.join(sorted(findings.unused_columns))}."
    if (others := len(findings.intersections) - 1) > 0:
        yield f"Left out: {_some(others, 'other intersection')}."


def _some(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"
