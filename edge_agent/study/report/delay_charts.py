"""Charts of a backtest."""

from itertools import cycle

import numpy as np

from edge_agent.study.backtest.scores import Score, daily_changes
from edge_agent.study.backtest.scoring import ScoredDay
from edge_agent.study.backtest.walk import Backtest
from edge_agent.study.report import drawing
from edge_agent.study.report.drawing import Chart


def _colours(backtest: Backtest) -> dict[str, str]:
    fixed = {"nominal": drawing.INK, "static": drawing.GREEN, "bound": drawing.GREY}
    spare = cycle((drawing.SKY, drawing.ORANGE, drawing.PINK, drawing.BLUE, drawing.RED))
    return {policy.name: fixed.get(policy.name) or next(spare) for policy in backtest.policies}


def _span(backtest: Backtest) -> str:
    return f"Date, {backtest.days[0].date} to {backtest.days[-1].date}"


def savings(backtest: Backtest, scores: dict[str, Score]) -> Chart:
    colours = {name: colour for name, colour in _colours(backtest).items() if name != "nominal"}
    figure, [panel] = drawing.panels(1, 1, 0.45 * len(colours))
    for row, (name, colour) in enumerate(colours.items()):
        panel.barh(row, scores[name].saved_veh_h, 0.6, color=colour)
        if interval := scores[name].saved_interval:
            panel.plot(interval, [row, row], "|-", color=drawing.INK)
    panel.set_yticks(range(len(colours)), [f"{name}: {scores[name].saved_veh_h:z,.1f}" for name in colours])
    panel.invert_yaxis()
    panel.axvline(0, color=drawing.INK, linewidth=0.8)
    panel.grid(False, axis="y")
    note = "Left of zero is a loss. A line, where there is one, is the 95% interval."
    return drawing.chart(figure, "Mean saving", note, "Delay saved against the schedule (vehicle-hours a day)")


def day_by_day(backtest: Backtest) -> Chart:
    colours = {name: colour for name, colour in _colours(backtest).items() if name != "nominal"}
    figure, axes = drawing.panels(len(colours), 1, 1.35, sharex=True)
    dates = np.array([day.date for day in backtest.days])
    for panel, (name, colour) in zip(axes, colours.items(), strict=True):
        percent = 100 * daily_changes(backtest, name)
        panel.axhline(0, color=drawing.INK, linewidth=0.6)
        panel.vlines(dates, 0, percent, color=colour, linewidth=0.8)
        panel.plot(dates, percent, ".", color=colour, markersize=4)
        panel.set_title(name)
    drawing.date_axis(axes[-1])
    note = "Above zero, the day was worse than on the fixed schedule. Each panel has its own scale."
    return drawing.chart(
        figure, "Each day against the schedule", note, _span(backtest), "Change in the day's delay (%)"
    )


def running_total(backtest: Backtest) -> Chart:
    colours = {name: colour for name, colour in _colours(backtest).items() if name != "nominal"}
    figure, [panel] = drawing.panels(1, 1, 2.8)
    dates = np.array([day.date for day in backtest.days])
    for name, colour in colours.items():
        saved = backtest.daily_veh_h("nominal") - backtest.daily_veh_h(name)
        panel.plot(dates, saved.cumsum(), ".-", color=colour, drawstyle="steps-post", markersize=2)
    panel.axhline(0, color=drawing.INK, linewidth=0.8)
    drawing.date_axis(panel)
    drawing.legend(figure, colours)
    note = "A steady slope is a saving every day. A jump is one unusual day."
    return drawing.chart(
        figure, "The saving as it adds up", note, _span(backtest), "Delay saved so far (vehicle-hours)"
    )


def delay_rate(backtest: Backtest, day: ScoredDay, policy: str, title: str) -> Chart:
    """Above, the rate of delay through the day. Below, each policy's difference from nominal."""
    colours = _colours(backtest)
    figure, (rate, change) = drawing.panels(2, 1, 2.1, sharex=True)
    nominal = day.delays_veh_h["nominal"]
    hours, per_hour = drawing.middles_h(len(nominal)), np.where(day.scored, len(nominal) / 24, np.nan)
    for name, colour in colours.items():
        width, order = {policy: (2.6, 3), "nominal": (0.9, 4)}.get(name, (1.1, 2))
        rate.plot(hours, per_hour * day.delays_veh_h[name], color=colour, linewidth=width, zorder=order)
        change.plot(hours, per_hour * (day.delays_veh_h[name] - nominal), color=colour, linewidth=width, zorder=order)
    rate.set(title="Rate of delay", ylim=(0, None))
    change.set_title("Difference from the schedule")
    drawing.clock_axis([rate, change], 3)
    drawing.legend(figure, colours)
    totals = ", ".join(f"{name} {day.delays_veh_h[name].sum():,.1f}" for name in colours)
    suspect = " A detector looks faulty on this day, or a lane was closed." if day.date in backtest.suspect else ""
    return drawing.chart(
        figure, title, f"The day's delay in vehicle-hours: {totals}.{suspect}", "Time of day", "Vehicle-hours per hour"
    )
