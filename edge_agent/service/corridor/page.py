"""The corridor's status page, with no script and no outside asset. All text passes through `escape`."""

from collections.abc import Sequence
from html import escape

from edge_agent.control.to_json import Document
from edge_agent.service.corridor import wording
from edge_agent.service.corridor.status import CorridorView, full_corridor_status
from edge_agent.service.corridor.time_space import live_time_space
from edge_agent.service.status.parts import html_page, html_table, html_verdict, retraining_lines

REFRESH_S = 15
"""A round of orders and reports."""


def render_corridor_page(view: CorridorView) -> str:
    status, settings = full_corridor_status(view), view.settings
    corridor, now = status["corridor"], settings.config.calendar.local(view.now)
    links = [(name.title(), *status[name].values()) for name in ("controller", "broker", "store")]
    body = f"""<p class="soft">{escape(wording.role(status))} · {now:%A %Y-%m-%d %H:%M:%S}</p>
{html_verdict(status)}
<p><b>Now.</b> {escape(corridor["detail"])}</p>
{_why(status["choices"])}
<h2>Signals</h2>
{html_table(wording.SIGNAL_HEADINGS, map(wording.signal_cells, status["signals"]))}
<h2>The next cycles</h2>
{live_time_space(settings.corridor.corridor, settings.timing, status["signals"], now)}
<p class="soft">The bars are the main street's programmed greens: below the line for
{escape(settings.signal.direction)} traffic, and above it for the other way. They are faint while a signal is in
transition. Actuation starts real greens earlier. Through bands are shaded while all are in step.</p>
{_masters_part(status) if view.master else ""}
<h2>Links</h2>
{html_table(["Link", "State", "Detail"], links)}
<footer>{escape(wording.provenance(status))} {escape(wording.refusals(status))}
edge-agent {escape(status["release"])}.</footer>"""
    return html_page(corridor["id"], body, REFRESH_S)


def _why(choices: Sequence[Document]) -> str:
    if not choices:
        return ""
    return f"<p><b>Last decision, {choices[-1]['boundary'][11:16]}.</b> {escape(wording.explained(choices[-1]))}</p>"


def _masters_part(status: Document) -> str:
    changes = [
        [choice["boundary"][11:16], wording.spans(choice["departures"]) or "The schedule", wording.explained(choice)]
        for choice in status["choices"]
        if choice["changed"]
    ]
    table = html_table(["Decided", "To run", "Reason"], changes) if changes else "<p>None so far.</p>"
    retraining = "".join(f"<p>{escape(line)}</p>" for line in retraining_lines(status))
    return f"<h2>Today's departures from the schedule</h2>{table}<h2>Retraining</h2>{retraining}"
