"""NTCIP values to and from pysnmp's types."""

from enum import IntEnum
from typing import Any

from pyasn1.type import constraint, univ
from pysnmp.proto import rfc1902

from edge_agent.ntcip.objects import Syntax, Value


class Error(IntEnum):
    """SNMP's error-status. Version 1 has those up to GEN_ERR."""

    NONE = 0
    TOO_BIG = 1
    NO_SUCH_NAME = 2
    BAD_VALUE = 3
    READ_ONLY = 4
    GEN_ERR = 5
    NO_ACCESS = 6
    WRONG_TYPE = 7
    WRONG_LENGTH = 8
    WRONG_ENCODING = 9
    WRONG_VALUE = 10
    NO_CREATION = 11
    INCONSISTENT_VALUE = 12
    RESOURCE_UNAVAILABLE = 13
    COMMIT_FAILED = 14
    UNDO_FAILED = 15
    AUTHORIZATION_ERROR = 16
    NOT_WRITABLE = 17
    INCONSISTENT_NAME = 18


TYPES = {
    Syntax.INTEGER: univ.Integer,
    Syntax.COUNTER: rfc1902.Counter32,
    Syntax.OCTETS: rfc1902.OctetString,
    Syntax.OID: univ.ObjectIdentifier,
}


def encode(syntax: Syntax, value: Value) -> Any:
    return TYPES[syntax](value)


def decode(syntax: Syntax, value: Any) -> Value | None:
    """None if the value is of another kind. Controllers differ on which of SNMP's numbers they send."""
    if isinstance(value, univ.Null):
        return None
    if syntax is Syntax.OCTETS:
        return bytes(value) if isinstance(value, univ.OctetString) else None
    if syntax is Syntax.OID:
        return tuple(value) if isinstance(value, univ.ObjectIdentifier) else None
    return int(value) if isinstance(value, univ.Integer) else None


def _admit_unsigned_integers() -> None:
    """NTCIP's date mask is an INTEGER past 2³¹, and pysnmp drops a whole v2c message that holds one."""
    integer = rfc1902.SimpleSyntax.componentType["integer-value"].asn1Object
    wide = constraint.ValueRangeConstraint(-(2**31), 2**32 - 1)
    integer.readOnly["subtypeSpec"] = vars(integer)["subtypeSpec"] = wide


_admit_unsigned_integers()
