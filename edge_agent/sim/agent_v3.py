"""SNMPv3 for the simulated controller: pysnmp's engine does the security, and is handed each datagram."""

import time
from collections.abc import Callable
from typing import Any

from pysnmp.carrier.asyncio.dgram import udp
from pysnmp.entity import config as usm
from pysnmp.entity.engine import SnmpEngine
from pysnmp.proto import api, rfc1902, rfc1905

from edge_agent.config.controller import UserSection
from edge_agent.ntcip.snmp.v3 import credentials

ENGINE_ID = b"\x80\x00\x04\xb6\x04edge-agent"

_AUTH_AND_PRIVACY = 3
_REQUESTS = (rfc1905.GetRequestPDU, rfc1905.GetNextRequestPDU, rfc1905.GetBulkRequestPDU, rfc1905.SetRequestPDU)


class Version3:
    """`fill_reply` takes the protocol module, the request's PDU, the reply's PDU and the user's name."""

    def __init__(self, user: UserSection, fill_reply: Callable[[Any, Any, Any, str], None]) -> None:
        self._fill_reply, self._name = fill_reply, user.name
        self._reply: bytes | None = None
        self._engine = SnmpEngine(rfc1902.OctetString(ENGINE_ID))
        # A restart has to show as a later boot, or a manager that knew the last one would distrust the time.
        (boots,) = self._engine.get_mib_builder().import_symbols("__SNMP-FRAMEWORK-MIB", "snmpEngineBoots")
        boots.syntax = boots.syntax.clone(int(time.time()) - 1_700_000_000)
        self._engine.transport_dispatcher = self
        usm.add_v3_user(self._engine, **credentials(user))
        pdu_types = tuple(request.tagSet for request in _REQUESTS)
        self._engine.message_dispatcher.register_context_engine_id(self._engine.snmpEngineID, pdu_types, self._process)

    def answer(self, datagram: bytes, address: Any) -> bytes | None:
        self._reply = None
        self._engine.message_dispatcher.receive_message(self._engine, udp.DOMAIN_NAME, address, datagram)
        return self._reply

    def send_message(self, message: bytes, domain: Any, address: Any) -> None:
        """The engine's way out: we stand in for its transport dispatcher."""
        self._reply = bytes(message)

    def get_timer_resolution(self) -> float:
        return 1.0

    def _process(self, engine: Any, *context: Any) -> None:
        *security, pdu, max_size, state = context
        reply = api.v2c.apiPDU.get_response(pdu)
        if security[3] == _AUTH_AND_PRIVACY:
            self._fill_reply(api.v2c, pdu, reply, self._name)
        else:
            api.v2c.apiPDU.set_error_status(reply, "authorizationError")
        engine.message_dispatcher.return_response_pdu(engine, *security, reply, max_size, state, {})
