"""What a backtest means, for someone who has to decide."""

import math

import numpy as np

from edge_agent.control.schedule import group_name
from edge_agent.study.backtest.scores import MIN_WEEKS, Score
from edge_agent.study.backtest.walk import Backtest
from edge_agent.study.findings import Verdict, counted, share

LITTLE_GAP = 0.05
"""Where perfect foresight saves less than this share of the delay, no policy is worth much effort."""
SLIGHT_SAVING = 0.005
STATIC_HAS_MOST = 0.75
BAD_DAY = 0.05
SUSPECT_SHARE = 0.25


def live_policies(backtest: Backtest, scores: dict[str, Score]) -> list[str]:
    """The policies that the daemon can run, the one with the least delay first."""
    return sorted((policy.name for policy in backtest.policies if policy.live), key=lambda n: scores[n].mean_veh_h)


def judge(backtest: Backtest, scores: dict[str, Score], value_per_hour: float) -> Verdict:
    live = live_policies(backtest, scores)
    best = live[0]
    points = [_room(backtest, scores)]
    for name in live:
        points.append(
            f'Forecasting with "{name}" {_effect(scores, name, value_per_hour)} {_risk(backtest, scores, name)}'
        )
    points.append(
        f'Retiming the fixed splits every four weeks ("static", no daemon) {_effect(scores, "static", value_per_hour)} '
        f"{_risk(backtest, scores, 'static')}"
    )
    points += [point for name in (best, "static") for point in _concentration(backtest, scores, name)]
    return Verdict(_headline(backtest, scores, best), [*points, *_doubts(backtest, best), _basis(backtest)])


def _saving(scores: dict[str, Score], name: str) -> float:
    return share(scores[name].saved_veh_h, scores["nominal"].mean_veh_h)


def _uncertain(score: Score) -> bool:
    return score.saved_interval is not None and score.saved_interval[0] <= 0 <= score.saved_interval[1]


def _helps(scores: dict[str, Score], name: str) -> bool:
    return _saving(scores, name) >= SLIGHT_SAVING and not _uncertain(scores[name])


def _headline(backtest: Backtest, scores: dict[str, Score], best: str) -> str:
    live, static, bound = (_saving(scores, name) for name in (best, "static", "bound"))
    if len(backtest.suspect) > SUSPECT_SHARE * len(backtest.days):
        return "These counts cannot settle it: a detector looks faulty on too many of the days."
    if sum(day.thin for day in backtest.days) > len(backtest.days) / 2:
        return "There is too little history before these days to judge forecasting."
    if bound < LITTLE_GAP:
        loses = " Forecasting made it worse." if live < 0 else ""
        return f"This site has little to gain: even perfect foresight would cut delay by only {bound:.1%}.{loses}"
    if _helps(scores, "static") and static >= STATIC_HAS_MOST * live:
        outcome = "adds delay" if live < 0 else f"saves {live:.1%}"
        uneven = ", mostly on a few days" if _concentration(backtest, scores, "static") else ""
        return f"Retime the fixed splits first: that alone cuts delay by {static:.1%}{uneven}. Forecasting {outcome}."
    if not _helps(scores, best):
        return f"Forecasting {'adds delay' if live < 0 else 'shows no clear saving'} here. Keep the fixed schedule."
    worst = scores[best].worst_change
    risk = f", but made its worst day {worst:.0%} worse" if worst > BAD_DAY else ""
    uneven = ", mostly on a few days" if _concentration(backtest, scores, best) else ""
    return f"Forecasting cut delay here by {live:.1%} on average{uneven}{risk}."


def _doubts(backtest: Backtest, best: str) -> list[str]:
    days, doubts = len(backtest.days), []
    if backtest.suspect:
        doubts.append(
            f"A detector looks faulty, or a lane closed, on {len(backtest.suspect):,} of the {counted(days, 'day')}, "
            f"whose figures may therefore be wrong.{_without_suspects(backtest, best)}"
        )
    if backtest.silent:
        doubts.append(f"No vehicle is ever counted on {', '.join(backtest.silent)}, so any delay there is left out.")
    if thin := sum(day.thin for day in backtest.days):
        doubts.append(
            f"On {thin:,} of the {counted(days, 'day')} there was too little earlier history to forecast from, so "
            "the forecasting policies ran the nominal schedule. A later --from avoids that."
        )
    if len({day.date.isocalendar()[:2] for day in backtest.days}) < MIN_WEEKS:
        doubts.append(f"The days span under {MIN_WEEKS} weeks, too few to say how much of the result is chance.")
    return doubts


