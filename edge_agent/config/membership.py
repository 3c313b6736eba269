"""The `membership` section, which makes a site's daemon one of a corridor's. Only the cabinet's own file sets it."""

from pydantic import field_validator

from edge_agent.config.fields import LocalPath, Secret, Section


class MembershipSection(Section):
    """`key` is this cabinet's private key. A corridor of one signal sends no orders, and needs none."""

    corridor: LocalPath
    key: Secret | None = None

    @field_validator("key", mode="before")
    @classmethod
    def _kept_elsewhere(cls, key: object) -> object:
        if isinstance(key, str):
            raise ValueError(
                "a site file is copied to the other cabinets and pushed unencrypted, so it may not hold the key "
                "itself. Give {credential: NAME}, {file: PATH} or {env: NAME}"
            )
        return key
