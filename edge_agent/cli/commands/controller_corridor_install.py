"""`controller install` and `restore` for a corridor: every controller takes the change, or none keeps it."""

import asyncio
import shlex
import signal
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from edge_agent.cli import output
from edge_agent.cli.commands import controller_tables as tables
from edge_agent.cli.commands.controller import agrees
from edge_agent.cli.corridor_controllers import (
    SignalController,
    about,
    ask_each,
    clock_faults,
    connected,
    load_for_controllers,
    raise_together,
    save_backups,
    sentence,
)
from edge_agent.clock import Clock
from edge_agent.config.corridor import CorridorConfig
from edge_agent.config.timing_file import load_timing
from edge_agent.corridor.timing import OffsetReference, Timing
from edge_agent.errors import InputError, RunError
from edge_agent.ntcip.commissioning import apply
from edge_agent.ntcip.commissioning.all_or_none import AllOrNone, ControllerRewrite
from edge_agent.ntcip.commissioning.check import running_offset_error_s
from edge_agent.ntcip.commissioning.corridor_install import TimingInstall
from edge_agent.ntcip.commissioning.corridor_offsets import unmet_sync_references
from edge_agent.ntcip.commissioning.holdings import is_as_it_was, left_holding
from edge_agent.ntcip.commissioning.install import Step
from edge_agent.ntcip.commissioning.restore import plan_restore
from edge_agent.ntcip.readers.settings import load_everything
from edge_agent.ntcip.readers.status import Status, read_status
from edge_agent.ntcip.tables.backup import Backup
from edge_agent.ntcip.tables.corridor_plans import pattern_numbers
from edge_agent.ntcip.tables.database import Stored
from edge_agent.ntcip.tables.day_plan import Spares
from edge_agent.site_draft.backup_timing import backup_files, match_backups

_NOTHING_WRITTEN = "Nothing was written to any controller."


@dataclass
class _Proposal:
    """What is to be written to one controller, and what the engineer should know first."""

    steps: Sequence[Step]
    cautions: list[str] = field(default_factory=list)


_Propose = Callable[[SignalController, Stored, Status], _Proposal]


def install(path: Path, timing_path: Path | None, yes: bool) -> None:
    config = load_for_controllers(path)
    timing_path = timing_path or config.timing
    if timing_path is None:
        raise InputError(f"{path} names no timing file. Give --timing FILE.")
    timing, todays_reference = load_timing(timing_path, config.corridor), _todays_reference(config)

    def propose(controller: SignalController, stored: Stored, status: Status) -> _Proposal:
        work = TimingInstall(stored, controller.config.controller, controller.signal, timing)
        work.check()
        if work.assumes_reference and todays_reference not in (None, timing.offset_reference):
            raise InputError(
                f"It does not say what it measures offsets to. Today's timing has {todays_reference}, and this one "
                f"{timing.offset_reference}. Say which is right as controller.offset_reference in its site file."
            )
        return _Proposal(work.steps(status.running), list(work.cautions()))

    connected(config, lambda controllers: _rewrite(config, controllers, propose, yes, timing))
    if not (config.timing and config.timing.resolve() == timing_path.resolve()):
        output.say(f"This is now today's timing. Name {timing_path} as `timing` in {path}.")


def restore(backups_path: Path, path: Path, yes: bool) -> None:
    config = load_for_controllers(path)
    ids = [each.id for each in config.corridor.signals]
    matched = dict(zip(ids, match_backups(backup_files([backups_path]), {i: i for i in ids}), strict=True))
    for signal_id, saved in matched.items():
        if saved.backup.site != signal_id:
            raise InputError(f"{saved.path}: the backup is not of signal {signal_id}. Use this corridor's.")

    def propose(controller: SignalController, stored: Stored, status: Status) -> _Proposal:
        spares = Spares.of(controller.config.controller.spares, stored)
        return _Proposal(plan_restore(stored, matched[controller.id].backup.stored, spares))

    connected(config, lambda controllers: _rewrite(config, controllers, propose, yes))


def _todays_reference(config: CorridorConfig) -> OffsetReference | None:
    """A timing file that no longer loads must not stand in the way of its replacement."""
    with suppress(InputError):
        return load_timing(config.timing, config.corridor).offset_reference if config.timing else None
    return None


