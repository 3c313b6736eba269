"""Rewriting several controllers as one change: all of them take it, or all are put back.

    Stage       What is written                           If a controller fails here
    ---------   ---------------------------------------   -------------------------------------------
    prepare     patterns, actions and day plans           no schedule row has been switched yet
    switch      schedule rows, and whatever follows them  the signals differ until they are put back
    verify      nothing: every row is read again          the same

No controller starts a stage until all have finished the one before. Within a stage they are written at once, so
that neighbours change within seconds of each other.
"""

import asyncio
from collections.abc import Awaitable, Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import takewhile

from edge_agent.config.schema import Config
from edge_agent.errors import InputError, RunError
from edge_agent.ntcip import mib
from edge_agent.ntcip.commissioning import apply
from edge_agent.ntcip.commissioning.install import Step
from edge_agent.ntcip.commissioning.restore import plan_restore
from edge_agent.ntcip.errors import NoAnswerError, RefusedError, SnmpError
from edge_agent.ntcip.mib import Ref, Value
from edge_agent.ntcip.snmp.client import Client
from edge_agent.ntcip.tables.database import Stored
from edge_agent.ntcip.tables.day_plan import Spares

ATTEMPTS = 5
"""At one row. A link that loses a fifth of its packets fails that often in a row about once in 3,000 rows."""

_SETTINGS_ID = mib.globalSetIDParameter[0]


class _StoppedError(Exception):
    """Raised between two rows, once the change as a whole has failed."""


class ControllerRewrite:
    """One controller's part. `stored` is what it is known to hold, and `before` what it held at the start.

    `unconfirmed` is a row that was sent and could not be read back, so the controller may or may not hold it.
    """

    def __init__(self, config: Config, client: Client, stored: Stored, steps: Sequence[Step]) -> None:
        self.config, self.client, self.stored = config, client, stored
        self.before, self.steps = Stored(stored), apply.differing(stored, steps)
        self.unconfirmed: Step = {}
        self._preparation = apply.differing(stored, list(takewhile(_selects_nothing, steps)))
        self._sent: set[Ref] = set()

    @property
    def intended(self) -> Stored:
        return apply.after(self.before, self.steps)

    @property
    def rows_changed(self) -> int:
        """How many of the rows in `steps` are not as they were."""
        return sum(any(self.stored[ref] != self.before[ref] for ref in step) for step in self.steps)

    async def prepare(self, on_row: Callable[[], None]) -> None:
        await self._write(self._preparation, on_row, NoAnswerError)
        if left := apply.differing(self.stored, self._preparation):
            raise SnmpError(f"{next(iter(left[0]))} is in a row that is running. Try again after the next event")

    async def switch(self, on_row: Callable[[], None]) -> None:
        await self._write(self.steps[len(self._preparation) :], on_row, NoAnswerError)

    async def verify(self) -> None:
        """Each row was read back as it was written. This catches one that a later write, or anyone else, has undone."""
        written = Stored(self.stored)
        await _repeated(self._read_again, NoAnswerError)
        for ref in sorted(self._sent, key=lambda ref: ref.oid):
            if self.stored[ref] != written[ref]:
                raise SnmpError(f"{ref} reads {self.stored[ref]!r} after {written[ref]!r} was written")

    async def put_back(self) -> None:
        """Only the rows that were sent are restored, so that an edit which someone else has made meanwhile is kept."""
        if not self._sent:
            return
        await _repeated(self._read_again, NoAnswerError)
        spares = Spares.of(self.config.controller.spares, self.before)
        steps = [step for step in plan_restore(self.before, self.before, spares) if not self._sent.isdisjoint(step)]
        # A refusal ends an install, but is worth another try when the alternative is a half-changed controller.
        await self._write(steps, lambda: None, NoAnswerError, RefusedError)

    async def _write(self, steps: Sequence[Step], on_row: Callable[[], None], *passing: type[SnmpError]) -> None:
        """After an error of a `passing` kind, read what happened and go on from there."""
        for step in apply.differing(self.stored, steps):
            await _repeated(partial(self._write_row, step), *passing)
            on_row()

    async def _write_row(self, step: Step) -> None:
        def note_sent(values: Mapping[Ref, Value], error: str | None) -> None:
            self._sent.update(step)
            self.unconfirmed = step

        if self.unconfirmed:
            await self._read_again()
        self.client.on_set = note_sent
        await apply.rewrite(self.config, self.client, self.stored, [step], lambda: None)
        self.unconfirmed = {}

    async def _read_again(self) -> None:
        await apply.discard_our_transaction(self.config, self.client)
        found = await self.client.get([_SETTINGS_ID, *sorted(self._sent, key=lambda ref: ref.oid)])
        self.stored.pop(_SETTINGS_ID, None)  # If the new one has not come, the old one must not pass for it.
        self.stored.update(found)
        self.unconfirmed = {}


def _selects_nothing(step: Step) -> bool:
    return all(ref.object is not mib.timeBaseScheduleDayPlan for ref in step)


async def _repeated(work: Callable[[], Awaitable[None]], *passing: type[SnmpError]) -> None:
    for _ in range(ATTEMPTS - 1):
        with suppress(*passing):
            await work()
            return
    await work()


class AllOrNone:
    """By signal, `failures` has why the change was given up, and `not_put_back` why undoing it failed too."""

    def __init__(self, rewrites: dict[str, ControllerRewrite], on_row: Callable[[], None] = lambda: None) -> None:
        self._rewrites, self._on_row = rewrites, on_row
        self.failures: dict[str, str] = {}
        self.not_put_back: dict[str, str] = {}
        self.interrupted = False

    def interrupt(self) -> None:
        """Give up after the rows that are being written, and put everything back."""
        self.interrupted = True

    @property
    def failed(self) -> bool:
        return self.interrupted or bool(self.failures)

    async def run(self) -> bool:
        """Returns whether every controller took the change."""
        stages: list[Callable[[ControllerRewrite], Awaitable[None]]] = [
            lambda rewrite: rewrite.prepare(self._row_written),
            lambda rewrite: rewrite.switch(self._row_written),
            ControllerRewrite.verify,
        ]
        for stage in stages:
            await self._on_all(stage, self.failures)
            if self.failed:
                await self._on_all(ControllerRewrite.put_back, self.not_put_back)
                return False
        return True

    def _row_written(self) -> None:
        self._on_row()
        if self.failed:
            raise _StoppedError

    async def _on_all(self, work: Callable[[ControllerRewrite], Awaitable[None]], errors: dict[str, str]) -> None:
        async def on_one(signal_id: str) -> None:
            try:
                await work(self._rewrites[signal_id])
            except (RunError, InputError, OSError) as error:
                errors[signal_id] = str(error).rstrip(".")
            except _StoppedError:
                return

        await asyncio.gather(*map(on_one, self._rewrites))
