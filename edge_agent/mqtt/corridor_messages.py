"""A corridor's signed messages, version 1: orders, reports and relayed counts. docs/reference/formats.md has them.

Nothing inside one is parsed until its signature has been checked against the key of the cabinet whose topic it is on.
"""

from dataclasses import dataclass
from types import GenericAlias
from typing import Any, Generic, TypeVar

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from pydantic import ConfigDict, TypeAdapter

from edge_agent.mqtt.count_message import MAX_MESSAGE_BYTES
from edge_agent.mqtt.signing import MALFORMED, Envelope, seal
from edge_agent.orders.messages import MemberReport, Order, RefusedMessageError

Content = TypeVar("Content")


@dataclass(frozen=True)
class RelayedCount:
    """All that a member knows of one interval, after its own mapping and its sensor's clock. `whole` once all is in."""

    corridor: str
    site: str
    start: int
    seconds: int
    whole: bool
    vehicles: dict[str, float]


class SignedFormat(Generic[Content]):
    """One kind of message. `topic` follows the sender's own topic prefix."""

    def __init__(self, name: str, content: type[Content]) -> None:
        self.topic, self._name = f"corridor/{name}", name
        self._purpose = f"edge-agent corridor {name} 1\n".encode()
        # As a tuple of one, since pydantic lets only a container pass these settings on to a plain dataclass.
        strictly = ConfigDict(strict=True, allow_inf_nan=False)
        alone: Any = GenericAlias(tuple, (content,))
        self._adapter: TypeAdapter[tuple[Content]] = TypeAdapter(alone, config=strictly)

    def encode(self, content: Content, key: Ed25519PrivateKey) -> bytes:
        return seal(self._adapter.dump_json((content,))[1:-1].decode(), self._purpose, key)

    def decode(self, payload: bytes, senders_key: str) -> Content:
        """Raises RefusedMessageError. Fields that this release does not know are ignored."""
        if len(payload) > MAX_MESSAGE_BYTES:
            raise RefusedMessageError(f"The {self._name} is over the limit of {MAX_MESSAGE_BYTES:,} bytes.")
        try:
            envelope = Envelope.read(payload)
            if not envelope.is_signed_by(senders_key, self._purpose):
                raise RefusedMessageError(
                    f"The {self._name} is not signed by the key that the corridor file gives its sender."
                )
            return self._adapter.validate_json(b"[" + envelope.signed + b"]")[0]
        except MALFORMED:
            raise RefusedMessageError(f"This is not a signed {self._name} of version 1.") from None


ORDER = SignedFormat("order", Order)
REPORT = SignedFormat("report", MemberReport)
COUNT = SignedFormat("count", RelayedCount)
