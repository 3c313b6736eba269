"""Charts of the usual day, its periods, and how days depart from it."""

from collections.abc import Sequence

import numpy as np

from edge_agent.study.analysis.study import GroupStudy, Variation
from edge_agent.study.findings import counted
from edge_agent.study.report import drawing
from edge_agent.study.report.drawing import Chart

FLOW, CLOCK = "Flow (vehicles an hour)", "Time of day"


def mean_days(groups: Sequence[GroupStudy], movements: tuple[str, ...]) -> Chart:
    figure, axes = drawing.panels(len(groups), 2, 2.2, sharey=True)
    shown = drawing.busiest(max((group.days_vph for group in groups), key=len), 6)
    for panel, group in zip(axes, groups, strict=True):
        mean_vph = group.days_vph.mean(axis=0)
        for m, colour in zip(shown, drawing.COLOURS, strict=False):
            panel.plot(drawing.middles_h(len(mean_vph)), mean_vph[:, m], color=colour)
        panel.set_title(f"{group.name} ({counted(len(group.dates), 'day')})")
    axes[0].set_ylim(bottom=0)
    drawing.clock_axis(axes)
    drawing.legend(figure, dict(zip((movements[m] for m in shown), drawing.COLOURS, strict=False)))
    return drawing.chart(figure, "The mean day of each day group", "The busiest movements.", CLOCK, FLOW)


def envelopes(group: GroupStudy, movements: tuple[str, ...]) -> Chart:
    shown = drawing.busiest(group.days_vph, 6)
    figure, axes = drawing.panels(len(shown), 3, 2.0)
    hours = drawing.middles_h(group.days_vph.shape[1])
    for panel, m in zip(axes, shown, strict=True):
        least, low, high, most = np.quantile(group.days_vph[:, :, m], [0, 0.1, 0.9, 1], axis=0)
        panel.fill_between(hours, least, most, color="#d9e8f3", linewidth=0)
        panel.fill_between(hours, low, high, color="#9cc6e2", linewidth=0)
        panel.plot(hours, group.days_vph[:, :, m].mean(axis=0), color=drawing.BLUE)
        panel.set_title(drawing.short(movements[m]))
        panel.set_ylim(bottom=0)
    drawing.clock_axis(axes)
    drawing.legend(figure, {"mean": drawing.BLUE, "eight days in ten": "#9cc6e2", "every day": "#d9e8f3"})
    note = "The wider the band, the less one fixed plan can suit every day. Each panel has its own scale."
    return drawing.chart(figure, f"Mean flow and its envelope, {group.name}", note, CLOCK, FLOW)


def singular_values(group: GroupStudy, variation: Variation) -> Chart:
    figure, [panel] = drawing.panels(1, 1, 2.0)
    shares, used = variation.components.shares[:30], len(variation.components.shapes)
    colours = [drawing.BLUE if n < used else drawing.GREY for n in range(len(shares))]
    panel.bar(np.arange(len(shares)) + 1, 100 * shares, color=colours)
    panel.set_xticks([1, *range(5, len(shares) + 1, 5)])
    note = f"A steep fall means that a few patterns explain how days differ. The {used} in blue are drawn below."
    return drawing.chart(figure, f"Singular values, {group.name}", note, "Component", "Share of the sum (%)")


def components(group: GroupStudy, variation: Variation, movements: tuple[str, ...]) -> Chart:
    shapes, spreads = variation.components.shapes, variation.components.weights.std(axis=0)
    figure, axes = drawing.panels(len(shapes), 2, 2.1)
    shown = drawing.busiest(group.days_vph, 6)
    for n, panel in enumerate(axes):
        for m, colour in zip(shown, drawing.COLOURS, strict=False):
            panel.plot(drawing.middles_h(shapes.shape[1]), spreads[n] * shapes[n, :, m], color=colour, linewidth=1.1)
        panel.set_title(f"Component {n + 1}")
    drawing.clock_axis(axes)
    drawing.legend(figure, dict(zip((movements[m] for m in shown), drawing.COLOURS, strict=False)))
    note = "What a weight of one standard deviation adds to the mean day, on the busiest movements."
    return drawing.chart(
        figure, f"Principal components, {group.name}", note, CLOCK, "Change in flow (vehicles an hour)"
    )


