"""A corridor's weekly schedule: over the day's traffic, and as day plans."""

from collections.abc import Mapping, Sequence
from datetime import date
from itertools import groupby, zip_longest

import numpy as np
from matplotlib.axes import Axes

from edge_agent.corridor.steady import Flows
from edge_agent.corridor.timing import FREE, DaySchedule, Timing
from edge_agent.counts.calendar import WEEKDAYS, hh_mm
from edge_agent.study.findings import Table, counted
from edge_agent.study.report import drawing
from edge_agent.study.report.drawing import Chart

_STRIP = 0.2
"""A schedule's height, as a share of the traffic's."""
_LETTERS_PER_HOUR = 4.6
"""How much of a label fits on a schedule's strip."""


def day_names(weekdays: Sequence[str]) -> str:
    """Like "Mon-Thu, Sat"."""
    runs = [[day.title() for day in run] for chosen, run in groupby(WEEKDAYS, weekdays.__contains__) if chosen]
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 2 else ", ".join(run) for run in runs)


def periods(schedule: DaySchedule) -> list[tuple[int, int, str]]:
    """The minutes at which each plan starts and ends, with its name."""
    ends = [minute for minute, _ in schedule[1:]] + [24 * 60]
    return [(start, end, name) for (start, name), end in zip(schedule, ends, strict=True)]


def days_alike(*timings: Timing) -> list[list[str]]:
    """The weekdays, in groups that none of these timings tells apart."""
    groups: dict[tuple[DaySchedule, ...], list[str]] = {}
    for weekday in WEEKDAYS:
        groups.setdefault(tuple(timing.schedule[weekday] for timing in timings), []).append(weekday)
    return list(groups.values())


def day_plans(timing: Timing, title: str) -> Table:
    groups = days_alike(timing)
    columns = [[f"{hh_mm(minute)} {name}" for minute, name in timing.schedule[days[0]]] for days in groups]
    rows = [[event, *cells] for event, cells in enumerate(zip_longest(*columns, fillvalue=""), 1)]
    return Table(title, ["Event", *map(day_names, groups)], rows, words=tuple(range(len(groups) + 1)))


def schedule_chart(timings: Mapping[str, Timing], days: Mapping[date, Flows]) -> Chart:
    """`timings` are filed under their labels."""
    groups = days_alike(*timings.values())
    figure, axes = drawing.panels(len(groups), 1, 1.25 + 0.25 * len(timings))
    entering_vph = {day: np.mean([flows.sum(axis=1) for flows in own], axis=0) for day, own in days.items()}
    top_vph = max(float(np.nan_to_num(list(entering_vph.values())).max()), 10.0)
    for panel, weekdays in zip(axes, groups, strict=True):
        own_vph = np.array([flows for day, flows in entering_vph.items() if WEEKDAYS[day.weekday()] in weekdays])
        if len(own_vph):
            edges_h = np.linspace(0, 24, own_vph.shape[1] + 1)
            panel.stairs(own_vph.max(axis=0), edges_h, fill=True, color="#d9eaf6")
            panel.stairs(own_vph.mean(axis=0), edges_h, color=drawing.BLUE, linewidth=1.4, baseline=None)
        panel.set_title(f"{day_names(weekdays)}: {counted(len(own_vph), 'day')} counted")
        panel.set_ylim(0, top_vph)
        ticks = {float(tick): f"{tick:,.0f}" for tick in panel.get_yticks() if 0 < tick <= top_vph}
        for row, (label, timing) in enumerate(timings.items()):
            level = -(row + 0.7) * _STRIP * top_vph
            _draw_schedule(panel, timing, weekdays[0], level, 0.88 * _STRIP * top_vph)
            ticks[level] = label
        panel.set_yticks(list(ticks), list(ticks.values()))
        panel.set_ylim(-(len(timings) + 0.3) * _STRIP * top_vph, 1.03 * top_vph)
        panel.grid(False, axis="y")
    drawing.clock_axis(axes, 3)
    note = (
        "The line is the mean traffic entering a signal, and the shading reaches the heaviest day's. Each strip "
        "gives the plan and its cycle; a darker one has a longer cycle."
    )
    return drawing.chart(figure, "The schedule over the day's traffic", note, y="Vehicles per hour")


def _draw_schedule(panel: Axes, timing: Timing, weekday: str, level: float, height: float) -> None:
    for start, end, name in periods(timing.schedule[weekday]):
        hours = (end - start) / 60
        if name == FREE:
            colour, strength, labels = drawing.GREY, 0.2, [FREE]
        else:
            cycle_s = timing.plans[name].cycle_s
            colour, strength = drawing.ORANGE, min(cycle_s / 200, 1)
            labels = [f"{name}, {cycle_s} s", f"{cycle_s} s", f"{cycle_s}"]
        panel.barh(level, hours, height, left=start / 60, color=(colour, strength), edgecolor="white")
        if fitting := [label for label in labels if len(label) <= hours * _LETTERS_PER_HOUR]:
            panel.text(start / 60 + hours / 2, level, fitting[0], ha="center", va="center", size=8.5)
