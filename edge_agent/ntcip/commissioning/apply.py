"""Writing the steps of an install or a restore to a controller that is running a signal."""

from collections.abc import Callable, Sequence

from edge_agent.clock import Clock
from edge_agent.config.schema import Config
from edge_agent.errors import RunError
from edge_agent.ntcip import mib
from edge_agent.ntcip.commissioning.install import Step
from edge_agent.ntcip.mib import Ref
from edge_agent.ntcip.readers.status import Status, read_status
from edge_agent.ntcip.snmp.allow_list import TRANSACTIONS, Gate
from edge_agent.ntcip.snmp.client import Client
from edge_agent.ntcip.tables.columns import ACTION_COLUMNS
from edge_agent.ntcip.tables.database import Stored
from edge_agent.ntcip.tables.day_plan import Spares
from edge_agent.ntcip.writers.editor import Editor
from edge_agent.ntcip.writers.ownership import Ownership

_EMPTY_AT_ZERO = (mib.patternCycleTime, mib.timebaseAscPattern)


def differing(stored: Stored, steps: Sequence[Step]) -> list[Step]:
    return [step for step in steps if any(stored[ref] != value for ref, value in step.items())]


def after(stored: Stored, steps: Sequence[Step]) -> Stored:
    """The settings as the steps would leave them."""
    changed = Stored(stored)
    for step in steps:
        changed |= step
    return changed


async def discard_our_transaction(config: Config, client: Client) -> None:
    client.gate = Gate(TRANSACTIONS)
    await _editor(config, client).discard_ours()


async def require_idle(config: Config, client: Client) -> Status:
    """Raise unless the tables are free to rewrite. A transaction that we left open is discarded first."""
    await discard_our_transaction(config, client)
    status = await read_status(client)
    if status.command != mib.RELEASE:
        raise RunError(f"Pattern {status.command} is being commanded. Stop the daemon, or the central system, first.")
    if status.action_plan != mib.RELEASE:
        raise RunError(f"Action {status.action_plan} is being commanded. Have the central system release it first.")
    if status.transaction != mib.Transaction.NORMAL:
        raise RunError("Someone has a database transaction open. Try again when they have closed it.")
    return status


def require_no_spare_day(config: Config, stored: Stored, status: Status) -> None:
    spares = Spares.of(config.controller.spares, stored)
    if status.day_plan == spares.day_plan and spares.agency_schedule(stored) != stored.schedule():
        raise RunError("The daemon's spare day plan is running. Stop the daemon, or run `controller release`.")


async def rewrite(
    config: Config, client: Client, stored: Stored, steps: Sequence[Step], on_step: Callable[[], None]
) -> None:
    """Write the steps and read each back. The gate lets through those very values and no others.

    What is running is changed in one PDU or not at all, and is never emptied from under a schedule. A step
    that would need that is left undone.
    """
    await require_idle(config, client)
    editor = _editor(config, client)
    for step in steps:
        changes = [ref for ref, value in step.items() if stored[ref] != value]
        live = False
        if _holds_timing(stored, step):
            status = await read_status(client)
            running = _running_refs(stored, status)
            live = bool(status.day_plan and running.intersection(changes))
            fits_one_pdu = len(changes) <= client.max_varbinds
            can_change_live = fits_one_pdu and running.issuperset(step) and not _empties(step)
            if live and not can_change_live:
                continue
        client.gate = Gate(TRANSACTIONS | {ref: {value} for ref, value in step.items()})
        await editor.write(stored, step, together=live)
        on_step()


def _holds_timing(stored: Stored, step: Step) -> bool:
    """Whether the step's row is a pattern or an action that is programmed, and so might be running."""
    return any(ref.object in (*_EMPTY_AT_ZERO, mib.splitTime) and stored[ref] for ref in step)


def _empties(step: Step) -> bool:
    return any(ref.object in _EMPTY_AT_ZERO and not value for ref, value in step.items())


def _running_refs(stored: Stored, status: Status) -> set[Ref]:
    """The rows behind the signal, and those that the time base will go back to after a flash or manual control."""
    patterns = {status.running, stored.called_pattern(status.action)}.intersection(stored.rows(mib.maxPatterns))
    refs = {stored.slot(number).ref(setting) for number in patterns for setting in stored.settings()}
    return refs | {column[status.action] for column in ACTION_COLUMNS}


def _editor(config: Config, client: Client) -> Editor:
    return Editor(client, Ownership(config.state_dir, config.controller.address, Clock().now()), config.controller)
