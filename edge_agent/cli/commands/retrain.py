"""`retrain`, by hand or as the daemon's child."""

import fcntl
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import date, timedelta
from functools import partial
from pathlib import Path

from edge_agent.cli import output
from edge_agent.cli.daemon_settings import last_settings
from edge_agent.cli.retraining_record import comparison, recommendation, verdict
from edge_agent.clock import Clock
from edge_agent.config.schema import Config
from edge_agent.errors import InputError, RunError
from edge_agent.model.file import save_model
from edge_agent.service.retraining.record import PROPOSAL_NAME, Attempt, add_attempt
from edge_agent.service.settings.current import Settings, with_model
from edge_agent.service.settings.in_force import InForce
from edge_agent.service.settings.push_state import read_pushes
from edge_agent.service.settings.retrained_models import waiting_path
from edge_agent.service.store.export import stored_days
from edge_agent.study.retraining_test import NoTestError, try_refit

LOCK_NAME = "retraining.lock"


def main(config_path: Path, until: date | None, dry_run: bool, as_json: bool, daemon_base: str | None) -> None:
    config = last_settings(config_path, secrets=False, tell=output.notify)
    today = config.calendar.local(Clock().now()).date()
    if until and until >= today and not daemon_base:
        raise InputError(f"--until: {until} has not ended. Give an earlier day.")
    settings, make_attempt = _load(config)
    if daemon_base not in (None, settings.base):
        model = "The corridor's model" if config.membership else config.model.path
        raise InputError(f"{model} has changed since the daemon loaded it. Reload the daemon.")
    if settings.retrained_problem:
        output.notify(settings.retrained_problem)
    until = until or today - timedelta(days=1)
    if dry_run:
        attempt = make_attempt(until, scheduled=False, keep=False)
    else:
        with _alone(config.state_dir):
            attempt = make_attempt(until, scheduled=daemon_base is not None, keep=True)
            add_attempt(config.state_dir, attempt)
    if as_json:
        print(attempt.model_dump_json(indent=2))
    else:
        _print(attempt, dry_run)


def _load(config: Config) -> tuple[InForce, Callable[..., Attempt]]:
    """The settings in force, and what makes an attempt under them."""
    if config.membership:  # Only a corridor's cabinet pays for these imports.
        from edge_agent.cli.commands import retrain_corridor
        from edge_agent.service.retraining.corridor_counts import master_settings

        corridor_settings = master_settings(config, "retrain")
        return corridor_settings, partial(retrain_corridor.attempt, corridor_settings)
    settings = with_model(config, read_pushes(config.state_dir), with_history=True)
    return settings, partial(_attempt, settings)


def _attempt(settings: Settings, until: date, scheduled: bool, keep: bool) -> Attempt:
    config = settings.config
    record = partial(Attempt, until=until, scheduled=scheduled, base=settings.base)
    try:
        trial = try_refit(config, settings.model, stored_days(config, last=until), until)
    except NoTestError as error:
        return record(outcome="skipped", reason=str(error))
    waiting = waiting_path(config.state_dir, settings.base)
    if keep and trial.model:
        save_model(trial.model, waiting)
    elif keep:
        waiting.unlink(missing_ok=True)
    return record(
        outcome="accepted" if trial.model else "rejected",
        reason=verdict(trial),
        test=comparison(config, trial),
        recommendation=recommendation(config, trial),
    )


@contextmanager
def _alone(folder: Path) -> Iterator[None]:
    """It also clears away what an attempt that was killed had half written."""
    try:
        descriptor = os.open(folder / LOCK_NAME, os.O_RDONLY | os.O_CREAT, 0o644)
    except OSError as error:
        raise InputError(
            f"{folder}: {error.strerror}. Check state_dir, that the daemon has run, and that you are its user."
        ) from None
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise RunError(f"Another retraining is running in {folder}. Wait for it to end.") from None
        for draft in (*folder.glob(".retrained-*.npz.*"), *folder.glob(f".{PROPOSAL_NAME}.*")):
            draft.unlink()
        yield
    finally:
        os.close(descriptor)


def _print(attempt: Attempt, dry_run: bool) -> None:
    output.say(f"{attempt.outcome.title()}. {attempt.reason}")
    if dry_run:
        output.say("This was a dry run, so nothing is changed or recorded.")
    elif attempt.outcome == "accepted":
        output.say("The daemon takes the new model up when it next begins a day.")
    if attempt.retiming:
        output.say(f"\n{attempt.retiming.detail}")
    if advice := attempt.recommendation:
        output.say(f"\nRecommendation. {advice.detail}")
        for group, plans in (advice.splits or {}).items():
            phases = sorted({phase for splits in plans.values() for phase in splits})
            output.say(f"\n{group}")
            rows = ([start, *(splits.get(phase, "-") for phase in phases)] for start, splits in plans.items())
            output.table(["Start", *output.phase_headings(phases)], rows)
