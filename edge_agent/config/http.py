"""The `http` section, which only the cabinet's own file sets."""

from edge_agent.config.fields import Host, Port, Section


class HttpSection(Section):
    enabled: bool = True
    host: Host = "127.0.0.1"
    port: Port = 8161
