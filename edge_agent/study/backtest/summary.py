"""A backtest as a JSON document and as tables."""

from datetime import date

from edge_agent.control.to_json import Document
from edge_agent.study.backtest.scores import Score
from edge_agent.study.backtest.verdict import Recommendation
from edge_agent.study.backtest.walk import Backtest
from edge_agent.study.findings import Table

FORMAT_VERSION = 1


def backtest_document(
    backtest: Backtest, scores: dict[str, Score], recommendation: Recommendation, value_per_hour: float
) -> Document:
    return {
        "version": FORMAT_VERSION,
        "site": backtest.config.site.id,
        "verdict": {
            "headline": recommendation.advice,
            "points": recommendation.verdict.points,
            "policy": recommendation.policy,
            "evidence": recommendation.evidence,
            "caveat": recommendation.caveat,
            "notes": recommendation.notes,
            "no_yearly_figure": recommendation.no_yearly_figure,
        },
        "delay_model": "actuated" if backtest.config.control.actuated else "pretimed",
        "weekdays": list(backtest.weekdays),
        "refits": [str(day) for day in backtest.refits],
        "days_scored": len(backtest.days),
        "value_per_hour": value_per_hour,
        "policies": {
            name: {key: _plain(value) for key, value in vars(score).items()} for name, score in scores.items()
        },
        "never_forecast": backtest.never_forecast,
        "days": [
            {
                "date": str(day.date),
                "vehicles": round(day.vehicles),
                "delay_veh_h": {name: round(float(delays.sum()), 4) for name, delays in day.delays_veh_h.items()},
            }
            for day in backtest.days
        ],
        "left_out": {str(day): reason for day, reason in backtest.left_out.items()},
        "suspect_days": [str(day) for day in backtest.suspect],
        "false_calls": [caller.document() for caller in backtest.false_callers],
    }


def _plain(value: object) -> object:
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    if isinstance(value, date):
        return str(value)
    return round(value, 4) if isinstance(value, float) else value


def delay_table(scores: dict[str, Score]) -> Table:
    return Table(
        "Delay a day, in vehicle-hours",
        ["Policy", "Mean", "Median", "Of possible", "95% interval", "Median day", "Worst day", "Changes"],
        [
            [
                name,
                f"{score.mean_veh_h:,.1f}",
                f"{score.median_veh_h:,.1f}",
                "" if score.gap_closed is None else f"{score.gap_closed:z.0%}",
                "" if name in ("nominal", "bound") else _interval(score),
                *("" if name == "nominal" else f"{n:+z.1%}" for n in (score.median_change, score.worst_change)),
                f"{score.plan_changes_per_day:.0f}",
            ]
            for name, score in scores.items()
        ],
        '"nominal" is the fixed schedule, "static" is that with retimed splits, and "bound" is perfect foresight. '
        '"Of possible" is the share of its saving that is reached. The median and worst days are changes in delay '
        "against the schedule. Changes are changes of plan a day.",
    )


def _interval(score: Score) -> str:
    return " to ".join(f"{end:z.0%}" for end in score.gap_closed_interval or ())


def value_table(scores: dict[str, Score], value_per_hour: float, no_yearly_figure: str | None = None) -> Table:
    title, headings = "What it is worth", ["Policy", "Delay, s a vehicle", "Saved, s a vehicle"]
    rows = [
        [name, f"{score.seconds_per_vehicle:.2f}", f"{score.saved_seconds_per_vehicle:z.2f}"]
        for name, score in scores.items()
    ]
    if no_yearly_figure:
        return Table(title, headings, rows, f"There is no yearly figure, because {no_yearly_figure}.")
    for row, score in zip(rows, scores.values(), strict=True):
        row += [f"{score.yearly_saved_veh_h:z,.0f}", f"{score.yearly_value:z,.0f}"]
    return Table(
        title,
        [*headings, "Saved veh·h a year", "Value a year"],
        rows,
        f"A year is 52 weeks of the weekdays scored, at {value_per_hour:g} a vehicle-hour in your own currency "
        "(--value-per-hour).",
    )
