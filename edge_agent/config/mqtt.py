"""The `mqtt` section."""

from typing import Self

from pydantic import field_validator, model_validator

from edge_agent.config.fields import Host, LocalPath, Name, Port, RuleError, Secret, Section
from edge_agent.config.sensor_format import FeedSection
from edge_agent.errors import quoted


class TlsSection(Section):
    """With no `ca`, the system's authorities are trusted. With no `key`, it is in the `cert` file."""

    ca: LocalPath | None = None
    cert: LocalPath | None = None
    key: LocalPath | None = None
    key_password: Secret | None = None

    @model_validator(mode="after")
    def _key_has_a_certificate(self) -> Self:
        if self.key and not self.cert:
            raise RuleError("a key needs its certificate. Add mqtt.tls.cert", "key")
        return self


class MqttSection(Section):
    host: Host = "127.0.0.1"
    port: Port = 1883
    topic_prefix: Name | None = None
    client_id: Name | None = None
    username: Name | None = None
    password: Secret | None = None
    tls: TlsSection | None = None
    feed: FeedSection | None = None

    @field_validator("tls", mode="before")
    @classmethod
    def _switch_or_section(cls, tls: object) -> object:
        return ({} if tls else None) if isinstance(tls, bool) else tls

    @model_validator(mode="after")
    def _password_has_a_user(self) -> Self:
        if self.password and not self.username:
            raise RuleError("MQTT sends a password only with a user name. Add mqtt.username", "password")
        return self

    @field_validator("topic_prefix")
    @classmethod
    def _is_a_topic(cls, prefix: str | None) -> str | None:
        if prefix is not None and (set(prefix) & set("+#") or prefix.startswith("$") or not prefix.strip("/")):
            raise ValueError(f"{quoted(prefix)} is not a topic. Use one with no +, # or leading $")
        return prefix and prefix.rstrip("/")
