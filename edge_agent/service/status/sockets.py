"""The two Unix sockets at which a daemon is found from its `state_dir`.

One is a file in that folder. The other, on Linux, is only a name in the kernel, so it answers when the folder is
full, read-only or gone, which is when the status is most wanted.
"""

import contextlib
import socket
import struct
from pathlib import Path

from edge_agent.files import folder_key

FILE_NAME = "status.sock"


def listen_in_folder(state_dir: Path) -> socket.socket:
    with contextlib.chdir(state_dir):  # A socket's path may be only about 100 bytes long.
        Path(FILE_NAME).unlink(missing_ok=True)
        return socket.create_server(FILE_NAME, family=socket.AF_UNIX)


def connect_in_folder(link: socket.socket, state_dir: Path) -> None:
    with contextlib.chdir(state_dir):
        link.connect(FILE_NAME)


def listen_in_memory(state_dir: Path) -> socket.socket:
    return socket.create_server(_abstract_name(state_dir), family=socket.AF_UNIX)


def connect_in_memory(link: socket.socket, state_dir: Path) -> None:
    link.connect(_abstract_name(state_dir))


def peer_user(link: socket.socket) -> int:
    """The user id of the process at the other end."""
    layout = struct.Struct("iII")
    _pid, user, _group = layout.unpack(link.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, layout.size))
    return int(user)


def _abstract_name(state_dir: Path) -> str:
    return f"\0edge-agent/{folder_key(state_dir)}"
