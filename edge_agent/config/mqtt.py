"""The `mqtt` section."""

from pydantic import field_validator

from edge_agent.config.fields import Host, Name, Port, Section
from edge_agent.errors import quoted


class MqttSection(Section):
    host: Host = "127.0.0.1"
    port: Port = 1883
    topic_prefix: Name | None = None

    @field_validator("topic_prefix")
    @classmethod
    def _is_a_topic(cls, prefix: str | None) -> str | None:
        if prefix is not None and (set(prefix) & set("+#") or prefix.startswith("$") or not prefix.strip("/")):
            raise ValueError(f"{quoted(prefix)} is not a topic. Use one with no +, # or leading $")
        return prefix and prefix.rstrip("/")
