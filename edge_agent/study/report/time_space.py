"""A plan's time-space diagram: a panel for each direction, with time across and distance, to scale, up."""

import math
from collections.abc import Mapping, Sequence
from datetime import date
from itertools import pairwise

from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from edge_agent.corridor.progression import (
    GreenWindow,
    Progression,
    StopLine,
    mean_traffic,
    positions_m,
    progression,
)
from edge_agent.corridor.steady import Flows
from edge_agent.corridor.street import Corridor
from edge_agent.corridor.timing import Timing
from edge_agent.counts.calendar import WEEKDAYS, hh_mm
from edge_agent.study.report import drawing
from edge_agent.study.report.drawing import Chart
from edge_agent.study.report.week import day_names, periods

_GREEN, _AVERAGE_GREEN, _RED = "#00694d", "#6fd69c", "#f0703c"
_LINK_BAND, _BAND = "#d9eaf6", "#7db8de"
_KEY = {
    "Programmed green": _GREEN,
    "Average green": _AVERAGE_GREEN,
    "Yellow and red": _RED,
    "Link band": _LINK_BAND,
    "Through band": _BAND,
}
_TALLEST_INCHES = 10.5
"""With its caption, this fills a printed page."""
_LABEL_INCHES = 0.17
_FEWEST_CYCLES, _MOST_CYCLES = 2, 4
"""More cycles than this are too narrow to read. The bands repeat, so a longer journey can still be followed."""


def time_space_chart(corridor: Corridor, timing: Timing, name: str, days: Mapping[date, Flows]) -> Chart:
    flows_vph = mean_traffic(timing, name, days)
    ways = [progression(corridor, timing, name, flows_vph, forward) for forward in (True, False)]
    if not (hours := _hours(timing, name)):
        note = "A reserve: the schedule never calls it, but a live master may. Only the programmed greens are drawn."
    elif flows_vph is None:
        note = f"Runs {hours}. None of those hours was counted, so only the programmed greens are drawn."
    else:
        note = f"Runs {hours}."
    cycle_s = timing.plans[name].cycle_s
    return drawing.chart(time_space_figure(corridor, cycle_s, ways), f"Cycle {cycle_s} s: {name}", note)


def time_space_figure(corridor: Corridor, cycle_s: int, ways: Sequence[Progression]) -> Figure:
    along_m, is_alone = positions_m(corridor), len(corridor.signals) == 1
    inches = 0.9 if is_alone else min(2.1 + 0.28 * len(along_m), _TALLEST_INCHES)
    figure, axes = drawing.panels(2, 2, inches, sharey=True)
    journey_s = sum(signal.travel_s for signal in corridor.signals)
    shown_s = cycle_s * min(max(math.ceil(journey_s / cycle_s) + 1, _FEWEST_CYCLES), _MOST_CYCLES)
    # A band that left before time zero is still on the street after it.
    cycle_starts_s = range(-cycle_s * (math.ceil(journey_s / cycle_s) + 2), shown_s, cycle_s)
    margin_m = 0.04 * along_m[-1] or 1.0
    for panel, way, forward in zip(axes, ways, (True, False), strict=True):
        _draw_bands(panel, way, cycle_starts_s)
        _draw_greens(panel, way.stop_lines, cycle_starts_s, shown_s)
        panel.set_title(_title(corridor.signals[0].approach(forward), way))
        panel.set(xlim=(0, shown_s), ylim=(-margin_m, along_m[-1] + margin_m), xlabel="Seconds after the system zero")
        panel.set_xticks(range(0, shown_s + 1, cycle_s))
        panel.set_xticks(range(0, shown_s, 10), minor=True)
        panel.set_yticks(along_m, [""] * len(along_m))
        panel.grid(False, axis="y")
    _name_signals(axes[0], corridor, gap_m=along_m[-1] * _LABEL_INCHES / inches * 1.2)
    drawing.legend(figure, dict(list(_KEY.items())[:3]) if is_alone else _KEY, marker="s")
    return figure


