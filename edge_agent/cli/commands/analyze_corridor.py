"""`analyze`, given a corridor file."""

import json
from dataclasses import replace

from threadpoolctl import threadpool_limits

from edge_agent.cli import output
from edge_agent.cli.study_io import Request, drafts_beside, parse_weekdays, progress_bar, show
from edge_agent.config.corridor import CorridorConfig
from edge_agent.errors import InputError
from edge_agent.study.analysis import tables
from edge_agent.study.analysis.skill import Horizon
from edge_agent.study.analysis.study import between
from edge_agent.study.corridor.analysis import (
    analyze_corridor,
    corridor_analysis_document,
    corridor_verdict,
    forecast_table,
)
from edge_agent.study.corridor.counts import read_counts


def main(request: Request, config: CorridorConfig, horizon: Horizon, periods: int | None) -> None:
    weekdays = parse_weekdays(request.days)
    horizon.check(config.sites[0].model.interval_minutes)
    with drafts_beside(config.inputs, request.report) as (report,), threadpool_limits(1), progress_bar() as on_progress:
        histories = []
        for site, history in zip(config.sites, read_counts(config, output.notify), strict=True):
            try:
                histories.append(between(history, request.first, request.last))
            except InputError as error:
                raise InputError(f"Signal {site.site.id}: {error}") from None
        analysis = analyze_corridor(config, histories, horizon, periods, weekdays, on_progress)
        if report:
            on_progress("Drawing the report", 1)
            from edge_agent.study.report.corridor_analysis import corridor_analysis_report

            report.write(corridor_analysis_report(analysis).encode())
    if request.as_json:
        print(json.dumps(corridor_analysis_document(analysis), allow_nan=False))
        return
    shown = [forecast_table(analysis)]
    for signal_id, own in analysis.signals.items():
        spells = tables.spells_table(own.health)
        shown.append(replace(spells, title=f"Signal {signal_id}: {spells.title[0].lower()}{spells.title[1:]}"))
    show(corridor_verdict(analysis), shown, [request.report])
