"""Read-only HTTP, on the address in `http` and on the Unix sockets that `status` and `reload` ask."""

import asyncio
import contextlib
import ipaddress
import json
import os
import re
from http import HTTPStatus
from typing import Protocol

import structlog

from edge_agent.config.http import HttpSection
from edge_agent.config.schema import Config
from edge_agent.control.to_json import Document
from edge_agent.service.status import sockets

MAX_CLIENTS = 16
MAX_REQUEST_BYTES = 16_384
PATIENCE_S = 5.0

_TEXT, _JSON = "text/plain; charset=utf-8", "application/json"
_HEADERS = (
    "Connection: close\r\nAllow: GET, HEAD\r\nCache-Control: no-store\r\nX-Content-Type-Options: nosniff\r\n"
    "Content-Security-Policy: default-src 'none'; style-src 'unsafe-inline'; img-src data:\r\n"
)

Response = tuple[HTTPStatus, str, bytes]

log = structlog.get_logger()


class StatusSource(Protocol):
    """A daemon, as the server asks it."""

    def brief_status(self) -> Document: ...

    def full_status(self) -> Document: ...

    def reloads(self) -> Document: ...

    def page(self) -> str: ...

    def metrics(self) -> bytes: ...


class StatusServer:
    """Failing to listen is a `problem`, never a reason to stop controlling."""

    def __init__(self, daemon: StatusSource) -> None:
        self._daemon = daemon
        self.problem: str | None = None
        self._http: HttpSection | None = None
        self._tcp: asyncio.Server | None = None
        self._unix: list[asyncio.Server] = []
        self._clients = 0

    async def open(self, config: Config) -> None:
        """Listen, or move to a new address."""
        if not self._unix:
            await self._open_sockets(config)
        if config.http == self._http and not self.problem:
            return
        if self._tcp:
            self._tcp.close()
        http = self._http = config.http
        self._tcp = self.problem = None
        try:
            if http.enabled:
                self._tcp = await asyncio.start_server(self._serve, http.host, http.port, limit=MAX_REQUEST_BYTES)
        except OSError as error:
            self.problem = f"The page is not served at {http.host}:{http.port}: {error.strerror}. Change http.port."
            log.warning("http_unavailable", detail=self.problem)

    def close(self) -> None:
        for server in filter(None, (self._tcp, *self._unix)):
            server.close()

    async def _open_sockets(self, config: Config) -> None:
        for listen, serve in ((sockets.listen_in_folder, self._serve), (sockets.listen_in_memory, self._serve_owner)):
            try:
                listener = listen(config.state_dir)
                self._unix.append(await asyncio.start_unix_server(serve, sock=listener, limit=MAX_REQUEST_BYTES))
            except OSError as error:
                log.warning("status_socket_unavailable", folder=str(config.state_dir), error=error.strerror)

    async def _serve_owner(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        """A socket with no file has no permissions either, so the daemon checks who is asking."""
        if sockets.peer_user(writer.get_extra_info("socket")) in (0, os.geteuid()):
            await self._serve(reader, writer)
        else:
            writer.transport.abort()

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._clients += 1
        try:
            if self._clients <= MAX_CLIENTS:
                async with asyncio.timeout(PATIENCE_S):
                    request = (await reader.readuntil(b"\r\n\r\n")).decode("latin-1")
                    code, kind, body = self._respond(request)
                    head = f"HTTP/1.1 {code} {code.phrase}\r\nContent-Type: {kind}\r\nContent-Length: {len(body)}\r\n"
                    writer.write(f"{head}{_HEADERS}\r\n".encode() + (b"" if request.startswith("HEAD") else body))
                    writer.close()
                    await writer.wait_closed()
        except (OSError, asyncio.IncompleteReadError, asyncio.LimitOverrunError):
            pass  # The client left, dawdled or sent too much.
        finally:
            self._clients -= 1
            writer.transport.abort()

    def _respond(self, request: str) -> Response:
        if not (line := re.match(r"(GET|HEAD) (/[^ ?]*)\S* HTTP/1\.[01]\r\n", request)):
            return HTTPStatus.METHOD_NOT_ALLOWED, _TEXT, b"This server only answers GET and HEAD.\n"
        if self._is_misdirected(request):
            return HTTPStatus.MISDIRECTED_REQUEST, _TEXT, b"Ask for this page at localhost, or by address.\n"
        match line[2]:
            case "/":
                return HTTPStatus.OK, "text/html; charset=utf-8", self._daemon.page().encode()
            case "/status":
                return HTTPStatus.OK, _JSON, json.dumps(self._daemon.full_status()).encode()
            case "/reloads":
                return HTTPStatus.OK, _JSON, json.dumps(self._daemon.reloads()).encode()
            case "/health":
                status = self._daemon.brief_status()
                code = HTTPStatus.OK if status["healthy"] else HTTPStatus.SERVICE_UNAVAILABLE
                return code, _JSON, json.dumps({key: status[key] for key in ("healthy", "problems")}).encode()
            case "/metrics":
                return HTTPStatus.OK, "text/plain; version=0.0.4; charset=utf-8", self._daemon.metrics()
        return HTTPStatus.NOT_FOUND, _TEXT, b"Try /, /status, /health or /metrics.\n"

    def _is_misdirected(self, request: str) -> bool:
        """On loopback, another name can only be a web site that has pointed its own at this computer."""
        if self._http is None or self._http.host not in ("127.0.0.1", "::1", "localhost"):
            return False
        host = re.search(r"\r\nhost: *(?:\[(.*?)\]|([^:\r]*))", request, re.IGNORECASE)
        name = (host[1] or host[2] or "localhost").lower() if host else "localhost"
        with contextlib.suppress(ValueError):
            ipaddress.ip_address(name)
            return False
        return name != "localhost"
