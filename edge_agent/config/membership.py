"""The `membership` section, which makes a site's daemon one of a corridor's. Only the cabinet's own file sets it."""

from edge_agent.config.fields import LocalPath, Secret, Section


class MembershipSection(Section):
    """`key` is this cabinet's private key. A corridor of one signal sends no orders, and needs none."""

    corridor: LocalPath
    key: Secret | None = None
