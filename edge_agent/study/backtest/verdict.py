"""What a backtest means for someone who has to decide: one recommendation, its evidence and its main caveat."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date

from edge_agent.control.schedule import group_name
from edge_agent.corridor.timing import FREE
from edge_agent.counts.faults import call_to_check
from edge_agent.study.backtest import caveats
from edge_agent.study.backtest.scores import MIN_WEEKS, Score, clearly_saves, could_be_chance, share_saved
from edge_agent.study.backtest.walk import Backtest
from edge_agent.study.findings import Verdict, counted
from edge_agent.study.microsim.summary import microsim_points
from edge_agent.study.microsim.trial import Results

SUSPECT_SHARE = 0.25
"""With a suspect detector on more of the days than this, the faults could make the whole result."""
LITTLE_GAP = 0.05
"""Where perfect foresight saves less than this share of the delay, no policy is worth much effort."""
STATIC_HAS_MOST = 0.75
"""Retiming needs no equipment in the cabinet, so it comes first if it brings this share of forecasting's saving."""


@dataclass(frozen=True)
class Recommendation:
    """`policy` is the one to run, or None if the counts cannot say. `notes` are the lesser caveats.

    `no_yearly_figure` says why the saving must not be scaled up to a year, if it must not.
    """

    policy: str | None
    advice: str
    evidence: str
    caveat: str
    notes: list[str]
    no_yearly_figure: str | None = None

    @property
    def verdict(self) -> Verdict:
        return Verdict(self.advice, [f"Evidence: {self.evidence}", f"Main caveat: {self.caveat}"])


def live_policies(backtest: Backtest, scores: dict[str, Score]) -> list[str]:
    """The policies that the daemon can run and that made a forecast, the one with the least delay first."""
    names = [policy.name for policy in backtest.as_run().policies if policy.live]
    return sorted(names, key=lambda name: scores[name].mean_veh_h)


def judge(
    backtest: Backtest, scores: dict[str, Score], value_per_hour: float, simulated: Results | None = None
) -> Recommendation:
    best = _best_forecasting(backtest, scores)
    policy, advice = _advise(backtest, scores, best)
    false_calls = call_to_check(backtest.false_callers, backtest.counted_days)
    # One detector is named only if mending it would leave the counts sound.
    if false_calls and not _too_suspect(backtest, mended=backtest.false_callers[0].days):
        then = "Until it is mended, these counts cannot settle what to run." if _too_suspect(backtest) else advice
        advice = f"{false_calls} {then}"
    no_yearly_figure = _why_no_yearly_figure(backtest)
    evidence = _evidence(backtest, scores, policy, best, None if no_yearly_figure else value_per_hour)
    caveat, *notes = caveats.gravest_first(backtest, scores, policy, best, simulated)
    if simulated:
        notes += microsim_points(simulated)
    return Recommendation(policy, advice, evidence, caveat, notes, no_yearly_figure)


def _too_suspect(backtest: Backtest, mended: Iterable[date] = ()) -> bool:
    return len(set(backtest.suspect) - set(mended)) > SUSPECT_SHARE * len(backtest.days)


def _why_no_yearly_figure(backtest: Backtest) -> str | None:
    """A sum of money gets quoted without its caveats, so it is given only where it can stand alone."""
    if _too_suspect(backtest):
        return "a detector looks faulty on too many of the days"
    if caveats.weeks_scored(backtest) < MIN_WEEKS:
        return f"the days scored span under {MIN_WEEKS} weeks"
    return None


def _best_forecasting(backtest: Backtest, scores: dict[str, Score]) -> str | None:
    """One that clearly saves, and for choice one with guards: a lucky backtest is no reason to run without them."""
    by_delay = live_policies(backtest, scores)
    saving = [name for name in by_delay if clearly_saves(scores, name)]
    guarded = [name for name in saving if backtest.policy(name).control["guards"]]
    return next(iter([*guarded, *saving, *by_delay]), None)


