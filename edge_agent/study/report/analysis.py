"""The report of `analyze`."""

from collections.abc import Iterator

from edge_agent.study.analysis import tables
from edge_agent.study.analysis.study import Analysis, GroupStudy, Variation
from edge_agent.study.findings import Verdict
from edge_agent.study.report import drawing, forecast_charts, health_charts, traffic_charts
from edge_agent.study.report.page import ReportSection, render


def analysis_report(analysis: Analysis, verdict: Verdict) -> str:
    with drawing.styled():
        sections = list(_sections(analysis))
    return render(f"Traffic analysis of {analysis.config.site.id}", verdict, sections)


def _sections(analysis: Analysis) -> Iterator[ReportSection]:
    health, main = analysis.health, analysis.main
    yield ReportSection(
        "Can the counts be believed?",
        "Detectors record their own failures as zeros and low counts. Each day is checked against the median day of "
        "its weekday, and each movement against the others.",
        [
            health_charts.calendar(health),
            health_charts.daily_totals(health),
            tables.health_table(health),
            tables.spells_table(health),
            tables.shifts_table(health),
        ],
    )
    if main is None:
        return
    yield ReportSection(
        "The typical day",
        "Each day group gets a schedule of its own. k-means sorts the days by their traffic alone, which shows "
        "whether the groups are the right ones.",
        [
            traffic_charts.mean_days(analysis.groups, health.movements),
            traffic_charts.envelopes(main, health.movements),
            *(tables.clusters_table(analysis, clustering) for clustering in analysis.clusterings),
        ],
    )
    if main.variation and len(main.variation.components.shapes):
        yield _variation(analysis, main, main.variation)
        yield _forecast(analysis, main, main.variation)
    if main.calibration:
        yield ReportSection(
            "How sure is the forecast?",
            "The guards and the delay strategy use a second forecast, which adds drift, the weekday and the last hour "
            "to PLS and gives percentiles. Here it learns from earlier days only, as it would live.",
            [tables.calibration_table(analysis), forecast_charts.quantiles(main, main.calibration, health.movements)],
        )
    yield ReportSection(
        "How many plans a day?",
        "The mean day is cut into the periods that one plan each fits best.",
        [
            traffic_charts.periods(main, analysis.config.model.periods),
            *(tables.periods_table(analysis, group) for group in analysis.groups),
        ],
    )


def _variation(analysis: Analysis, group: GroupStudy, variation: Variation) -> ReportSection:
    return ReportSection(
        "How days differ",
        "A day is its group's mean day plus a few patterns, the principal components, each with a weight for that day.",
        [
            traffic_charts.singular_values(group, variation),
            tables.components_table(analysis),
            traffic_charts.components(group, variation, analysis.health.movements),
            *([traffic_charts.weights(group, variation)] if len(variation.components.shapes) > 1 else []),
            traffic_charts.weights_by_date(group, variation),
            tables.unusual_table(analysis),
        ],
    )


def _forecast(analysis: Analysis, group: GroupStudy, variation: Variation) -> ReportSection:
    skill, movements = variation.skill, analysis.health.movements
    return ReportSection(
        "Can the day be forecast?",
        f"Partial least squares (PLS) forecasts each day {skill.horizon}, in steps of {skill.horizon.step} minutes, "
        "from its earlier counts. It learns from the other days, later ones included, so this is a little kinder "
        "than live use.",
        [
            tables.skill_table(analysis),
            forecast_charts.errors(group, skill),
            forecast_charts.examples(group, skill, movements),
            *([forecast_charts.loadings(group, skill, movements)] if skill.loadings.past.size else []),
        ],
    )
