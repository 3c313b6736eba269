"""`controller show`, `check`, `backup`, `install`, `restore` and `release`."""

import asyncio
import signal
import sys
from collections.abc import Awaitable, Callable, Sequence
from contextlib import closing
from itertools import count
from pathlib import Path

from edge_agent.cli import output
from edge_agent.cli.commands import controller_tables as tables
from edge_agent.cli.corridor_controllers import refuse_unless_a_backup
from edge_agent.cli.inputs import model_for
from edge_agent.cli.shutdown import run_until_stopped
from edge_agent.clock import Clock
from edge_agent.config.load import read_site_file
from edge_agent.config.schema import Config
from edge_agent.corridor.timing import Timing
from edge_agent.errors import InputError, RunError, quoted
from edge_agent.ntcip.commissioning import apply
from edge_agent.ntcip.commissioning import check as commission
from edge_agent.ntcip.commissioning.detectors import examine_detectors
from edge_agent.ntcip.commissioning.install import Step, check_installable, plan_install
from edge_agent.ntcip.commissioning.isolation import require_same_cycles
from edge_agent.ntcip.commissioning.restore import plan_restore
from edge_agent.ntcip.errors import SnmpError
from edge_agent.ntcip.readers.settings import IDENTITY, load_everything
from edge_agent.ntcip.readers.status import Status, read_status
from edge_agent.ntcip.readers.survey import read_survey
from edge_agent.ntcip.snmp.client import Client
from edge_agent.ntcip.tables.backup import Backup, load_backup, save_backup
from edge_agent.ntcip.tables.database import Stored
from edge_agent.ntcip.tables.day_plan import Spares, Survey
from edge_agent.ntcip.writers.release import release_controller
from edge_agent.ntcip.writers.session import require_simulator


def show(config_path: Path) -> None:
    config = _site(config_path)

    async def work(client: Client) -> None:
        with output.progress() as bar:
            bar.add_task("Reading the controller", total=None)
            survey, status, offset_error_s = await read_for_show(config, client)
        tables.show(survey, status, offset_error_s, config.controller.address)

    _connected(config, work)


async def read_for_show(config: Config, client: Client, timing: Timing | None = None) -> tuple[Survey, Status, int]:
    """The week's settings, the status, and how many seconds the signal is out of step."""
    status = await read_status(client)
    survey = await read_survey(client, config.controller, status, whole_week=True, timing=timing)
    survey.stored.update(await client.get(IDENTITY))
    status = await read_status(client)  # Reading the tables can take longer than a cycle.
    return survey, status, await commission.running_offset_error_s(client, survey.stored, status)


def check(config_path: Path, time_fallback: bool, clock_text: str | None) -> None:
    config = _site(config_path)
    clock, (_, setup) = Clock.parse(clock_text, config.calendar.zone), model_for(config)

    async def work(client: Client) -> None:
        if clock.simulated:
            await require_simulator(client, config)
        findings = await commission.examine(config, setup, client, clock)
        counting = await examine_detectors(config, client)
        unmet = [*findings.unmet, *counting.unmet]
        for condition in unmet:
            output.say(f"- {condition}")
        for note in (*findings.notes, *counting.notes):
            output.say(note)
        if time_fallback:
            lapsed, words = await time_the_fallback(config, client, clock)
            output.say(words if lapsed else f"- {words}")
            unmet += [] if lapsed else [words]
        if unmet:
            raise RunError(f"Conditions not met: {len(unmet)}.")
        output.say(
            f"The controller at {config.controller.address} meets every condition for active mode that was checked."
        )
        if not config.controller.has_own_identity:
            output.say("Give the daemon a community of its own, so that its transactions are told from others'.")
        if config.controller.method == "command" and not time_fallback:
            output.say("Another device could still keep a dead daemon's command alive. Test that with --time-fallback.")

    _connected(config, work)


async def time_the_fallback(config: Config, client: Client, clock: Clock) -> tuple[bool, str]:
    """Whether a command lapsed as it should, and what was found."""

    def announce(limit_s: int) -> None:
        output.notify(f"Timing the fall-back at {config.controller.address}, which may take {limit_s} s.")

    backup_s, measured_s = await commission.time_fallback(config, client, clock, announce)
    if measured_s is not None:
        return True, f"The command lapsed after {measured_s:.0f} s, with a backup time of {backup_s} s."
    return False, (
        f"The command outlived the backup time of {backup_s} s, so another device is restarting the timer, and would "
        "keep a dead daemon's plan running. Stop that traffic, list only systemPatternControl in a user-defined "
        "backup timer, or use controller.method: schedule."
    )