async def _rewrite(
    config: CorridorConfig,
    controllers: Sequence[SignalController],
    propose: _Propose,
    yes: bool,
    timing: Timing | None = None,
) -> None:
    backups: dict[str, Backup] = {}
    cautions: dict[str, list[str]] = {}

    async def read(controller: SignalController) -> ControllerRewrite:
        site, client = controller.config, controller.client
        await apply.require_idle(site, client)
        stored = await load_everything(client)
        status = await read_status(client)  # Reading the tables can take longer than a plan has left to run.
        apply.require_no_spare_day(site, stored, status)
        proposal = propose(controller, stored, status)
        backups[controller.id] = Backup(controller.id, status.local_time, Stored(stored))
        cautions[controller.id] = proposal.cautions
        return ControllerRewrite(site, client, stored, proposal.steps)

    rewrites, errors = await ask_each(controllers, "Reading the controllers", read)
    raise_together(errors, _NOTHING_WRITTEN)
    if timing:
        for problem in unmet_sync_references({name: each.before for name, each in rewrites.items()}, timing):
            raise InputError(f"{problem} {_NOTHING_WRITTEN}")
    for signal_id, fault in (await clock_faults(controllers, Clock())).items():
        cautions[signal_id].append(fault)

    for controller in controllers:
        _show_difference(controller, rewrites[controller.id], timing)
    _show_cautions({controller.id: cautions[controller.id] for controller in controllers})
    changing = [signal_id for signal_id, rewrite in rewrites.items() if rewrite.steps]
    if not changing:
        output.say("Every controller already has these settings. Nothing was written.")
        return
    if not (yes or agrees(f"Write this to the controllers of signals {', '.join(changing)}?")):
        raise RunError("Nothing was written. Answer y, or give --yes, to go ahead.")
    folder = save_backups(config, controllers, backups, None)
    output.say(f"The settings as they were are in {folder}")
    undo = shlex.join(["edge-agent", "controller", "restore", str(folder), "-c", str(config.path)])
    await _write(controllers, rewrites, undo)


def _show_difference(controller: SignalController, rewrite: ControllerRewrite, timing: Timing | None) -> None:
    output.say(f"== {controller.heading}" + ": no change" * (not rewrite.steps))
    if timing:
        settings = controller.config.controller
        spares = Spares.of(settings.spares, rewrite.before).patterns
        tables.plans_held(
            timing, pattern_numbers(rewrite.intended, controller.signal, timing, settings.offset_reference, spares)
        )
    if rewrite.steps:
        tables.week_difference(rewrite.before, rewrite.intended)
        tables.difference(rewrite.before, rewrite.steps)
    output.say()


def _show_cautions(cautions: Mapping[str, Sequence[str]]) -> None:
    """Last, so that they are on the screen beside the question. One that several signals share is given once."""
    signals_by_caution: dict[str, list[str]] = {}
    for signal_id, own in cautions.items():
        for caution in own:
            signals_by_caution.setdefault(caution, []).append(signal_id)
    for caution, ids in signals_by_caution.items():
        output.say(f"Signal{'s' * (len(ids) > 1)} {', '.join(ids)}: {caution}")


async def _write(controllers: Sequence[SignalController], rewrites: dict[str, ControllerRewrite], undo: str) -> None:
    rows = sum(len(rewrite.steps) for rewrite in rewrites.values())
    with output.progress() as bar:
        task = bar.add_task("Writing", total=rows)
        change = AllOrNone(rewrites, lambda: bar.advance(task))
        # To stop dead would leave the signals on different timings, so being told to stop puts them all back.
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            if signal.getsignal(number) != signal.SIG_IGN:
                asyncio.get_running_loop().add_signal_handler(number, change.interrupt)
        is_done = await change.run()

    async def read_running(controller: SignalController) -> str:
        stored, status = rewrites[controller.id].stored, await read_status(controller.client)
        running = tables.running(status, await running_offset_error_s(controller.client, stored, status))
        return " ".join(filter(None, [running, tables.behind_its_schedule(stored, status)]))

    answering = [each for each in controllers if not rewrites[each.id].unconfirmed]
    running, _ = await ask_each(answering, "Reading what is running", read_running)
    if not is_done:
        raise RunError(_account_of_failure(change, rewrites, running, undo))
    left = {name: len(apply.differing(rewrite.stored, rewrite.steps)) for name, rewrite in rewrites.items()}
    output.say(f"Wrote {rows - sum(left.values())} rows, and read them all back.")
    for signal_id in rewrites:
        output.say(about(signal_id, running.get(signal_id, "It did not say what it is running")))
    output.say(f"To undo this: {undo}")
    if unfinished := [name for name, rows_left in left.items() if rows_left]:
        raise RunError(
            f"Every schedule was written, but at signals {', '.join(unfinished)} rows that it no longer uses are "
            "still running, and were not cleared. Run this again after the next event."
        )


def _account_of_failure(
    change: AllOrNone, rewrites: Mapping[str, ControllerRewrite], running: Mapping[str, str], undo: str
) -> str:
    lines = [f"Signal {name} failed: {sentence(change.failures[name])}" for name in rewrites if name in change.failures]
    if change.interrupted:
        lines.append("The command was told to stop.")
    astray = [signal_id for signal_id, rewrite in rewrites.items() if not is_as_it_was(rewrite)]
    lines.append(f"NOT PUT BACK: {', '.join(astray)}." if astray else "Every controller was put back as it was.")
    for signal_id, rewrite in rewrites.items():
        words = [left_holding(rewrite), running.get(signal_id)]
        if signal_id in astray:
            reason = change.not_put_back.get(signal_id, "a row that is running cannot be cleared until the next event")
            words.append(f"Putting it back failed: {sentence(reason)}")
        lines.append(about(signal_id, " ".join(filter(None, words))))
    if astray:
        lines.append(f"When that is mended, run: {undo}")
    return "\n".join(lines)
