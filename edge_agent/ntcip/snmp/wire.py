"""SNMP's values and errors in plain Python, and their conversion to and from pysnmp's types."""

from dataclasses import dataclass
from enum import Enum, IntEnum
from typing import Any, NamedTuple

from pyasn1.type import constraint, univ
from pysnmp.proto import rfc1902, rfc1905

from edge_agent.ntcip.mib import Oid, Syntax, Value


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


class Absent(Enum):
    """What versions 2c and 3 send, as a success, in place of a value."""

    NO_SUCH_OBJECT = "noSuchObject"
    NO_SUCH_INSTANCE = "noSuchInstance"
    END_OF_MIB_VIEW = "endOfMibView"


class Varbind(NamedTuple):
    """`syntax` is None for the null of a request, an absence, and any type that NTCIP does not use."""

    oid: Oid
    syntax: Syntax | None = None
    value: Value | Absent | None = None


@dataclass(frozen=True)
class Reply:
    """`index` counts the varbind at fault from 1, and may be 0."""

    error: int
    index: int
    varbinds: list[Varbind]


_TYPES = {
    Syntax.INTEGER: univ.Integer,
    Syntax.COUNTER: rfc1902.Counter32,
    Syntax.OCTETS: rfc1902.OctetString,
    Syntax.OID: univ.ObjectIdentifier,
}
_SYNTAXES = {kind.tagSet: syntax for syntax, kind in _TYPES.items()}
_ABSENCES = {getattr(rfc1905, absent.value).tagSet: absent for absent in Absent}


def encode(varbind: Varbind) -> tuple[Oid, Any]:
    if isinstance(varbind.value, Absent):
        return varbind.oid, getattr(rfc1905, varbind.value.value)
    return varbind.oid, _TYPES[varbind.syntax](varbind.value) if varbind.syntax else univ.Null("")


def decode(oid: Any, raw: Any) -> Varbind:
    value: Value | Absent | None
    if isinstance(raw, univ.Null):
        value = _ABSENCES.get(raw.tagSet)
    elif isinstance(raw, univ.OctetString):
        value = bytes(raw)
    else:
        value = tuple(raw) if isinstance(raw, univ.ObjectIdentifier) else int(raw)
    return Varbind(tuple(oid), _SYNTAXES.get(raw.tagSet), value)


def _admit_unsigned_integers() -> None:
    """NTCIP's date mask is an INTEGER past 2³¹, and pysnmp drops a whole v2c or v3 message that holds one."""
    integer = rfc1902.SimpleSyntax.componentType["integer-value"].asn1Object
    wide = constraint.ValueRangeConstraint(-(2**31), 2**32 - 1)
    integer.readOnly["subtypeSpec"] = vars(integer)["subtypeSpec"] = wide


_admit_unsigned_integers()
