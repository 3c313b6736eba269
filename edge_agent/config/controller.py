"""The `controller` section."""

from typing import Annotated, Literal, Self, TypeVar

from pydantic import AfterValidator, Field, SecretStr, field_validator, model_validator

from edge_agent.config.fields import ControllerSecret, Host, Name, Port, RuleError, Section

Row = TypeVar("Row")


def _distinct(rows: list[int]) -> list[int]:
    if rows[0] == rows[1]:
        raise ValueError(f"{rows} names one row twice. Name two, to alternate between")
    return rows


Pair = Annotated[list[Row], Field(min_length=2, max_length=2), AfterValidator(_distinct)]


class SparesSection(Section):
    """The rows that the daemon may overwrite. Each is by default the last of its table."""

    patterns: Pair[Annotated[int, Field(ge=1, le=253)]] | None = None
    actions: Pair[Annotated[int, Field(ge=1, le=255)]] | None = None
    day_plan: Annotated[int, Field(ge=1, le=255)] | None = None
    schedule_row: Annotated[int, Field(ge=1, le=65535)] | None = None


class UserSection(Section):
    """An SNMPv3 user, who always has both authentication and privacy."""

    name: Annotated[Name, Field(max_length=32)]
    auth_protocol: Literal["sha", "sha224", "sha256", "sha384", "sha512", "md5"] = "sha256"
    auth_password: ControllerSecret
    privacy_protocol: Literal["aes128", "aes192", "aes256"] = "aes128"
    privacy_password: ControllerSecret

    @field_validator("auth_password", "privacy_password")
    @classmethod
    def _long_enough(cls, password: SecretStr) -> SecretStr:
        if len(password.get_secret_value()) < 8:
            raise ValueError("SNMPv3 takes no password this short. Use 8 characters or more")
        return password


class ControllerSection(Section):
    host: Host = "127.0.0.1"
    port: Port = 161
    version: Literal["v1", "v2c", "v3"] = "v1"
    community: ControllerSecret = "public"  # type: ignore[assignment]
    user: UserSection | None = None
    timeout_seconds: Annotated[float, Field(ge=0.05, le=10)] = 2
    max_varbinds: Annotated[int, Field(ge=1, le=60)] = 16
    scalar_suffix: Literal["zero", "one", "none"] = "zero"
    transactions: Literal["if-needed", "always", "never"] = "if-needed"
    method: Literal["command", "schedule"] = "command"
    spares: SparesSection = SparesSection()
    offset_reference: Literal["end-of-green", "start-of-green"] | None = None

    @model_validator(mode="after")
    def _v3_has_a_user(self) -> Self:
        if self.version == "v3" and self.user is None:
            raise RuleError("v3 needs controller.user. Give its name, auth_password and privacy_password", "version")
        if self.version != "v3" and self.user is not None:
            raise RuleError(f"{self.version} has no users. Set controller.version to v3, or remove this", "user")
        return self

    @property
    def has_own_identity(self) -> bool:
        """Whether the controller can tell the daemon from others: not with a community that everyone has."""
        return self.user is not None or self.community.get_secret_value() not in ("public", "private", "administrator")

    @property
    def address(self) -> str:
        return f"{self.host}:{self.port}"
