"""Asking the running daemon for its status, or to reload."""

import contextlib
import http.client
import json
import os
import signal
import socket
import time
from typing import Any

from edge_agent.config.schema import Config
from edge_agent.errors import InputError, RunError
from edge_agent.service.status import sockets

PATIENCE_S = 10.0
RELOAD_PATIENCE_S = 120.0
"""A reload reads a model, which takes seconds on a busy cabinet computer. This is twice the watchdog's time."""

_NO_ANSWER = (OSError, ValueError, LookupError, TypeError, http.client.HTTPException)


def ask_status(config: Config) -> dict[str, Any]:
    """Someone who may not open `state_dir` is answered at the `http` address."""
    try:
        return _ask(config, "/status")
    except _NO_ANSWER as error:
        if isinstance(error, PermissionError) and config.http.enabled:
            address = (config.http.host, config.http.port)
            with contextlib.suppress(*_NO_ANSWER), socket.create_connection(address, PATIENCE_S) as link:
                if (status := _get(link, "/status"))["site"] == config.site.id:
                    return status
        raise _no_daemon(config, error) from None


def ask_to_reload(config: Config, pid: int | None) -> None:
    """Send SIGHUP, and wait for the reload that follows it. Raises InputError if the daemon refuses its files."""
    before = _reloads(config)
    pid = pid or int(before["pid"])
    try:
        os.kill(pid, signal.SIGHUP)
    except OSError as error:
        raise RunError(f"The daemon, process {pid}, cannot be told to reload: {error.strerror}.") from None
    deadline = time.monotonic() + RELOAD_PATIENCE_S
    # A reload that had already begun may have read the files before the edit.
    while (after := _reloads(config))["ended"] <= before["begun"]:
        if time.monotonic() > deadline:
            raise RunError(f"The daemon has not reloaded in {RELOAD_PATIENCE_S:.0f} s. Look in its log.")
        time.sleep(0.1)
    if after["refusal"]:
        raise InputError(after["refusal"])


def _reloads(config: Config) -> dict[str, Any]:
    try:
        return _ask(config, "/reloads")
    except _NO_ANSWER as error:
        raise _no_daemon(config, error) from None


def _ask(config: Config, route: str) -> dict[str, Any]:
    """If neither socket answers, the error is that of the one in `state_dir`, which says more."""
    try:
        with _unix_socket() as link:
            sockets.connect_in_folder(link, config.state_dir)
            return _get(link, route)
    except _NO_ANSWER:
        with contextlib.suppress(*_NO_ANSWER), _unix_socket() as link:
            sockets.connect_in_memory(link, config.state_dir)
            if (answer := _get(link, route))["site"] == config.site.id:
                return answer
        raise


def _unix_socket() -> socket.socket:
    link = socket.socket(socket.AF_UNIX)
    link.settimeout(PATIENCE_S)
    return link


def _get(link: socket.socket, route: str) -> dict[str, Any]:
    link.sendall(f"GET {route} HTTP/1.0\r\n\r\n".encode())
    with http.client.HTTPResponse(link) as response:
        response.begin()
        return dict(json.load(response))


def _no_daemon(config: Config, error: Exception) -> RunError:
    cause = getattr(error, "strerror", None) or "no answer"
    return RunError(
        f"No daemon answers at {config.state_dir / sockets.FILE_NAME} ({cause}). Check that it is running with this "
        "site file and this state_dir, and that you may open that folder."
    )
