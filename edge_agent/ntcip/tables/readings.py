"""Values by object, as read from a controller."""

from edge_agent.ntcip.errors import SnmpError
from edge_agent.ntcip.mib import Ref, Value


class Readings(dict[Ref, Value]):
    """An object that the controller lacks is absent, and asking for it is an SnmpError."""

    def __missing__(self, ref: Ref) -> Value:
        raise SnmpError(f"the controller has no {ref}. Check that NTCIP is enabled on it, and controller.scalar_suffix")

    def number(self, ref: Ref, default: int | None = None) -> int:
        value = self[ref] if default is None else self.get(ref, default)
        assert isinstance(value, int)
        return value

    def text(self, ref: Ref) -> str:
        """Printable text, or nothing if the object is absent."""
        value = self.get(ref, b"")
        assert isinstance(value, bytes)
        return "".join(letter if letter.isprintable() else " " for letter in value.decode(errors="replace")).strip()
