"""The signed push, version 1: one line of JSON, then the bytes of a model if there is one.

The signature covers the site, the revision, the site file and the model's digest. Nothing that it covers is
parsed until it has been checked.
"""

import base64
import hashlib
import json
import mmap
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from edge_agent.errors import InputError, quoted
from edge_agent.files import MEGABYTE

VERSION = 1
MAX_PUSH_BYTES = 32 * MEGABYTE
MAX_HEADER_BYTES = MEGABYTE
MAX_REVISION = 2**53
"""Past this, a JSON reader that uses floats cannot tell one whole number from the next."""

_PURPOSE = b"edge-agent config push 1\n"
"""Signed ahead of the content, so that a signature made for anything else is of no use here."""
_SSH_KEY_HEAD = b"\0\0\0\x0bssh-ed25519\0\0\0\x20"
_MALFORMED = (ValueError, TypeError, LookupError, RecursionError)
_SIGN = "Make it with `edge-agent config sign`."


@dataclass(frozen=True)
class Push:
    site: str
    topic_prefix: str
    revision: int
    site_file: str = field(repr=False)
    model_sha256: str | None = None


def public_key_text(key: Ed25519PrivateKey) -> str:
    return f"ssh-ed25519 {base64.b64encode(_SSH_KEY_HEAD + key.public_key().public_bytes_raw()).decode()}"


def push_id(payload: bytes) -> str:
    """Ties an answer to the message that caused it, even one that could not be read."""
    return hashlib.sha256(payload[:MAX_HEADER_BYTES]).hexdigest()[:16]


def sign(push: Push, model: bytes, key: Ed25519PrivateKey) -> bytes:
    signed = json.dumps(asdict(push))
    signature = base64.b64encode(key.sign(_PURPOSE + signed.encode())).decode()
    header = {"version": VERSION, "key": public_key_text(key), "signature": signature, "signed": signed}
    return json.dumps(header).encode() + b"\n" + model


def verify(payload: bytes, trusted_keys: Sequence[str]) -> tuple[Push, str]:
    """The push and the key that signed it. Its model is checked apart, by `model_of`."""
    if not trusted_keys:
        raise InputError("This cabinet trusts no key. Add one to remote.trusted_keys in its own site file.")
    key, signature, signed = _header(payload)
    if key not in trusted_keys:
        raise InputError("The push is signed by a key that is not in remote.trusted_keys. Sign it with one that is.")
    public = Ed25519PublicKey.from_public_bytes(base64.b64decode(key.split()[1]).removeprefix(_SSH_KEY_HEAD))
    try:
        public.verify(signature, _PURPOSE + signed)
    except InvalidSignature:
        raise InputError("The signature does not match, so the push was altered. Sign it again.") from None
    return _content(signed), key


def unverified(payload: bytes) -> Push:
    """For the sender, who needs only to know where it goes."""
    return _content(_header(payload)[2])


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


def _header(payload: bytes) -> tuple[str, bytes, bytes]:
    check_size(len(payload))
    try:
        header = json.loads(payload[:MAX_HEADER_BYTES].partition(b"\n")[0])
        if header["version"] != VERSION:
            raise InputError(f"The push has format version {quoted(header['version'])}, not {VERSION}. {_SIGN}")
        return str(header["key"]), base64.b64decode(header["signature"]), str(header["signed"]).encode()
    except _MALFORMED:
        raise InputError(f"This is not a signed push. {_SIGN}") from None


def _content(signed: bytes) -> Push:
    try:
        push = Push(**json.loads(signed))
        texts = (push.site, push.topic_prefix, push.site_file, push.model_sha256 or "")
        sound_revision = type(push.revision) is int and 0 < push.revision <= MAX_REVISION
        if sound_revision and all(type(text) is str for text in texts):
            return push
    except _MALFORMED:
        pass
    raise InputError(f"What was signed is not a push. {_SIGN}")