def _advise(backtest: Backtest, scores: dict[str, Score], best: str | None) -> tuple[str | None, str]:
    """The policy to run, and the sentence that says so. The first case that holds decides."""
    days = len(backtest.days)
    if _too_suspect(backtest):
        return None, "Check the detectors first: one looks faulty on so many days that these counts cannot settle it."
    if sum(day.thin for day in backtest.days) > days / 2:
        return None, "Backtest again with a later --from: there is too little history to judge forecasting."
    if best is None:
        return None, "Run `edge-agent analyze` on these counts first: no forecast could be made from them."

    forecasting, retiming, possible = (share_saved(scores, name) for name in (best, "static", "bound"))
    if FREE in scores and clearly_saves(scores, FREE) and share_saved(scores, FREE) > max(forecasting, retiming):
        return FREE, (
            f"Run `edge-agent retime` first: free operation alone cuts this signal's delay by "
            f"{share_saved(scores, FREE):.1%}, so the cycle matters more than the splits."
        )
    if possible < LITTLE_GAP:
        return "nominal", f"Keep the fixed schedule: there is little to gain, {possible:.1%} with perfect foresight."
    if clearly_saves(scores, "static") and retiming >= STATIC_HAS_MOST * forecasting:
        return "static", f"Retime the fixed splits first: that alone cuts delay by {retiming:.1%}, with no daemon."
    if not clearly_saves(scores, best):
        outcome = "adds delay" if forecasting < 0 else "shows no clear saving"
        return "nominal", f"Keep the fixed schedule: forecasting {outcome} here."
    return best, f'Run the daemon as "{best}", in shadow mode first: it cuts delay by {forecasting:.1%}.'


def _evidence(
    backtest: Backtest, scores: dict[str, Score], policy: str | None, best: str | None, value_per_hour: float | None
) -> str:
    """What the schedule costs, what the recommended policy does about it, and how the alternative compares."""
    days, nominal = backtest.days, scores["nominal"]
    sentences = [
        f"Over {counted(len(days), 'day')} ({group_name(backtest.weekdays)}, {days[0].date} to {days[-1].date}) the "
        f"fixed schedule costs {nominal.mean_veh_h:,.1f} vehicle-hours of delay a day."
    ]
    retiming, forecasting = "Retiming the splits every four weeks", f'Forecasting with "{best}"'
    if policy is None:
        sentences.append(_obstacle(backtest, best))
    elif policy == "nominal":
        assert best
        sentences += [f"{forecasting} {_effect(scores, best)}.", f"{retiming} {_effect(scores, 'static')}."]
    elif policy == FREE:
        assert best
        sentences.append(f"Free operation {_effect(scores, FREE)}, leaving aside stops and any neighbours' platoons.")
        sentences.append(f"{forecasting} {_effect(scores, best)}.")
    elif policy == "static":
        assert best
        sentences.append(f"{retiming} {_worth(scores['static'], value_per_hour)}.")
        sentences.append(f"{forecasting} {_effect(scores, best)}.")
    else:
        keys = ", ".join(f"{key}: {str(value).lower()}" for key, value in backtest.policy(policy).control.items())
        sentences.append(f"{forecasting} (control: {{{keys}}}) {_worth(scores[policy], value_per_hour)}.")
        sentences.append(f"{retiming} {_effect(scores, 'static')}.")
    return " ".join(sentences)


def _obstacle(backtest: Backtest, best: str | None) -> str:
    forecast = backtest.days_forecast(best) if best else 0
    return (
        f"A forecast could be made on {forecast:,} of those days, and a detector looks faulty on "
        f"{len(backtest.suspect):,}."
    )


def _effect(scores: dict[str, Score], name: str) -> str:
    saved = share_saved(scores, name)
    if round(saved, 3) == 0:
        return "makes no difference"
    chance = ", which could be chance" if could_be_chance(scores[name]) else ""
    return f"{'saves' if saved > 0 else 'adds'} {abs(saved):.1%}{chance}"


def _worth(score: Score, value_per_hour: float | None) -> str:
    """Without `value_per_hour`, no money is named."""
    interval = ""
    if score.saved_interval:
        low, high = score.saved_interval
        interval = f" (95% interval {low:,.1f} to {high:,.1f})"
    saves = f"saves {score.saved_veh_h:,.1f} of them{interval}"
    if value_per_hour is None:
        return saves
    two_figures = float(f"{score.yearly_value:.2g}")
    return f"{saves}, worth about {two_figures:,.0f} a year if a vehicle-hour costs {value_per_hour:g}"
