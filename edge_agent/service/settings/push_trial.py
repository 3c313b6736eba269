"""Reloads and pushes as the running daemon meets them: the trial, and the answers on `config/state`."""

import asyncio
import time
from collections import Counter
from collections.abc import Awaitable, Callable
from dataclasses import dataclass

import structlog

from edge_agent.control.to_json import Document
from edge_agent.errors import InputError
from edge_agent.host.logs import Throttle
from edge_agent.mqtt.push_message import push_id
from edge_agent.service.settings.in_force import InForce
from edge_agent.service.settings.manager import SettingsManager
from edge_agent.service.settings.push_state import Answer
from edge_agent.service.store.store import Store

MAX_REFUSALS_PER_MINUTE = 30
"""More are counted, and neither logged nor answered."""

log = structlog.get_logger()


@dataclass
class _Trial:
    """`deadline` is monotonic. The controller has to answer if its settings changed, unless it was silent before."""

    settings: InForce
    deadline: float
    needs_controller: bool


class PushTrials:
    def __init__(
        self,
        manager: SettingsManager,
        store: Store,
        apply: Callable[[InForce], Awaitable[None]],
        publish: Callable[[Document], None],
        tally: Counter[str],
    ) -> None:
        self._manager, self._store, self._apply, self._publish, self._tally = manager, store, apply, publish, tally
        self._trial: _Trial | None = None
        self._refusals = Throttle(MAX_REFUSALS_PER_MINUTE)
        self.reload_problem: str | None = None

    @property
    def on_trial(self) -> bool:
        return self._trial is not None

    def announce(self, answer: Answer | None = None) -> None:
        settings = self._trial.settings if self._trial else self._manager.good
        in_force = {"revision": settings.revision, "model_revision": settings.model_revision}
        self._publish((answer or self._manager.answer).model_dump() | in_force)

    async def reload(self) -> None:
        self._tally["reloads_begun"] += 1
        if self._trial:
            await self._roll_back("the site file was reloaded during its trial")
        try:
            await self._apply(await asyncio.to_thread(self._manager.reload))
        except InputError as error:
            self.reload_problem = f"The last reload was refused, and the settings are unchanged: {error}"
            log.error("reload_refused", error=str(error))
        else:
            self.reload_problem = None
            log.info("reloaded", revision=self._manager.good.revision)
            self.announce()
        self._tally["reloads_ended"] += 1

    async def push(self, payload: bytes, controller_unreachable: bool) -> None:
        screened = None
        try:
            if (screened := self._manager.screen(payload, self._store.highest_revision())) is None:
                if self._refusals.allows():
                    self.announce()
                return
            settings = await asyncio.to_thread(self._manager.accept, payload, *screened)
        except InputError as error:
            self._tally["pushes_rejected"] += 1
            if self._refusals.allows():
                log.warning("push_rejected", error=str(error))
                revision = screened[0].revision if screened else None
                self.announce(
                    Answer(state="rejected", push=push_id(payload), pushed_revision=revision, detail=str(error))
                )
            return
        self._store.note_revision(self._manager.highest_revision)
        moved = settings.config.controller != self._manager.good.config.controller
        self._trial = _Trial(settings, self._deadline(), moved and not controller_unreachable)
        self._report()
        await self._apply(settings)

    async def judge(self, broker_problem: str | None, controller_problem: str | None, settled: bool) -> None:
        """End a trial that has been decided. Its time does not run while the controller is being handed back."""
        if (trial := self._trial) is None:
            return
        problem = broker_problem or (controller_problem if trial.needs_controller else None)
        if problem is None:
            try:
                self._manager.confirm(trial.settings)
            except InputError as error:
                await self._roll_back(f"it could not be kept: {error}")
            else:
                self._trial = None
                self._report()
        elif not settled:
            trial.deadline = self._deadline()
        elif time.monotonic() > trial.deadline:
            await self._roll_back(f"it cut off a link: {problem}")

    def _deadline(self) -> float:
        return time.monotonic() + self._manager.local.config.remote.trial_seconds

    async def _roll_back(self, cause: str) -> None:
        self._trial = None
        self._manager.roll_back(cause)
        await self._apply(self._manager.good)
        self._report()

    def _report(self) -> None:
        answer = self._manager.answer
        emit = log.warning if answer.state == "rolled_back" else log.info
        emit("push", state=answer.state, revision=answer.pushed_revision, detail=answer.detail)
        self.announce()
