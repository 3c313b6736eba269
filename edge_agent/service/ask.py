"""Asking the running daemon for its status."""

import contextlib
import http.client
import json
import socket
from typing import Any

from edge_agent.config.schema import Config
from edge_agent.errors import RunError

SOCKET_NAME = "status.sock"
PATIENCE_S = 10.0

_NO_ANSWER = (OSError, ValueError, LookupError, TypeError, http.client.HTTPException)


def ask_status(config: Config) -> dict[str, Any]:
    """By the socket in `state_dir`. Someone who may not open that folder is answered at the `http` address."""
    try:
        with socket.socket(socket.AF_UNIX) as link:
            link.settimeout(PATIENCE_S)
            with contextlib.chdir(config.state_dir):
                link.connect(SOCKET_NAME)
            return _get_status(link)
    except _NO_ANSWER as error:
        cause = getattr(error, "strerror", None) or "no answer"
        if isinstance(error, PermissionError) and config.http.enabled:
            address = (config.http.host, config.http.port)
            with contextlib.suppress(*_NO_ANSWER), socket.create_connection(address, PATIENCE_S) as link:
                if (status := _get_status(link))["site"] == config.site.id:
                    return status
    raise RunError(
        f"No daemon answers at {config.state_dir / SOCKET_NAME} ({cause}). Check that it is running with this site "
        "file, and that you may open state_dir."
    )


def _get_status(link: socket.socket) -> dict[str, Any]:
    link.sendall(b"GET /status HTTP/1.0\r\n\r\n")
    with http.client.HTTPResponse(link) as response:
        response.begin()
        return dict(json.load(response))
