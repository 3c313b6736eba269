"""The reasons to doubt a backtest's recommendation. Each is one function, which returns None if it does not apply."""

import math

import numpy as np

from edge_agent.study.backtest.scores import MIN_DAYS, MIN_WEEKS, Score, clearly_saves
from edge_agent.study.backtest.walk import Backtest
from edge_agent.study.findings import counted, share
from edge_agent.study.microsim.figures import figures
from edge_agent.study.microsim.summary import CONTROL_NAMES
from edge_agent.study.microsim.trial import Results

BAD_DAY = 0.05
"""A day with this much more delay than on the fixed schedule is one that drivers may notice."""
FEW_DAYS_IN = 20
"""A saving is uneven if one day in this many brings over half of it."""

_ESTIMATES = (
    "These are estimates from the Highway Capacity Manual's formula for a pretimed, isolated signal, with the site "
    "file's lanes and phases. They are not field measurements."
)
_ACTUATED_ESTIMATES = (
    "These are estimates from the model of an actuated signal on its own, with the site file's lanes and phases. "
    "They are not field measurements."
)


def gravest_first(
    backtest: Backtest, scores: dict[str, Score], policy: str | None, best: str | None, simulated: Results | None
) -> list[str]:
    """`policy` is the one recommended, and `best` the best that forecast. There is always at least one caveat."""
    # Advice to change nothing rests on the figures of the best policy that forecast.
    subject = policy if policy not in (None, "nominal") else best
    found: list[str | None] = [str(caller) for caller in backtest.false_callers]
    if policy and policy != "nominal":
        found += [_sumo_disagrees(simulated, policy), _bad_day(scores, policy), _unguarded(backtest, policy)]
    found.append(_few_weeks(backtest))
    if subject:
        found.append(_uneven_saving(backtest, scores, subject))
    found += [_suspect_days(backtest, subject), _silent_movements(backtest), _days_without_forecast(backtest, best)]
    found.append(_ACTUATED_ESTIMATES if backtest.config.control.actuated else _ESTIMATES)
    found += [_schedule(backtest), _unscored_time(backtest), _unguarded_rows(backtest)]
    return [caveat for caveat in found if caveat]


def _sumo_disagrees(simulated: Results | None, policy: str) -> str | None:
    if not simulated or policy not in simulated.trial.policies:
        return None
    for control in simulated.trial.controls:
        change = figures(simulated, control, policy).delay_change
        if not (change.clear and change.mean < 0):
            return (
                f'SUMO does not confirm the saving: under {CONTROL_NAMES[control]} control, "{policy}" changes delay '
                f"by {change.mean:+z.1%}{'' if change.clear else ', which could be chance'}."
            )
    return None


def _bad_day(scores: dict[str, Score], policy: str) -> str | None:
    score = scores[policy]
    if score.worst_change <= BAD_DAY:
        return None
    return (
        f'"{policy}" made its worst day {score.worst_change:.0%} worse ({score.worst_day}), and was worse than the '
        f"fixed schedule on {counted(score.days_worse, 'day')} in all."
    )


def _unguarded(backtest: Backtest, policy: str) -> str | None:
    if backtest.policy(policy).control.get("guards") is not False:
        return None
    return f'"{policy}" runs without the guards, so nothing limits the harm that a faulty detector can do.'


def weeks_scored(backtest: Backtest) -> int:
    return len({day.date.isocalendar()[:2] for day in backtest.days})


def _few_weeks(backtest: Backtest) -> str | None:
    if weeks_scored(backtest) >= MIN_WEEKS:
        return None
    if len(backtest.days) < MIN_DAYS:
        return f"Under {MIN_DAYS} days were scored, too few to say how much of the result is chance."
    return (
        f"The days span under {MIN_WEEKS} weeks. So few make the intervals wide, and even those cannot allow for other "
        "seasons, or for rare days that the counts do not have."
    )


def _uneven_saving(backtest: Backtest, scores: dict[str, Score], policy: str) -> str | None:
    saved = np.sort(backtest.daily_veh_h("nominal") - backtest.daily_veh_h(policy))
    if len(saved) < FEW_DAYS_IN or not clearly_saves(scores, policy):
        return None
    few = math.ceil(len(saved) / FEW_DAYS_IN)
    part = share(saved[-few:].sum(), saved.sum())
    if part <= 0.5:
        return None
    how_much = "All" if part >= 1 else f"{part:.0%}"
    return (
        f'{how_much} of the net saving of "{policy}" comes from its best {counted(few, "day")}. On the median day it '
        f"changes delay by {scores[policy].median_change:+z.1%}."
    )


def _suspect_days(backtest: Backtest, policy: str | None) -> str | None:
    if not backtest.suspect:
        return None
    caveat = (
        f"A detector looks faulty, or a lane closed, on {len(backtest.suspect):,} of the "
        f"{counted(len(backtest.days), 'day')}, whose figures may therefore be wrong."
    )
    sound = np.array([day.date not in backtest.suspect for day in backtest.days])
    nominal_veh_h = backtest.daily_veh_h("nominal")[sound].sum()
    if policy and nominal_veh_h:
        change = backtest.daily_veh_h(policy)[sound].sum() / nominal_veh_h - 1
        caveat += f' On the other days "{policy}" changes delay by {change:+z.1%}.'
    return caveat


def _silent_movements(backtest: Backtest) -> str | None:
    if not backtest.silent:
        return None
    return f"No vehicle is ever counted on {', '.join(backtest.silent)}, so any delay there is left out."


def _days_without_forecast(backtest: Backtest, best: str | None) -> str | None:
    days = len(backtest.days)
    if not best or backtest.days_forecast(best) == days:
        return None
    cure = " A later --from gives it more history." if any(day.thin for day in backtest.days) else ""
    return (
        f'On {days - backtest.days_forecast(best):,} of the {counted(days, "day")} "{best}" could make no forecast, '
        f"and ran the fixed schedule.{cure}"
    )


def _schedule(backtest: Backtest) -> str:
    if backtest.config.model.adopt:
        return "The fixed schedule is the controller's own. The formula does not see progression between signals."
    return "The fixed schedule is the one that edge-agent designs, which may not be what the signal runs today."


def _unscored_time(backtest: Backtest) -> str | None:
    unscored = 1 - np.mean([day.scored for day in backtest.days])
    if not unscored:
        return None
    return f"No figure includes the {unscored:.0%} of the time in free, in flash or with a phase omitted."


def _unguarded_rows(backtest: Backtest) -> str | None:
    names = [f'"{policy.name}"' for policy in backtest.as_run().policies if policy.control.get("guards") is False]
    return f"The guards, which the daemon has by default, were off for {' and '.join(names)}." if names else None