def weights(group: GroupStudy, variation: Variation) -> Chart:
    """The paper's scatter of pairs of weights, by weekday."""
    scaled = variation.components.weights / variation.components.weights.std(axis=0)
    pairs = [(n, n + 1) for n in range(min(scaled.shape[1] - 1, 2))]
    figure, axes = drawing.panels(len(pairs), 2, 3.4)
    names = [f"{day:%a}" for day in sorted(group.dates, key=lambda day: day.weekday())]
    colours = dict(zip(dict.fromkeys(names), drawing.COLOURS, strict=False))
    for panel, pair in zip(axes, pairs, strict=True):
        points = scaled[:, pair]
        panel.scatter(points[:, 0], points[:, 1], s=14, c=[colours[f"{day:%a}"] for day in group.dates], linewidths=0)
        panel.set(xlabel=f"Weight of component {pair[0] + 1}", ylabel=f"Weight of component {pair[1] + 1}")
        panel.margins(0.1)
        rows = [group.dates.index(day.date) for day in variation.unusual[:12]]
        drawing.name_points(panel, points, {row: str(group.dates[row]) for row in rows if np.hypot(*points[row]) > 2})
    drawing.legend(figure, colours, "o")
    note = "A point for each day, in standard deviations. Unusual days are named where there is room."
    return drawing.chart(figure, f"Each day's weights, {group.name}", note)


def weights_by_date(group: GroupStudy, variation: Variation) -> Chart:
    scaled = (variation.components.weights / variation.components.weights.std(axis=0))[:, :4]
    figure, axes = drawing.panels(scaled.shape[1], 1, 1.1, sharex=True)
    unusual = {day.date for day in variation.unusual}
    colours = [drawing.RED if day in unusual else drawing.BLUE for day in group.dates]
    for n, panel in enumerate(axes):
        panel.scatter(np.array(group.dates), scaled[:, n], s=10, c=colours, linewidths=0)
        panel.set_title(f"Component {n + 1}")
    drawing.date_axis(axes[-1])
    drawing.legend(figure, {"ordinary day": drawing.BLUE, "unusual day": drawing.RED}, "o")
    return drawing.chart(
        figure,
        f"Weights through the seasons, {group.name}",
        "A slow swing is a season or a school term. A step is a change to the roads or the detectors.",
        f"Date, {group.dates[0]} to {group.dates[-1]}",
        "Weight (standard deviations)",
    )


def periods(group: GroupStudy, configured: int) -> Chart:
    counts = sorted({min(count, len(group.divisions)) for count in (4, configured)})
    figure, axes = drawing.panels(len(counts), 2, 2.6, sharey=True)
    total_vph = group.days_vph.mean(axis=0).sum(axis=1)
    for panel, count in zip(axes, counts, strict=True):
        found = group.divisions[count - 1].periods
        panel.plot(drawing.middles_h(len(total_vph)), total_vph, color=drawing.BLUE)
        edges_h = np.array([*found.starts, len(total_vph)]) * 24 / len(total_vph)
        panel.stairs(found.flows_vph.sum(axis=1), edges_h, baseline=None, color=drawing.ORANGE, linewidth=2)
        panel.set_title(f"Periods: {count}")
    axes[0].set_ylim(bottom=0)
    drawing.clock_axis(axes)
    drawing.legend(figure, {"mean day": drawing.BLUE, "design flow": drawing.ORANGE})
    note = "Flows are summed here, but the periods fit each movement, so a plan may change where the total does not."
    return drawing.chart(figure, f"The best periods, {group.name}", note, CLOCK, FLOW)
