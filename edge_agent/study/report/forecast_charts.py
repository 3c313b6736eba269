"""Charts of the PLS forecast."""

import numpy as np

from edge_agent.counts.calendar import hh_mm
from edge_agent.forecast.quantiles import PERCENTILES
from edge_agent.study.analysis.calibration import Calibration
from edge_agent.study.analysis.skill import Skill
from edge_agent.study.analysis.study import GroupStudy
from edge_agent.study.findings import share
from edge_agent.study.report import drawing
from edge_agent.study.report.drawing import Chart
from edge_agent.study.report.traffic_charts import CLOCK, FLOW


def errors(group: GroupStudy, skill: Skill) -> Chart:
    figure, [panel] = drawing.panels(1, 1, 3.4)
    base = skill.base_errors
    cuts = np.array([100 * share(b - f, b) for b, f in zip(base, skill.forecast_errors, strict=True)])
    totals = group.days_vph.sum(axis=(1, 2))
    panel.scatter(base, cuts, s=16, c=[drawing.ORANGE if n > totals.mean() else drawing.BLUE for n in totals], lw=0)
    panel.axhline(0, color=drawing.INK, linewidth=0.8)
    panel.margins(0.07)
    named = [*np.argsort(-base)[:5].tolist(), int(cuts.argmin())]
    drawing.name_points(panel, np.column_stack([base, cuts]), {d: str(group.dates[d]) for d in named})
    drawing.legend(figure, {"busier than average": drawing.ORANGE, "quieter than average": drawing.BLUE}, "o")
    return drawing.chart(
        figure,
        f"The forecast against the mean day, {group.name}",
        "A point for each day. Above the line the forecast was better; further right, the day was less usual.",
        f"Error of the mean day, {skill.horizon} (vehicles)",
        "Error removed by the forecast (%)",
    )


def examples(group: GroupStudy, skill: Skill, movements: tuple[str, ...]) -> Chart:
    order = np.argsort(skill.forecast_errors - skill.base_errors)
    days = {"Best": order[0], "Median": order[len(order) // 2], "Worst": order[-1]}
    shown = drawing.busiest(group.days_vph, 2)
    figure, axes = drawing.panels(3 * len(shown), 3, 2.1, sharey="row")
    hours, edges_h = drawing.middles_h(group.days_vph.shape[1]), np.array(skill.horizon.edges) / 60
    before = hours < edges_h[0]
    lines = {drawing.GREY: skill.usual_vph, drawing.INK: skill.actual_vph, drawing.ORANGE: skill.forecast_vph}
    for panel, (m, label) in zip(axes, ((m, label) for m in shown for label in days), strict=True):
        d = days[label]
        panel.axvspan(0, edges_h[0], color="#f2f6fa", zorder=0)
        panel.plot(hours[before], group.days_vph[:, before, m].mean(axis=0), color=drawing.GREY)
        panel.plot(hours[before], group.days_vph[d, before, m], color=drawing.INK)
        for colour, flows_vph in lines.items():
            panel.stairs(flows_vph[d, :, m], edges_h, baseline=None, color=colour, linewidth=1.4)
        panel.set_title(f"{label}: {group.dates[d]}\n{drawing.short(movements[m])}")
    for panel in axes[::3]:
        panel.set_ylim(bottom=0)
    drawing.clock_axis(axes)
    drawing.legend(figure, {"counted": drawing.INK, "mean day": drawing.GREY, "forecast": drawing.ORANGE})
    note = (
        f"The forecast sees only the shaded hours, up to {hh_mm(skill.horizon.start)}. Days are ranked by the error "
        "that it removed over all movements; the busiest are drawn."
    )
    return drawing.chart(figure, "The forecast's best, median and worst days", note, CLOCK, FLOW)


def quantiles(group: GroupStudy, calibration: Calibration, movements: tuple[str, ...]) -> Chart:
    order = np.argsort(calibration.errors()[1])
    days = {"Median error": order[len(order) // 2], "Largest error": order[-1]}
    shown, horizon = drawing.busiest(group.days_vph, 3), calibration.horizon
    figure, axes = drawing.panels(2 * len(shown), 2, 2.0, sharey="row", sharex=True)
    edges_h = np.linspace(horizon.start, horizon.end, calibration.counted_vph.shape[1] + 1) / 60
    hours = (edges_h[1:] + edges_h[:-1]) / 2
    for panel, (m, label) in zip(axes, ((m, label) for m in shown for label in days), strict=True):
        d = days[label]
        flows_vph = dict(zip(PERCENTILES, calibration.quantiles_vph[d, :, :, m].T, strict=True))
        panel.fill_between(hours, flows_vph[10], flows_vph[90], color=drawing.SKY, alpha=0.45, linewidth=0)
        panel.plot(hours, flows_vph[99], color=drawing.GREY, linewidth=0.9)
        panel.plot(hours, flows_vph[50], color=drawing.BLUE)
        panel.plot(hours, calibration.counted_vph[d, :, m], ".", color=drawing.INK, markersize=4)
        panel.set_title(f"{label}: {calibration.dates[d]}, {drawing.short(movements[m])}")
    for panel in axes[::2]:
        panel.set_ylim(bottom=0)
    drawing.clock_axis(axes)
    axes[0].set_xlim(edges_h[0], edges_h[-1])
    colours = {"counted": drawing.INK, "median": drawing.BLUE, "10th to 90th": drawing.SKY, "99th": drawing.GREY}
    drawing.legend(figure, colours)
    note = f"Forecasts made at {hh_mm(horizon.start)}, for the busiest movements. Four in five dots belong in the band."
    return drawing.chart(figure, f"The forecast's percentiles, {group.name}", note, CLOCK, FLOW)


def loadings(group: GroupStudy, skill: Skill, movements: tuple[str, ...]) -> Chart:
    count = min(skill.loadings.past.shape[1], 3)
    past, future = (
        part[:, :count].reshape(-1, len(movements), count) for part in (skill.loadings.past, skill.loadings.future)
    )
    figure, axes = drawing.panels(count, 1, 1.6, sharex=True)
    shown = drawing.busiest(group.days_vph, 6)
    hours, edges_h = drawing.middles_h(group.days_vph.shape[1])[: len(past)], np.array(skill.horizon.edges) / 60
    for n, panel in enumerate(axes):
        # Scores have unit length over the days fitted, so this is one standard deviation.
        scale = np.copysign(skill.fitted_days**-0.5, past[:, :, n].sum())
        panel.axvspan(0, edges_h[0], color="#f2f6fa", zorder=0)
        for m, colour in zip(shown, drawing.COLOURS, strict=False):
            panel.plot(hours, scale * past[:, m, n], color=colour, linewidth=1.1)
            panel.stairs(scale * future[:, m, n], edges_h, baseline=None, color=colour, linewidth=1.1)
        panel.set_title(f"Component {n + 1}")
    drawing.clock_axis(axes, 3)
    drawing.legend(figure, dict(zip((movements[m] for m in shown), drawing.COLOURS, strict=False)))
    note = "A departure from the mean day like that in the shaded hours leads the forecast to expect the one after."
    return drawing.chart(figure, f"PLS components, {group.name}", note, CLOCK, "Change in flow (vehicles an hour)")
