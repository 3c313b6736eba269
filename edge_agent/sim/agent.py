"""The simulated controller's SNMP agent on UDP, with the faults of a bad link."""

import asyncio
from typing import Any

from pyasn1.codec.ber import decoder, encoder
from pyasn1.error import PyAsn1Error
from pysnmp.error import PySnmpError
from pysnmp.proto import api, rfc1905

from edge_agent.clock import Clock
from edge_agent.config.controller import ControllerSection
from edge_agent.errors import RunError
from edge_agent.ntcip.mib import ASC, GLOBAL
from edge_agent.ntcip.snmp import wire
from edge_agent.ntcip.snmp.wire import Error, Reply, Varbind
from edge_agent.sim.agent_v3 import Version3
from edge_agent.sim.controller import Controller
from edge_agent.sim.faults import LATE_S, Faults
from edge_agent.sim.responder import Responder
from edge_agent.sim.transaction import ADMINISTRATOR

_VERBS = {
    rfc1905.GetRequestPDU.tagSet: "get",
    rfc1905.GetNextRequestPDU.tagSet: "next",
    rfc1905.GetBulkRequestPDU.tagSet: "bulk",
    rfc1905.SetRequestPDU.tagSet: "set",
}
_STORED_TABLES = ((*ASC, 4, 7), (*ASC, 4, 9), (*ASC, 5, 3), (*GLOBAL, 3, 3))


class Agent(asyncio.DatagramProtocol):
    """It knows the site file's community and user, and NTCIP's administrator community.

    It is silent to any other community and to anything that it cannot decode, as a controller is.
    """

    def __init__(self, controller: Controller, clock: Clock, settings: ControllerSection, faults: Faults) -> None:
        self._profile, self._clock, self._settings, self._faults = controller.profile, clock, settings, faults
        self._responder = Responder(controller)
        self._communities = {name.encode(): name for name in (settings.community.get_secret_value(), ADMINISTRATOR)}
        self._version_3 = Version3(settings.user, self._fill_reply) if settings.user else None
        self._transport: asyncio.DatagramTransport | None = None

    async def listen(self) -> asyncio.DatagramTransport:
        try:
            address = (self._settings.host, self._settings.port)
            self._transport, _ = await asyncio.get_running_loop().create_datagram_endpoint(lambda: self, address)
        except OSError as error:
            raise RunError(
                f"Cannot listen on UDP {self._settings.address}: {error.strerror}. Set controller.host to an address "
                "of this computer and controller.port to a free port; those under 1024 need root."
            ) from None
        return self._transport

    def datagram_received(self, data: bytes, addr: tuple[str | Any, int]) -> None:
        faults = self._faults
        faults.apply(self._clock.now())
        if faults.drops_request():
            return
        try:
            reply = self._answer(data, addr)
        except (PyAsn1Error, PySnmpError, TypeError, ValueError, LookupError, OverflowError):
            return  # pyasn1 raises all of these on malformed input.
        if reply is None or self._transport is None or faults.strikes("lost-replies"):
            return
        delay_s = LATE_S if faults.strikes("late-replies") else self._profile.latency_s / self._clock.speed
        for _ in range(1 + ("repeated-replies" in faults.active)):
            if delay_s:
                asyncio.get_running_loop().call_later(delay_s, self._transport.sendto, reply, addr)
            else:
                self._transport.sendto(reply, addr)

    def respond(self, verb: str, asked: list[Varbind], sender: str, v1: bool, bulk: tuple[int, int] = (0, 0)) -> Reply:
        stores = verb == "set" and any(v.oid[: len(table)] == table for v in asked for table in _STORED_TABLES)
        if stores and self._faults.strikes("refused-sets", chance=0.5):
            return Reply(Error.BAD_VALUE, len(asked), asked)
        return self._responder.respond(verb, asked, self._clock.now(), sender, v1, bulk)

    def _answer(self, datagram: bytes, address: Any) -> bytes | None:
        version = int(api.decodeMessageVersion(datagram))
        if self._profile.v1_only and version != api.SNMP_VERSION_1:
            return None
        if (protocol := api.PROTOCOL_MODULES.get(version)) is None:
            return self._version_3.answer(datagram, address) if self._version_3 else None
        request, _ = decoder.decode(datagram, asn1Spec=protocol.Message())
        sender = self._communities.get(bytes(protocol.apiMessage.get_community(request)))
        pdu = protocol.apiMessage.get_pdu(request)
        if sender is None or pdu.tagSet not in _VERBS:
            return None
        reply = protocol.apiMessage.get_response(request)
        self._fill_reply(protocol, pdu, protocol.apiMessage.get_pdu(reply), sender)
        return bytes(encoder.encode(reply))

    def _fill_reply(self, protocol: Any, pdu: Any, reply_pdu: Any, sender: str) -> None:
        verb, raw = _VERBS[pdu.tagSet], protocol.apiPDU.get_varbinds(pdu)
        bulk = (int(pdu["non-repeaters"]), int(pdu["max-repetitions"])) if verb == "bulk" else (0, 0)
        reply = self.respond(verb, [wire.decode(*varbind) for varbind in raw], sender, protocol is api.v1, bulk)
        protocol.apiPDU.set_error_status(reply_pdu, int(reply.error))
        protocol.apiPDU.set_error_index(reply_pdu, reply.index)
        echoes = reply.varbinds and (reply.error or verb == "set")
        protocol.apiPDU.set_varbinds(reply_pdu, raw if echoes else list(map(wire.encode, reply.varbinds)))