def _title(approach: str, way: Progression) -> str:
    if not way.stop_lines:
        return f"{approach}: no such approach"
    if len(way.stop_lines) == 1:
        return approach
    if not way.band:
        return f"{approach}: no band through every signal"
    programmed_s = way.programmed_band.length_s if way.programmed_band else 0
    return f"{approach}: through band {way.band.length_s:.0f} s ({programmed_s:.0f} s programmed)"


def _draw_bands(panel: Axes, way: Progression, cycle_starts_s: range) -> None:
    def outlines(band: GreenWindow, lines: Sequence[StopLine]) -> list[list[tuple[float, float]]]:
        front = [(band.start_s + line.reached_s - lines[0].reached_s, line.position_m) for line in lines]
        back = [(time_s + band.length_s, position_m) for time_s, position_m in reversed(front)]
        return [[(start_s + time_s, position_m) for time_s, position_m in front + back] for start_s in cycle_starts_s]

    on_links = []
    for link, bands in zip(pairwise(way.stop_lines), way.link_bands, strict=True):
        for band in bands:
            on_links += outlines(band, link)
    panel.add_collection(PolyCollection(on_links, facecolors=_LINK_BAND, linewidths=0))
    if way.band:
        panel.add_collection(PolyCollection(outlines(way.band, way.stop_lines), facecolors=_BAND, linewidths=0))


def _draw_greens(panel: Axes, lines: Sequence[StopLine], cycle_starts_s: range, shown_s: int) -> None:
    def bars(windows: Sequence[tuple[StopLine, GreenWindow]], colour: str, width: float) -> None:
        spans = [
            (line.position_m, start_s + window.start_s, start_s + window.start_s + window.length_s)
            for line, window in windows
            for start_s in cycle_starts_s
            if start_s >= -cycle_starts_s.step
        ]
        if spans:
            levels_m, starts_s, ends_s = zip(*spans, strict=True)
            panel.hlines(levels_m, starts_s, ends_s, colour, linewidth=width, capstyle="butt")

    panel.hlines([line.position_m for line in lines], 0, shown_s, _RED, linewidth=2.2)
    # The average green is the wider bar, so that both of its ends show, wherever they fall.
    bars([(line, window) for line in lines for window in line.average], _AVERAGE_GREEN, 8)
    bars([(line, window) for line in lines for window in line.programmed], _GREEN, 3.2)


def _name_signals(panel: Axes, corridor: Corridor, gap_m: float) -> None:
    """The names of signals that stand close together are moved apart, and a line leads to each."""
    along_m = positions_m(corridor)
    levels_m = list(along_m)
    for n in range(1, len(levels_m)):
        levels_m[n] = max(levels_m[n], levels_m[n - 1] + gap_m)
    levels_m[-1] = along_m[-1]
    for n in reversed(range(len(levels_m) - 1)):
        levels_m[n] = min(levels_m[n], levels_m[n + 1] - gap_m)
    leader = {"arrowstyle": "-", "color": drawing.GREY, "linewidth": 0.6, "relpos": (1, 0.5), "shrinkA": 0}
    for signal, position_m, level_m in zip(corridor.signals, along_m, levels_m, strict=True):
        label = drawing.short(signal.id) + (f"  ({position_m:,.0f} m)" if along_m[-1] else "")
        coordinates = ("axes fraction", "data")
        panel.annotate(
            label, (0, position_m), (-0.05, level_m), coordinates, coordinates, leader, ha="right", va="center", size=9
        )


def _hours(timing: Timing, name: str) -> str:
    """Like "Mon-Fri 06:00-09:00 and 15:00-18:00; Sat 10:00-16:00"."""
    by_hours: dict[str, list[str]] = {}
    for weekday in WEEKDAYS:
        spans = [f"{hh_mm(a)}-{hh_mm(b)}" for a, b, plan in periods(timing.schedule[weekday]) if plan == name]
        if spans:
            by_hours.setdefault(" and ".join(spans), []).append(weekday)
    return "; ".join(f"{day_names(weekdays)} {hours}" for hours, weekdays in by_hours.items())
