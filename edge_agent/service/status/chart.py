"""A day's flows as inline SVG."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape

import numpy as np

from edge_agent.arrays import Floats

_LEFT, _RIGHT, _TOP, _BOTTOM = 46, 18, 18, 22


@dataclass(frozen=True)
class Mark:
    """An upright line at an hour of the day, drawn in the CSS class `style`."""

    hour: float
    style: str
    label: str = ""


def day_chart(title: str, series: Mapping[str, Floats], marks: Sequence[Mark], width: int, height: int) -> str:
    """`series` are flows by slot under their CSS classes. A line breaks where a flow is unknown.

    Those that are `doubted` are dots, and do not stretch the scale.
    """
    highest = max(np.nanmax(flows, initial=1.0) for style, flows in series.items() if style != "doubted")
    step = _round_step(highest, height // 60)
    top = step * math.ceil(highest / step)

    def x(hour: float) -> float:
        return round(_LEFT + hour / 24 * (width - _LEFT - _RIGHT), 1)

    def y(flow: float) -> float:
        return round(height - _BOTTOM - min(max(flow, 0), top) / top * (height - _TOP - _BOTTOM), 1)

    parts = [f'<svg viewBox="0 0 {width} {height}" role="img" aria-label="{escape(title)}">']
    for flow in range(0, top + 1, step):
        parts.append(f'<path class="grid" d="M{x(0)} {y(flow)}H{x(24)}"/>')
        parts.append(f'<text x="{_LEFT - 6}" y="{y(flow) + 4}" text-anchor="end">{flow:,}</text>')
    for hour in range(0, 25, 3 if width > 600 else 6):
        parts.append(f'<text x="{x(hour)}" y="{height - 5}" text-anchor="middle">{hour:02d}:00</text>')
    for mark in marks:
        parts.append(f'<path class="{mark.style}" d="M{x(mark.hour)} {_TOP - 3}V{y(0)}"/>')
        if mark.label:
            parts.append(f'<text x="{x(mark.hour)}" y="11" text-anchor="middle">{escape(mark.label)}</text>')
    for style, flows in series.items():
        path, joined = "", False
        for slot, value in enumerate(flows.tolist()):
            if not math.isnan(value):
                point = f"{x((slot + 0.5) * 24 / len(flows))} {y(value)}"
                path += f"L{point}" if joined and style != "doubted" else f"M{point}h0"
            joined = not math.isnan(value)
        parts.append(f'<path class="line {style}" d="{path}"/>')
    return "".join([*parts, "</svg>"])


def _round_step(highest: float, lines: int) -> int:
    """The least of 1, 2, 5, 10, 20 and so on that reaches `highest` in one more step than `lines`."""
    return next(s for power in range(12) for n in (1, 2, 5) if (s := n * int(10**power)) * (lines + 1) >= highest)
