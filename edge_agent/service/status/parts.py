"""What a lone site's status and a corridor's have in common."""

from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files

from edge_agent.control.to_json import Document


def part_document(problem: str | None, bad: str, fine: str) -> Document:
    """For a link or the store: the state `bad` with the problem, or `ok` with the words `fine`."""
    return {"state": bad if problem else "ok", "detail": problem or fine}


def retraining_lines(status: Document) -> list[str]:
    """None from a corridor's member, or from a daemon of an earlier release."""
    if not (retraining := status.get("retraining")):
        return []
    advice = retraining["recommendation"]
    return [retraining["detail"], *([f"Recommendation: {advice['detail']}"] if advice else [])]


def html_page(title: str, body: str, refresh_s: int) -> str:
    """`body` is HTML, and `title` is text."""
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="refresh" content="{refresh_s}"><link rel="icon" href="data:,">
<title>{escape(title)} · edge-agent</title>
<style>{files(__package__).joinpath("page.css").read_text("utf-8")}</style></head><body>
<h1>{escape(title)}</h1>
{body}
</body></html>"""


def html_verdict(status: Document) -> str:
    lines = "".join(f"<p>{escape(problem)}</p>" for problem in status["problems"] or ["Healthy."])
    return f'<div class="verdict {"good" if status["healthy"] else "bad"}">{lines}</div>'


def html_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    head = "".join(f"<th>{escape(heading)}</th>" for heading in headings)
    body = "".join(f"<tr>{''.join(f'<td>{escape(str(cell))}</td>' for cell in row)}</tr>" for row in rows)
    return f'<div class="scroll"><table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>'
