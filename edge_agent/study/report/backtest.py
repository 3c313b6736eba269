"""The report of `backtest`."""

from edge_agent.study.backtest.scores import Score
from edge_agent.study.backtest.summary import delay_table, value_table
from edge_agent.study.backtest.verdict import Recommendation, live_policies
from edge_agent.study.backtest.walk import REFIT_DAYS, Backtest
from edge_agent.study.findings import Table
from edge_agent.study.microsim.trial import Results
from edge_agent.study.report import delay_charts, drawing
from edge_agent.study.report.microsim import microsim_section
from edge_agent.study.report.page import ReportSection, render

MOST_ROWS = 30


def backtest_report(
    backtest: Backtest,
    scores: dict[str, Score],
    recommendation: Recommendation,
    value_per_hour: float,
    simulated: Results | None = None,
) -> str:
    policies = Table(
        "The policies", ["Policy", "What it is"], [[p.name, p.summary] for p in backtest.policies], "", (0, 1)
    )
    with drawing.styled():
        sections = [
            ReportSection(
                "Delay under each policy",
                "A vehicle-hour is one vehicle held for an hour, or 120 held for half a minute each.",
                [
                    policies,
                    delay_charts.savings(backtest, scores),
                    delay_table(scores),
                    value_table(scores, value_per_hour, recommendation.no_yearly_figure),
                ],
            ),
            *([microsim_section(simulated)] if simulated else []),
            ReportSection(
                "Day by day",
                "An average can hide a few very good or very bad days.",
                [delay_charts.day_by_day(backtest), delay_charts.running_total(backtest)],
            ),
            *([_extremes(backtest, scores)] if live_policies(backtest, scores) else []),
            _method(backtest),
        ]
    return render(f"Backtest of {backtest.config.site.id}", recommendation.verdict, sections, recommendation.notes)


def _extremes(backtest: Backtest, scores: dict[str, Score]) -> ReportSection:
    by_date, charts = {day.date: day for day in backtest.days}, []
    for name in live_policies(backtest, scores):
        score = scores[name]
        ends = (("best", score.best_day, score.best_change), ("worst", score.worst_day, score.worst_change))
        for label, day, change in ends:
            title = f'The {label} day for "{name}": {day:%A} {day}, {change:+z.1%}'
            charts.append(delay_charts.delay_rate(backtest, by_date[day], name, title))
    return ReportSection(
        "The best and worst days",
        "The rate of delay is about the number of vehicles waiting at that moment. A sharp peak is a queue that one "
        "green did not clear.",
        charts,
    )


def _method(backtest: Backtest) -> ReportSection:
    actuated = backtest.config.control.actuated
    model = "the model of an actuated signal" if actuated else "the Highway Capacity Manual 2000"
    left_out = list(backtest.left_out.items())
    rest = f"These are the first {MOST_ROWS} of {len(left_out)}; --json has them all." if left_out[MOST_ROWS:] else ""
    return ReportSection(
        "How this was estimated",
        f"The schedule and the forecast were trained on earlier days only, on {backtest.refits[0]} and every "
        f"{REFIT_DAYS} days after. Each day's counts then went through the daemon's own decision code, one interval "
        f"at a time. Delay is by {model}, with queues carried between intervals. Every policy with a cycle "
        "keeps the scheduled cycle lengths, and traffic is assumed not to respond to the timing.",
        [Table("Days not scored", ["Day", "Why"], left_out[:MOST_ROWS], rest, (0, 1))],
    )
