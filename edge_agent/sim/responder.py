"""SNMP's operations on the simulated controller, apart from how they travel."""

from bisect import bisect_right
from collections.abc import Sequence

from edge_agent.ntcip import mib
from edge_agent.ntcip.mib import Oid, Ref, Value
from edge_agent.ntcip.snmp.wire import Absent, Error, Reply, Varbind
from edge_agent.sim.controller import Controller, RejectionError

_AS_V1 = {
    Error.WRONG_TYPE: Error.BAD_VALUE,
    Error.WRONG_LENGTH: Error.BAD_VALUE,
    Error.WRONG_VALUE: Error.BAD_VALUE,
    Error.NO_CREATION: Error.NO_SUCH_NAME,
    Error.NOT_WRITABLE: Error.NO_SUCH_NAME,
}


def _reject_absences(varbinds: Sequence[Varbind]) -> None:
    """Version 1 cannot mark one value as absent, so the whole request fails."""
    for index, varbind in enumerate(varbinds, 1):
        if isinstance(varbind.value, Absent):
            raise RejectionError(Error.NO_SUCH_NAME, index)


def _refusal(rejection: RejectionError, asked: Sequence[Varbind], v1: bool) -> Reply:
    """It repeats the request, except that later versions leave out one that was too big."""
    if v1:
        return Reply(_AS_V1.get(rejection.error, rejection.error), rejection.index, list(asked))
    return Reply(rejection.error, rejection.index, [] if rejection.error is Error.TOO_BIG else list(asked))


class Responder:
    def __init__(self, controller: Controller) -> None:
        self._controller = controller
        served = [ref for ref in controller.database if controller.serves(ref)]
        self._refs = {ref.oid: ref for ref in served}
        self._order = sorted(self._refs)
        self._objects = {ref.object.oid for ref in served}
        suffix = controller.profile.scalar_suffix
        self._refs |= {ref.object.oid + suffix: ref for ref in served if ref.row == (0,)}

    def respond(
        self, verb: str, asked: Sequence[Varbind], now: float, sender: str, v1: bool, bulk: tuple[int, int] = (0, 0)
    ) -> Reply:
        """`verb` is get, next, bulk or set. `bulk` has the non-repeaters and the repetitions."""
        try:
            if len(asked) > self._controller.profile.max_varbinds:
                raise RejectionError(Error.TOO_BIG, 0)
            if verb == "set":
                self._controller.set([self._change(n, varbind) for n, varbind in enumerate(asked, 1)], now, sender)
                return Reply(0, 0, list(asked))
            varbinds = self._read(verb, [varbind.oid for varbind in asked], now, bulk)
            if v1:
                _reject_absences(varbinds)
            if verb == "get":
                self._reject_if_busy(varbinds)
        except RejectionError as rejection:
            return _refusal(rejection, asked, v1)
        self._controller.note_read(self._refs[v.oid] for v in varbinds if v.oid in self._refs)
        return Reply(0, 0, varbinds)

    def _reject_if_busy(self, varbinds: Sequence[Varbind]) -> None:
        for index, varbind in enumerate(varbinds, 1):
            if varbind.oid in self._refs and self._controller.is_busy(self._refs[varbind.oid]):
                raise RejectionError(Error.GEN_ERR, index)

    def _read(self, verb: str, oids: list[Oid], now: float, bulk: tuple[int, int]) -> list[Varbind]:
        self._controller.advance(now)
        if verb != "bulk":
            return list(map(self._get if verb == "get" else self._next, oids))
        singles, repetitions = bulk
        varbinds, repeating = list(map(self._next, oids[:singles])), oids[singles:]
        room = self._controller.profile.max_varbinds - len(varbinds)
        for _ in range(min(repetitions, room // len(repeating)) if repeating else 0):
            row = list(map(self._next, repeating))
            varbinds, repeating = varbinds + row, [varbind.oid for varbind in row]
            if all(varbind.value is Absent.END_OF_MIB_VIEW for varbind in row):
                break
        return varbinds

    def _get(self, oid: Oid) -> Varbind:
        if ref := self._refs.get(oid):
            return Varbind(oid, ref.object.syntax, self._controller.database[ref])
        return Varbind(oid, None, Absent.NO_SUCH_INSTANCE if self._has_object(oid) else Absent.NO_SUCH_OBJECT)

    def _next(self, oid: Oid) -> Varbind:
        position = bisect_right(self._order, oid)
        return (
            self._get(self._order[position])
            if position < len(self._order)
            else Varbind(oid, None, Absent.END_OF_MIB_VIEW)
        )

    def _change(self, index: int, varbind: Varbind) -> tuple[Ref, Value]:
        if (ref := self._refs.get(varbind.oid)) is None:
            raise RejectionError(Error.NO_CREATION if self._has_object(varbind.oid) else Error.NOT_WRITABLE, index)
        if ref.object.access is mib.Access.STATUS:
            raise RejectionError(Error.NOT_WRITABLE, index)
        if varbind.syntax is not ref.object.syntax or varbind.value is None or isinstance(varbind.value, Absent):
            raise RejectionError(Error.WRONG_TYPE, index)
        return ref, varbind.value

    def _has_object(self, oid: Oid) -> bool:
        return any(oid[:length] in self._objects for length in range(len(mib.ASC), len(oid) + 1))
