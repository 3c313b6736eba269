"""What an import understood, for the user to check against what they know of the site."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from edge_agent.counts.records import History
from edge_agent.history.layout.layout import Layout, Role
from edge_agent.history.read import Imported

_GAPS_SHOWN = _LAYOUTS_SHOWN = 5
_COLUMNS_SHOWN = 32


def movement_rows(history: History) -> list[tuple[str, str, str]]:
    """Each movement's vehicles, and its unknown intervals among those with any count."""
    vehicles = np.concatenate(list(history.vehicles.values()))
    vehicles = vehicles[~np.isnan(vehicles).all(axis=1)]
    return [
        (movement, f"{np.nansum(column):,.0f}", f"{np.isnan(column).sum():,}")
        for movement, column in zip(history.movements, vehicles.T, strict=True)
    ]


def describe_layouts(layouts: dict[Layout, dict[str, None]]) -> Iterator[str]:
    """Each layout's columns by role, under the first of the files that have it."""
    for layout, places in list(layouts.items())[:_LAYOUTS_SHOWN]:
        first, *others = places
        yield f"Layout of {first}{f' and {len(others):,} more' if others else ''}:"
        by_role: dict[str, list[str]] = defaultdict(list)
        for n, column in enumerate(layout.columns):
            if column.role != Role.IGNORE or column.heading:
                by_role["left out" if column.role == Role.IGNORE else column.role].append(_described(layout, n))
        for role, names in by_role.items():
            shown = names if len(names) <= _COLUMNS_SHOWN else [*names[:3], f"{len(names) - 4} more", names[-1]]
            yield f"  {role}: {', '.join(shown)}"
    if len(layouts) > _LAYOUTS_SHOWN:
        yield f"And {_some(len(layouts) - _LAYOUTS_SHOWN, 'other layout')}, which --save-layout writes out."


def _described(layout: Layout, n: int) -> str:
    column = layout.columns[n]
    heading = column.heading or f"column {n + 1}"
    if column.role != Role.COUNT:
        return f"{heading} ({column.why})" if column.why else heading
    meaning = column.at or ("left out" if column.label.aside else column.label.movement.name or column.label.text)
    return heading if meaning in ("", heading) else f"{heading} ({meaning})"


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
