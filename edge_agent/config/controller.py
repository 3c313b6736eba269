"""The `controller` section."""

from typing import Annotated, Literal

from pydantic import Field, field_validator

from edge_agent.config.fields import Host, Port, Secret, Section
from edge_agent.config.site import repeated


class SparesSection(Section):
    patterns: Annotated[list[Annotated[int, Field(ge=1, le=253)]], Field(min_length=2, max_length=2)] | None = None

    @field_validator("patterns")
    @classmethod
    def _distinct(cls, patterns: list[int] | None) -> list[int] | None:
        if patterns and repeated(patterns):
            raise ValueError(f"{patterns} names one pattern twice. Name two, to alternate between")
        return patterns


class ControllerSection(Section):
    host: Host = "127.0.0.1"
    port: Port = 161
    version: Literal["v1", "v2c"] = "v1"
    community: Secret = "public"  # type: ignore[assignment]
    method: Literal["command"] = "command"
    spares: SparesSection = SparesSection()
