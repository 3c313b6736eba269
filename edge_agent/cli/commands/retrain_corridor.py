"""`retrain` on a corridor's master: the forecast is refitted, and a timing that has aged is reported."""

from datetime import date
from functools import partial
from pathlib import Path

from threadpoolctl import threadpool_limits

from edge_agent.arrays import Floats
from edge_agent.cli.retraining_record import pays
from edge_agent.config.timing_file import timing_text
from edge_agent.errors import InputError
from edge_agent.files import replacing
from edge_agent.model.corridor_file import save_corridor_model
from edge_agent.service.retraining.corridor_counts import stored_corridor
from edge_agent.service.retraining.record import PROPOSAL_NAME, Attempt, Comparison, RetimingAdvice, TimingReview
from edge_agent.service.settings.corridor import CorridorSettings
from edge_agent.service.settings.retrained_models import waiting_path
from edge_agent.study.corridor import ageing
from edge_agent.study.corridor.ageing import ForecastTest, RecentCounts, TimingTest
from edge_agent.study.findings import counted, share
from edge_agent.study.retraining_test import NoTestError

RECOMMEND_PERCENT = 5.0
"""Unless the site file says otherwise. It is above a lone site's, since every cabinet has to be reprogrammed."""


def attempt(settings: CorridorSettings, until: date, scheduled: bool, keep: bool) -> Attempt:
    """Without `keep`, nothing is written or removed."""
    assert settings.setup is not None
    proposal = settings.config.state_dir.absolute() / PROPOSAL_NAME
    if settings.corridor.timing and settings.corridor.timing.resolve() == proposal.resolve():
        raise InputError(
            f"{settings.corridor.path}: corridor.timing is {proposal}, which retraining rewrites with no one's "
            "approval. Copy that file elsewhere, and name the copy."
        )
    record = partial(Attempt, until=until, scheduled=scheduled, base=settings.base)
    with threadpool_limits(1):
        histories = stored_corridor(settings, last=until)
        try:
            recent = ageing.recent_counts(settings.corridor, settings.setup.forecast, histories, until)
        except NoTestError as error:
            if keep:
                _remove(proposal)
            review = TimingReview(timing=settings.timing_digest, detail="The timing was not tested either.")
            return record(outcome="skipped", reason=str(error), retiming=review)
        nominal_veh_h = ageing.scheduled_veh_h(settings.corridor, settings.timing, recent.test)
        review, advice = _review_timing(settings, recent, nominal_veh_h, proposal if keep else None)
        record = partial(record, retiming=review, recommendation=advice)
        try:
            trial = ageing.try_forecast(settings.corridor, settings.setup, recent)
        except NoTestError as error:
            return record(outcome="skipped", reason=str(error))

    waiting = waiting_path(settings.config.state_dir, settings.base)
    if keep and trial.model:
        save_corridor_model(trial.model, waiting)
    elif keep:
        _remove(waiting)
    comparison = Comparison(
        days=list(recent.test.flows_vph),
        strategy=f"corridor-{settings.corridor.adjust}",
        in_force_veh_h=round(trial.in_force_veh_h.sum(), 2),
        candidate_veh_h=round(trial.candidate_veh_h.sum(), 2),
        nominal_veh_h=round(nominal_veh_h.sum(), 2),
        schedules_veh_h={},
    )
    return record(outcome="accepted" if trial.model else "rejected", reason=_verdict(trial, recent), test=comparison)


def _verdict(trial: ForecastTest, recent: RecentCounts) -> str:
    old, new = trial.in_force_veh_h.sum(), trial.candidate_veh_h.sum()
    sentences = [
        f"On {_span(list(recent.test.flows_vph))}, which neither had seen, a refitted forecast gave {new:,.1f} "
        f"vehicle-hours of delay plus stops and the one in force {old:,.1f} ({share(new - old, old):+.2%}).",
        f"It was then refitted through {trial.model.last_day}." if trial.model else "The model in force stays.",
    ]
    if trial.kept:
        sentences += ["Some day groups keep the forecast that they had.", *trial.kept]
    return " ".join([*sentences, *recent.test.detector_faults])


