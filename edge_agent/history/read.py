"""Count files and folders, in any layout that is understood, to one history."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from datetime import date, tzinfo
from pathlib import Path

import numpy as np

from edge_agent.arrays import Floats
from edge_agent.config.model import INTERVALS_MINUTES
from edge_agent.config.site import MAX_MOVEMENTS
from edge_agent.counts.calendar import Calendar
from edge_agent.counts.movements import reading_order
from edge_agent.counts.records import History
from edge_agent.errors import InputError, quoted
from edge_agent.history.intervals.binning import Bins, bin_lengths_s, to_bins
from edge_agent.history.intervals.combine import combine
from edge_agent.history.intervals.durations import with_whole_bins
from edge_agent.history.intervals.omitted_zeros import omits_zeros
from edge_agent.history.layout.labels import is_on
from edge_agent.history.options import Choices, Findings, flag
from edge_agent.history.tables.dates import stand_in_zone, wall_times_s
from edge_agent.history.tables.mapping import with_mapping
from edge_agent.history.tables.series import Series, to_series
from edge_agent.history.tables.sources import read_tables, site_by_path
from edge_agent.history.tables.table import CountTable

_USUAL_MINUTES = 15


@dataclass(frozen=True)
class Imported:
    """With `has_offsets` false, the history's zone only stands in for the site's, which is not known."""

    history: History
    findings: Findings
    has_offsets: bool


def read_history(
    paths: Iterable[Path],
    calendar: Calendar,
    movements: tuple[str, ...],
    notify: Callable[[str], None] = lambda notice: None,
    site_id: str | None = None,
) -> History:
    """Read a site's movements. Rows may come in any order, and may repeat. `site_id` picks among intersections."""
    choices, findings = Choices(), Findings()
    series = _to_series(_tables_of_one_site(paths, movements, choices, findings, site_id), movements, choices, findings)
    _require_movements(series, movements)
    if nowhere := [movement for movement in movements if all(movement not in one.movements for one in series)]:
        findings.note(f"No file has a count on {', '.join(nowhere)}, which is read as no traffic.")
    bins = [to_bins(one, calendar, choices, findings) for one in series]
    history = _history(series, bins, calendar, movements, choices, findings)
    if findings.unused_columns:
        notify(f"These columns are in no lane group, and are not used: {', '.join(sorted(findings.unused_columns))}.")
    if findings.left_out:
        notify(f"Left out: {', '.join(f'{name} ({count:,})' for name, count in findings.left_out.items())}.")
    for note in findings.remarks():
        notify(note)
    return history


def _require_movements(series: list[Series], movements: tuple[str, ...]) -> None:
    """A table of one approach may leave the other approaches to other tables."""
    anywhere = {movement for one in series for movement in one.movements}
    for one in series:
        layout, may_lack = one.table.layout, omits_zeros(one)
        missing = [
            movement
            for movement in movements
            if movement not in one.movements
            and (not may_lack if is_on(movement, layout.approach) else movement not in anywhere)
        ]
        if missing:
            raise InputError(
                f"{one.table.sheet.place}:{layout.line}: no column for {', '.join(missing)} in "
                f"{quoted(','.join(layout.header))}. Name the columns as the movements in site.lane_groups are named."
            )


def import_history(
    paths: Iterable[Path],
    choices: Choices,
    zone: tzinfo | None = None,
    interval_minutes: int | None = None,
    site_id: str | None = None,
) -> Imported:
    """Read every movement that has a count, with no site file."""
    findings = Findings()
    tables = _tables_of_one_site(paths, None, choices, findings, site_id)
    return _imported(
        _to_series(with_mapping(tables, choices), None, choices, findings), choices, findings, zone, interval_minutes
    )


def import_each(
    paths: Iterable[Path], choices: Choices, zone: tzinfo | None = None, interval_minutes: int | None = None
) -> dict[str, Imported]:
    """Every intersection's history, by its name, from one pass over the files.

    A file that names no intersection belongs to the one that its subfolder is named for, or else that it is.
    """
    paths, shared = list(paths), Findings()
    tables = with_mapping(read_tables(paths, None, replace(choices, each_site=True), shared), choices)
    spelled = {name.casefold(): name for name in shared.intersections}
    by_site: dict[str, list[CountTable]] = defaultdict(list)
    for table in tables:
        name = table.site or site_by_path(table.sheet, paths)
        by_site[spelled.setdefault(name.casefold(), name)].append(table)
    found = {}
    for name in sorted(by_site, key=_natural_order):
        places = {table.written_at for table in by_site[name]}
        findings = Findings({name: None}, unused_columns=set(shared.unused_columns), notes=dict(shared.notes))
        findings.text_lines = shared.text_lines
        findings.layouts = {
            shape: dict.fromkeys(sorted(own)) for shape, at in shared.layouts.items() if (own := places & set(at))
        }
        series = _to_series(by_site.pop(name), None, choices, findings)
        found[name] = _imported(series, choices, findings, zone, interval_minutes)
    return found


