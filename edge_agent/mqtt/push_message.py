"""The signed push, version 1: one line of JSON, then the bytes of a model if there is one.

The signature covers the site, the revision, the site file, any timing file and the model's digest. Nothing that it
covers is parsed until it has been checked.
"""

import hashlib
import json
import mmap
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from edge_agent.errors import InputError, quoted
from edge_agent.files import MEGABYTE
from edge_agent.mqtt.signing import MALFORMED, VERSION, Envelope, OtherVersionError, seal

MAX_PUSH_BYTES = 32 * MEGABYTE
MAX_HEADER_BYTES = MEGABYTE
MAX_REVISION = 2**53
"""Past this, a JSON reader that uses floats cannot tell one whole number from the next."""

_PURPOSE = b"edge-agent config push 1\n"
_SIGN = "Make it with `edge-agent config sign`."


@dataclass(frozen=True)
class Push:
    site: str
    topic_prefix: str
    revision: int
    site_file: str = field(repr=False)
    model_sha256: str | None = None
    timing_file: str | None = field(default=None, repr=False)


def push_id(payload: bytes) -> str:
    """Ties an answer to the message that caused it, even one that could not be read."""
    return hashlib.sha256(payload[:MAX_HEADER_BYTES]).hexdigest()[:16]


def sign(push: Push, model: bytes, key: Ed25519PrivateKey) -> bytes:
    fields = asdict(push)
    if push.timing_file is None:
        del fields["timing_file"]  # A cabinet on the first release refuses a field that it does not know.
    return seal(json.dumps(fields), _PURPOSE, key) + b"\n" + model


def verify(payload: bytes, trusted_keys: Sequence[str]) -> tuple[Push, str]:
    """The push and the key that signed it. Its model is checked apart, by `model_of`."""
    if not trusted_keys:
        raise InputError("This cabinet trusts no key. Add one to remote.trusted_keys in its own site file.")
    envelope = _header(payload)
    if envelope.key not in trusted_keys:
        raise InputError("The push is signed by a key that is not in remote.trusted_keys. Sign it with one that is.")
    if not envelope.is_signed_by(envelope.key, _PURPOSE):
        raise InputError("The signature does not match, so the push was altered. Sign it again.")
    return _content(envelope.signed), envelope.key


def unverified(payload: bytes) -> Push:
    """For the sender, who needs only to know where it goes."""
    return _content(_header(payload).signed)


def model_of(payload: bytes | mmap.mmap, push: Push) -> memoryview | None:
    """What follows the header's line, if anything does."""
    line_end = payload.find(b"\n", 0)
    model_start = len(payload) if line_end == -1 else line_end + 1
    model = memoryview(payload)[model_start:]
    digest = hashlib.sha256(model).hexdigest() if model else None
    if digest != push.model_sha256:
        raise InputError("The model is not the one that was signed, so the push was altered. Sign it again.")
    return model or None


def check_size(size: int) -> None:
    if size > MAX_PUSH_BYTES:
        raise InputError(f"The push is over the limit of {MAX_PUSH_BYTES:,} bytes. Copy so large a model by hand.")


def _header(payload: bytes) -> Envelope:
    check_size(len(payload))
    try:
        return Envelope.read(payload[:MAX_HEADER_BYTES].partition(b"\n")[0])
    except OtherVersionError as other:
        raise InputError(f"The push has format version {quoted(other.version)}, not {VERSION}. {_SIGN}") from None
    except MALFORMED:
        raise InputError(f"This is not a signed push. {_SIGN}") from None


def _content(signed: bytes) -> Push:
    try:
        push = Push(**json.loads(signed))
        texts = (push.site, push.topic_prefix, push.site_file, push.model_sha256 or "", push.timing_file or "")
        sound_revision = type(push.revision) is int and 0 < push.revision <= MAX_REVISION
        if sound_revision and all(type(text) is str for text in texts):
            return push
    except MALFORMED:
        pass
    raise InputError(f"What was signed is not a push. {_SIGN}")
