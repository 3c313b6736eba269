"""The `retraining` section; and `remote` and `http`, which only the cabinet's own file sets."""

import re
from datetime import time
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, Field

from edge_agent.config.fields import Host, Port, Section
from edge_agent.config.method import Weekday
from edge_agent.errors import quoted

_PUBLIC_KEY = re.compile(r"(ssh-ed25519) +(AAAAC3NzaC1lZDI1NTE5AAAAI[A-P][A-Za-z0-9+/]{42})( .*)?")


def _a_public_key(text: str) -> str:
    """The value is never shown, as it may be a private key pasted by mistake."""
    if not (key := _PUBLIC_KEY.fullmatch(text.strip())):
        raise ValueError("not a public key. Give the `ssh-ed25519 AAAA…` line that `edge-agent config keygen` prints")
    return f"{key[1]} {key[2]}"


def _a_time_of_day(value: object) -> str:
    if not (isinstance(value, str) and re.fullmatch(r"([01]?[0-9]|2[0-3]):[0-5][0-9]", value.strip())):
        raise ValueError(f"{quoted(value)} is not a time of day. Write it like 03:00, on the 24-hour clock")
    return value.strip().zfill(5)


class RetrainingSection(Section):
    enabled: bool = True
    days: Annotated[list[Weekday], Field(min_length=1, max_length=7)] = Field(default=["sun"])
    at: Annotated[str, BeforeValidator(_a_time_of_day)] = "03:00"
    test_days: Annotated[int, Field(ge=3, le=56)] = 7
    time_limit_minutes: Annotated[float, Field(gt=0, le=720)] = 60
    recommend_percent: Annotated[float, Field(gt=0, le=100)] = 3

    @property
    def time_of_day(self) -> time:
        return time.fromisoformat(self.at)


class RemoteSection(Section):
    trusted_keys: Annotated[list[Annotated[str, AfterValidator(_a_public_key)]], Field(max_length=20)] = Field(
        default_factory=list
    )
    trial_seconds: Annotated[float, Field(ge=1, le=3600)] = 120


class HttpSection(Section):
    enabled: bool = True
    host: Host = "127.0.0.1"
    port: Port = 8161