def _natural_order(name: str) -> list[str]:
    """Detector 2 comes before detector 11."""
    return [part.zfill(12) if part.isdigit() else part for part in re.split(r"([0-9]+)", name)]


def _imported(
    series: list[Series], choices: Choices, findings: Findings, zone: tzinfo | None, interval_minutes: int | None
) -> Imported:
    names = {movement for one in series for movement in one.movements}
    movements = tuple(sorted(names, key=lambda name: (reading_order(name)[:2], _natural_order(name))))
    if not 0 < len(movements) <= MAX_MOVEMENTS:
        raise InputError(
            f"{series[0].table.sheet.place}: there are {len(movements)} movements with vehicles. Give a file with "
            f"1 to {MAX_MOVEMENTS}, named like NBL or `Northbound Left`."
        )
    has_offsets = zone is not None or any(not np.isnan(one.offsets_s).all() for one in series)
    zone = zone or stand_in_zone([(one.wall_s, one.offsets_s) for one in series])
    bins = [to_bins(one, Calendar(zone, _USUAL_MINUTES), choices, findings) for one in series]
    calendar = Calendar(zone, interval_minutes or _fitting_minutes(series, bins))
    history = _history(series, bins, calendar, movements, choices, findings)

    counted = ~np.isnan(np.concatenate(list(history.vehicles.values()))).all(axis=0)
    if blank := [movement for movement, is_counted in zip(movements, counted, strict=True) if not is_counted]:
        findings.note(f"There is no value at all for {', '.join(blank)}, so no column either.")
        days = {day: vehicles[:, counted] for day, vehicles in history.vehicles.items()}
        history = History(calendar, tuple(movement for movement in movements if movement not in blank), days)
    return Imported(history, findings, has_offsets)


def _tables_of_one_site(
    paths: Iterable[Path], movements: tuple[str, ...] | None, choices: Choices, findings: Findings, site_id: str | None
) -> list[CountTable]:
    paths = list(paths)
    tables = read_tables(paths, movements, choices, findings)
    names = {name.casefold(): name for name in findings.intersections}
    chosen = choices.intersection or (site_id if len(names) > 1 else None)
    if names and (chosen.casefold() not in names if chosen else len(names) > 1):
        listed = ", ".join(map(quoted, sorted(names.values())[:20])) + ", ..." * (len(names) > 20)
        raise InputError(
            f"{paths[0]}: the counts are for intersection{'s' * (len(names) > 1)} {listed}. Choose one with "
            f"{flag('--intersection ID')}{', or set site.id to it' if site_id else ''}."
            + " Or import them all with `--each`."
            * (len(names) > 1 and movements is None)
        )
    if chosen and not choices.intersection:
        tables = read_tables(paths, movements, replace(choices, intersection=chosen), findings)
    if not tables:
        raise InputError(f"{paths[0]}: there are no counts under the header. Add a row for each interval.")
    return tables


def _to_series(
    tables: list[CountTable], movements: tuple[str, ...] | None, choices: Choices, findings: Findings
) -> list[Series]:
    walls_s = wall_times_s(tables, choices, findings)
    return [
        to_series(*with_whole_bins(table, wall_s, findings), movements, choices.duplicates, findings)
        for table, wall_s in zip(tables, walls_s, strict=True)
    ]


def _fitting_minutes(series: list[Series], bins: list[Bins]) -> int:
    steps_s = list(filter(None, bin_lengths_s(series, bins)))
    fitting = (m for m in (_USUAL_MINUTES, *INTERVALS_MINUTES) if all(m * 60 % step == 0 for step in steps_s))
    return next(fitting, _USUAL_MINUTES)


def _history(
    series: list[Series],
    bins: list[Bins],
    calendar: Calendar,
    movements: tuple[str, ...],
    choices: Choices,
    findings: Findings,
) -> History:
    intervals = combine(series, bins, calendar, movements, choices, findings)
    if not intervals or not (days := _by_day(intervals, calendar)):
        raise InputError(
            f"{bins[0].place}: every count is blank, or in an interval that is not whole. Give a file with counts."
        )
    return History(calendar, movements, days)


def _by_day(bins: Bins, calendar: Calendar) -> dict[date, Floats]:
    days: dict[date, Floats] = {}
    done = 0
    while done < len(bins.starts):
        day = calendar.day_at(int(bins.starts[done]))
        stop = int(np.searchsorted(bins.starts, day.end))
        if not np.isnan(bins.vehicles[done:stop]).all():
            days[day.date] = np.full((len(day.slots), bins.vehicles.shape[1]), np.nan)
            days[day.date][(bins.starts[done:stop] - day.start) // day.interval_s] = bins.vehicles[done:stop]
        done = stop
    return days
