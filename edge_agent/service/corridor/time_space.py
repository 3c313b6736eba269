"""The live time-space diagram, as inline SVG: the next few cycles of what each signal reports that it runs."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from html import escape

from edge_agent.control.to_json import Document
from edge_agent.corridor.progression import GreenWindow, positions_m, progression
from edge_agent.corridor.street import Corridor
from edge_agent.corridor.timing import FREE, Timing
from edge_agent.counts.calendar import DAY_S

WIDTH, LEFT, RIGHT, TOP, BOTTOM = 1040, 120, 16, 22, 40
PLOT = WIDTH - LEFT - RIGHT
ROW_HEIGHT = 52
CYCLES_SHOWN = 3
SHOWN_WHILE_FREE_S = 300
LONGEST_LABEL = 16


@dataclass(frozen=True)
class _Frame:
    """Time runs to the right from `now`, and the street runs up from the first signal."""

    now: datetime
    shown_s: float
    length_m: float
    height: int

    def x(self, seconds: float) -> float:
        return round(LEFT + seconds / self.shown_s * PLOT, 1)

    def y(self, position_m: float) -> float:
        return round(self.height - BOTTOM - position_m / (self.length_m or 1) * (self.height - TOP - BOTTOM), 1)

    def repeats(self, window: GreenWindow, cycle_s: int, earlier_s: float = 0, ahead_s: float = 0) -> Iterator[float]:
        """The seconds from now at which the window opens, from `earlier_s` before it could be in view.

        It goes by a clock that is `ahead_s` of ours. That may be years, in a controller whose battery has failed.
        """
        since_midnight_s = (3600 * self.now.hour + 60 * self.now.minute + self.now.second + ahead_s) % DAY_S
        opens_s = (window.start_s - since_midnight_s) % cycle_s - cycle_s * math.ceil(1 + earlier_s / cycle_s)
        while opens_s < self.shown_s:
            yield opens_s
            opens_s += cycle_s


def live_time_space(corridor: Corridor, timing: Timing, signals: Sequence[Document], now: datetime) -> str:
    """`signals` are those of the full status. Each is drawn on the plan that it reports, by its controller's clock."""
    along_m, shown = positions_m(corridor), {signal["site"]: signal for signal in signals}
    plans = {signal["plan"] for signal in signals} & timing.plans.keys()
    shown_s = CYCLES_SHOWN * max((timing.plans[name].cycle_s for name in plans), default=0) or SHOWN_WHILE_FREE_S
    frame = _Frame(now, shown_s, along_m[-1], TOP + BOTTOM + ROW_HEIGHT * (len(along_m) - 1))

    inside: list[str] = []
    # A band is real only while every signal is in step on one plan.
    in_step = [signal["plan"] for signal in signals if signal["step"] == "in step" and not signal["clock_out"]]
    if len(in_step) == len(corridor.signals) and len(set(in_step)) == 1 and plans:
        inside += _bands(frame, corridor, timing, in_step[0])
    for name in sorted(plans):
        inside += _greens(frame, corridor, timing, name, shown)
    rows = [
        _row(frame, each.id, at_m, shown.get(each.id)) for each, at_m in zip(corridor.signals, along_m, strict=True)
    ]
    plot = f'<svg x="{LEFT}" width="{PLOT}" viewBox="{LEFT} 0 {PLOT} {frame.height}">'  # It clips what overhangs.
    return (
        f'<svg class="street" viewBox="0 0 {WIDTH} {frame.height}" role="img" '
        f'aria-label="The main street\'s greens over the next {CYCLES_SHOWN} cycles">'
        f"{''.join([*_minutes(frame), *rows, plot, *inside])}</svg></svg>"
    )


def _minutes(frame: _Frame) -> Iterator[str]:
    for seconds in range(-frame.now.second % 60, math.ceil(frame.shown_s), 60):
        x, label = frame.x(seconds), f"{frame.now + timedelta(seconds=seconds):%H:%M}"
        yield f'<path class="grid" d="M{x} {TOP - 14}V{frame.height - 22}"/>'
        yield f'<text x="{x}" y="{frame.height - 6}" text-anchor="middle">{label}</text>'


def _row(frame: _Frame, site: str, position_m: float, signal: Document | None) -> str:
    """A signal's name and stop line, with a word in place of greens that are not known."""
    y, name = frame.y(position_m), site if len(site) <= LONGEST_LABEL else f"{site[: LONGEST_LABEL - 1]}…"
    row = f'<text x="{LEFT - 8}" y="{y + 4}" text-anchor="end">{escape(name)}</text>'
    if signal and signal["plan"] not in (None, FREE):
        return f'{row}<path class="red" d="M{LEFT} {y}H{WIDTH - RIGHT}"/>'
    word = "free" if signal and signal["plan"] else "not known here"
    return f'{row}<path class="planned" d="M{LEFT} {y}H{WIDTH - RIGHT}"/><text x="{LEFT + 6}" y="{y - 5}">{word}</text>'


def _greens(frame: _Frame, corridor: Corridor, timing: Timing, name: str, shown: dict[str, Document]) -> Iterator[str]:
    """Forward traffic meets the bar below the stop line, and the other direction the one above."""
    cycle_s = timing.plans[name].cycle_s
    for forward in (True, False):
        for line in progression(corridor, timing, name, None, forward).stop_lines:
            if (signal := shown.get(line.signal)) is None or signal["plan"] != name:
                continue
            y, ahead_s = frame.y(line.position_m) + (3 if forward else -3), signal["clock_ahead_s"] or 0
            path = "".join(
                f"M{frame.x(opens_s)} {y}H{frame.x(opens_s + window.length_s)}"
                for window in line.programmed
                for opens_s in frame.repeats(window, cycle_s, ahead_s=ahead_s)
            )
            style = "green" if signal["step"] == "in step" else "green unsure"
            yield f'<path class="{style}" data-signal="{escape(line.signal)}" d="{path}"/>'


def _bands(frame: _Frame, corridor: Corridor, timing: Timing, name: str) -> Iterator[str]:
    for forward in (True, False):
        way = progression(corridor, timing, name, None, forward)
        if (band := way.programmed_band) is None:
            continue
        for opens_s in frame.repeats(band, timing.plans[name].cycle_s, earlier_s=way.stop_lines[-1].reached_s):
            first = [(opens_s + line.reached_s, line.position_m) for line in way.stop_lines]
            last = [(seconds + band.length_s, at_m) for seconds, at_m in reversed(first)]
            points = " ".join(f"{frame.x(seconds)},{frame.y(at_m)}" for seconds, at_m in (*first, *last))
            yield f'<polygon class="band {"forward" if forward else "back"}" points="{points}"/>'
