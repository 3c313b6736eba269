"""The status page: one HTML document with no script and no outside asset. All text passes through `escape`."""

from collections.abc import Iterable
from html import escape

import numpy as np

from edge_agent.arrays import Floats
from edge_agent.control import detail_table
from edge_agent.control.to_json import Document
from edge_agent.forecast.quantiles import PERCENTILES
from edge_agent.service.status.chart import Mark, day_chart
from edge_agent.service.status.detector_health import screened_day
from edge_agent.service.status.document import View, full_status, provenance
from edge_agent.service.status.parts import html_page, html_table, html_verdict, retraining_lines

_MODES = {"shadow": "Shadow mode: nothing is written to the controller", "active": "Active mode"}
_LEGEND = {
    "line counted": "Counted",
    "line forecast": "Forecast",
    "line p90": "Its 90th percentile, by movement",
    "line p99": "Its 99th",
    "line nominal": "Typical day",
    "line doubted": "Doubtful reading",
    "switch": "Switch",
    "refresh": "New splits",
    "planned": "Scheduled plan change",
}


def render_page(view: View) -> str:
    status, series = full_status(view), _series(view)
    plan, now = status["plan"], view.settings.config.calendar.local(view.now)
    links = [(name.title(), *status[name].values()) for name in ("controller", "broker", "store")]
    body = f"""<p class="soft">{_MODES[status["mode"]]} · {now:%A %Y-%m-%d %H:%M}</p>
{html_verdict(status)}
<p><b>Now.</b> The plan from {escape(plan["start"])}. {escape(plan["reason"])}</p>
<p><b>Next.</b> {escape(status["next"]["detail"])}</p>
<h2>All movements, vehicles per hour</h2>
{_total_chart(view, series, status["plans"])}
<p>{"".join(_key(style, words) for style, words in _LEGEND.items())}</p>
<h2>Each movement</h2>
<div class="movements">{"".join(_movements(series, status["detectors"]))}</div>
<h2>Today's plans</h2>
{_switches(status["plans"], list(view.settings.setup.designer.intersection.phases))}
<p class="soft">In brackets is the difference from the scheduled split.</p>
<h2>What each plan rested on</h2>
{_details(status["plans"])}
<p class="soft">{escape(detail_table.KEY)}</p>
<h2>Retraining</h2><p>{"</p><p>".join(map(escape, retraining_lines(status)))}</p>
<h2>Links</h2>
{html_table(["Link", "State", "Detail"], links)}
<footer>{escape(provenance(status))} Messages rejected: {status["messages_rejected"]:,}.
edge-agent {escape(status["release"])}.</footer>"""
    return html_page(status["site"], body, refresh_s=60)


def _series(view: View) -> dict[str, Floats]:
    """Flows (T, M). Each slot shows the latest forecast that was made for it."""
    state = view.state
    counted = screened_day(view.settings.setup, state).flows_vph
    forecast, high, highest = np.full((3, *counted.shape), np.nan)
    for entry in view.journal:
        if made := entry.forecast:
            slots = slice(made.boundary, made.boundary + len(made.flows_vph))
            forecast[slots] = made.flows_vph
            for series, percent in ((high, 90), (highest, 99)):
                series[slots] = (
                    np.nan if made.quantiles_vph is None else made.quantiles_vph[:, PERCENTILES.index(percent)]
                )
    doubted = np.where(np.isnan(counted), state.day.flows_vph(state.vehicles), np.nan)
    lines = {"nominal": state.group.mean_day_vph, "p99": highest, "p90": high, "forecast": forecast}
    return lines | {"counted": counted, "doubted": doubted}


def _total_chart(view: View, series: dict[str, Floats], plans: list[Document]) -> str:
    """A total that lacks a movement would read as a quiet spell, so the nominal flow stands in for it."""
    counted = series["counted"]
    filled = np.where(np.isnan(counted), series["nominal"], counted).sum(axis=1)
    totals = {style: series[style].sum(axis=1) for style in ("nominal", "forecast")}
    totals["counted"] = np.where(np.isnan(counted).all(axis=1), np.nan, filled)
    marks = [Mark(minute / 60, "planned") for minute in view.state.group.schedule.minutes[1:]]
    for switch, plan in zip(view.state.switches[1:], plans[1:], strict=True):
        marks.append(
            Mark(switch.minute / 60, "refresh") if switch.refresh else Mark(switch.minute / 60, "switch", plan["start"])
        )
    chart = day_chart("Today's total flow, against the forecast and the typical day", totals, marks, 1040, 300)
    if (np.isnan(counted).any(axis=1) & ~np.isnan(totals["counted"])).any():
        chart += '<p class="soft">Where a movement is unknown or doubtful, the total counts its typical flow.</p>'
    return chart


def _movements(series: dict[str, Floats], detectors: dict[str, Document]) -> Iterable[str]:
    for column, (movement, health) in enumerate(detectors.items()):
        style = "soft" if health["state"] in ("ok", "waiting") else "bad"
        chart = day_chart(f"Today's flow on {movement}", {s: f[:, column] for s, f in series.items()}, [], 340, 140)
        caption = f'<b>{escape(movement)}</b> <span class="{style}">{escape(health["detail"])}</span>'
        yield f"<figure><figcaption>{caption}</figcaption>{chart}</figure>"


def _key(style: str, words: str) -> str:
    stroke = "M13 5h0" if "doubted" in style else "M2 5H24" if "line" in style else "M13 0V10"
    return f'<span class="key"><svg aria-hidden="true"><path class="{style}" d="{stroke}"/></svg>{words}</span>'


def _switches(plans: list[Document], phases: list[int]) -> str:
    rows = (
        [
            p["start"],
            "update" if p["refresh"] else p["nominal_start"],
            p["cycle"] or "",
            *(detail_table.split_cell(p, phase) for phase in phases),
            p["reason"],
        ]
        for p in plans
    )
    return html_table(["Start", "Scheduled", "Cycle", *(f"Ph{phase}" for phase in phases), "Reason"], rows)


def _details(plans: list[Document]) -> str:
    rows = ([plan["start"], *detail_table.cells(plan), " ".join(detail_table.notes(plan))] for plan in plans)
    return html_table(["Start", *detail_table.HEADINGS, "Notes"], rows)