def backup(config_path: Path, path: Path | None) -> None:
    config = _site(config_path)
    if path:
        refuse_unless_a_backup(path)

    async def work(client: Client) -> None:
        status = await read_status(client)
        output.say(f"Wrote {_save(config, status, await _load(client), path)}")

    _connected(config, work)


def install(config_path: Path, yes: bool, isolated: bool = False) -> None:
    config = _site(config_path)
    if config.membership:  # A model from before it joined may still be there.
        raise InputError(
            f"{config_path}: this signal is one of a corridor's, and a schedule of its own would put it out of step. "
            f"Install the corridor's timing, with -c {config.membership.corridor}."
        )
    groups = model_for(config)[0].groups

    def plan(stored: Stored, status: Status) -> list[Step]:
        check_installable(stored, config, groups)
        steps = plan_install(stored, config, groups, status.running)
        if not isolated:
            require_same_cycles(stored, steps, status)
        return steps

    _connected(config, lambda client: _rewrite(config, client, plan, yes))


def restore(path: Path, config_path: Path, yes: bool) -> None:
    config, saved = _site(config_path), load_backup(path)
    if saved.site != config.site.id:
        raise InputError(f"{path}: the backup is of site {quoted(saved.site)}, not {config.site.id}. Use this site's.")

    def plan(stored: Stored, status: Status) -> list[Step]:
        return plan_restore(stored, saved.stored, Spares.of(config.controller.spares, stored))

    _connected(config, lambda client: _rewrite(config, client, plan, yes))


def release(config_path: Path) -> None:
    config = _site(config_path)
    run_until_stopped(release_controller(config))
    output.say(released(config))


def released(config: Config) -> str:
    active = config.control.mode == "active"
    return "Nothing of the daemon's is in force." if active else "In shadow mode nothing is sent."


def _site(config_path: Path) -> Config:
    """These commands speak only to the controller, so they work where the broker's secrets are out of reach."""
    return read_site_file(config_path, secrets="controller").config


def _connected(config: Config, work: Callable[[Client], Awaitable[None]]) -> None:
    async def connect() -> None:
        # pysnmp raises into the loop on a reply that it cannot decode; the time-out then names that cause.
        asyncio.get_running_loop().set_exception_handler(lambda loop, context: None)
        with closing(Client(config.controller)) as client:
            await work(client)

    asyncio.run(connect())


async def _load(client: Client) -> Stored:
    with output.progress() as bar:
        bar.add_task("Reading the controller", total=None)
        return await load_everything(client)


def _save(config: Config, status: Status, stored: Stored, path: Path | None = None) -> Path:
    stem = config.state_dir / "backups" / f"{status.local_time:%Y-%m-%dT%H%M%S}"
    names = (Path(f"{stem}{f'-{n}' if n else ''}.json") for n in count())
    path = path or next(name for name in names if not name.exists())
    save_backup(Backup(config.site.id, status.local_time, stored), path)
    return path


async def _rewrite(config: Config, client: Client, plan: Callable[[Stored, Status], Sequence[Step]], yes: bool) -> None:
    status = await apply.require_idle(config, client)
    stored = await _load(client)
    apply.require_no_spare_day(config, stored, status)
    if not (steps := apply.differing(stored, plan(stored, status))):
        output.say("The controller already has these settings. Nothing was written.")
        return
    tables.difference(stored, steps)
    if not (yes or agrees(f"Write this to the controller at {config.controller.address}?")):
        raise RunError("Nothing was written. Answer y, or give --yes, to go ahead.")
    path = _save(config, status, stored)
    output.say(f"\nThe settings as they were are in {path}")
    try:
        with output.progress() as bar:
            task = bar.add_task("Writing", total=len(steps))
            await apply.rewrite(config, client, stored, steps, lambda: bar.advance(task))
    except SnmpError as error:
        done = len(steps) - len(apply.differing(stored, steps))
        raise RunError(
            f"Stopped after {done} of {len(steps)} rows: {error}. Run the command again to finish, or undo it with "
            f"`edge-agent controller restore {path}`."
        ) from None
    left = len(apply.differing(stored, steps))
    status = await read_status(client)
    running = tables.running(status, await commission.running_offset_error_s(client, stored, status))
    output.say(f"Wrote {len(steps) - left} rows, and read each back. {running}")
    output.say("Some controllers take up a changed schedule only at its next event.")
    if left:
        raise RunError(f"{left} rows are still running, so they were not changed. Run this again after the next event.")


def agrees(question: str) -> bool:
    print(f"\n{question} [y/N] ", end="", flush=True)
    # asyncio's handler only cancels, which a blocked read would not notice until Enter.
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        return sys.stdin.readline().strip().lower() in ("y", "yes")
    finally:
        signal.signal(signal.SIGINT, handler)