def _review_timing(
    settings: CorridorSettings, recent: RecentCounts, nominal_veh_h: Floats, proposal: Path | None
) -> tuple[TimingReview, RetimingAdvice | None]:
    """The `proposal` is there afterwards only if it is recommended."""
    try:
        trial = ageing.try_retiming(settings.corridor, settings.timing, recent)
    except NoTestError as error:
        _remove(proposal)
        return TimingReview(timing=settings.timing_digest, detail=f"The timing was not tested. {error}"), None

    section, test_days = settings.config.retraining, list(recent.test.flows_vph)
    percent = section.recommend_percent if "recommend_percent" in section.model_fields_set else RECOMMEND_PERCENT
    saved_veh_h = float((nominal_veh_h - trial.costs_veh_h).sum())
    saving, daily_veh_h = share(saved_veh_h, nominal_veh_h.sum()), saved_veh_h / len(test_days)
    has_aged = pays(nominal_veh_h, trial.costs_veh_h, percent)
    review = TimingReview(
        timing=settings.timing_digest,
        detail="The timing has aged." if has_aged else _why_it_stays(saving, percent),
        designed_on=list(trial.design.flows_vph),
        tested_on=test_days,
        in_force_veh_h=round(nominal_veh_h.sum(), 2),
        retimed_veh_h=round(trial.costs_veh_h.sum(), 2),
    )
    if not has_aged:
        _remove(proposal)
        return review, None

    finding = _finding(trial, recent, saving, daily_veh_h)
    if proposal:
        comments = [f"A proposal, for an engineer to approve, in place of timing {settings.timing_digest}.", *finding]
        comments += trial.design.detector_faults
        with replacing(proposal) as stream:
            stream.write(timing_text(trial.timing, comments).encode())
    advice = RetimingAdvice(
        kind="timing",
        saving_percent=round(100 * saving, 1),
        saving_veh_h_per_day=round(daily_veh_h, 1),
        detail=" ".join([*finding, _next_steps(proposal), *trial.design.detector_faults]),
    )
    return review, advice


def _why_it_stays(saving: float, percent: float) -> str:
    if saving <= 0:
        return "The timing in force is still good: a new one would have saved nothing on the test days."
    return (
        f"The timing in force is still good: a new one would have saved {saving:.1%} on the test days, and has to save "
        f"over {percent:g}% even without its best day."
    )


def _finding(trial: TimingTest, recent: RecentCounts, saving: float, daily_veh_h: float) -> list[str]:
    what = f"with {counted(len(trial.timing.plans), 'plan')}" if trial.timing.plans else "that runs free all day"
    doubts = [f"{each.text} Check that before you trust the figure." for each in recent.suspicions]
    return [
        f"A new timing {what} would have had {saving:.1%} less delay plus stops than the schedule in force, or "
        f"{daily_veh_h:,.1f} vehicle-hours a day, on {_span(list(recent.test.flows_vph))}, by the corridor's model.",
        f"It was designed on the {_span(list(trial.design.flows_vph))}.",
        *doubts,
    ]


def _next_steps(proposal: Path | None) -> str:
    if proposal is None:
        return "Without --dry-run it is written to state_dir, for you to review."
    return (
        f"Nothing has been installed. Review {proposal}: `export --corridor` gives the counts for `retime --report`. "
        "If you approve it, put it in the controllers with `controller install --timing`, and push it with "
        "`config sign --timing` and `config push`."
    )


def _span(days: list[date]) -> str:
    return f"{counted(len(days), 'day')} from {days[0]} to {days[-1]}"


def _remove(path: Path | None) -> None:
    try:
        if path:
            path.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: it is out of date, and cannot be removed: {error.strerror}. Remove it.") from None
