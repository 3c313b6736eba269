"""The report of a corridor's `analyze`."""

from edge_agent.study.analysis import tables
from edge_agent.study.analysis.study import Analysis
from edge_agent.study.analysis.verdict import judge
from edge_agent.study.corridor.analysis import CorridorAnalysis, corridor_verdict, forecast_table
from edge_agent.study.findings import Table
from edge_agent.study.report import drawing, health_charts, traffic_charts
from edge_agent.study.report.page import ReportSection, render


def corridor_analysis_report(analysis: CorridorAnalysis) -> str:
    lead = "The master forecasts every movement of every signal together. Here it learns from the earlier days only."
    sections = [ReportSection("Can it be forecast?", lead, [forecast_table(analysis)])] if analysis.skill else []
    with drawing.styled():
        sections += [_signal(signal_id, own) for signal_id, own in analysis.signals.items()]
    return render(f"Traffic analysis of {analysis.corridor_id}", corridor_verdict(analysis), sections)


def _signal(signal_id: str, own: Analysis) -> ReportSection:
    parts: list[drawing.Chart | Table] = [health_charts.calendar(own.health), tables.spells_table(own.health)]
    if own.groups:
        parts.append(traffic_charts.mean_days(own.groups, own.health.movements))
    return ReportSection(f"Signal {signal_id}", judge(own).headline, parts)
