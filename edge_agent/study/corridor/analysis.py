"""A corridor's counts: each signal's as for a site, and then how well the corridor can be forecast."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass

from edge_agent.config.corridor import CorridorConfig
from edge_agent.control.to_json import Document
from edge_agent.counts.calendar import WEEKDAYS
from edge_agent.counts.records import History
from edge_agent.study.analysis.document import analysis_document
from edge_agent.study.analysis.periods import most_periods
from edge_agent.study.analysis.skill import Horizon
from edge_agent.study.analysis.study import Analysis, analyze
from edge_agent.study.analysis.verdict import USEFUL_CUT, judge
from edge_agent.study.corridor.counts import prepare_days
from edge_agent.study.corridor.forecast_skill import FORECASTS, HOURS, ForecastSkill, measure_forecasts
from edge_agent.study.findings import OnProgress, Table, Verdict, counted, share

FORMAT_VERSION = 1
MOST_TESTED_DAYS = 28
"""The forecast is tested on the latest third of the days, but is never left this long without training."""
FEWEST_TESTED_DAYS = 3
"""On fewer, one unusual day would settle the verdict."""


@dataclass(frozen=True)
class CorridorAnalysis:
    """`signals` is by id. There is no `skill` if there are too few days to train on some and test on others."""

    corridor_id: str
    signals: dict[str, Analysis]
    skill: ForecastSkill | None


def analyze_corridor(
    config: CorridorConfig,
    histories: Sequence[History],
    horizon: Horizon,
    periods: int | None,
    weekdays: tuple[str, ...] = WEEKDAYS,
    on_progress: OnProgress = lambda doing, done: None,
) -> CorridorAnalysis:
    signals: dict[str, Analysis] = {}
    for site, history in zip(config.sites, histories, strict=True):
        on_progress(f"Analyzing {site.site.id}", len(signals) / (len(histories) + 1))
        signals[site.site.id] = analyze(site, history, horizon, most_periods(site, periods), weekdays)
    on_progress("Testing the corridor's forecast", len(signals) / (len(histories) + 1))
    days = prepare_days(config, histories)
    dates = list(days.flows_vph)
    latest = dates[len(dates) - min(len(dates) // 3, MOST_TESTED_DAYS) :]
    tested = [day for day in latest if WEEKDAYS[day.weekday()] in weekdays]
    skill = measure_forecasts(config, histories, days, tested) if tested else None
    return CorridorAnalysis(config.corridor.id, signals, skill)


def corridor_verdict(analysis: CorridorAnalysis) -> Verdict:
    """Whether the counts can be believed comes first, as it does for a site."""
    headlines = {signal_id: judge(own).headline for signal_id, own in analysis.signals.items()}
    points = [f"Signal {signal_id}: {headline}" for signal_id, headline in headlines.items()]
    points.append("To see one signal in full, analyze its own site file and counts.")
    points.append("A better forecast does not always mean less delay. The backtest command estimates the delay.")
    if doubted := [signal_id for signal_id, headline in headlines.items() if headline.startswith("Check")]:
        signals = f"signal{'s' * (len(doubted) > 1)} {', '.join(doubted)}"
        return Verdict(f"Check the detectors of {signals} first.", [_forecasting(analysis.skill), *points])
    return Verdict(_forecasting(analysis.skill), points)


def _forecasting(skill: ForecastSkill | None) -> str:
    if skill is None or len(skill.dates) < FEWEST_TESTED_DAYS:
        return "There are too few usable days to tell whether this corridor's traffic can be forecast."
    cut = 1 - share(skill.error("corridor"), skill.error("usual"))
    tested = f"over the next hour, on {counted(len(skill.dates), 'day')} that it had not seen"
    if cut >= USEFUL_CUT:
        return f"Traffic along this corridor can be forecast: {cut:.0%} less error than the usual day {tested}."
    return f"A forecast adds {'little' if cut > 0 else 'nothing'} to the usual day along this corridor, {tested}."


def forecast_table(analysis: CorridorAnalysis) -> Table:
    skill, rows = analysis.skill, []
    if skill:
        for place, name in (*enumerate(analysis.signals), (None, "All")):
            rows.append([name, *(f"{skill.error(forecast, place):.1%}" for forecast in FORECASTS)])
    return Table(
        "The error of each forecast",
        ["Signal", "Usual day", "Its own", "The corridor's", "With it silent"],
        rows,
        f"Each movement's count in each hour from {HOURS[0]:02d}:00 to {HOURS[-1] + 1}:00 is forecast as the hour "
        "starts. The error is a share of the traffic. The master uses the corridor's forecast, and the last column "
        "is that forecast when none of the signal's own counts have come.",
    )


def corridor_analysis_document(analysis: CorridorAnalysis) -> Document:
    skill = analysis.skill
    forecast = skill and {
        "dates": [str(day) for day in skill.dates],
        "errors": {name: round(skill.error(name), 4) for name in FORECASTS},
        "errors_by_signal": {
            signal_id: {name: round(skill.error(name, place), 4) for name in FORECASTS}
            for place, signal_id in enumerate(analysis.signals)
        },
    }
    return {
        "version": FORMAT_VERSION,
        "corridor": analysis.corridor_id,
        "verdict": asdict(corridor_verdict(analysis)),
        "forecast": forecast,
        "signals": {signal_id: analysis_document(own, judge(own)) for signal_id, own in analysis.signals.items()},
    }
