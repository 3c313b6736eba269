"""Reading and writing NTCIP objects, in as few requests as the controller takes.

A GET is repeated if its answer is lost. A SET never is: the caller reads what happened and goes on from there.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence

from edge_agent.config.controller import ControllerSection
from edge_agent.ntcip import mib
from edge_agent.ntcip.errors import NoAnswerError, RefusedError, SnmpError
from edge_agent.ntcip.mib import Oid, Ref, Syntax, Value
from edge_agent.ntcip.snmp.allow_list import Gate
from edge_agent.ntcip.snmp.transport import Transport, Udp
from edge_agent.ntcip.snmp.wire import Absent, Error, Reply, Varbind
from edge_agent.ntcip.tables.readings import Readings

GET_ATTEMPTS = 3

_SETTINGS_ID = mib.globalSetIDParameter[0]
_SCALAR_SUFFIXES: dict[str, Oid] = {"zero": (0,), "one": (1,), "none": ()}
_KINDS = {Syntax.INTEGER: int, Syntax.COUNTER: int, Syntax.OCTETS: bytes, Syntax.OID: tuple}


class Client:
    """Every SET passes `gate`, which starts shut, and is then reported to `on_set` with its error, if any."""

    def __init__(self, settings: ControllerSection, transport: Transport | None = None) -> None:
        self._transport = transport or Udp(settings)
        self._scalar_suffix = _SCALAR_SUFFIXES[settings.scalar_suffix]
        self._absent: set[Ref] = set()
        self.max_varbinds = settings.max_varbinds
        self.gate = Gate({})
        self.on_set: Callable[[Mapping[Ref, Value], str | None], None] = lambda values, error: None

    def close(self) -> None:
        self._transport.close()

    def forget_absences(self) -> None:
        """An object found absent is not asked for again until this is called."""
        self._absent.clear()

    def lacks(self, ref: Ref) -> bool:
        """Whether the controller has said that it has no such object."""
        return ref in self._absent

    async def get(self, refs: Iterable[Ref]) -> Readings:
        """Objects that the controller lacks are left out, and so is a settings id that it is still working out."""
        wanted, readings = [ref for ref in dict.fromkeys(refs) if ref not in self._absent], Readings()
        done = 0
        while batch := wanted[done : done + self.max_varbinds]:
            reply = await self._get_batch(batch)
            if self._shrinks(reply, batch):
                continue
            if reply.error == Error.GEN_ERR and _SETTINGS_ID in batch:  # NTCIP 1201 allows it after any edit.
                wanted.remove(_SETTINGS_ID)
                continue
            if reply.error != Error.NO_SUCH_NAME:
                _check("read", reply, batch)
                readings |= self._decode(batch, reply.varbinds)
            elif 0 < reply.index <= len(batch) or len(batch) == 1:
                self._absent.add(wanted.pop(done + (reply.index - 1 if len(batch) > 1 else 0)))
                continue
            else:  # It does not say which.
                for ref in batch:
                    readings |= await self.get([ref])
            done += len(batch)
        return readings

    async def set(self, values: Mapping[Ref, Value], together: bool = False) -> None:
        """Write in order. Values that go `together` are sent in one PDU or not at all."""
        self.gate.check(values)
        pending = list(values)
        while batch := pending if together else pending[: self.max_varbinds]:
            sent = {ref: values[ref] for ref in batch}
            try:
                varbinds = [Varbind(self._oid(ref), ref.object.syntax, value) for ref, value in sent.items()]
                _check("write", await self._transport.request("set", varbinds), batch)
            except SnmpError as error:
                self.on_set(sent, str(error))
                too_big = isinstance(error, RefusedError) and self._shrinks(Reply(error.error, 0, []), batch)
                if together or not too_big:
                    raise
            else:
                self.on_set(sent, None)
                pending = pending[len(batch) :]

    def _oid(self, ref: Ref) -> Oid:
        return ref.object.oid + (self._scalar_suffix if ref.row == (0,) else ref.row)

    def _shrinks(self, reply: Reply, batch: Sequence[Ref]) -> bool:
        if too_big := reply.error == Error.TOO_BIG and len(batch) > 1:
            self.max_varbinds = min(self.max_varbinds, len(batch) // 2)
        return too_big

    async def _get_batch(self, batch: Sequence[Ref]) -> Reply:
        varbinds = [Varbind(self._oid(ref)) for ref in batch]
        for _ in range(GET_ATTEMPTS - 1):
            try:
                return await self._transport.request("get", varbinds)
            except NoAnswerError:
                continue
        return await self._transport.request("get", varbinds)

    def _decode(self, batch: Sequence[Ref], varbinds: Sequence[Varbind]) -> Readings:
        """Controllers differ on which of SNMP's numbers they send, and on the sign of a 32-bit mask."""
        if [varbind.oid for varbind in varbinds] != [self._oid(ref) for ref in batch]:
            raise SnmpError(f"asked for {batch[0]}, the controller answered for other objects")
        readings = Readings()
        for ref, (_, _, value) in zip(batch, varbinds, strict=True):
            if isinstance(value, Absent):
                self._absent.add(ref)
            elif value is None or not isinstance(value, _KINDS[ref.object.syntax]):
                raise SnmpError(f"the controller's {ref} is not of the type {ref.object.syntax.value}")
            else:
                readings[ref] = value % 2**32 if isinstance(value, int) and ref.object.high >= 2**31 else value
        return readings


def _check(verb: str, reply: Reply, batch: Sequence[Ref]) -> None:
    if reply.error:
        name = next((known.name.lower().replace("_", " ") for known in Error if known == reply.error), reply.error)
        subject = batch[reply.index - 1] if 0 < reply.index <= len(batch) else ", ".join(map(str, batch[:3]))
        raise RefusedError(f"the controller refused to {verb} {subject} (SNMP error: {name})", reply.error)
