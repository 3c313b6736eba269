"""`backtest`."""

import json
from pathlib import Path

from edge_agent.cli import output
from edge_agent.cli.inputs import history_for
from edge_agent.cli.study_io import Request, drafts, parse_weekdays, progress_bar, show
from edge_agent.config.load import load_config
from edge_agent.errors import InputError
from edge_agent.study.backtest.plans_file import PlansFile
from edge_agent.study.backtest.scores import score_policies
from edge_agent.study.backtest.summary import backtest_document, delay_table, value_table
from edge_agent.study.backtest.verdict import judge
from edge_agent.study.backtest.walk import walk_forward
from edge_agent.study.findings import counted

MAX_VALUE_PER_HOUR = 1e9


def main(request: Request, value_per_hour: float, plans_path: Path | None) -> None:
    assert request.first
    if not 0 <= value_per_hour <= MAX_VALUE_PER_HOUR:
        raise InputError(f"--value-per-hour {value_per_hour:g} is out of range. Give 0 to {MAX_VALUE_PER_HOUR:,.0f}.")
    config, weekdays = load_config(request.config), parse_weekdays(request.days)
    with drafts(request, config, request.report, plans_path) as (report, plans):
        history = history_for(config, request.history)
        on_plans = PlansFile(plans, config.site.intersection.phases).add if plans else None
        with progress_bar() as on_progress:
            backtest = walk_forward(config, history, request.first, request.last, weekdays, on_plans, on_progress)
            scores = score_policies(backtest, value_per_hour)
            verdict = judge(backtest, scores, value_per_hour)
            if report:
                on_progress("Drawing the report", 1)
                from edge_agent.study.report.backtest import backtest_report

                report.write(backtest_report(backtest, scores, verdict, value_per_hour).encode())
    if backtest.left_out:
        output.notify(f"Not scored: {counted(len(backtest.left_out), 'day')}. --json and --report say why.")
    if request.as_json:
        print(json.dumps(backtest_document(backtest, scores, verdict, value_per_hour), indent=2, allow_nan=False))
    else:
        show(verdict, [delay_table(scores), value_table(scores, value_per_hour)], [plans_path, request.report])
