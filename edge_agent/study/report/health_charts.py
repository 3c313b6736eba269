"""Charts of the detectors."""

from datetime import timedelta

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.dates import date2num

from edge_agent.study.analysis.tables import FAULTS
from edge_agent.study.health import DetectorStatus, Health
from edge_agent.study.report import drawing
from edge_agent.study.report.drawing import Chart

_COLOURS = {
    DetectorStatus.GOOD: "#dcebe3",
    DetectorStatus.BRIEF: "#f0e442",
    DetectorStatus.SHIFTED: drawing.SKY,
    DetectorStatus.DROPOUTS: drawing.ORANGE,
    DetectorStatus.STUCK: drawing.PINK,
    DetectorStatus.IMPOSSIBLE: drawing.BLUE,
    DetectorStatus.DEAD: drawing.RED,
    DetectorStatus.OUTAGE: drawing.INK,
    DetectorStatus.MISSING: drawing.GREY,
    DetectorStatus.FALSE_CALLS: "#6a3d9a",
}


def calendar(health: Health) -> Chart:
    count = len(health.movements)
    figure, [panel] = drawing.panels(1, 1, 0.9 + 0.22 * count)
    left, right = date2num([health.dates[0], health.dates[-1] + timedelta(days=1)])  # type: ignore[no-untyped-call]
    panel.imshow(
        health.status.T,
        cmap=ListedColormap([_COLOURS[status] for status in DetectorStatus]),
        vmin=-0.5,
        vmax=len(DetectorStatus) - 0.5,
        extent=(left, right, count, 0),
        aspect="auto",
        interpolation="none",
    )
    panel.hlines(range(1, count), left, right, color="white")
    panel.set_yticks(np.arange(count) + 0.5, [drawing.short(name) for name in health.movements])
    panel.grid(False)
    drawing.date_axis(panel)
    drawing.legend(figure, {FAULTS[s]: _COLOURS[s] for s in DetectorStatus if (health.status == s).any()}, "s")
    return drawing.chart(figure, "Detector health by day", "A row for each movement.", _span(health))


def daily_totals(health: Health) -> Chart:
    figure, [panel] = drawing.panels(1, 1, 2.8)
    shown = drawing.busiest(np.nan_to_num(health.vehicles)[None], 4)
    for m, colour in zip(shown, drawing.COLOURS, strict=False):
        panel.plot(np.array(health.dates), health.vehicles[:, m], ".-", color=colour, linewidth=0.8, markersize=2)
    panel.set_ylim(bottom=0)
    drawing.date_axis(panel)
    drawing.legend(figure, dict(zip((health.movements[m] for m in shown), drawing.COLOURS, strict=False)))
    note = "The busiest movements, faults included."
    return drawing.chart(figure, "Vehicles counted each day", note, _span(health), "Vehicles a day")


def _span(health: Health) -> str:
    return f"Date, {health.dates[0]} to {health.dates[-1]}"
