"""systemd's notify protocol: a datagram of text to the socket that the environment names."""

import asyncio
import contextlib
import math
import os
import socket
import time


class Notifier:
    """Does nothing outside systemd."""

    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = f"\0{address[1:]}" if address.startswith("@") else address
        limit_us = os.environ.get("WATCHDOG_USEC", "")
        ours = os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        self.feed_every_s = int(limit_us) / 4e6 if ours and limit_us.isdecimal() and int(limit_us) else math.inf
        self._fed = -math.inf

    def send(self, *lines: str) -> None:
        if self._address:
            with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
                sender.sendto("\n".join(lines).encode(), socket.MSG_DONTWAIT, self._address)

    def reloading(self) -> None:
        self.send("RELOADING=1", f"MONOTONIC_USEC={time.monotonic_ns() // 1000}")

    def feed(self) -> None:
        if time.monotonic() - self._fed > self.feed_every_s / 2:
            self._fed = time.monotonic()
            self.send("WATCHDOG=1")

    async def keep_feeding(self) -> None:
        """For a wait that has a limit of its own, such as handing the controller back."""
        while True:
            self.feed()
            await asyncio.sleep(min(self.feed_every_s, 60))
