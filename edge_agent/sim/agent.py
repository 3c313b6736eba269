"""The simulated controller's SNMP agent: versions 1 and 2c, on UDP."""

import asyncio
from typing import Any

from pyasn1.codec.ber import decoder, encoder
from pyasn1.error import PyAsn1Error
from pysnmp.error import PySnmpError
from pysnmp.proto import api, rfc1905

from edge_agent.clock import Clock
from edge_agent.errors import RunError
from edge_agent.ntcip import objects as mib
from edge_agent.ntcip import wire
from edge_agent.ntcip.objects import Oid, Ref, Value
from edge_agent.ntcip.wire import Error
from edge_agent.sim.controller import Controller, RefusedError

MAX_BULK_VARBINDS = 60

Varbinds = list[tuple[Oid, Any]]

_AS_V1 = {
    Error.WRONG_TYPE: Error.BAD_VALUE,
    Error.WRONG_LENGTH: Error.BAD_VALUE,
    Error.WRONG_VALUE: Error.BAD_VALUE,
    Error.NO_CREATION: Error.NO_SUCH_NAME,
    Error.NOT_WRITABLE: Error.NO_SUCH_NAME,
}
_ABSENT = (rfc1905.NoSuchObject, rfc1905.NoSuchInstance, rfc1905.EndOfMibView)


class Agent(asyncio.DatagramProtocol):
    """It is silent to a wrong community and to anything that it cannot decode, as a controller is."""

    def __init__(self, controller: Controller, clock: Clock, community: str) -> None:
        self._controller, self._clock, self._community = controller, clock, community.encode()
        self._objects = {ref.object.oid for ref in controller.database}
        self._transport: asyncio.DatagramTransport | None = None

    async def listen(self, host: str, port: int) -> asyncio.DatagramTransport:
        try:
            loop = asyncio.get_running_loop()
            self._transport, _ = await loop.create_datagram_endpoint(lambda: self, local_addr=(host, port))
        except OSError as error:
            raise RunError(
                f"Cannot listen on UDP {host}:{port}: {error.strerror}. Set controller.host to an address of "
                "this computer and controller.port to a free port; those under 1024 need root."
            ) from None
        return self._transport

    def datagram_received(self, data: bytes, addr: tuple[str | Any, int]) -> None:
        try:
            reply = self.answer(data)
        except (PyAsn1Error, PySnmpError, TypeError, ValueError, LookupError, OverflowError):
            return  # pyasn1 raises all of these on malformed input.
        if reply and self._transport:
            self._transport.sendto(reply, addr)

    def answer(self, datagram: bytes) -> bytes | None:
        version = int(api.decodeMessageVersion(datagram))
        if (protocol := api.PROTOCOL_MODULES.get(version)) is None:
            return None
        request, _ = decoder.decode(datagram, asn1Spec=protocol.Message())
        if bytes(protocol.apiMessage.get_community(request)) != self._community:
            return None
        pdu, reply = protocol.apiMessage.get_pdu(request), protocol.apiMessage.get_response(request)
        reply_pdu = protocol.apiMessage.get_pdu(reply)
        asked = [(tuple(oid), value) for oid, value in protocol.apiPDU.get_varbinds(pdu)]
        is_v1 = version == api.SNMP_VERSION_1
        try:
            varbinds = self._operate(pdu, asked)
            for index, (_, value) in enumerate(varbinds or (), 1):
                if is_v1 and isinstance(value, _ABSENT):
                    raise RefusedError(Error.NO_SUCH_NAME, index)
        except RefusedError as refusal:
            error = _AS_V1.get(refusal.error, refusal.error) if is_v1 else refusal.error
            protocol.apiPDU.set_error_status(reply_pdu, int(error))
            protocol.apiPDU.set_error_index(reply_pdu, refusal.index)
            varbinds = asked
        if varbinds is None:
            return None
        protocol.apiPDU.set_varbinds(reply_pdu, varbinds)
        return bytes(encoder.encode(reply))

    def _operate(self, pdu: Any, asked: Varbinds) -> Varbinds | None:
        now, oids = self._clock.now(), [oid for oid, _ in asked]
        if pdu.tagSet == rfc1905.SetRequestPDU.tagSet:
            self._controller.set([self._change(n, *varbind) for n, varbind in enumerate(asked, 1)], now)
            return asked
        self._controller.advance(now)
        if pdu.tagSet == rfc1905.GetRequestPDU.tagSet:
            return [self._get(oid) for oid in oids]
        if pdu.tagSet == rfc1905.GetNextRequestPDU.tagSet:
            return [self._next(oid) for oid in oids]
        if pdu.tagSet == rfc1905.GetBulkRequestPDU.tagSet:
            return self._bulk(oids, int(pdu["non-repeaters"]), int(pdu["max-repetitions"]))
        return None

    def _get(self, oid: Oid) -> tuple[Oid, Any]:
        if ref := self._controller.refs.get(oid):
            return oid, wire.encode(ref.object.syntax, self._controller.database[ref])
        return oid, rfc1905.noSuchInstance if self._has_object(oid) else rfc1905.noSuchObject

    def _next(self, oid: Oid) -> tuple[Oid, Any]:
        ref = self._controller.after(oid)
        return self._get(ref.oid) if ref else (oid, rfc1905.endOfMibView)

    def _bulk(self, oids: list[Oid], singles: int, repetitions: int) -> Varbinds:
        varbinds, repeating = [self._next(oid) for oid in oids[:singles]], oids[singles:]
        for _ in range(min(repetitions, max(MAX_BULK_VARBINDS // len(repeating), 1)) if repeating else 0):
            row = [self._next(oid) for oid in repeating]
            varbinds += row
            repeating = [oid for oid, _ in row]
            if all(isinstance(value, rfc1905.EndOfMibView) for _, value in row):
                break
        return varbinds

    def _change(self, index: int, oid: Oid, raw: Any) -> tuple[Ref, Value]:
        if (ref := self._controller.refs.get(oid)) is None:
            raise RefusedError(Error.NO_CREATION if self._has_object(oid) else Error.NOT_WRITABLE, index)
        if ref.object.access is mib.Access.STATUS:
            raise RefusedError(Error.NOT_WRITABLE, index)
        value = wire.decode(ref.object.syntax, raw)
        if value is None or raw.tagSet != wire.TYPES[ref.object.syntax].tagSet:
            raise RefusedError(Error.WRONG_TYPE, index)
        return ref, value

    def _has_object(self, oid: Oid) -> bool:
        return any(oid[:length] in self._objects for length in range(len(mib.ASC), len(oid) + 1))
