"""Speaking to all of a corridor's controllers at once."""

import asyncio
import re
from collections.abc import Awaitable, Callable, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import TypeVar

from edge_agent.cli import output
from edge_agent.clock import Clock
from edge_agent.config.corridor import CorridorConfig, load_corridor, shared_address
from edge_agent.config.schema import Config
from edge_agent.corridor.street import Signal
from edge_agent.errors import InputError, RunError
from edge_agent.ntcip.readers.clocks import ClockLead, read_clock_lead, stray_clocks
from edge_agent.ntcip.snmp.client import Client
from edge_agent.ntcip.tables.backup import Backup, load_backup, save_backup

Result = TypeVar("Result")


@dataclass(frozen=True)
class SignalController:
    """`file_stem` names this signal's files, whatever its id holds."""

    signal: Signal
    config: Config
    client: Client
    file_stem: str

    @property
    def id(self) -> str:
        return self.signal.id

    @property
    def heading(self) -> str:
        return f"Signal {self.id}, at {self.config.controller.address}"


def load_for_controllers(path: Path) -> CorridorConfig:
    """These commands speak only to the controllers, so they work where the broker's secrets are out of reach."""
    config = load_corridor(path, secrets="controller")
    if problem := shared_address(config):
        raise InputError(f"{path}: {problem}")
    return config


def connected(config: CorridorConfig, work: Callable[[Sequence[SignalController]], Awaitable[None]]) -> None:
    async def connect() -> None:
        # pysnmp raises into the loop on a reply that it cannot decode; the time-out then names that cause.
        asyncio.get_running_loop().set_exception_handler(lambda loop, context: None)
        with ExitStack() as stack:
            controllers = []
            for signal, site, stem in zip(config.corridor.signals, config.sites, _file_stems(config), strict=True):
                client = stack.enter_context(closing(Client(site.controller)))
                controllers.append(SignalController(signal, _with_own_state(config, site, stem), client, stem))
            await work(controllers)

    asyncio.run(connect())


def _file_stems(config: CorridorConfig) -> list[str]:
    stems = [re.sub(r"[^\w-]+", "-", signal.id).strip("-")[:40] for signal in config.corridor.signals]
    is_enough = all(stems) and len({stem.casefold() for stem in stems}) == len(stems)
    return stems if is_enough else [f"{place}-{stem}" for place, stem in enumerate(stems, 1)]


def _with_own_state(config: CorridorConfig, site: Config, stem: str) -> Config:
    """A state folder records one controller's open transaction, and site files that sit together share theirs."""
    if sum(other.state_dir == site.state_dir for other in config.sites) == 1:
        return site
    return site.model_copy(update={"state_dir": site.state_dir / "signals" / stem})


async def ask_each(
    controllers: Sequence[SignalController], doing: str, work: Callable[[SignalController], Awaitable[Result]]
) -> tuple[dict[str, Result], dict[str, RunError | InputError]]:
    """By signal and in the corridor's order: the results, and the errors of those that gave none."""

    async def on_one(controller: SignalController) -> Result | RunError | InputError:
        try:
            return await work(controller)
        except (RunError, InputError) as error:
            return error
        finally:
            bar.advance(task)

    with output.progress() as bar:
        task = bar.add_task(doing, total=len(controllers))
        outcomes = await asyncio.gather(*map(on_one, controllers))
    results, errors = dict[str, Result](), dict[str, RunError | InputError]()
    for controller, outcome in zip(controllers, outcomes, strict=True):
        if isinstance(outcome, RunError | InputError):
            errors[controller.id] = outcome
        else:
            results[controller.id] = outcome
    return results, errors


def raise_together(errors: Mapping[str, RunError | InputError], summary: str) -> None:
    """One error that names every signal's, if there is any."""
    if errors:
        kind = InputError if all(isinstance(error, InputError) for error in errors.values()) else RunError
        raise kind("\n".join([summary, *(about(signal_id, error) for signal_id, error in errors.items())]))


def about(signal_id: str, words: object) -> str:
    """SNMP's errors are clauses, and the rest are sentences."""
    return f"Signal {signal_id}: {sentence(words)}"


def sentence(words: object) -> str:
    return f"{str(words).rstrip('.')}."


async def clock_faults(controllers: Sequence[SignalController], clock: Clock) -> dict[str, str]:
    """By signal, a sentence for each clock that is out of step with the others that answer."""

    async def read(controller: SignalController) -> ClockLead | None:
        return await read_clock_lead(controller.client, controller.config.calendar, clock)

    leads, _ = await ask_each(controllers, "Comparing the clocks", read)
    return stray_clocks(leads)


def save_backups(
    config: CorridorConfig, controllers: Sequence[SignalController], backups: Mapping[str, Backup], folder: Path | None
) -> Path:
    """A file for each signal that has a backup. Returns the folder, by default a new one in the master's state."""
    if folder is None:
        taken = min(backup.taken for backup in backups.values())
        stem = config.sites[config.master].state_dir / "backups" / f"{taken:%Y-%m-%dT%H%M%S}"
        names = (Path(f"{stem}{f'-{n}' if n else ''}") for n in count())
        folder = next(name for name in names if not name.exists())
    paths = {each.id: folder / f"{each.file_stem}.json" for each in controllers if each.id in backups}
    for path in paths.values():
        refuse_unless_a_backup(path)
    for signal_id, path in paths.items():
        save_backup(backups[signal_id], path)
    return folder


def refuse_unless_a_backup(path: Path) -> None:
    """Only a backup may be written over by another."""
    if path.exists():
        try:
            load_backup(path)
        except InputError:
            raise InputError(f"{path}: this exists and is not a backup. Name another file.") from None
