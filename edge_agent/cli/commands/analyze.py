"""`analyze`."""

import json

from threadpoolctl import threadpool_limits

from edge_agent.cli.inputs import history_for
from edge_agent.cli.study_io import Request, drafts, parse_weekdays, progress_bar, show
from edge_agent.config.load import load_config
from edge_agent.study.analysis import tables
from edge_agent.study.analysis.document import analysis_document
from edge_agent.study.analysis.periods import most_periods
from edge_agent.study.analysis.skill import Horizon
from edge_agent.study.analysis.study import Analysis, analyze, between
from edge_agent.study.analysis.verdict import judge
from edge_agent.study.findings import Table


def main(request: Request, horizon: Horizon, periods: int | None) -> None:
    config, weekdays = load_config(request.config), parse_weekdays(request.days)
    horizon.check(config.model.interval_minutes)
    periods = most_periods(config, periods)
    with drafts(request, config, request.report) as (report,):
        history = between(history_for(config, request.history), request.first, request.last)
        # On matrices this small, BLAS threads only wait for each other.
        with threadpool_limits(1), progress_bar() as on_progress:
            analysis = analyze(config, history, horizon, periods, weekdays, on_progress)
            verdict = judge(analysis)
            if report:
                on_progress("Drawing the report", 1)
                from edge_agent.study.report.analysis import analysis_report

                report.write(analysis_report(analysis, verdict).encode())
    if request.as_json:
        print(json.dumps(analysis_document(analysis, verdict), allow_nan=False))
    else:
        show(verdict, _tables(analysis), [request.report])


def _tables(analysis: Analysis) -> list[Table]:
    return [
        tables.health_table(analysis.health),
        tables.spells_table(analysis.health),
        tables.shifts_table(analysis.health),
        *(tables.clusters_table(analysis, clustering) for clustering in analysis.clusterings[:1]),
        tables.components_table(analysis),
        tables.unusual_table(analysis),
        tables.skill_table(analysis),
        tables.calibration_table(analysis),
        *([tables.periods_table(analysis, analysis.main)] if analysis.main else []),
    ]