def _without_suspects(backtest: Backtest, best: str) -> str:
    sound = np.array([day.date not in backtest.suspect for day in backtest.days])
    nominal, live, static = (backtest.daily_veh_h(name)[sound].sum() for name in ("nominal", best, "static"))
    if not nominal:
        return ""
    return (
        f' On the other days "{best}" changes delay by {live / nominal - 1:+z.1%}, and "static" by '
        f"{static / nominal - 1:+z.1%}."
    )


def _room(backtest: Backtest, scores: dict[str, Score]) -> str:
    nominal, bound = scores["nominal"], scores["bound"]
    return (
        f"Over {counted(len(backtest.days), 'day')} ({group_name(backtest.weekdays)}, {backtest.days[0].date} to "
        f"{backtest.days[-1].date}) the fixed schedule costs {nominal.mean_veh_h:,.1f} vehicle-hours of delay a day, "
        f"or {nominal.seconds_per_vehicle:.1f} s a vehicle. Knowing every count in advance would save "
        f"{bound.saved_veh_h:,.1f} of them ({_saving(scores, 'bound'):.1%}). That is the gap that a policy can close."
    )


def _effect(scores: dict[str, Score], name: str, value_per_hour: float) -> str:
    score = scores[name]
    if abs(score.saved_veh_h) < 0.05:
        return "makes no difference on average."
    verb, worth = ("saves", "worth") if score.saved_veh_h > 0 else ("adds", "a cost of")
    chance = " That is within what chance could give." if _uncertain(score) else ""
    return (
        f"{verb} {abs(score.saved_veh_h):,.1f} vehicle-hours a day ({abs(_saving(scores, name)):.1%}, or "
        f"{abs(score.saved_seconds_per_vehicle):.2f} s a vehicle), {worth} about {_round_figure(score.yearly_value)} a "
        f"year if a vehicle-hour costs {value_per_hour:g}.{chance}"
    )


def _round_figure(value: float) -> str:
    return f"{float(f'{abs(value):.2g}'):,.0f}"


def _risk(backtest: Backtest, scores: dict[str, Score], name: str) -> str:
    score = scores[name]
    if not score.days_worse:
        return "No day was worse than the fixed schedule."
    most = f"at most by {score.worst_change:.1%}" if score.worst_change >= 0.0005 else "by under 0.1%"
    return f"It was worse than the fixed schedule on {counted(score.days_worse, 'day')}, {most} ({score.worst_day})."


def _concentration(backtest: Backtest, scores: dict[str, Score], name: str) -> list[str]:
    """A warning where a twentieth of the days bring over half of the saving."""
    saved = np.sort(backtest.daily_veh_h("nominal") - backtest.daily_veh_h(name))
    few = math.ceil(len(saved) / 20)
    part = share(saved[-few:].sum(), saved.sum())
    if not _helps(scores, name) or len(saved) < 20 or part <= 0.5:
        return []
    return [
        f'{"All" if part >= 1 else f"{part:.0%}"} of the net saving of "{name}" comes from its best '
        f"{counted(few, 'day')}. On the median day it changes delay by {scores[name].median_change:+z.1%}."
    ]


def _basis(backtest: Backtest) -> str:
    if backtest.config.model.adopt:
        schedule = "The fixed schedule is the controller's own. The formula does not see progression between signals."
    else:
        schedule = "The fixed schedule is the one that edge-agent designs, which may not be what the signal runs today."
    if unscored := 1 - np.mean([day.scored for day in backtest.days]):
        schedule += f" No figure includes the {unscored:.0%} of the time in free, in flash or with a phase omitted."
    if unguarded := [f'"{each.name}"' for each in backtest.policies if each.name in ("paper", "paper-times")]:
        schedule += f" The guards, which the daemon has by default, were off for {' and '.join(unguarded)}."
    return (
        "These are estimates from the Highway Capacity Manual's formula for a pretimed, isolated signal, with the "
        f"site file's lanes and phases; they are not field measurements. {schedule}"
    )
