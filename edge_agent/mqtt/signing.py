"""The envelope of every signed message: one line of JSON, with an Ed25519 signature over the text inside it.

A *purpose* is signed ahead of that text, so that a signature made for one kind of message is of no use for another.
"""

import base64
import json
from dataclasses import dataclass

from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

VERSION = 1
MALFORMED = (ValueError, TypeError, LookupError, RecursionError)
"""What reading JSON of the wrong shape can raise."""

_SSH_KEY_HEAD = b"\0\0\0\x0bssh-ed25519\0\0\0\x20"


class OtherVersionError(ValueError):
    def __init__(self, version: object) -> None:
        super().__init__(version)
        self.version = version


@dataclass(frozen=True)
class Envelope:
    """`key` is the one that it claims to be signed by."""

    key: str
    signature: bytes
    signed: bytes

    @classmethod
    def read(cls, line: bytes) -> "Envelope":
        """Raises one of MALFORMED."""
        fields = json.loads(line)
        if fields["version"] != VERSION:
            raise OtherVersionError(fields["version"])
        return cls(str(fields["key"]), base64.b64decode(fields["signature"]), str(fields["signed"]).encode())

    def is_signed_by(self, key: str, purpose: bytes) -> bool:
        public = Ed25519PublicKey.from_public_bytes(base64.b64decode(key.split()[1]).removeprefix(_SSH_KEY_HEAD))
        try:
            public.verify(self.signature, purpose + self.signed)
        except InvalidSignature:
            return False
        return True


def seal(text: str, purpose: bytes, key: Ed25519PrivateKey) -> bytes:
    signature = base64.b64encode(key.sign(purpose + text.encode())).decode()
    return json.dumps(
        {"version": VERSION, "key": public_key_text(key), "signature": signature, "signed": text}
    ).encode()


def public_key_text(key: Ed25519PrivateKey) -> str:
    return f"ssh-ed25519 {base64.b64encode(_SSH_KEY_HEAD + key.public_key().public_bytes_raw()).decode()}"


def private_key(text: str, password: bytes | None = None) -> Ed25519PrivateKey | None:
    """From PEM or OpenSSH's format. None if it is not an Ed25519 key that can be opened."""
    load = serialization.load_ssh_private_key if "OPENSSH" in text else serialization.load_pem_private_key
    try:
        key = load(text.encode(), password if "ENCRYPTED" in text else None)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        return None
    return key if isinstance(key, Ed25519PrivateKey) else None


def private_key_pem(key: Ed25519PrivateKey, password: bytes | None = None) -> bytes:
    protection = serialization.BestAvailableEncryption(password) if password else serialization.NoEncryption()
    return key.private_bytes(serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, protection)
