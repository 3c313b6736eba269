"""The `remote` section, which only the cabinet's own file sets."""

import re
from typing import Annotated

from pydantic import AfterValidator, Field

from edge_agent.config.fields import Section

_PUBLIC_KEY = re.compile(r"(ssh-ed25519) +(AAAAC3NzaC1lZDI1NTE5AAAAI[A-P][A-Za-z0-9+/]{42})( .*)?")


def _a_public_key(text: str) -> str:
    """The value is never shown, as it may be a private key pasted by mistake."""
    if not (key := _PUBLIC_KEY.fullmatch(text.strip())):
        raise ValueError("not a public key. Give the `ssh-ed25519 AAAA…` line that `edge-agent config keygen` prints")
    return f"{key[1]} {key[2]}"


PublicKey = Annotated[str, AfterValidator(_a_public_key)]


class RemoteSection(Section):
    trusted_keys: Annotated[list[PublicKey], Field(max_length=20)] = Field(default_factory=list)
    trial_seconds: Annotated[float, Field(ge=1, le=3600)] = 120
