"""The database transaction of NTCIP 1201, which has no time-out.

State     write normal                   write open         write verify   a stored value
normal    badValue                       opens              badValue       stored, unless it is guarded
open      discards                       badValue           verifies       buffered, if from the owner
verify    badValue                       badValue           badValue       genErr
done      commits if sound, or discards  reopens            badValue       genErr
"""

from edge_agent.ntcip import mib
from edge_agent.ntcip.mib import Ref, Transaction, Value
from edge_agent.ntcip.snmp.wire import Error
from edge_agent.ntcip.tables.database import Stored

ADMINISTRATOR = "administrator"

_STATE, _STATUS, _ERROR = mib.dbCreateTransaction[0], mib.dbVerifyStatus[0], mib.dbVerifyError[0]
_NOT_DONE, _FAILED = 1, 2
_MOVES = {
    Transaction.NORMAL: {Transaction.OPEN},
    Transaction.OPEN: {Transaction.NORMAL, Transaction.VERIFY},
    Transaction.VERIFY: set(),
    Transaction.DONE: {Transaction.NORMAL, Transaction.OPEN},
}


class Transactions:
    def __init__(self, database: Stored) -> None:
        self._database = database
        self.owner: str | None = None
        self.buffer: dict[Ref, Value] = {}

    @property
    def state(self) -> Transaction:
        return Transaction(self._database.number(_STATE))

    def objection(self, state: Value, sender: str) -> Error | None:
        if self.state in (Transaction.OPEN, Transaction.DONE) and sender not in (self.owner, ADMINISTRATOR):
            return Error.GEN_ERR
        return None if state in _MOVES[self.state] else Error.WRONG_VALUE

    def move(self, state: Value, sender: str) -> dict[Ref, Value]:
        """Returns what is committed."""
        sound = self.state is Transaction.DONE and self._database[_STATUS] == mib.VERIFIED
        committed = self.buffer if sound and state == Transaction.NORMAL else {}
        if self.state is Transaction.NORMAL:
            self.owner = sender
        self._database |= {_STATE: state, _STATUS: _NOT_DONE, _ERROR: b""}
        if state == Transaction.NORMAL:
            self.abandon()
        return committed

    def abandon(self) -> None:
        self._database[_STATE], self.owner, self.buffer = Transaction.NORMAL, None, {}

    def finish_verifying(self) -> None:
        if self.state is Transaction.VERIFY:
            fault = _consistency_fault(Stored(self._database | self.buffer))
            self._database[_STATE] = Transaction.DONE
            self._database[_STATUS] = _FAILED if fault else mib.VERIFIED
            self._database[_ERROR] = (fault or "NO VERIFICATION ERROR").encode()


def _consistency_fault(database: Stored) -> str | None:
    """The standard's checks are of phases and sequences. They never look at splits or day plans."""
    phases = database.phases()
    for number, phase in phases.items():
        for other in phase.concurrent & phases.keys():
            if phases[other].ring == phase.ring:
                return f"PHASE {number:02} CONCURRENCY FAULT"
            if number not in phases[other].concurrent:
                return f"PHASE {number:02} MUTUAL FAULT"
    for ring in database.rows(mib.maxRings):
        served = database[mib.sequenceData[1, ring]]
        if isinstance(served, bytes) and sorted(served) != [n for n, phase in phases.items() if phase.ring == ring]:
            return f"SEQ 01 RING {ring} FAULT"
    return None
