"""The page around a report: the verdict, then sections of charts and tables. Every value is escaped."""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib.resources import files

import jinja2

from edge_agent import __version__
from edge_agent.study.findings import Table, Verdict
from edge_agent.study.report.drawing import Chart


@dataclass(frozen=True)
class ReportSection:
    """`own_page` prints it on a sheet of its own. Each of `signed_by` gets a line to sign on."""

    title: str
    lead: str
    parts: Sequence[Chart | Table]
    own_page: bool = False
    signed_by: Sequence[str] = ()


def render(
    title: str, verdict: Verdict, sections: Sequence[ReportSection], notes: Sequence[str] = (), method: str = ""
) -> str:
    """`method` credits the method in the footer, if it is not the paper's."""
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
    template = environment.from_string(files(__package__).joinpath("page.html").read_text("utf-8"))
    return template.render(
        title=title, verdict=verdict, sections=sections, notes=notes, method=method, version=__version__
    )
