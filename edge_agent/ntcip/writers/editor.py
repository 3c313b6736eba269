"""Changing stored settings: write what differs, in a database transaction if need be, and read it all back."""

import asyncio
from collections.abc import Mapping
from contextlib import suppress

from edge_agent.config.controller import ControllerSection
from edge_agent.ntcip import mib
from edge_agent.ntcip.errors import InterferenceError, RefusedError, SnmpError
from edge_agent.ntcip.mib import Ref, Transaction, Value
from edge_agent.ntcip.snmp.client import Client
from edge_agent.ntcip.snmp.wire import Error
from edge_agent.ntcip.tables.database import Stored
from edge_agent.ntcip.tables.readings import Readings
from edge_agent.ntcip.writers.ownership import NO_SETTINGS_ID, Ownership

VERIFY_PATIENCE_S = 10.0
SETTINGS_ID_PATIENCE_S = 5.0
"""Half the shortest backup time that is accepted, since no command is renewed during the wait."""

_STATE, _SETTINGS_ID = mib.dbCreateTransaction[0], mib.globalSetIDParameter[0]


class Editor:
    """`unsure` says that a write failed, so settings have to be read again. `writes` counts those that did not."""

    def __init__(self, client: Client, ownership: Ownership, settings: ControllerSection) -> None:
        self._client, self._ownership, self._settings = client, ownership, settings
        self.unsure = False
        self.writes = 0

    async def write(self, stored: Stored, wanted: Mapping[Ref, Value], together: bool = False) -> None:
        """Make the controller hold `wanted`, and keep `stored`, which mirrors it, up to date."""
        changes = {ref: value for ref, value in wanted.items() if stored.get(ref) != value}
        if not changes:
            return
        was_unsure, self.unsure = self.unsure, True
        # Our write moves the settings id, and would hide an edit that had moved it since `stored` was read.
        state, settings_id = await self._settled_state()
        edited = _SETTINGS_ID in stored and settings_id != stored[_SETTINGS_ID]
        if state != Transaction.NORMAL or edited:
            raise InterferenceError("someone else is editing the controller")
        if self._settings.transactions == "always":
            await self._transact(changes)
        else:
            await self._set_or_transact(changes, together)
        found = await self._client.get([_SETTINGS_ID, *wanted])
        for ref, value in wanted.items():
            if found[ref] != value:
                raise SnmpError(f"{ref} reads {found[ref]!r} after {value!r} was written")
        if _SETTINGS_ID not in found and settings_id != NO_SETTINGS_ID:
            found |= await self._new_settings_id()
        stored.pop(_SETTINGS_ID, None)  # If the new one has not come, the old one must not pass for it.
        stored |= found
        self.unsure, self.writes = was_unsure, self.writes + 1

    async def discard_ours(self) -> bool:
        """Discard a transaction that we left open, and say whether there was one. Nobody else's is touched."""
        if self._ownership.transaction is None:
            return False
        state, settings_id = await self._settled_state()
        # The controller lets only a transaction's own community close it. Where others share ours, the sign
        # that ours was closed, and this is another party's, is that settings have changed since.
        unchanged = settings_id == self._ownership.transaction
        ours = state != Transaction.NORMAL and (self._settings.has_own_identity or unchanged)
        if ours:
            try:
                if state == Transaction.DONE:  # Going from there straight to normal would commit.
                    await self._client.set({_STATE: Transaction.OPEN})
                await self._client.set({_STATE: Transaction.NORMAL})
            except RefusedError as refusal:
                if refusal.error != Error.GEN_ERR:  # which says that another community opened it
                    raise
                ours = False
        self._ownership.note_transaction_closed()
        return ours

    async def _set_or_transact(self, changes: Mapping[Ref, Value], together: bool) -> None:
        try:
            await self._client.set(changes, together)
        except RefusedError as refusal:
            can_transact = self._settings.transactions != "never" and not self._client.lacks(_STATE)
            if refusal.error != Error.GEN_ERR or not can_transact:
                raise
            await self._transact(changes)

    async def _transact(self, changes: Mapping[Ref, Value]) -> None:
        state, settings_id = await self._settled_state()
        if self._client.lacks(_STATE):
            raise SnmpError("the controller has no database transactions. Set controller.transactions to if-needed")
        if state != Transaction.NORMAL:
            raise InterferenceError("someone else has a database transaction open")
        if settings_id == NO_SETTINGS_ID and not self._client.lacks(_SETTINGS_ID):  # It marks ours after a crash.
            settings_id = (await self._new_settings_id()).number(_SETTINGS_ID, NO_SETTINGS_ID)
        self._ownership.note_transaction_opening(settings_id)
        try:
            await self._client.set({_STATE: Transaction.OPEN})
        except RefusedError:
            self._ownership.note_transaction_closed()
            raise
        try:
            await self._client.set(changes)
            await self._verify()
            await self._client.set({_STATE: Transaction.NORMAL})
        except SnmpError:
            with suppress(SnmpError):  # The record stays, so it is tried again later.
                await self.discard_ours()
            raise
        self._ownership.note_transaction_closed()

    async def _verify(self) -> None:
        await self._client.set({_STATE: Transaction.VERIFY})
        state, _ = await self._settled_state()
        if state != Transaction.DONE:
            raise SnmpError("the database transaction ended before it was verified")
        outcome = await self._client.get([mib.dbVerifyStatus[0], mib.dbVerifyError[0]])
        if outcome[mib.dbVerifyStatus[0]] != mib.VERIFIED:
            raise SnmpError(f"the controller rejected the transaction: {outcome.text(mib.dbVerifyError[0])}")

    async def _new_settings_id(self) -> Readings:
        """The settings id, once the controller has worked it out after our write; nothing if that takes too long."""
        loop, pause_s = asyncio.get_running_loop(), 0.01
        deadline = loop.time() + SETTINGS_ID_PATIENCE_S
        while not (found := await self._client.get([_SETTINGS_ID])) and loop.time() < deadline:
            await asyncio.sleep(pause_s)
            pause_s = min(2 * pause_s, 0.25)
        return found

    async def _settled_state(self) -> tuple[int, int]:
        """The transaction's state once any verifying is over, and the settings id. A controller may have neither."""
        loop, pause_s = asyncio.get_running_loop(), 0.0
        deadline = loop.time() + VERIFY_PATIENCE_S
        while loop.time() < deadline:
            values = await self._client.get([_STATE, _SETTINGS_ID])
            if (state := values.number(_STATE, Transaction.NORMAL)) != Transaction.VERIFY:
                return state, values.number(_SETTINGS_ID, NO_SETTINGS_ID)
            await asyncio.sleep(pause_s)
            pause_s = 0.1
        raise SnmpError(f"the controller was still verifying a transaction after {VERIFY_PATIENCE_S:g} s")
