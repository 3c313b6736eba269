"""One request and its reply over UDP, through one pysnmp engine for the life of the process.

pysnmp's own retries are off: they outlive a cancelled call, so an old SET could land after a newer one.
"""

import asyncio
from collections.abc import Sequence
from typing import Any, Literal, Protocol

from pysnmp.error import PySnmpError
from pysnmp.hlapi.v1arch import asyncio as v1arch
from pysnmp.proto import errind

from edge_agent.config.controller import ControllerSection
from edge_agent.errors import quoted
from edge_agent.ntcip.errors import NoAnswerError
from edge_agent.ntcip.snmp import wire
from edge_agent.ntcip.snmp.wire import Reply, Varbind

Verb = Literal["get", "set"]


class Transport(Protocol):
    async def request(self, verb: Verb, varbinds: Sequence[Varbind]) -> Reply:
        """Raises NoAnswerError."""

    def close(self) -> None: ...


class Udp:
    def __init__(self, settings: ControllerSection) -> None:
        self._settings = settings
        self._target: Any = None
        if settings.user is None:
            self._api, self._engine = v1arch, v1arch.SnmpDispatcher()
            community = settings.community.get_secret_value().encode()
            self._auth = v1arch.CommunityData(community, mpModel=0 if settings.version == "v1" else 1)
        else:
            from pysnmp.hlapi.v3arch import asyncio as v3arch

            from edge_agent.ntcip.snmp.v3 import credentials

            self._api, self._engine = v3arch, v3arch.SnmpEngine()
            self._auth = v3arch.UsmUserData(**credentials(settings.user))

    def close(self) -> None:
        # The engine's own close() raises if a request is still pending.
        if self._engine.transport_dispatcher:
            self._engine.transport_dispatcher.close_dispatcher()

    async def request(self, verb: Verb, varbinds: Sequence[Varbind]) -> Reply:
        # A release is made by a task that has been cancelled. In such a task, Debian 12's Python 3.11.2 raises a
        # timeout as another cancellation, so one lost packet would end the release. A new task has no such past.
        return await asyncio.create_task(self._request(verb, varbinds))

    async def _request(self, verb: Verb, varbinds: Sequence[Varbind]) -> Reply:
        settings = self._settings
        try:
            # pysnmp times out by the wall clock, which can step; asyncio's is monotonic. Version 3 may need
            # two exchanges first, to learn the controller's engine and its time.
            async with asyncio.timeout(settings.timeout_seconds * (3 if settings.user else 1)):
                failure, error, index, reply = await self._send(verb, [wire.encode(v) for v in varbinds])
        except TimeoutError:
            failure = errind.requestTimedOut
        except (PySnmpError, OSError):
            raise NoAnswerError(f"{quoted(settings.host)} has no usable IPv4 address. Check controller.host") from None
        if failure:
            raise NoAnswerError(self._explain(failure))
        return Reply(int(error), int(index), [wire.decode(*varbind) for varbind in reply])

    async def _send(self, verb: Verb, varbinds: list[Any]) -> Any:
        api, settings = self._api, self._settings
        if self._target is None:
            address = (settings.host, settings.port)
            self._target = await api.UdpTransportTarget.create(address, settings.timeout_seconds, retries=0)
        if settings.user:
            varbinds = [api.ContextData(), *(api.ObjectType(api.ObjectIdentity(oid), value) for oid, value in varbinds)]
        command = api.get_cmd if verb == "get" else api.set_cmd
        return await command(self._engine, self._auth, self._target, *varbinds, lookupMib=False)

    def _explain(self, failure: object) -> str:
        address = self._settings.address
        if not isinstance(failure, errind.RequestTimedOut):
            return f"{address} rejected the request ({failure}). Check controller.user"
        secret = "user" if self._settings.user else "community"
        return (
            f"no readable answer from {address}. Check the link, and controller.port, version and {secret}: "
            f"a wrong {secret} can be met with silence"
        )
