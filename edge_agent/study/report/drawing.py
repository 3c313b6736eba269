"""One look for every chart, and its embedding in a page."""

import base64
import io
import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from edge_agent.arrays import Floats
from edge_agent.counts.calendar import hh_mm

BLUE, ORANGE, GREEN, RED, PINK, SKY = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9"
GREY, INK = "#8a94a1", "#1c2430"
COLOURS = (BLUE, ORANGE, GREEN, RED, PINK, SKY, INK)
"""Okabe and Ito's palette, which readers with colour blindness can tell apart."""
WIDTH_INCHES = 9.6

_STYLE: dict[str, Any] = {
    "font.size": 10,
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e3e7ec",
    "figure.labelsize": 10,
    "legend.frameon": False,
    "lines.linewidth": 1.4,
    "svg.fonttype": "none",
    "svg.hashsalt": "edge-agent",  # the same counts give the same file
    "text.parse_math": False,  # a $ in a movement's name is not a formula
}


@dataclass(frozen=True)
class Chart:
    """`source` is a data URL."""

    title: str
    note: str
    source: str


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        # The browser draws the text, with fonts of its own.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def panels(count: int, columns: int, row_inches: float, **shared: Any) -> tuple[Figure, list[Axes]]:
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = Figure((WIDTH_INCHES, rows * row_inches + 0.7), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **shared).flat)
    for spare in axes[count:]:
        spare.remove()
    return figure, axes[:count]


def chart(figure: Figure, title: str, note: str, x: str = "", y: str = "") -> Chart:
    """Finish a figure, with `x` and `y` as the labels that its panels share."""
    alone = figure.axes[0] if len(figure.axes) == 1 else None
    if x:
        (alone.set_xlabel if alone else figure.supxlabel)(x)
    if y:
        (alone.set_ylabel if alone else figure.supylabel)(y)
    image = io.BytesIO()
    figure.savefig(image, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return Chart(title, note, f"data:image/svg+xml;base64,{base64.b64encode(image.getvalue()).decode()}")


def legend(figure: Figure, colours: dict[str, str], marker: str = "") -> None:
    """A key above the panels: lines, or with `marker` points."""
    handles = [
        Line2D([], [], color=c, marker=marker, linestyle="" if marker else "-", lw=2.5) for c in colours.values()
    ]
    # The space keeps matplotlib from hiding a name that starts with an underscore.
    labels = [f" {short(name)}" for name in colours]
    columns = min(len(labels), 7 if sum(map(len, labels)) < 80 else 5)
    figure.legend(handles, labels, loc="outside upper center", ncols=columns, handletextpad=0.3, columnspacing=1.4)


def short(name: str) -> str:
    return name if len(name) <= 26 else f"{name[:25]}…"


def middles_h(slot_count: int) -> Floats:
    """The hour of the day at the middle of each interval."""
    return (np.arange(slot_count) + 0.5) * 24 / slot_count


def clock_axis(axes: Sequence[Axes], every_h: int = 6) -> None:
    hours = range(0, 25, every_h)
    for panel in axes:
        panel.set_xticks(hours, [hh_mm(60 * hour) for hour in hours])
        panel.set_xlim(0, 24)


def date_axis(panel: Axes) -> None:
    locator = AutoDateLocator(minticks=3, maxticks=13)  # type: ignore[no-untyped-call]
    panel.xaxis.set_major_locator(locator)
    panel.xaxis.set_major_formatter(ConciseDateFormatter(locator, show_offset=False))  # type: ignore[no-untyped-call]


def busiest(days_vph: Floats, count: int) -> list[int]:
    """The movements of days (D, T, M) with the most traffic, busiest first."""
    return [int(m) for m in np.argsort(-days_vph.sum(axis=(0, 1)), kind="stable")[:count]]


def name_points(panel: Axes, points: Floats, names: dict[int, str]) -> None:
    """Label some rows of points (N, 2), passing over any label that would cover an earlier one."""
    places = (points - points.min(axis=0)) / np.maximum(np.ptp(points, axis=0), 1e-9)
    taken: list[Floats] = []
    for row, name in names.items():
        if not any((np.abs(places[row] - other) < (0.26, 0.07)).all() for other in taken):
            taken.append(places[row])
            panel.annotate(name, tuple(points[row]), (0, 4), textcoords="offset points", ha="center", fontsize=8)
