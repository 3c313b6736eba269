"""The SNMP client. It has one dispatcher for its life, and every call is bounded in time.

pysnmp's own retries are off: they outlive a cancelled call, so an old SET could land after a newer one.
A GET is repeated here. A SET is not; the caller reads what happened and goes on from there.
"""

import asyncio
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from pyasn1.type import univ
from pysnmp.error import PySnmpError
from pysnmp.hlapi.v1arch import asyncio as hlapi
from pysnmp.proto.rfc1905 import EndOfMibView, NoSuchInstance, NoSuchObject

from edge_agent.config.controller import ControllerSection
from edge_agent.errors import RunError, quoted
from edge_agent.ntcip import wire
from edge_agent.ntcip.objects import Ref, Value
from edge_agent.ntcip.wire import Error

TIMEOUT_S = 2.0
GET_ATTEMPTS = 2
MAX_VARBINDS = 16
"""About as many as fit in the 484 bytes that every controller accepts."""


class SnmpError(RunError):
    """The controller did not answer, or did not do as asked."""


class NoAnswerError(SnmpError):
    pass


class Readings(dict[Ref, Value]):
    """Values as read. An object that the controller lacks is absent, and asking for it is an SnmpError."""

    def __missing__(self, ref: Ref) -> Value:
        raise SnmpError(f"the controller has no {ref}. Check that NTCIP is enabled on it")

    def number(self, ref: Ref, default: int | None = None) -> int:
        value = self[ref] if default is None else self.get(ref, default)
        assert isinstance(value, int)
        return value


class Client:
    def __init__(self, settings: ControllerSection) -> None:
        self._address = (settings.host, settings.port)
        community = settings.community.get_secret_value().encode()
        self._auth = hlapi.CommunityData(community, mpModel=0 if settings.version == "v1" else 1)
        self._dispatcher = hlapi.SnmpDispatcher()
        self._target: Any = None
        self._max_varbinds = MAX_VARBINDS

    def close(self) -> None:
        # SnmpDispatcher.close() raises if a request is still pending.
        self._dispatcher.transport_dispatcher.close_dispatcher()

    async def get(self, refs: Iterable[Ref]) -> Readings:
        pending, readings = list(dict.fromkeys(refs)), Readings()
        while pending:
            batch = pending[: self._max_varbinds]
            error, index, varbinds = await self._get_once(batch)
            if self._shrinks(error, batch):
                continue
            if error == Error.NO_SUCH_NAME and (0 < index <= len(batch) or len(batch) == 1):
                del pending[max(index - 1, 0)]
                continue
            if error == Error.NO_SUCH_NAME:  # and it does not say which
                for ref in batch:
                    readings |= await self.get([ref])
            else:
                _check("read", error, index, batch)
                readings |= _decode(batch, varbinds)
            del pending[: len(batch)]
        return readings

    async def set(self, values: Mapping[Ref, Value]) -> None:
        """Write in order, in as few PDUs as the controller takes."""
        pending = list(values)
        while pending:
            batch = pending[: self._max_varbinds]
            varbinds = [(ref.oid, wire.encode(ref.object.syntax, values[ref])) for ref in batch]
            error, index, _ = await self._request(hlapi.set_cmd, varbinds)
            if not self._shrinks(error, batch):
                _check("write", error, index, batch)
                del pending[: len(batch)]

    def _shrinks(self, error: int, batch: Sequence[Ref]) -> bool:
        if too_big := error == Error.TOO_BIG and len(batch) > 1:
            self._max_varbinds = len(batch) // 2
        return too_big

    async def _get_once(self, batch: Sequence[Ref]) -> tuple[int, int, Any]:
        varbinds = [(ref.oid, univ.Null("")) for ref in batch]
        for _ in range(GET_ATTEMPTS - 1):
            try:
                return await self._request(hlapi.get_cmd, varbinds)
            except NoAnswerError:
                continue
        return await self._request(hlapi.get_cmd, varbinds)

    async def _request(self, command: Any, varbinds: Sequence[tuple[Any, Any]]) -> tuple[int, int, Any]:
        host, port = self._address
        try:
            # pysnmp times out by the wall clock, which can step. asyncio's is monotonic.
            async with asyncio.timeout(TIMEOUT_S):
                if self._target is None:
                    self._target = await hlapi.UdpTransportTarget.create(self._address, TIMEOUT_S, retries=0)
                silence, error, index, reply = await command(self._dispatcher, self._auth, self._target, *varbinds)
        except TimeoutError:
            silence = True
        except (PySnmpError, OSError):
            raise NoAnswerError(f"{quoted(host)} has no usable IPv4 address. Check controller.host") from None
        if silence:
            raise NoAnswerError(
                f"no readable answer from {host}:{port}. Check the link, and controller.port, version and "
                "community: a wrong community is met with silence"
            )
        return int(error), int(index), reply


def _check(verb: str, error: int, index: int, batch: Sequence[Ref]) -> None:
    if error:
        name = next((known.name.lower().replace("_", " ") for known in Error if known == error), error)
        subject = batch[index - 1] if 0 < index <= len(batch) else ", ".join(map(str, batch[:3]))
        raise SnmpError(f"the controller refused to {verb} {subject} (SNMP error: {name})")


def _decode(batch: Sequence[Ref], varbinds: Sequence[tuple[Any, Any]]) -> Readings:
    if [tuple(oid) for oid, _ in varbinds] != [ref.oid for ref in batch]:
        raise SnmpError(f"asked for {batch[0]}, the controller answered for other objects")
    readings = Readings()
    for ref, (_, raw) in zip(batch, varbinds, strict=True):
        if isinstance(raw, NoSuchObject | NoSuchInstance | EndOfMibView):
            continue
        if (value := wire.decode(ref.object.syntax, raw)) is None:
            raise SnmpError(f"the controller's {ref} is not of the type {ref.object.syntax.value}")
        readings[ref] = value
    return readings
